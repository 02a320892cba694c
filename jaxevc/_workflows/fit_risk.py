"""From maxima or a series to a `Risk`, which answers in the data's own units."""

from typing import NamedTuple

import jax
import numpy as np

from .._base.arrays import AnyArray, ArrayLike, is_readable, is_traced, standard_promotion
from .._base.jit import compiled
from .._base.placement import as_array, in_working_precision, on_host_if_small
from .._base.table import Table
from .._base.validation import as_level, notify_unless
from .._base.versions import is_eager
from .._data.inputs import dated_table
from .._preprocessing.observations import Incomplete, Observations, as_observations
from .._preprocessing.standardise import standardised
from .._preprocessing.threshold import BadThreshold, ThresholdSample, clear_of_ties, working_rows
from .._statistics.estimators.methods import MethodName, TailMethodName
from .._statistics.margins.margin import MarginFailure
from .._statistics.risk.marginal import MarginalModel, with_slopes
from .checks.outliers import historical_rows, notify_of_outliers
from .fit import Fit, fit_of
from .fit_tail import TailFit, tail_fit_of
from .risks.declustering import Clusters, Separation, checked_separation, notify_of_clusters
from .risks.fitted import Pareto as Pareto  # pickles of format 3 look for it here
from .risks.fitted import Risk, laws_of
from .risks.nonstationary import as_moment, moved_to, notify_of_drift
from .risks.record import Series
from .risks.refusals import fit_or_suggest

_NO_MAXIMUM = (
    "The {} fit failed for column {}: the likelihood has no maximum with shape > -1, as happens "
    "with few rows, heavy ties or a sharp bound."
)
_NO_LEVELS = (
    "Unless a notice above names a remedy, no option gives levels in the data's units. Ask at "
    "quantile levels instead: --exceed in place of --event and --period (exceedance_interval in "
    "Python)."
)
_MANY_EXCEEDANCES = 50  # with so many, a failed fit is not the fault of a high threshold
# Of the Cramer-von Mises statistic. benchmarks/statistical/risk.py counts how often a right law passes them.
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
    separation: Separation = None,
) -> "Risk":
    """Fit the margins and the dependence, to answer in the data's own units.

    Args:
        x: (n, p) maxima, which get GEV margins; or with a threshold, a whole series.
        threshold: a probability level, such as 0.95. Each column gets a generalized Pareto
            distribution (GPD) above that quantile, and keeps its empirical distribution below.
        method: for the dependence. By default "cfg", or above a threshold "censored".
        incomplete: as for `fit`. With "available", each margin uses all its own values.
        weights, groups: as for `fit`.
        covariates: for non-stationary margins, as in `fit`. Intervals allow for their slopes'
            error.
        at: the covariates' value, or date, for which every answer holds. It is required with them.
        separation: the run length for declustering, with a threshold. Exceedances in any column
            that are at most so many rows apart are one cluster, which counts once, with each
            column's maximum. "auto" chooses from concrete data. Rows that the dates skip count
            too. By default, every row counts.

    Raises:
        ValueError: if a margin's likelihood has no maximum. Under jit, the answers are NaN.

    >>> risk = evc.fit_risk(maxima)
    >>> level = risk.return_level(100)
    >>> bool(((level.lower < 4.6) & (4.6 < level.upper)).all())
    True
    """
    data = as_observations(x, incomplete, weights, groups, covariates)
    series = Series.of(x, data)
    return fit_or_suggest(
        lambda u: risk_of(series, u, method, covariates, at, separation), threshold
    )


