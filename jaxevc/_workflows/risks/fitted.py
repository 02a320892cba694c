"""Margins and dependence together: return levels, probabilities and curves."""

import functools
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import (
    AnyArray,
    ArrayLike,
    PerCell,
    Scalar,
    T,
    as_floats,
    cast_floats,
    is_readable,
    is_traced,
    standard_promotion,
)
from ..._base.jit import compiled
from ..._base.notices import listing, notify
from ..._base.padding import standard_rows
from ..._base.placement import as_array, in_working_precision, is_small, on_host_if_small
from ..._base.pytree import PyTree
from ..._base.table import Names
from ..._base.validation import as_coordinates, as_level, guard, nan_unless
from ..._base.versions import is_eager, untraced
from ..._compat import risk_state
from ..._data.labels import by_column
from ..._kernels import map_points
from ..._statistics.dependence import Columns, Event, event_columns
from ..._statistics.inference.asymptotic_independence import joint_chances
from ..._statistics.inference.joint_probability import Route, route_of
from ..._statistics.margins.gev import GEV
from ..._statistics.risk import answers
from ..._statistics.risk.answers import Answer, JointTail, Overlaps
from ..._statistics.risk.marginal import MarginalModel, fit_marginal, thresholds_of, with_lengths
from ..._statistics.risk.profile import Profile
from ..._statistics.sample import Sample
from ..fit import Fit, on_sample

_FAR_BEYOND = 10  # times the record's length


class Pareto(NamedTuple):
    """Generalized Pareto tails, one for each column. `rate` is the share of rows that exceed."""

    threshold: jax.Array
    scale: jax.Array
    shape: jax.Array
    rate: jax.Array


