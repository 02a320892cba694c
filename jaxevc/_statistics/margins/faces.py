"""From a sample with gaps to the complete sample of one face, on margins of its own."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..estimators.methods import Method
from ..estimators.tail import tail_share
from ..sample import Rows, Sample
from .estimated import estimated_margins
from .location_scale import centre_and_spread
from .ranks import ranks_in_pair, single_columns, weighted_ranks
from .ties import leaves_enough

_MOST_TABULATED_ROWS = 256
_MIDDLE_RANK = -math.log(math.log(2)) + 1e-4


class Face(NamedTuple):
    sample: Sample  # rows that are incomplete in the face have weight zero
    rows: Rows
    from_top: Any  # the columns' ordering, where it is known
    is_estimable: jax.Array

    def or_nan(self, values: jax.Array) -> jax.Array:
        # Not a product, which would put NaN into the gradient of every other face.
        return jnp.where(self.is_estimable, values, jnp.nan)


def face_of(
    sample: Sample, method: Method, columns: jax.Array, w: jax.Array
) -> tuple[Face, jax.Array]:
    """The fit to those of `columns` in which the points (L, k) are positive, and the points on it.

    The other columns repeat one of those.
    """
    if method.regresses and len(columns) > len(sample.y):
        # As many columns as rows are too many already, and more would only take long to show it.
        kept = jnp.argsort(w[0] <= 0)[: len(sample.y)]
        columns, w = columns[kept], w[:, kept]
    is_live = w[0] > 0
    part = sample.of_columns(jnp.where(is_live, columns, columns[jnp.argmax(is_live)]))
    return _completed(part, method, part.ordering, is_live.sum()), w


def face_of_pair(sample: Sample, method: Method, j: jax.Array, k: jax.Array) -> Face:
    from_top = None if sample.ordering is None else single_columns(sample.ordering, j, k)
    columns = [sample.y.T[j], sample.y.T[k]]
    part = replace(sample.of_columns(jnp.stack([j, k])), y=jnp.stack(columns).T)
    if from_top is None or sample.weights is not None or len(sample.y) > _MOST_TABULATED_ROWS:
        return _completed(part, method, from_top, 2)
    is_present = [~jnp.isnan(column) for column in columns]
    y, g = ranks_in_pair(from_top, is_present, sample.y.dtype)
    is_used = is_present[0] & is_present[1]
    # Only in a constant column is the highest rank the middle one, where u = 1/2.
    varies = (jnp.where(is_used, g, -1).max(1) > _MIDDLE_RANK).all()
    is_estimable = varies & (is_used.sum() >= method.fewest_rows(2))
    weights = (is_used | ~is_used.any()).astype(y.dtype)
    return _face(replace(part, weights=weights), y, g, from_top, 2, is_estimable)


def _completed(part: Sample, method: Method, from_top: Any, dim: Any) -> Face:
    # Worked with one column to a row, which is the layout that vectorises.
    y, laws = part.y.T, None
    is_used = ~jnp.isnan(y).any(0) & (True if part.weights is None else part.weights != 0)
    values = y if part.raw is None else part.raw.T
    is_estimable = (is_used & (values != values[:, jnp.argmax(is_used), None])).any(1).all()
    is_estimable &= is_used.sum() >= method.fewest_rows(dim)
    weights = is_used.astype(y.dtype) * (1 if part.weights is None else part.weights)
    weights = jnp.where(is_estimable, weights, 1)

    if from_top is not None:
        y = weighted_ranks(from_top, jnp.broadcast_to(weights, y.shape))
    elif part.raw is not None:
        x = part.raw
        if part.margins == "gev" or part.covariates is not None:
            centre, spread = centre_and_spread(x, is_used[:, None], part.depth)
            x = (x - centre) / spread
        y, laws, has_converged = estimated_margins(
            x, weights[:, None], part.covariates, part.depth, margins=part.margins
        )
        y, is_estimable = y.T, is_estimable & has_converged.all()
    y = jnp.where(is_used, y, 1)
    return _face(
        replace(part, weights=weights, gev=laws), y, -jnp.log(y), from_top, dim, is_estimable
    )


def _face(
    part: Sample, y: jax.Array, g: jax.Array, from_top: Any, dim: Any, is_estimable: jax.Array
) -> Face:
    whole = replace(part, y=y.T, ordering=None, raw=None, has_gaps=False)
    rows = whole.rows._replace(y=y.T, g=g.T, dim=dim)
    if rows.depth is not None:
        is_estimable &= leaves_enough(rows.size, 1 - tail_share(rows))
    return Face(whole, rows, from_top, is_estimable)
