"""From raw maxima to an estimate that can be evaluated, bounded and corrected."""

from collections.abc import Sequence
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from .._base.arrays import (
    AnyArray,
    ArrayLike,
    OnSimplex,
    PerCell,
    PerPair,
    PerPoint,
    Scalar,
    T,
    effective_count,
    is_readable,
    is_traced,
    matmul,
    promoted,
    standard_promotion,
)
from .._base.jit import compiled, numpy_or_jit
from .._base.notices import notify
from .._base.placement import in_working_precision, on_host_if_small
from .._base.pytree import described
from .._base.table import Names, default_names
from .._base.validation import as_count, as_level, as_pairs, as_threefry_key, at_valid_pairs
from .._compat import fit_state
from .._kernels import Faces, by_face, map_points
from .._preprocessing.observations import Incomplete, Observations, as_observations
from .._preprocessing.standardise import Margins, standardised
from .._statistics.dependence import Columns, DependenceFunction, Event, times
from .._statistics.estimators.methods import METHODS, MethodName, check_margins, check_method
from .._statistics.gaps import faces_of
from .._statistics.inference.asymptotic_independence import joint_chances
from .._statistics.inference.joint_probability import route_of
from .._statistics.inference.plug_in import Variance, is_plug_in
from .._statistics.inference.results import Inference, Results
from .._statistics.margins.gev import GEV
from .._statistics.margins.registry import margin_named
from .._statistics.models.spectral import Spectral
from .._statistics.sample import Sample
from .._statistics.shape.minorant import ConvexMinorant
from . import shape
from .checks.rank_bias import FEWEST_BIASED, notify_if_too_low

Limits = tuple[PerPoint, PerPoint]