class Risk(PyTree):
    """Margins and dependence together, made by `jaxevc.fit_risk`. It is a pytree.

    `dependence` is the `Fit` or `TailFit`, and `margins` holds their parameters. Periods count
    rows, so they are years for annual maxima. Every answer has `.value`, `.lower` and `.upper`.

    `separation` is the one that was used, or None; with it, `dependence` is that of the clusters'
    peaks. `at` holds the covariates for which the answers hold, with dates as days since 1970.
    """

    _static: ClassVar[tuple[str, ...]] = ("_is_dated",)
    dependence: Fit
    separation: int | None = None
    at: jax.Array | None = None
    _is_dated: bool = False
    _cluster_share: Scalar | None = None
    _x: PerCell
    _origin: jax.Array | None = None  # which the marginal models have subtracted from the values

    def __init__(
        self,
        dependence: Fit,
        marginals: MarginalModel,
        x: PerCell,
        origin: jax.Array | None = None,
        separation: AnyArray | int | None = None,
        at: AnyArray | None = None,
        is_dated: bool = False,
        cluster_share: Scalar | None = None,
    ) -> None:
        self._set(dependence=dependence, _marginals=marginals, _x=x, separation=separation, at=at)
        self._set(_is_dated=is_dated, _cluster_share=cluster_share, _origin=origin)

    def __setstate__(self, state: dict[str, object]) -> None:
        self._set(**risk_state(state))

    @functools.cached_property
    def _marginals(self) -> MarginalModel:
        """Only a pickle of format 3 has none, and is fitted again when it is first asked."""

        def refit(fit: Fit, x: jax.Array) -> MarginalModel:
            sample = fit._sample
            thresholds = (
                None
                if sample.neg_log_threshold is None
                else thresholds_of(x, sample.cell_weights, sample.neg_log_threshold)
            )
            return marginals_of(fit, x, thresholds)

        for _ in self._x.shape[2:]:  # a stack
            refit = jax.vmap(refit)
        with untraced(), standard_promotion():
            return refit(*jax.tree.map(jnp.asarray, (self.dependence, self._x)))

    def __getstate__(self) -> dict[str, object]:
        return {
            "dependence": self.dependence,
            "_marginals": self._marginals,
        } | super().__getstate__()

    def __repr__(self) -> str:
        parts = f"{type(self.margins).__name__} margins", *conditions(self), repr(self.dependence)
        return f"Risk({', '.join(parts)})"

    @property
    def names(self) -> Names:
        """The variables' names."""
        return self.dependence.names

    @property
    def margins(self) -> GEV | Pareto:
        """The fitted distributions, with one value of each parameter for each column."""
        marginals, centre = self._marginals, self._uncentred(self._marginals.centre)
        if marginals.bulk is None:
            return GEV(centre, marginals.scale, marginals.shape)
        return Pareto(centre, marginals.scale, marginals.shape, jnp.exp(marginals.log_rate))

    def _origin_of(self, indices: tuple[int, ...] | None) -> AnyArray | None:
        """None where it is plainly zero."""
        if self._origin is None or (
            is_readable(self._origin) and not np.asarray(self._origin).any()
        ):
            return None
        origin = on_host_if_small(self._origin)
        return origin if indices is None else origin[np.array(indices)]

    def _uncentred(self, values: T, indices: tuple[int, ...] | None = None) -> T:
        if (origin := self._origin_of(indices)) is None:
            return values
        return jax.tree.map(lambda x: as_array(on_host_if_small(x) + origin), values)

    @standard_promotion()
    def return_level(self, period: ArrayLike, level: ArrayLike = 0.95) -> Answer:
        """The value that each column exceeds once in `period` rows, on average.

        Args:
            period: above 1, of any shape (...). The answer has shape (..., p).
            level: the confidence level of the profile-likelihood intervals.

        >>> evc.fit_risk(maxima).return_level([10, 100]).value.shape
        (2, 3)
        """
        answer = _return_levels(self._profiles(level), self._periods(period))
        self._notify_if_below(answer.value, tuple(range(self.dependence.dim)), "any")
        return self._reported(self._uncentred(answer))

    @standard_promotion()
    def probability(
        self,
        values: ArrayLike,
        columns: Columns = None,
        level: ArrayLike = 0.95,
        event: Event = "any",
    ) -> Answer:
        """The probability that one row exceeds `values`. Its reciprocal is the return period.

        Args:
            values: (..., k), in the units of the k columns. The answer has shape (...).
            columns: names or positions. By default, all.
            level: the confidence level.
            event: whether "any" or "all" of the columns exceed. Above a threshold, "all" allows
                for dependence that fades.

        >>> chance = evc.fit_risk(maxima).probability([3.0, 3.0], [0, 1], event="all")
        >>> bool(chance.lower < 0.036 < chance.upper)
        True
        """
        indices = event_columns(columns, self.names, event)
        x = as_floats(by_column(values, tuple(self.names[j] for j in indices), "values"))
        x = as_coordinates("values", on_host_if_small(x[None] if x.ndim == 0 else x), len(indices))
        x = in_working_precision(x if (origin := self._origin_of(indices)) is None else x - origin)
        x = guard(x, x == x, "values must be numbers, with no NaN.")
        is_all = np.array(event == "all")  # not static, so that both events can share a program
        if len(indices) == 2:
            answer = _pair_probabilities(*self._of_pair(indices, event, level), x, is_all)
        else:
            (fit, route), margins = self._joint(indices, event), self._profiles(level, indices)
            level = in_working_precision(as_level(level))
            answer = _probabilities(fit, margins, level, x, is_all, indices=indices, route=route)
        self._notify_if_below(x, indices, event)
        if is_readable(answer.value) and not self._notify_of_end_points(np.asarray(x), indices):
            self._notify_if_far(
                1 / float(np.min(np.asarray(answer.value, float), initial=1) + 1e-300)
            )
        return self._reported(answer)

    @standard_promotion()
    def return_curve(
        self,
        period: ArrayLike,
        columns: Columns = None,
        level: ArrayLike = 0.95,
        event: Event = "any",
    ) -> Answer:
        """The pairs of values whose `probability` is 1 / `period`, as (..., points, 2).

        The limits are curves too: those on which the limits of `probability` are 1 / `period`.

        Args:
            period: above 1, in rows, and of any shape (...).
            columns: two names or positions. They may be left out if there are only two.
            level: the confidence level.
            event: whether "any" or "all" of the two exceed.

        >>> evc.fit_risk(maxima).return_curve(100, [0, 2]).upper.shape
        (101, 2)
        """
        indices, periods = event_columns(columns, self.names, event), self._periods(period)
        if len(indices) != 2:
            raise ValueError(
                f"A return curve needs two columns, and got {len(indices)}. Name two with columns=."
            )
        table, margins = self._of_pair(indices, event, level)
        is_all, neg_log_threshold = (
            np.array(event == "all"),
            self.dependence._sample.neg_log_threshold,
        )
        return self._reported(
            self._uncentred(_curve(table, margins, periods, is_all, neg_log_threshold), indices)
        )

    def _of_pair(
        self, indices: tuple[int, ...], event: Event, level: ArrayLike
    ) -> tuple[Overlaps | JointTail, Profile]:
        (fit, route), checked = self._joint(indices, event), in_working_precision(as_level(level))
        return _tabulated(fit, checked, indices=indices, route=route), self._profiles(
            level, indices
        )

    def _profiles(self, level: ArrayLike, indices: tuple[int, ...] | None = None) -> Profile:
        if self._x.ndim > 2:
            raise ValueError("This is a stack of fits; call its methods under jax.vmap.")
        marginals, n = self._marginals, len(self._x)
        if is_eager() and is_small(self._x) and is_small(marginals.top):
            # So that records of like lengths share their programs.
            marginals = with_lengths(
                marginals, standard_rows(marginals.top.shape[1]), standard_rows(n)
            )
        is_whole = indices == tuple(range(self.dependence.dim))
        level = in_working_precision(as_level(level))
        return _profiles(marginals, level, indices=None if is_whole else indices)

    def _reported(self, answer: Answer) -> Answer:
        if is_readable(answer) and (count := np.isnan(np.array(answer)).any(0).sum()):
            notify(
                f"{count:,} of {answer.value.size:,} answers or their limits are NaN. Too few rows "
                "are complete in their columns, or the fit failed under jit. Fit again outside "
                "jit, or on fewer columns, to see the cause."
            )
        return answer

    def _joint(self, indices: tuple[int, ...], event: Event) -> tuple[Fit, Route]:
        fit = self.dependence
        if self._marginals.bulk is not None and event == "all" and len(indices) > 1:
            return on_sample(fit, fit._sample), "fading"  # which looks below the threshold too
        return fit._checked(), route_of(event, len(indices), False)

    def _periods(self, period: ArrayLike) -> AnyArray:
        periods = in_working_precision(period)
        periods = guard(
            periods,
            (periods > 1) & (periods < np.inf),
            "period must be finite and above 1: it counts rows.",
        )
        if is_readable((periods, self._marginals)):
            self._notify_if_far(np.max(np.asarray(periods), initial=1))
        return periods

    def _notify_if_far(self, period: float) -> None:
        if (times := period / self.dependence.n) >= _FAR_BEYOND:
            size = f"{float(f'{times:.2g}'):,.0f}" if times < 1e6 else "over a million"
            notify(
                f"A period of {size} times the record's length is far beyond it. The answer rests "
                "on the fitted distributions alone, and its limits do not allow for their being "
                "wrong there."
            )

    def _notify_if_below(self, x: AnyArray, indices: tuple[int, ...], event: Event) -> None:
        if self._cluster_share is None or not is_readable((x, self._marginals.centre)):
            return
        thresholds = np.asarray(self._marginals.centre)[list(indices)]
        if (np.all if event == "all" else np.any)(np.asarray(x) < thresholds, -1).any():
            notify(
                "A value does not reach its threshold. Only exceedances were declustered, so "
                "separate events are rarer there than the periods say. Use a lower threshold."
            )

    def _notify_of_end_points(self, x: np.ndarray, indices: tuple[int, ...]) -> bool:
        centre, scale, shape = (np.asarray(each)[list(indices)] for each in self._marginals[:3])
        is_beyond = (shape < 0) & (1 + shape * (x - centre) / scale <= 0).reshape(
            -1, len(indices)
        ).any(0)
        if is_beyond.any():
            names = listing([self.names[indices[j]] for j in np.flatnonzero(is_beyond)])
            notify(
                f"A value of {names} is beyond the fitted upper end point, so its estimated chance "
                "is 0. That end point is uncertain, and the upper limit is only a rough guide. The "
                f"record alone puts the chance below {3 / self.dependence.n:.1g}."
            )
        return bool(is_beyond.any())


