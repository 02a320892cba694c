"""From maxima or a series to a `Risk`, which answers in the data's own units."""

from dataclasses import replace
from typing import NamedTuple, cast

import jax
import numpy as np

from .._base.arrays import AnyArray, ArrayLike, is_readable, is_traced, standard_promotion
from .._base.jit import compiled
from .._base.placement import as_array, in_working_precision, on_host_if_small
from .._base.validation import as_level, nan_unless, notify_unless
from .._preprocessing.observations import Incomplete, Observations, as_observations
from .._preprocessing.sampling import notify_of_overlap, notify_of_selection, selected_below
from .._preprocessing.standardise import ranked, standardised, uncentred
from .._preprocessing.threshold import BadThreshold, ThresholdSample, clear_of_ties, working_rows
from .._preprocessing.ties import ties_at
from .._statistics.estimators.methods import MethodName, TailMethodName
from .._statistics.margins.margin import MarginFailure
from .._statistics.risk.marginal import MarginalModel, with_slopes
from .checks.outliers import historical_rows, notify_of_outliers
from .fit import Fit, fit_of
from .fit_tail import TailFit, tail_fit_of
from .risks.declustering import Clusters, Separation, checked_separation, notify_of_clusters
from .risks.fitted import Pareto as Pareto  # pickles of format 3 look for it here
from .risks.fitted import Risk, marginals_of
from .risks.nonstationary import Stationary, notify_of_drift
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
# Of the Cramer-von Mises statistic. The benchmark `risk` counts how often a right fit passes them.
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
    series = Series.of(as_observations(x, incomplete, weights, groups, covariates))
    return fit_or_suggest(lambda u: risk_of(series, u, method, at, separation), threshold)


@standard_promotion()
def risk_of(
    series: Series,
    threshold: ArrayLike | None,
    method: str | None,
    at: object,
    separation: Separation,
    sign: int = 1,
) -> Risk:
    """A `sign` of -1 says that the values are negated minima, for the notices."""
    level = _checked_level(threshold, separation)
    rows = _checked_rows(series, level, sign)
    stationary = Stationary.of(series, at, level)
    of_rows = _dependence_of_rows(stationary, series.data, level, method)  # checks the threshold
    events = _Events.of(stationary.series, level, separation)
    dependence = _dependence_of_events(of_rows, events)
    marginals = marginals_of(
        dependence, in_working_precision(events.data.values), events.thresholds
    )
    # The host looks for a drift and for clusters while the device fits the margins.
    if at is None and is_readable((of_rows.y, level)):
        notify_of_drift(series.data, np.asarray(of_rows.y)[rows], level)
    if events.thresholds is not None and separation is None:
        notify_of_clusters(stationary.series, events.thresholds)
    _check(
        marginals, series.data, level, is_explained=level is None and _has_known_flaw(series.data)
    )
    origin = np.zeros(dependence.dim) if stationary.origin is None else stationary.origin
    return Risk(
        dependence=_uncentred(dependence, stationary.origin),
        marginals=_with_trend(marginals, stationary),
        x=as_array(stationary.values),
        origin=as_array(origin.astype(marginals.centre.dtype)),
        separation=events.separation,
        at=stationary.at,
        is_dated=stationary.is_dated,
        cluster_share=None if events.clusters is None else as_array(events.clusters.share),
    )


def _checked_level(threshold: ArrayLike | None, separation: Separation) -> AnyArray | None:
    if threshold is None and separation is not None:
        raise ValueError(
            "separation finds the clusters in a series; give a threshold, such as 0.95."
        )
    return None if threshold is None else as_level(threshold, "threshold")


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


def _dependence_of_rows(
    stationary: Stationary, original: Observations, level: AnyArray | None, method: str | None
) -> Fit:
    if level is None:
        try:
            return fit_of(stationary.series.data, method or "cfg", "gev", True)
        except MarginFailure as failure:
            problem = _NO_MAXIMUM.format("GEV", failure.columns)
            raise ValueError(f"{problem} {_NO_LEVELS}") from None
    # The same values as ranks. With those, a gradient would leave out the dependence.
    fit = tail_fit_of(stationary.series.data, level, method or "censored", "soft_rank", True)
    if stationary.at is None:
        return fit
    sample = clear_of_ties(fit._sample, original, "rank", level)
    return fit if sample is fit._sample else fit._replaced(_sample=sample)


