"""From raw maxima to an estimate that can be evaluated, bounded and corrected."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, ArrayLike, in_working_precision, is_traced, matmul
from .._base.checks import as_count, as_level, as_points, guard
from .._base.compilation import compiled, compiled_like, quickly, standard_promotion
from .._base.keys import batchable
from .._base.notices import notify
from .._base.padding import can_pad, on_padded_points, padded_points
from .._base.table import Names, default_names
from .._kernels import Faces, TileFunction, by_face
from .._statistics.dependence import (
    Columns,
    DependenceFunction,
    clip_to_bounds,
    over_pairs,
    pickands_by_face,
    times,
)
from .._statistics.estimators.checked import check_method, estimate, promoted
from .._statistics.estimators.methods import METHODS
from .._statistics.estimators.values import face_values, pair_values
from .._statistics.inference import results
from .._statistics.margins.gev import GEV
from .._statistics.margins.maxima import as_maxima
from .._statistics.margins.standardise import Margins, standardised
from .._statistics.models.spectral import Spectral
from .._statistics.sample import Sample
from .._statistics.shape.minorant import ConvexMinorant
from . import corrections

Limits = tuple[jax.Array, jax.Array]


@standard_promotion()
def fit(
    x: ArrayLike,
    method: str = "ols",
    margins: Margins = "rank",
    *,
    clip: bool = True,
    incomplete: str = "drop",
    weights: ArrayLike = None,
    groups: ArrayLike = None,
    covariates: ArrayLike = None,
) -> "Fit":
    """Estimate the Pickands dependence function from maxima.

    Args:
        x: (n, p) maxima, large values being the extreme ones: an array, a data frame, an xarray
            object or a `Table`. Column names are kept.
        method: the name of a function in `jaxevc.estimators`. OLS is more precise than "cfg"
            with known margins, and as precise with ranks.
        margins: "rank", "soft_rank" (the same values, with a gradient in x), "gev" (fitted), a
            known law ("uniform", "frechet", "gumbel"), or one CDF or frozen SciPy distribution
            per column.
        clip: keep estimates and limits within [max w, 1].
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise". With "available", the
            estimate at w is that of the fit to the columns where w > 0, on their complete rows.
        weights: (n,) >= 0, on any scale. A row of weight 0 is absent, even if it holds NaN.
        groups: (n,) labels. Rows may depend on each other within a group; limits allow for it.
        covariates: (n,) or (n, k), with no intercept column. Each margin's location and log scale
            are linear in them.

    >>> fit = evc.fit(maxima)
    >>> fit.pickands(evc.simplex_grid(3, 10)).shape
    (66,)
    """
    maxima = as_maxima(x, incomplete, weights, groups, covariates)
    sample = standardised(maxima, margins)
    n, dim = sample.y.shape
    if sample.has_gaps:
        check_method(method, n, 2)
    elif is_traced(sample.weights):
        check_method(method, n, dim)
        has_enough = (sample.weights > 0).sum() >= METHODS[method].fewest_rows(dim)
        sample = replace(sample, weights=guard(sample.weights, has_enough, "Too few rows."))
    else:
        check_method(method, rows_in_use(sample.y, sample.weights), dim)
    return Fit(sample, maxima.names, method, bool(clip))


def rows_in_use(y: jax.Array, weights: AnyArray) -> Any:
    if weights is None:
        return y.shape[-2]
    if is_traced(weights) or weights.ndim > 1:
        return (weights > 0).sum(-1)
    return int(np.count_nonzero(np.asarray(weights)))


class Fit(DependenceFunction):
    """An estimate of A, made by `jaxevc.fit`: a pytree that holds the standardised sample `y`.

    `y` is 0 in rows of weight zero, and NaN in gaps. `gev` holds the fitted laws when `margins` is
    "gev". Standard errors and limits allow for estimated margins, weights and groups.
    """

    _static = ("method", "margins", "clip", "_names")
    y: jax.Array
    gev: GEV | None
    method: str
    margins: str
    clip: bool
    _options: Sample | None = None  # the rest of the sample; older pickles have none

    def __init__(self, sample: Sample, names: Names, method: str, clip: bool) -> None:
        self._set(
            **_fields_of(sample), _names=names, method=method, margins=sample.margins, clip=clip
        )

    @property
    def n(self) -> int:
        """The number of rows used. With gaps, see `pairwise_counts`."""
        return rows_in_use(self.y, self._options and self._options.weights)

    @property
    def _sample(self) -> Sample:
        options = self._options or Sample(None, margins=self.margins)
        return replace(options, y=self.y, gev=self.gev)

    def _checked(self) -> Self:
        if self.y.ndim != 2:
            raise ValueError("This is a stack of fits; call its methods under jax.vmap.")
        return self

    def _holding(self, sample: Sample) -> "Fit":
        """With default names, which would otherwise each compile a program of their own."""
        return Fit(sample, default_names(sample.y.shape[1]), self.method, self.clip)

    def _run(
        self,
        function: Callable[..., Any],
        *points: AnyArray,
        extra: tuple[Any, ...] = (),
        **options: Any,
    ) -> Any:
        sample = self._checked()._sample
        n, dim = sample.y.shape
        count = points[0].size // points[0].shape[-1] if points else dim
        work = padded_points(count) * dim if points else 16 * dim**2
        if sample.has_gaps:
            # Its faces are among the `extra`, and margins may be fitted again on each.
            work = max(work, sum(np.size(x) for x in jax.tree.leaves(extra)))
            is_small = can_pad((sample, points), n, work * (4 if sample.raw is None else 32))
            result = quickly(function, is_small)(self._holding(sample), *points, *extra, **options)
            return _with_notice_of_nan(result)
        if not count or not can_pad((sample, points, extra), n, work):
            return function(self._holding(sample), *points, *extra, **options)

        def padded(*points: np.ndarray) -> Any:
            return quickly(function)(self._holding(sample.padded()), *points, *extra, **options)

        return on_padded_points(padded, *points) if points else padded()

    def _pickands(self, w: jax.Array) -> jax.Array:
        if self._sample.has_gaps:
            return pickands_by_face(self, by_face(w))
        return self._clipped(estimate(self._sample, w, method=self.method), w)

    def _prefers_faces(self, w: AnyArray) -> bool:
        return self._sample.has_gaps and not is_traced(w)

    def _marginal(self, columns: AnyArray) -> DependenceFunction:
        if self._sample.has_gaps:
            return self._holding(self._sample.of_columns(columns))
        return super()._marginal(columns)

    def _on_face(self, columns: jax.Array, w: jax.Array) -> jax.Array:
        sample, w = promoted(self._sample, w)
        return self._clipped(face_values(sample, METHODS[self.method], columns, w), w)

    def _face_cost(self, size: int) -> int:
        return size * len(self.y)

    def _pair_tiles(self) -> tuple[TileFunction, int]:
        tile, cost = pair_values(self._sample, METHODS[self.method])
        return lambda *sides: self._clipped(tile(*sides), jnp.array([0.5], self.y.dtype)), cost

    def _clipped(self, a: jax.Array, w: jax.Array) -> jax.Array:
        return clip_to_bounds(a, w) if self.clip else a

    def _inference(
        self, w: ArrayLike, level: ArrayLike, key: jax.Array | None = None, draws: int = 0
    ) -> results.Inference:
        w, level = as_points(w, self.dim), in_working_precision(as_level(level))
        faces = by_face(w) if self._prefers_faces(w) else None
        key = None if key is None or not w.size else batchable(key)
        return self._run(_inference, w, extra=(faces, level, key), draws=draws)

    def stderr(self, w: ArrayLike) -> jax.Array:
        """The standard error of A(w).

        Next to a vertex it is too small, often zero. `interval` allows for that, and
        A +/- 2 stderr does not.

        >>> bool(0.005 < evc.fit(maxima).stderr([1 / 3, 1 / 3, 1 / 3]) < 0.02)
        True
        """
        return self._inference(w, 0.95).stderr

    def interval(self, w: ArrayLike, level: ArrayLike = 0.95) -> Limits:
        """Lower and upper confidence limits for A(w), point by point.

        >>> fit, w = evc.fit(maxima), [0.2, 0.3, 0.5]
        >>> lower, upper = fit.interval(w)
        >>> bool(lower < fit.pickands(w) < upper)
        True
        """
        return self._inference(w, level).limits

    def band(
        self, key: jax.Array, w: ArrayLike, level: ArrayLike = 0.95, *, draws: int = 1000
    ) -> Limits:
        """Limits that hold at all the points w at once, from `draws` multiplier bootstrap draws.

        >>> fit, w = evc.fit(maxima), evc.simplex_grid(3, 10)
        >>> bool((fit.band(jax.random.key(0), w)[1] >= fit.interval(w)[1]).all())
        True
        """
        return self._inference(w, level, key, as_count("draws", draws, 2)).limits

    def extremal_coefficient_interval(
        self, columns: Columns = None, level: ArrayLike = 0.95
    ) -> Limits:
        """Confidence limits for `extremal_coefficient(columns)`."""
        size, centre = self._face(columns)
        lower, upper = self.interval(centre, level)
        return times(size, lower), times(size, upper)

    def pairwise_extremal_intervals(self, level: ArrayLike = 0.95) -> Limits:
        """Confidence limits, each (p, p), for `pairwise_extremal_coefficients()`."""
        return self._run(pair_limits, extra=(in_working_precision(as_level(level)),))

    def pairwise_counts(self) -> jax.Array:
        """The number of rows behind each pair, (p, p). Only gaps make them differ.

        >>> int(evc.fit(maxima).pairwise_counts()[0, 1])
        200
        """
        return _pair_counts(self._checked().y)

    def convex_minorant(self, w: ArrayLike = None) -> ConvexMinorant:
        """The paper's shape correction: the greatest convex minorant of the clipped estimate.

        It is taken on the host, over a fixed set of points together with `w`. It is exact at
        those points and piecewise linear between them. For p >= 3 it need not be a copula;
        `project` always is.

        >>> print(f"{evc.fit(maxima).convex_minorant().pickands([1.0, 0.0, 0.0]):.4f}")
        1.0000
        """
        return corrections.convex_minorant(self, w)

    def project(self) -> Spectral:
        """The closest genuine copula: least squares onto a discrete spectral measure.

        It is solved on the host. The result is an ordinary model, whose `distance` is its root
        mean square distance from the unclipped estimate at the fitting points.

        >>> copula = evc.fit(maxima).project()
        >>> bool(copula.distance < 0.01), copula.sample(jax.random.key(0), 5).shape
        (True, (5, 3))
        """
        return corrections.project(self)


def _fields_of(sample: Sample) -> dict[str, Any]:
    options = replace(sample, y=None, gev=None)
    is_plain = not sample.has_gaps and not jax.tree.leaves(options)
    return {"y": sample.y, "gev": sample.gev, "_options": None if is_plain else options}


def _with_notice_of_nan(result: Any) -> Any:
    first = jax.tree.leaves(result)[0]
    if not is_traced(first) and (count := int(np.isnan(first).sum())):
        notify(
            f"Too few rows are complete, or a column is constant in them, for {count:,} of "
            f"{first.size:,} values, which are NaN. Ask about fewer columns at a time; "
            "pairwise_counts() gives the rows of each pair."
        )
    return result


@compiled_like("w")
def _inference(
    fit: Fit,
    w: jax.Array,
    faces: Faces | None,
    level: jax.Array,
    key: jax.Array | None,
    *,
    draws: int,
) -> results.Inference:
    sample, w, faces = promoted(fit._sample, w, faces)
    return results.at_points(sample, METHODS[fit.method], fit.clip, w, faces, level, key, draws)


@compiled
def pair_limits(
    fit: Fit, level: jax.Array, start: jax.Array | None = None, *, count: int = 0
) -> Limits:
    """All of the matrices, or the upper triangle of `count` rows from `start`."""
    tile, cost = results.pair_limits(fit._sample, METHODS[fit.method], fit.clip, level)
    return over_pairs(tile, fit.dim, cost, start, count)


@compiled
def _pair_counts(y: jax.Array) -> jax.Array:
    is_present = (y > 0).astype(y.dtype)
    return matmul(is_present.T, is_present).astype(jnp.int32)