def observed(risk: Risk) -> np.ndarray:
    """The rows that were fitted, with NaN for absent values."""
    return np.where(np.asarray(risk.dependence.y) > 0, np.asarray(risk._x), np.nan)


def events(risk: Risk) -> np.ndarray:
    """What the periods count: the rows, or if they were declustered, each cluster's maxima."""
    if risk._cluster_share is None or risk._marginals.bulk is None:
        return observed(risk)
    # The marginal models hold the maxima in order, and the dependence holds their ranks.
    y, ordered = np.asarray(risk.dependence.y), np.asarray(risk._marginals.bulk[0]).T
    places = np.where(y > 0, -y, -np.inf).argsort(0).argsort(0)
    values = np.where(y > 0, np.take_along_axis(ordered, places, 0), np.nan)
    return np.asarray(risk._uncentred(values[(values > np.asarray(risk._marginals.centre)).any(1)]))


def observed_extremes(risk: Risk, column: int) -> tuple[np.ndarray, np.ndarray]:
    """The values that a column's distribution was fitted to, and their empirical return periods.

    The i-th largest of n has the period (n + 1) / i, which is Weibull's plotting position.
    """
    marginal = jax.tree.map(lambda x: np.asarray(x)[column], risk._marginals)
    z, mass = (x[marginal.top_mass > 0][::-1] for x in (marginal.top, marginal.top_mass))
    return np.asarray(risk.margins[0])[column] + marginal.scale * z, (
        1 + 1 / marginal.size
    ) / np.cumsum(mass)