class _Events(NamedTuple):
    """What counts once: each row, or each cluster, whose maxima then stand in its first row."""

    data: Observations
    thresholds: AnyArray | None = None
    separation: AnyArray | int | None = None
    clusters: Clusters | None = None

    @classmethod
    def of(cls, series: Series, level: AnyArray | None, separation: Separation) -> "_Events":
        data, thresholds = series.data, None if level is None else series.thresholds(level)
        if thresholds is None or separation is None:
            return cls(data, thresholds)
        run_length = checked_separation(separation, series, thresholds)
        if isinstance(run_length, int) and run_length == 0:
            return cls(data, thresholds, run_length)
        clusters = Clusters.of(series, thresholds, run_length)
        clusters.check(series, run_length)
        peaks = data._replace(
            values=clusters.values,
            is_present=clusters.is_present if data.has_gaps else data.is_present,
            is_concrete=data.is_concrete and is_readable(clusters.values),
        )
        return cls(peaks, thresholds, run_length, clusters)


def _dependence_of_events(of_rows: Fit, events: _Events) -> Fit:
    """The series passed the checks of its threshold. The clusters' level only follows from it."""
    if events.clusters is None:
        return of_rows
    # Where the series is NaN under tracing, so are its clusters.
    neg_log_threshold = on_host_if_small(cast(jax.Array, of_rows._sample.neg_log_threshold))
    level = nan_unless(neg_log_threshold == neg_log_threshold, 1 - events.clusters.rate)
    sample, most = (
        standardised(events.data, "soft_rank", level),
        cast(TailFit, of_rows)._most_exceeding,
    )
    above = ThresholdSample(sample, working_rows(sample, most), most)
    return TailFit(above, of_rows.names, of_rows.method, True, level)


def _uncentred(fit: Fit, origin: np.ndarray | None) -> Fit:
    if fit._sample.params is None or origin is None:
        return fit
    return fit._replaced(_sample=replace(fit._sample, params=uncentred(fit._sample.params, origin)))


def _with_trend(marginals: MarginalModel, stationary: Stationary) -> MarginalModel:
    if stationary.slopes is None or stationary.at is None:
        return marginals
    return _with_slopes(marginals, as_array(stationary.slopes), count=len(stationary.at))


def _has_known_flaw(maxima: Observations) -> bool:
    """With a notice: whether the rows overlap or are selected, which would pass for a poor GEV."""
    if not maxima.is_concrete or not is_readable(maxima.values):
        return False
    if notify_of_overlap(maxima):
        return True
    if maxima.is_present is not None or not selected_below(y := ranked(maxima.values, None)):
        return False
    return not ties_at(maxima, [0]).are_heavy.any() and notify_of_selection(y)


def _check(
    marginals: MarginalModel, data: Observations, level: AnyArray | None, is_explained: bool
) -> None:
    has_failed = (shape := on_host_if_small(marginals.shape)) != shape
    if not is_traced(has_failed) and has_failed.any():
        problem = _NO_MAXIMUM.format("generalized Pareto", data.names_where(has_failed))
        if level is not None and len(data.values) * (1 - level) < _MANY_EXCEEDANCES:
            raise BadThreshold(problem, None, _NO_LEVELS)
        raise ValueError(f"{problem} {_NO_LEVELS}")
    name = "GEV" if marginals.bulk is None else "generalized Pareto"
    is_poor = on_host_if_small(marginals.cvm_statistic) > _WORST_MISFIT[name]
    notify_unless(
        ~is_poor.any() | is_explained,
        lambda: (
            f"The {name} distribution does not fit column {data.names_where(is_poor)}, so its "
            "return levels are not to be trusted. Look for a mixture of seasons or causes, "
            "a trend, or coarse rounding."
        ),
    )


_with_slopes = compiled()(with_slopes)
