"""From maxima or a series to return levels, probabilities and curves in the data's own units."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import (
    AnyArray,
    ArrayLike,
    PerCell,
    Scalar,
    as_array,
    cast_floats,
    in_working_precision,
    is_readable,
    on_host_if_small,
    promoted,
)
from .._base.boundary import entry, standard_promotion
from .._base.notices import listing, notify
from .._base.pytree import PyTree
from .._base.table import Names
from .._base.validation import as_coordinates, as_level, guard, nan_unless, notify_unless, require
from .._intake.maxima import Incomplete, Maxima, as_maxima
from .._statistics.dependence import Columns, Event, event_columns
from .._statistics.estimators.methods import MethodName, TailMethodName
from .._statistics.inference.chances import Route, route_of
from .._statistics.inference.fading import joint_chances
from .._statistics.margins.gev import GEV
from .._statistics.risk import answers
from .._statistics.risk.answers import Answer, Margins
from .._statistics.risk.curves import curve
from .._statistics.risk.law import Law, fitted_law
from .fit import Fit, fit_of, on_sample
from .fit_tail import tail_fit_of

_FAR_BEYOND = 10  # times the record's length
# Of the Cramer-von Mises statistic. benchmarks/risk.py counts how often a right law passes them.
_WORST_MISFIT = {"GEV": 0.2, "generalized Pareto": 0.4}


class Pareto(NamedTuple):
    """Generalized Pareto tails, one for each column. `rate` is the share of rows that exceed."""

    threshold: jax.Array
    scale: jax.Array
    shape: jax.Array
    rate: jax.Array


@standard_promotion()
def fit_risk(
    x: ArrayLike,
    threshold: ArrayLike | None = None,
    method: MethodName | TailMethodName | None = None,
    *,
    incomplete: Incomplete = "drop",
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    covariates: None = None,
) -> "Risk":
    """Fit the margins and the dependence, to answer in the data's own units.

    Args:
        x: (n, p) maxima, which get GEV margins; or with a threshold, a whole series.
        threshold: a probability level, such as 0.95. Each column gets a generalized Pareto tail
            above that quantile, and keeps its empirical law below.
        method: for the dependence. By default "cfg", or above a threshold "censored".
        incomplete: as for `fit`. With "available", each margin uses all its own values.
        weights: as for `fit`.
        groups: as for `fit`. Give them for a series whose extremes last several rows.
        covariates: not supported. Fit a period in which the margins do not move.

    Returns:
        A `Risk`.

    Raises:
        ValueError: if a margin's likelihood has no maximum. Under jit, the answers are NaN.

    >>> risk = evc.fit_risk(maxima)
    >>> level = risk.return_level(100)
    >>> bool(((level.lower < 4.6) & (4.6 < level.upper)).all())
    True
    """
    if covariates is not None:
        raise ValueError(
            "fit_risk takes no covariates: a level or a period would then hold at one time only. "
            "Fit a period or season in which the margins do not move."
        )
    return risk_of(as_maxima(x, incomplete, weights, groups), threshold, method)


def risk_of(maxima: Maxima, threshold: ArrayLike | None, method: str | None) -> "Risk":
    if threshold is None:
        fit, most = fit_of(maxima, method or "cfg", "gev", True), None
    else:
        fit = tail_fit_of(maxima, threshold, method or "censored", "rank", True)
        most = fit._most_exceeding
    laws, misfit = _laws(
        on_sample(fit, fit._sample), in_working_precision(maxima.values), most=most
    )
    has_failed = (shape := on_host_if_small(laws.shape)) != shape
    require(
        ~has_failed.any(),
        lambda: (
            f"The generalized Pareto fit failed for column {maxima.names_where(has_failed)}: it "
            "has no maximum with shape > -1, as happens with few rows, heavy ties or a sharp upper "
            "bound. Ask at quantile levels instead, with exceedance_interval or --exceed."
        ),
    )
    name = "GEV" if threshold is None else "generalized Pareto"
    is_poor = on_host_if_small(misfit) > _WORST_MISFIT[name]
    notify_unless(
        ~is_poor.any(),
        lambda: (
            f"The {name} law does not fit column {maxima.names_where(is_poor)}, so its levels "
            "and their limits are not to be trusted. Look for a mixture of seasons or causes, "
            "a trend, or coarse rounding."
        ),
    )
    return Risk(fit, laws, as_array(maxima.values))


class Risk(PyTree):
    """Margins and dependence together, made by `jaxevc.fit_risk`. It is a pytree.

    `dependence` is the `Fit` or `TailFit`, and `margins` holds the laws' parameters. Periods count
    rows, so they are years for annual maxima. Every answer has `.value`, `.lower` and `.upper`.
    """

    dependence: Fit
    _laws: Law
    _x: PerCell

    def __init__(self, dependence: Fit, laws: Law, x: PerCell) -> None:
        self._set(dependence=dependence, _laws=laws, _x=x)

    def __repr__(self) -> str:
        return f"Risk({type(self.margins).__name__} margins, {self.dependence!r})"

    @property
    def names(self) -> Names:
        """The variables' names."""
        return self.dependence.names

    @property
    def margins(self) -> GEV | Pareto:
        """The fitted laws, with one value of each parameter for each column."""
        laws = self._laws
        if laws.body is None:
            return GEV(laws.centre, laws.scale, laws.shape)
        return Pareto(laws.centre, laws.scale, laws.shape, jnp.exp(laws.log_rate))

    @standard_promotion()
    def return_level(self, period: ArrayLike, level: ArrayLike = 0.95) -> Answer:
        """The value that each column exceeds once in `period` rows, on average.

        Args:
            period: above 1, of any shape (...). The answer has shape (..., p).
            level: the confidence level of the limits, which follow the profile likelihood.

        Returns:
            An answer with `.value`, `.lower` and `.upper`.

        >>> evc.fit_risk(maxima).return_level([10, 100]).value.shape
        (2, 3)
        """
        return _return_levels(*self._asked(level), self._periods(period))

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

        Returns:
            An answer with `.value`, `.lower` and `.upper`.

        >>> chance = evc.fit_risk(maxima).probability([3.0, 3.0], [0, 1], event="all")
        >>> bool(chance.lower < 0.036 < chance.upper)
        True
        """
        indices, x = event_columns(columns, self.names, event), in_working_precision(values)
        x = as_coordinates("values", x[None] if x.ndim == 0 else x, len(indices))
        x = guard(x, x == x, "values must be numbers, with no NaN.")
        route = route_of(event, len(indices), _fades(self._laws, indices, event))
        is_all = np.array(event == "all")  # not static, so that both events can share a program
        answer = _probabilities(*self._asked(level), x, is_all, indices=indices, route=route)
        if is_readable(answer.value) and not self._notify_of_end_points(np.asarray(x), indices):
            self._notify_if_far(1 / max(np.min(np.asarray(answer.value), initial=1), 1e-300))
        return self.dependence._reported(answer)

    @standard_promotion()
    def return_curve(
        self,
        period: ArrayLike,
        columns: Columns = None,
        level: ArrayLike = 0.95,
        event: Event = "any",
    ) -> Answer:
        """The pairs of values whose `probability` is 1 / `period`, as (points, 2).

        The limits are curves too. They hold point by point, across the curve.

        Args:
            period: one number above 1, in rows.
            columns: two names or positions. They may be left out if there are only two.
            level: the confidence level.
            event: whether "any" or "all" of the two exceed.

        Returns:
            An answer with `.value`, `.lower` and `.upper`.

        >>> evc.fit_risk(maxima).return_curve(100, [0, 2]).upper.shape
        (101, 2)
        """
        indices, periods = event_columns(columns, self.names, event), self._periods(period)
        if len(indices) != 2:
            raise ValueError(
                f"A return curve needs two columns, and got {len(indices)}. Name two with columns=."
            )
        if periods.ndim:
            raise ValueError("period must be one number; vmap over it for several.")
        return self.dependence._reported(
            _curve(*self._asked(level), periods, indices=indices, event=event)
        )

    def _asked(self, level: ArrayLike) -> tuple[Fit, Law, AnyArray]:
        fit = self.dependence
        return on_sample(fit, fit._sample), self._laws, in_working_precision(as_level(level))

    def _periods(self, period: ArrayLike) -> AnyArray:
        periods = in_working_precision(period)
        periods = guard(
            periods,
            (periods > 1) & (periods < np.inf),
            "period must be finite and above 1: it counts rows.",
        )
        if is_readable((periods, self._laws)):
            self._notify_if_far(np.max(np.asarray(periods), initial=1))
        return periods

    def _notify_if_far(self, period: float) -> None:
        if (times := period / self.dependence.n) >= _FAR_BEYOND:
            notify(
                f"A period of {float(f'{times:.2g}'):,.0f} times the record's length is far beyond "
                "it. The answer rests on the fitted laws alone, and its limits do not allow for "
                "their being wrong there."
            )

    def _notify_of_end_points(self, x: np.ndarray, indices: tuple[int, ...]) -> bool:
        centre, scale, shape = (np.asarray(each)[list(indices)] for each in self._laws[:3])
        is_beyond = (shape < 0) & (1 + shape * (x - centre) / scale <= 0).reshape(
            -1, len(indices)
        ).any(0)
        if is_beyond.any():
            names = listing([self.names[indices[j]] for j in np.flatnonzero(is_beyond)])
            notify(
                f"A value of {names} is beyond "
                "the fitted upper end point, so its estimated chance is 0. That end point is "
                "uncertain: go by the upper limit."
            )
        return bool(is_beyond.any())


def observed(risk: Risk) -> np.ndarray:
    """The rows that were fitted, with NaN for absent values."""
    return np.where(np.asarray(risk.dependence.y) > 0, np.asarray(risk._x), np.nan)


@entry()
def _laws(fit: Fit, x: PerCell, *, most: int | None) -> tuple[Law, jax.Array]:
    """The laws, and their misfit beside what groups would explain."""
    sample, x = promoted(fit._sample, x)
    weights = (sample.y > 0) * (1 if sample.weights is None else sample.weights[:, None])
    of_column = functools.partial(fitted_law, depth=sample.depth, most=most)
    laws = jax.vmap(of_column, (1, 1, 0))(x, weights.astype(x.dtype), sample.laws)
    is_sound = ~jnp.isnan(sample.rows.size * sample.rows.tail_share)
    return laws._replace(scale=nan_unless(is_sound, laws.scale)), laws.misfit / answers.inflation(
        laws, sample
    )


def _margins(fit: Fit, laws: Law, level: Scalar, indices: tuple[int, ...]) -> Margins:
    return Margins.of(jax.tree.map(lambda x: x[np.array(indices)], laws), fit._sample, level)


def _fades(laws: Law, indices: tuple[int, ...], event: Event) -> bool:
    return laws.body is not None and event == "all" and len(indices) > 1


@entry()
def _return_levels(fit: Fit, laws: Law, level: Scalar, periods: jax.Array) -> Answer:
    fit, laws, level, periods = cast_floats((fit, laws, level, periods), fit.y.dtype)
    return answers.return_levels(Margins.of(laws, fit._sample, level), periods)


@entry()
def _probabilities(
    fit: Fit,
    laws: Law,
    level: Scalar,
    values: jax.Array,
    is_all: jax.Array,
    *,
    indices: tuple[int, ...],
    route: Route,
) -> Answer:
    fit, laws, level, values = cast_floats((fit, laws, level, values), fit.y.dtype)
    chance = joint_chances(fit._results, np.array(indices), route, is_all, level)
    return answers.probabilities(_margins(fit, laws, level, indices), chance, values, is_all)


@entry()
def _curve(
    fit: Fit, laws: Law, level: Scalar, period: Scalar, *, indices: tuple[int, ...], event: Event
) -> Answer:
    fit, laws, level, period = cast_floats((fit, laws, level, period), fit.y.dtype)
    y, influences = curve(
        fit._results, np.array(indices), 1 / period, event, level, _fades(laws, indices, event)
    )
    return answers.curve_in_units(_margins(fit, laws, level, indices), y, influences)