@standard_promotion()
def risk_of(
    series: Series,
    threshold: ArrayLike | None,
    method: str | None,
    covariates: ArrayLike | None,
    at: object,
    separation: Separation,
    sign: int = 1,
) -> Risk:
    """A `sign` of -1 says that the values are negated minima, for the notices."""
    level = None if threshold is None else as_level(threshold, "threshold")
    if level is None and separation is not None:
        raise ValueError(
            "separation finds the clusters in a series; give a threshold, such as 0.95."
        )
    rows = _checked_rows(series, level, sign)
    steady, slopes, moment, is_dated = _steady(series, covariates, at, level)
    fit, peaks, apart, share = _dependence(steady.data, level, method), steady.data, None, None
    sample, thresholds, y = fit._sample, None, fit.y
    if level is not None:
        if covariates is not None:
            sample = clear_of_ties(sample, series.data, "rank", level)
        thresholds = steady.thresholds(level)
        apart = None if separation is None else checked_separation(separation, steady, thresholds)
        assert sample.depth is not None
        if apart is not None and not (isinstance(apart, int) and apart == 0):
            clusters = Clusters.of(steady, thresholds, apart)
            clusters.check(steady, apart)
            peaks, share = _peaks(steady.data, clusters), as_array(clusters.share)
            # Where the series is NaN under tracing, so are its clusters.
            fit = _dependence_of_peaks(
                fit, peaks, 1 - clusters.rate + 0 * on_host_if_small(sample.depth)
            )
            sample = fit._sample
    laws = laws_of(fit, sample, in_working_precision(peaks.values), thresholds)
    # The host looks for a drift and for clusters while the device fits the margins.
    if covariates is None and is_readable((y, level)):
        notify_of_drift(series.data, np.asarray(y)[rows], level)
    if thresholds is not None and separation is None:
        notify_of_clusters(steady, thresholds)
    _check(laws, series.data, level)
    if slopes is not None and moment is not None:
        laws = _with_slopes(laws, as_array(slopes), count=len(moment))
    return Risk(fit, laws, as_array(steady.data.values))._replaced(
        separation=apart, at=moment, _is_dated=is_dated, _storm_share=share
    )


@standard_promotion()
def decluster(
    series: ArrayLike,
    threshold: float = 0.95,
    separation: Separation = "auto",
    *,
    incomplete: Incomplete = "drop",
    weights: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    at: object = None,
) -> Table:
    """The clusters of exceedances that `fit_risk` counts, by the runs method. It is host work.

    Args:
        series: (n, p) observations, or (n,) for a single column.
        threshold: a probability level. A row exceeds if any column is above that quantile.
        separation: exceedances that are at most so many rows apart are one cluster. It is `r` in
            `evd::clusters`, and "auto" chooses it from the data.
        incomplete, weights, at: as for `fit_risk`.
        covariates: as for `fit_risk`. The values are then those moved to `at`.

    Returns:
        A `Table` with each column's maximum in each cluster, in the order of time. Its `dates` and
        `rows` are the dates and the positions of the clusters' first rows.

    >>> peaks = evc.decluster([0, 5, 7, 0, 0, 1, 6, 0, 0, 0], threshold=0.7, separation=1)
    >>> peaks.values.tolist(), peaks.rows.tolist()
    ([[7.0], [6.0]], [1, 6])
    """
    data = as_observations(series, incomplete, weights, None, covariates, fewest_columns=1)
    return peaks_of(Series.of(series, data), threshold, covariates, at, separation).table


class Peaks(NamedTuple):
    table: Table
    last_rows: np.ndarray  # their positions
    lengths: np.ndarray  # in steps of time


@standard_promotion()
def peaks_of(
    series: Series,
    threshold: float,
    covariates: ArrayLike | None,
    at: object,
    separation: Separation,
) -> Peaks:
    level, timeline = as_level(threshold, "threshold"), series.timeline
    if not is_eager() or not series.data.is_concrete:
        raise ValueError("decluster runs on the host: call it outside jit, vmap and grad.")
    timeline.require_one_step()
    steady = _steady(series, covariates, at, level)[0]
    thresholds = steady.thresholds(level)
    if separation is None:
        notify_of_clusters(steady, thresholds)
    apart = 0 if separation is None else checked_separation(separation, steady, thresholds)
    clusters = jax.device_get(Clusters.of(steady, thresholds, apart))
    inside = timeline.order[clusters.is_inside[timeline.order]]
    firsts, lasts = (
        inside[clusters.is_first[inside]],
        inside[np.roll(clusters.is_first[inside], -1)],
    )
    values = np.take_along_axis(np.asarray(steady.data.values, float), clusters.sources[firsts], 0)
    values = np.where(clusters.is_present[firsts], values, np.nan)
    stamps = None if timeline.stamps is None else timeline.stamps[firsts]
    table = dated_table(values, series.data.names, stamps, rows=timeline.positions[firsts])
    return Peaks(
        table, timeline.positions[lasts], timeline.places[lasts] - timeline.places[firsts] + 1
    )