def cluster_share(risk: Risk) -> float:
    """Of the rows, which start a cluster."""
    assert risk._cluster_share is not None
    return float(risk._cluster_share)


def conditions(risk: Risk) -> list[str]:
    """What the answers hold for, in words."""
    if not is_readable((risk.at, risk.separation)) or risk._x.ndim > 2:
        return []
    words = [f"clusters over {risk.separation} rows apart"] if risk.separation else []
    if risk.at is None:
        return words
    if risk._is_dated:
        return [*words, f"as of {np.datetime64(round(float(risk.at[0])), 'D')}"]
    return [*words, f"at {listing([f'{x:g}' for x in np.asarray(risk.at)])}"]


def marginals_of(fit: Fit, x: AnyArray, thresholds: AnyArray | None) -> MarginalModel:
    # Rounded, so that series of like lengths share a program.
    most = (most := getattr(fit, "_most_exceeding", None)) and standard_rows(most)
    marginals = _fitted_marginals(fit._sample, x, thresholds, most=most)
    if is_traced(marginals) or max(
        y.shape[1] for y in (marginals.top, *(marginals.bulk or ()))
    ) <= len(x):
        return marginals
    # The call was padded. A traced one is not, and the two must give the same shapes.
    return jax.device_put(with_lengths(marginals, min(most or len(x), len(x)), len(x)))


@compiled(rows="sample x")
def _fitted_marginals(
    sample: Sample, x: PerCell, thresholds: jax.Array | None, *, most: int | None
) -> MarginalModel:
    sample, x, thresholds = cast_floats((sample, x, thresholds), sample.y.dtype)
    known, weights = sample.params if thresholds is None else thresholds, sample.cell_weights
    marginals = jax.vmap(functools.partial(fit_marginal, sample=sample, most=most), (1, 1, 0))(
        x, weights, known
    )
    is_sound = ~jnp.isnan(sample.rows.size * sample.rows.tail_share)
    is_sound &= ~jnp.isnan(marginals.scale)
    marked = {
        name: nan_unless(is_sound, getattr(marginals, name)) for name in ("scale", "log_rate")
    }
    return marginals._replace(**marked)


@compiled()
def _profiles(
    marginals: MarginalModel, level: Scalar, *, indices: tuple[int, ...] | None
) -> Profile:
    marginals = (
        marginals if indices is None else jax.tree.map(lambda x: x[np.array(indices)], marginals)
    )
    return jax.vmap(Profile.of, (0, None))(*cast_floats((marginals, level), marginals.shape.dtype))


@compiled()
def _return_levels(margins: Profile, periods: jax.Array) -> Answer:
    return answers.return_levels(margins, periods.astype(margins.critical.dtype))


@compiled(rows="fit")
def _probabilities(
    fit: Fit,
    margins: Profile,
    level: Scalar,
    values: jax.Array,
    is_all: jax.Array,
    *,
    indices: tuple[int, ...],
    route: Route,
) -> Answer:
    level, values = cast_floats((level, values), fit.y.dtype)
    joint = joint_chances(fit._results, np.array(indices), route, is_all, level)
    cost = fit.y.size * 2 ** (len(indices) * (route == "subsets"))
    return answers.probabilities(margins, joint, values, cost)


@compiled(rows="fit")
def _tabulated(
    fit: Fit, level: Scalar, *, indices: tuple[int, ...], route: Route
) -> Overlaps | JointTail:
    """A program of its own, which probabilities and curves share."""
    kind = JointTail if route == "fading" else Overlaps
    return kind.of(fit._results, np.array(indices), level.astype(fit.y.dtype))


@compiled()
def _pair_probabilities(
    table: Overlaps | JointTail, margins: Profile, values: jax.Array, is_all: jax.Array
) -> Answer:
    joint = functools.partial(table.chance, is_all)
    return answers.probabilities(margins, joint, values.astype(table[0].dtype), 0)


@compiled()
def _curve(
    table: Overlaps | JointTail,
    margins: Profile,
    period: jax.Array,
    is_all: jax.Array,
    neg_log_threshold: Scalar | None,
) -> Answer:
    period, joint = period.astype(table[0].dtype), functools.partial(table.chance, is_all)
    curve = functools.partial(
        answers.return_curve, margins, joint, is_all=is_all, neg_log_threshold=neg_log_threshold
    )
    return (
        map_points(lambda x: curve(x[0]), period[..., None], 2**20)
        if period.ndim
        else curve(period)
    )