@standard_promotion()
def fit(
    x: ArrayLike,
    method: MethodName = "ols",
    margins: Margins = "rank",
    *,
    clip: bool = True,
    incomplete: Incomplete = "drop",
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
) -> "Fit":
    """Estimate the Pickands dependence function from maxima.

    Args:
        x: (n, p) maxima, large values being the extreme ones: an array, a data frame, an xarray
            object or a `Table`. Column names are kept.
        method: the name of a function in `jaxevc.estimators`. OLS is more precise than "cfg"
            with known margins, and as precise with ranks. For ten or more variables together,
            "hall_tajvidi_hazen" is less biased.
        margins: "rank", "soft_rank" (the same values, with a gradient in x), "gev" (fitted), a
            known distribution ("uniform", "frechet", "gumbel"), or one CDF or frozen SciPy
            distribution per column.
        clip: keep estimates and confidence limits within [max w, 1].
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
    data = as_observations(x, incomplete, weights, groups, covariates)
    return fit_of(data, method, margins, clip)


def fit_of(data: Observations, method: str, margins: Margins, clip: bool) -> "Fit":
    check_margins(method, margin_named(margins).is_ranked)
    sample = standardised(data, margins)
    n, dim = sample.y.shape
    used = n if sample.has_gaps else rows_in_use(n, sample.weights)
    check_method(method, n if is_traced(used) else used, 2 if sample.has_gaps else dim)
    if is_traced(used):
        sample = sample.nan_unless(used >= METHODS[method].fewest_rows(dim))
    return Fit(sample, data.names, method, bool(clip))


def rows_in_use(n: int, weights: AnyArray | None) -> int:
    if weights is None:
        return n
    count = _count(on_host_if_small(weights) > 0)
    return cast(int, count) if is_traced(count) or count.ndim else int(count)


@numpy_or_jit
def _count(flags: AnyArray) -> AnyArray:
    return flags.sum(-1)


class Fit(DependenceFunction):
    """An estimate of A, made by `jaxevc.fit`: a pytree that holds the standardised sample `y`.

    `y` is 0 in rows of weight zero, and NaN in gaps. `gev` holds the GEV parameters when `margins`
    is "gev". Standard errors and intervals allow for estimated margins, weights and groups.
    """

    _static: ClassVar[tuple[str, ...]] = ("method", "margins", "clip", "_names")
    _sample: Sample
    method: str
    margins: str
    clip: bool

    def __init__(self, sample: Sample, names: Names, method: str, clip: bool) -> None:
        self._set(_sample=sample, _names=names, method=method, margins=sample.margins, clip=clip)

    def __setstate__(self, state: dict) -> None:
        self._set(**fit_state(state, Sample))

    @property
    def y(self) -> PerCell:
        """The standardised sample, (n, p)."""
        return self._sample.y

    @property
    def gev(self) -> GEV | None:
        """The fitted distributions, when `margins` is "gev"."""
        return self._sample.params if isinstance(self._sample.params, GEV) else None

    @property
    def n(self) -> int:
        """The number of rows used. With gaps, see `pairwise_counts`."""
        return rows_in_use(self.y.shape[-2], self._sample.weights)

    def _described(self) -> list[str]:
        return described({"y": self.y, "gev": self.gev} | vars(self))

    def _checked(self) -> "Fit":
        return on_sample(self, self._sample)

    @property
    def _has_gaps(self) -> bool:
        return self._sample.has_gaps

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._sample._shape

    def _with_absent_rows(self, length: int) -> "Fit":
        return on_sample(self, self._sample._with_absent_rows(length))

    @property
    def _results(self) -> Results:
        return Results(faces_of(self._sample, METHODS[self.method]), self.clip)

    def _pickands(self, w: OnSimplex) -> PerPoint:
        fit, w = promoted(self, w)
        return fit._results.estimate(w)

    def _by_face(self, faces: Faces) -> PerPoint:
        fit, faces = promoted(self, faces)
        return fit._results.estimate(faces)

    def _pair_coefficients(self, pairs: jax.Array | None) -> PerPair:
        return self._results.pair_estimates(pairs)

    def _prefers_faces(self, w: AnyArray) -> bool:
        return self._has_gaps and is_readable(w)

    def _marginal(self, columns: AnyArray) -> DependenceFunction:
        if self._has_gaps:
            return on_sample(self, self._sample.of_columns(columns))
        return super()._marginal(columns)

    def _coefficient(self, columns: tuple[int, ...]) -> Scalar:
        coefficient = super()._coefficient(columns)
        notify_of_rank_bias(self, coefficient, columns)
        return coefficient

    def _reported(self, result: T) -> T:
        first = jax.tree.leaves(result)[0]
        if not self._has_gaps or is_traced(first):
            return result
        if count := int(_count_of_nan(on_host_if_small(first))):
            notify(
                f"Too few rows are complete, or a column is constant in them, for {count:,} of "
                f"{first.size:,} values, which are NaN. Ask about fewer columns at a time; "
                "pairwise_counts() gives the rows of each pair."
            )
        return result

    def stderr(self, w: ArrayLike, *, variance: Variance = "empirical") -> PerPoint:
        """The standard error of A(w).

        Next to a vertex it is too small, often zero. `interval` allows for that, and
        A +/- 2 stderr does not.

        Args:
            w: points (..., p) of the unit simplex.
            variance: as for `interval`.

        >>> bool(0.005 < evc.fit(maxima).stderr([1 / 3, 1 / 3, 1 / 3]) < 0.02)
        True
        """
        return inference(self, w, 0.95, variance=variance).stderr

    def interval(
        self, w: ArrayLike, level: ArrayLike = 0.95, *, variance: Variance = "empirical"
    ) -> Limits:
        """Lower and upper confidence limits for A(w), point by point.

        Args:
            w: points (..., p) of the unit simplex.
            level: the confidence level.
            variance: "empirical", or for large grids "plug_in", which is many times as fast. That
                trusts the extreme-value model, and wants some hundreds of rows.

        >>> fit, w = evc.fit(maxima), [0.2, 0.3, 0.5]
        >>> lower, upper = fit.interval(w)
        >>> bool(lower < fit.pickands(w) < upper)
        True
        """
        return inference(self, w, level, variance=variance).limits

    def band(
        self, key: jax.Array, w: ArrayLike, level: ArrayLike = 0.95, *, draws: int = 1000
    ) -> Limits:
        """A confidence band, which holds at all the points w at once, by the multiplier bootstrap.

        Args:
            key: a JAX random key.
            w: points (..., p) of the unit simplex.
            level: the confidence level.
            draws: the number of random draws.

        >>> fit, w = evc.fit(maxima), evc.simplex_grid(3, 10)
        >>> bool((fit.band(jax.random.key(0), w)[1] >= fit.interval(w)[1]).all())
        True
        """
        return inference(self, w, level, key, as_count("draws", draws, 2)).limits

    def extremal_coefficient_interval(
        self, columns: Columns = None, level: ArrayLike = 0.95
    ) -> Limits:
        """Confidence limits for `extremal_coefficient(columns)`.

        Args:
            columns: names, or positions from 0. By default, all.
            level: the confidence level.

        >>> lower, upper = evc.fit(maxima).extremal_coefficient_interval([0, 1])
        >>> bool(1 < lower < upper < 2)
        True
        """
        size, centre = self._face(columns)
        lower, upper = self.interval(centre, level)
        return times(size, lower), times(size, upper)

    def pairwise_extremal_intervals(
        self, level: ArrayLike = 0.95, pairs: ArrayLike | None = None
    ) -> Limits:
        """Confidence limits for `pairwise_extremal_coefficients(pairs)`.

        Args:
            level: the confidence level.
            pairs: (k, 2) positions from 0. By default, all pairs.

        Returns:
            The lower and the upper limits, each (p, p), or else (k,).

        >>> evc.fit(maxima).pairwise_extremal_intervals()[0].shape
        (3, 3)
        """
        level, index = in_working_precision(as_level(level)), as_pairs(pairs, self.dim)
        return self._reported(_pair_limits(self._checked(), level, index))

    def exceedance_probability(
        self, u: ArrayLike, columns: Columns = None, *, event: Event = "any", fading: bool = False
    ) -> PerPoint:
        """The probability that "any" or "all" of `columns` exceed their quantiles in one row.

        Args:
            u: quantile levels: one number, or shape (..., k) for k columns.
            columns: names or positions. By default, all.
            event: "any" or "all".
            fading: for "all", allow for asymptotic independence: dependence that fades in the far
                tail. There the usual answer is far too high. It makes no difference to "any".

        >>> series = evc.models.Logistic(r=1.0, dim=2).sample(jax.random.key(0), 5000)
        >>> tail = evc.fit_tail(series)
        >>> bool(tail.exceedance_probability(0.999, event="all", fading=True) < 1e-5)
        True
        """
        if fading and event == "all":
            return self._chance(u, columns, 0.95, event, fading)[0]
        return super().exceedance_probability(u, columns, event=event)

    def return_period(
        self, u: ArrayLike, columns: Columns = None, *, event: Event = "any", fading: bool = False
    ) -> PerPoint:
        """1 / `exceedance_probability(u, columns, event=event, fading=fading)`, in rows.

        Args:
            u: quantile levels: one number, or shape (..., k) for k columns.
            columns: names, or positions from 0. By default, all.
            event: whether "any" or "all" of the columns exceed.
            fading: allow for asymptotic independence, as in `exceedance_probability`.

        >>> print(f"{evc.fit_tail(maxima[:, [0, 0]], 0.8).return_period(0.99):.0f}")
        100
        """
        return 1 / self.exceedance_probability(u, columns, event=event, fading=fading)

    def exceedance_interval(
        self,
        u: ArrayLike,
        columns: Columns = None,
        level: ArrayLike = 0.95,
        event: Event = "any",
        *,
        fading: bool = False,
    ) -> Limits:
        """Confidence limits for `exceedance_probability`. Their reciprocals are the period's.

        Args:
            u: quantile levels: one number, or shape (..., k) for k columns.
            columns: names, or positions from 0. By default, all.
            level: the confidence level.
            event: whether "any" or "all" of the columns exceed.
            fading: allow for asymptotic independence, as in `exceedance_probability`.

        >>> fit = evc.fit(maxima)
        >>> lower, upper = fit.exceedance_interval(0.99, event="all")
        >>> bool(lower < fit.exceedance_probability(0.99, event="all") < upper)
        True
        """
        return self._chance(u, columns, level, event, bool(fading))[1:]

    def _chance(
        self, u: ArrayLike, columns: Columns, level: ArrayLike, event: Event, fading: bool
    ) -> tuple[PerPoint, PerPoint, PerPoint]:
        y, indices = self._event(u, columns, event)
        fading = fading and event == "all" and len(indices) > 1
        # Fading looks below the threshold too.
        fit = on_sample(self, self._sample) if fading else self._checked()
        level = in_working_precision(as_level(level))
        return self._reported(_chance(fit, y, level, indices=indices, event=event, fading=fading))

    def pairwise_counts(self) -> Int[jax.Array, "p p"]:
        """The number of rows behind each pair, (p, p). Only gaps make them differ.

        >>> int(evc.fit(maxima).pairwise_counts()[0, 1])
        200
        """
        self._checked()
        return _pair_counts(self.y)

    def convex_minorant(self, w: ArrayLike | None = None) -> ConvexMinorant:
        """The paper's shape correction: the greatest convex minorant of the clipped estimate.

        It is taken on the host, over a fixed set of points together with `w`. It is exact at
        those points and piecewise linear between them. Above p = 5 those points are too
        sparse, and it gives a notice. For p >= 3 it need not be a copula; `project` always is.

        Args:
            w: further points (..., p), at which it is to be exact.

        >>> print(f"{evc.fit(maxima).convex_minorant().pickands([1.0, 0.0, 0.0]):.4f}")
        1.0000
        """
        return shape.convex_minorant(self._replaced(clip=False), w)

    def project(self) -> Spectral:
        """The closest genuine copula: least squares onto a discrete spectral measure.

        It is solved on the host. The result is an ordinary model, whose `distance` is its root
        mean square distance from the unclipped estimate at the fitting points.

        >>> copula = evc.fit(maxima).project()
        >>> bool(copula.distance < 0.01), copula.sample(jax.random.key(0), 5).shape
        (True, (5, 3))
        """
        return shape.project(self._replaced(clip=False), self.y, self.clip)


def notify_of_rank_bias(fit: Fit, coefficient: AnyArray, columns: Sequence[int]) -> None:
    if len(columns) < FEWEST_BIASED or not is_readable((coefficient, fit._checked())):
        return
    sample = fit._checked()._sample
    if margin_named(fit.margins).is_ranked:
        weights = np.ones(len(sample.y)) if sample.weights is None else np.asarray(sample.weights)
        if sample.has_gaps:
            weights = weights * ~np.isnan(np.asarray(sample.y)[:, list(columns)]).any(1)
        if weights.any():
            notify_if_too_low(fit.method, float(coefficient), float(effective_count(weights)))


def on_sample(fit: Fit, sample: Sample) -> Fit:
    """The same method, with default names, which would otherwise each compile a program."""
    if sample.y.ndim != 2:
        raise ValueError("This is a stack of fits; call its methods under jax.vmap.")
    return Fit(sample, default_names(sample.y.shape[1]), fit.method, fit.clip)


def inference(
    fit: Fit,
    w: ArrayLike,
    level: ArrayLike,
    key: jax.Array | None = None,
    draws: int = 0,
    variance: str = "empirical",
) -> Inference:
    """The estimate, its standard error and its limits, from one program. A key makes a band."""
    points, level = fit._points(w), in_working_precision(as_level(level))
    faces = by_face(points) if fit._prefers_faces(points) else None
    key = None if key is None or not points.size else as_threefry_key(key)
    checked = fit._checked()
    options = {"draws": draws, "plug_in": is_plug_in(variance, fit.method, checked._sample)}
    return fit._reported(_inference(checked, points, faces, level, key, **options))


@compiled(rows="fit", points="w")
def _inference(
    fit: Fit,
    w: OnSimplex,
    faces: Faces | None,
    level: Scalar,
    key: jax.Array | None,
    *,
    draws: int,
    plug_in: bool,
) -> Inference:
    fit, w, faces = promoted(fit, w, faces)
    return fit._results.inference(w, faces, level, key, draws, plug_in)


@compiled(rows="fit")
def _pair_limits(fit: Fit, level: Scalar, pairs: jax.Array | None) -> tuple[PerPair, PerPair]:
    return at_valid_pairs(lambda own: fit._results.pair_limits(level, own), pairs, fit.dim)


@compiled(rows="fit", points="y")
def _chance(
    fit: Fit, y: jax.Array, level: Scalar, *, indices: tuple[int, ...], event: Event, fading: bool
) -> tuple[PerPoint, PerPoint, PerPoint]:
    fit, y = promoted(fit, y)
    route, is_all = route_of(event, len(indices), fading), event == "all"
    at = joint_chances(fit._results, np.array(indices), route, is_all, level.astype(y.dtype))
    return map_points(lambda y: at(y)[:], y, fit.y.size * 2 ** (len(indices) * is_all))


@numpy_or_jit
def _count_of_nan(values: AnyArray) -> AnyArray:
    return (values != values).sum()


@compiled()
def _pair_counts(y: jax.Array) -> jax.Array:
    is_present = (y > 0).astype(y.dtype if len(y) <= 2**24 else jnp.int32)  # float32 stops there
    return matmul(is_present.T, is_present).astype(jnp.int32)