def _checked_rows(series: Series, level: AnyArray | None, sign: int) -> np.ndarray:
    """After the notices about single values: the rows of the record proper, in time order."""
    data, timeline = series
    if level is not None:
        timeline.require_one_step()
    if not is_readable((data.values, data.is_present, level)):
        return timeline.order
    x = series.observed()
    notify_of_outliers(x, data.names, timeline, None if level is None else float(level), sign)
    if level is not None:
        return timeline.order
    return timeline.order[~np.isin(timeline.order, historical_rows(x, data.names, timeline))]


def _steady(
    series: Series, covariates: ArrayLike | None, at: object, level: AnyArray | None
) -> tuple[Series, AnyArray | None, AnyArray | None, bool]:
    """The series moved to `at`, its slopes' error, `at` in numbers, and whether that is a date."""
    if at is None and covariates is None:
        return series, None, None, False
    moment, is_dated = as_moment(at, covariates, series.data)
    data, slopes = moved_to(moment, series, level)
    return series._replace(data=data), slopes, moment, is_dated


def _dependence(data: Observations, level: AnyArray | None, method: str | None) -> Fit:
    if level is not None:
        # The same values as ranks. With those, a gradient would leave out the dependence.
        return tail_fit_of(data, level, method or "censored", "soft_rank", True)
    try:
        return fit_of(data, method or "cfg", "gev", True)
    except MarginFailure as failure:
        raise ValueError(f"{_NO_MAXIMUM.format('GEV', failure.columns)} {_NO_LEVELS}") from None


def _peaks(data: Observations, clusters: Clusters) -> Observations:
    return data._replace(
        values=clusters.values,
        is_present=clusters.is_present if data.has_gaps else data.is_present,
        is_concrete=data.is_concrete and is_readable(clusters.values),
    )


def _dependence_of_peaks(fit: Fit, peaks: Observations, level: AnyArray) -> TailFit:
    """The series passed the checks of its threshold. This level only follows from that one."""
    sample, most = standardised(peaks, "soft_rank", level), getattr(fit, "_most_exceeding", None)
    return TailFit(
        ThresholdSample(sample, working_rows(sample, most), most),
        fit.names,
        fit.method,
        True,
        level,
    )


def _check(laws: MarginalModel, data: Observations, level: AnyArray | None) -> None:
    has_failed = (shape := on_host_if_small(laws.shape)) != shape
    if not is_traced(has_failed) and has_failed.any():
        problem = _NO_MAXIMUM.format("generalized Pareto", data.names_where(has_failed))
        if level is not None and len(data.values) * (1 - level) < _MANY_EXCEEDANCES:
            raise BadThreshold(problem, None, _NO_LEVELS)
        raise ValueError(f"{problem} {_NO_LEVELS}")
    name = "GEV" if laws.bulk is None else "generalized Pareto"
    is_poor = on_host_if_small(laws.cvm_statistic) > _WORST_MISFIT[name]
    notify_unless(
        ~is_poor.any(),
        lambda: (
            f"The {name} distribution does not fit column {data.names_where(is_poor)}, so its "
            "return levels are not to be trusted. Look for a mixture of seasons or causes, "
            "a trend, or coarse rounding."
        ),
    )


_with_slopes = compiled()(with_slopes)
