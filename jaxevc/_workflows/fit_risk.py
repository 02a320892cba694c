"""From maxima or a series to a `Risk`, which answers in the data's own units."""

from typing import Literal

import numpy as np

from .._base.arrays import (
    AnyArray,
    ArrayLike,
    as_array,
    in_working_precision,
    is_readable,
    on_host_if_small,
)
from .._base.boundary import entry, standard_promotion
from .._base.notices import held_notices
from .._base.validation import as_level, notify_unless, require
from .._intake.maxima import Incomplete, Maxima, as_maxima
from .._intake.threshold import clear_of_ties
from .._statistics.estimators.methods import MethodName, TailMethodName
from .._statistics.risk.drift import with_slopes
from .._statistics.risk.law import Law
from .fit import Fit, fit_of
from .fit_tail import tail_fit_of
from .risks.fitted import Pareto as Pareto  # pickles of format 3 look for it here
from .risks.fitted import Risk, fitted_laws, most_exceeding_of
from .risks.moving import as_moment, moved_to, notify_of_drift
from .risks.storms import checked_separation, places_of, storms_in

# Of the Cramer-von Mises statistic. benchmarks/risk.py counts how often a right law passes them.
_WORST_MISFIT = {"GEV": 0.2, "generalized Pareto": 0.4}


@standard_promotion()
def fit_risk(
    x: ArrayLike,
    threshold: ArrayLike | None = None,
    method: MethodName | TailMethodName | None = None,
    *,
    incomplete: Incomplete = "drop",
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    at: object = None,
    separation: int | Literal["auto"] | None = None,
) -> "Risk":
    """Fit the margins and the dependence, to answer in the data's own units.

    Args:
        x: (n, p) maxima, which get GEV margins; or with a threshold, a whole series.
        threshold: a probability level, such as 0.95. Each column gets a generalized Pareto tail
            above that quantile, and keeps its empirical law below.
        method: for the dependence. By default "cfg", or above a threshold "censored".
        incomplete: as for `fit`. With "available", each margin uses all its own values.
        weights: as for `fit`.
        groups: as for `fit`.
        covariates: as for `fit` and `fit_tail`. The limits allow for the error of their slopes.
        at: the covariates' value, or date, for which every answer holds. It is required with them.
        separation: with a threshold, exceedances in any column that are at most so many rows apart
            are one storm. It counts once, with each column's peak. "auto" chooses from concrete
            data. Rows that the dates skip count too. By default, every row counts.

    Returns:
        A `Risk`.

    Raises:
        ValueError: if a margin's likelihood has no maximum. Under jit, the answers are NaN.

    >>> risk = evc.fit_risk(maxima)
    >>> level = risk.return_level(100)
    >>> bool(((level.lower < 4.6) & (4.6 < level.upper)).all())
    True
    """
    maxima = as_maxima(x, incomplete, weights, groups, covariates)
    level = None if threshold is None else as_level(threshold, "threshold")
    if level is None and separation is not None:
        raise ValueError("separation finds the storms in a series; give a threshold, such as 0.95.")
    steady, slopes, moment, is_dated = maxima, None, None, False
    if at is not None or covariates is not None:
        moment, is_dated = as_moment(at, covariates, maxima)
        steady, slopes = moved_to(moment, maxima, level)
    fit, places = _dependence(steady, level, method), places_of(x, maxima)
    if covariates is None and is_readable((fit.y, level)):
        notify_of_drift(maxima, np.asarray(fit.y), places, level)
    sample, peaks, thresholds, most = fit._sample, steady, None, most_exceeding_of(fit)
    apart = share = None
    if level is not None:
        sample = sample if covariates is None else clear_of_ties(sample, maxima, "rank", level)
        apart = checked_separation(separation, sample, places, groups is not None)
    if apart is not None and not (isinstance(apart, int) and apart == 0):
        peaks, thresholds, level, share = storms_in(steady, sample, places, apart)
        with held_notices():  # which the series gave
            sample = (fit := _dependence(peaks, level, method))._sample
    laws = fitted_laws(sample, in_working_precision(peaks.values), thresholds, most=most)
    _check(laws, maxima)
    if slopes is not None and moment is not None:
        laws = _with_slopes(laws, as_array(slopes), count=len(moment))
    return Risk(fit, laws, as_array(steady.values))._replaced(
        separation=apart, at=moment, _is_dated=is_dated, _storm_share=share
    )


def _dependence(maxima: Maxima, level: AnyArray | None, method: str | None) -> Fit:
    if level is None:
        return fit_of(maxima, method or "cfg", "gev", True)
    return tail_fit_of(maxima, level, method or "censored", "rank", True)


def _check(laws: Law, maxima: Maxima) -> None:
    has_failed = (shape := on_host_if_small(laws.shape)) != shape
    require(
        ~has_failed.any(),
        lambda: (
            f"The generalized Pareto fit failed for column {maxima.names_where(has_failed)}: it "
            "has no maximum with shape > -1, as happens with few rows, heavy ties or a sharp upper "
            "bound. Ask at quantile levels instead, with exceedance_interval or --exceed."
        ),
    )
    name = "GEV" if laws.body is None else "generalized Pareto"
    is_poor = on_host_if_small(laws.misfit) > _WORST_MISFIT[name]
    notify_unless(
        ~is_poor.any(),
        lambda: (
            f"The {name} law does not fit column {maxima.names_where(is_poor)}, so its levels "
            "and their limits are not to be trusted. Look for a mixture of seasons or causes, "
            "a trend, or coarse rounding."
        ),
    )


_with_slopes = entry()(with_slopes)
