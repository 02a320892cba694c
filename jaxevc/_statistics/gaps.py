"""Samples with and without gaps, as objects with the same few methods.

Each hands its work a `Face`: a complete sample. Without gaps that is the whole. With gaps it is
the columns that a point asks about, on their complete rows and on margins of their own.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import T
from .._base.minmax import maximum
from .._base.simplex import all_pairs
from .._kernels import (
    Faces,
    Grid,
    Ordering,
    PairMidpoints,
    Points,
    SmallPoints,
    SupStatistic,
    by_face,
    map_faces,
    map_items,
    map_pairs,
)
from .estimators.methods import Method
from .margins.ranks import (
    ranks_in_pair,
    ranks_to_y,
    single_columns,
    sized_by_exceedances,
    weighted_ranks,
)
from .margins.registry import margin_of
from .sample import Rows, Sample, leaves_enough

_MOST_TABULATED_ROWS = 256
_MIDDLE_RANK = -math.log(math.log(2)) + 1e-4  # -log y at u = 1/2, and a little for rounding


class Face(NamedTuple):
    sample: Sample  # rows that are incomplete in the face have weight zero
    rows: Rows
    from_top: Ordering | list[Ordering] | None = None  # the columns' ordering, where it is known
    is_estimable: jax.Array | bool = True
    serves_edges: bool = False  # whether its points will be `PairMidpoints`

    def or_else(self, values: jax.Array, other: float = math.nan) -> jax.Array:
        # Not a product, which would put NaN into the gradient of every other face.
        return values if self.is_estimable is True else jnp.where(self.is_estimable, values, other)


# Does what it can with a face, and returns what remains to be done at its points.
Work = Callable[[Face], Callable[[Points], tuple[T, SupStatistic]]]


class CompleteCase(NamedTuple):
    sample: Sample
    method: Method

    def over_points(
        self, work: Work[T], w: jax.Array | Faces, cost: int = 0
    ) -> tuple[T, SupStatistic]:
        """`cost` is what a point holds beside the sample."""
        assert not isinstance(w, Faces)
        return work(Face(self.sample, self.sample.rows, self.sample.ordering))(Grid(w))

    def over_pairs(self, work: Work[T], pairs: jax.Array | None, cost: int = 0) -> T:
        """`cost` is what a pair holds beside its sums over the rows."""
        sample, dim = self.sample, self.sample.y.shape[1]
        # A regression, and the worth of groups, depend on the other columns too.
        stands_alone = not self.method.regresses and sample.groups is None
        if pairs is not None and 0 < pairs.size < dim and stands_alone:
            sample, places = sample.of_columns(pairs.ravel()), jnp.arange(pairs.size).reshape(-1, 2)
            pairs = jnp.where(pairs[:, :1] == pairs[:, 1:], places[:, :1], places)
        at = work(Face(sample, sample.rows._replace(dim=dim), serves_edges=True))
        return map_pairs(lambda edges: at(edges)[0], sample.y, cost, pairs)

    def over_pair_faces(self, function: Callable[..., T], *items: object, cost: int = 0) -> T:
        """function(face, *item), for the faces that hold the pairs. With gaps they are stacked."""
        return function(Face(self.sample, self.sample.rows), *items)

    def at_point(
        self, work: Work[T], columns: np.ndarray
    ) -> Callable[[jax.Array], tuple[T, SupStatistic]]:
        """A function of one point (1, k), which has the coordinates of those columns."""
        at, everywhere = (
            work(Face(self.sample, self.sample.rows)),
            jnp.zeros_like(self.sample.y[:1]),
        )
        return lambda w: at(SmallPoints(everywhere.at[:, columns].set(w)))

    def face_of(self, columns: np.ndarray) -> Face:
        part = self.sample.of_columns(columns)
        return Face(part, part.rows)

    def ranked_among(self, weights: jax.Array) -> Sample:
        y = ranks_to_y(-jax.lax.stop_gradient(self.sample.y), weights[:, None])
        return replace(self.sample, y=y, weights=weights, ordering=None)


class AvailableCase(CompleteCase):
    def over_points(
        self, work: Work[T], w: jax.Array | Faces, cost: int = 0
    ) -> tuple[T, SupStatistic]:
        def on_face(columns: jax.Array, w: jax.Array) -> tuple[T, SupStatistic]:
            kept: slice | jax.Array = slice(None)
            if self.method.regresses and len(columns) > len(self.sample.y):
                # As many columns as rows are too many, and more would only take long to show it.
                kept = jnp.argsort(w[0] <= 0)[: len(self.sample.y)]
            values, sup = work(self._face(columns[kept], w[0, kept] > 0))(SmallPoints(w[:, kept]))
            return jax.tree.map(lambda x: jnp.broadcast_to(x, w.shape[:1]), values), sup

        return map_faces(on_face, by_face(w), lambda size: size * len(self.sample.y) + cost)

    def over_pairs(self, work: Work[T], pairs: jax.Array | None, cost: int = 0) -> T:
        def of_edges(edges: PairMidpoints) -> T:
            return edges.map(lambda j, k: work(self._pair(j, k))(SmallPoints(edges.w[None])))[0]

        return map_pairs(of_edges, self.sample.y, 2 * len(self.sample.y), pairs)

    def over_pair_faces(self, function: Callable[..., T], *items: object, cost: int = 0) -> T:
        n, dim = self.sample.y.shape

        def of_pair(pair: jax.Array, *item: object) -> T:
            return function(self._pair(*pair), *item)

        cost += n * min(n, _MOST_TABULATED_ROWS)
        return map_items(of_pair, (jnp.asarray(all_pairs(dim)), *items), cost)

    def at_point(
        self, work: Work[T], columns: np.ndarray
    ) -> Callable[[jax.Array], tuple[T, SupStatistic]]:
        return lambda w: work(self._face(jnp.asarray(columns), w[0] > 0))(SmallPoints(w))

    def face_of(self, columns: np.ndarray) -> Face:
        return self._face(jnp.asarray(columns), jnp.ones(len(columns), bool))

    def ranked_among(self, weights: jax.Array) -> Sample:
        return replace(self.sample, weights=weights)

    def _face(self, columns: jax.Array, is_live: jax.Array) -> Face:
        """Of the live columns. The others repeat one of those."""
        part = self.sample.of_columns(jnp.where(is_live, columns, columns[jnp.argmax(is_live)]))
        return _completed(part, self.method, part.ordering, is_live.sum())

    def _pair(self, j: jax.Array, k: jax.Array) -> Face:
        sample, columns = self.sample, [self.sample.y.T[j], self.sample.y.T[k]]
        from_top = None if sample.ordering is None else single_columns(sample.ordering, j, k)
        part = replace(sample.of_columns(jnp.stack([j, k])), y=jnp.stack(columns).T)
        if from_top is None or sample.weights is not None or len(sample.y) > _MOST_TABULATED_ROWS:
            return _completed(part, self.method, from_top, 2)
        is_present = [~jnp.isnan(column) for column in columns]
        y, g = ranks_in_pair(from_top, is_present, sample.y.dtype)
        is_used = is_present[0] & is_present[1]
        # Only in a constant column is the highest rank the middle one.
        varies = (jnp.where(is_used, g, -1).max(1) > _MIDDLE_RANK).all()
        is_estimable = varies & (is_used.sum() >= self.method.fewest_rows(2))
        weights = (is_used | ~is_used.any()).astype(y.dtype)
        return _as_face(replace(part, weights=weights), y, g, from_top, 2, is_estimable)


def faces_of(sample: Sample, method: Method) -> CompleteCase:
    return (AvailableCase if sample.has_gaps else CompleteCase)(sample, method)


def _completed(
    part: Sample, method: Method, from_top: Ordering | list[Ordering] | None, dim: jax.Array | int
) -> Face:
    # Worked with one column to a row, which is the layout that vectorises.
    y, params = part.y.T, None
    is_used = ~jnp.isnan(y).any(0) & (True if part.weights is None else part.weights != 0)
    values = y if part.raw is None else part.raw.T
    is_estimable = (is_used & (values != values[:, jnp.argmax(is_used), None])).any(1).all()
    is_estimable &= is_used.sum() >= method.fewest_rows(dim)
    weights = is_used.astype(y.dtype) * (1 if part.weights is None else part.weights)
    weights = jnp.where(is_estimable, weights, 1)

    if from_top is not None:
        y = weighted_ranks(from_top, jnp.broadcast_to(weights, y.shape))
    elif (x := part.raw) is not None:
        y, params, has_converged = margin_of(part).fitted(
            x, weights[:, None], part.covariates, part.neg_log_threshold
        )[0]
        y, is_estimable = y.T, is_estimable & has_converged.all()
    if part.size is not None and part.neg_log_threshold is not None:
        y, size = sized_by_exceedances(
            jnp.where(weights > 0, y, 0).T, weights, part.neg_log_threshold
        )
        y, part = y.T, replace(part, size=maximum(size, 1))
    y, part = jnp.where(is_used, y, 1), replace(part, weights=weights, params=params)
    return _as_face(part, y, -jnp.log(y), from_top, dim, is_estimable)


def _as_face(
    part: Sample,
    y: jax.Array,
    g: jax.Array,
    from_top: Ordering | list[Ordering] | None,
    dim: jax.Array | int,
    is_estimable: jax.Array,
) -> Face:
    whole = replace(part, y=y.T, ordering=None, raw=None, has_gaps=False)
    rows = whole.rows._replace(y=y.T, g=g.T, dim=dim)
    if rows.neg_log_threshold is not None:
        is_estimable &= leaves_enough(rows.size, 1 - rows.tail_share)
    return Face(whole, rows, from_top, is_estimable)
