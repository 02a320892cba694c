"""From a series to the list of its clusters. Host work."""

from typing import NamedTuple

import jax
import numpy as np

from .._base.arrays import ArrayLike, standard_promotion
from .._base.table import Table
from .._base.validation import as_level
from .._base.versions import is_eager
from .._data.inputs import dated_table
from .._preprocessing.observations import Incomplete, as_observations
from .risks.declustering import Clusters, Separation, checked_separation, notify_of_clusters
from .risks.nonstationary import Stationary
from .risks.record import Series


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
    return peaks_of(Series.of(data), threshold, at, separation).table


class Peaks(NamedTuple):
    table: Table
    last_rows: np.ndarray  # their positions
    lengths: np.ndarray  # in steps of time


@standard_promotion()
def peaks_of(series: Series, threshold: float, at: object, separation: Separation) -> Peaks:
    level, timeline = as_level(threshold, "threshold"), series.timeline
    if not is_eager() or not series.data.is_concrete:
        raise ValueError("decluster runs on the host: call it outside jit, vmap and grad.")
    timeline.require_one_step()
    stationary = Stationary.of(series, at, level)
    thresholds = stationary.series.thresholds(level)
    if separation is None:
        notify_of_clusters(stationary.series, thresholds)
    run_length = (
        0 if separation is None else checked_separation(separation, stationary.series, thresholds)
    )
    clusters = jax.device_get(Clusters.of(stationary.series, thresholds, run_length))
    inside = timeline.order[clusters.is_inside[timeline.order]]
    firsts, lasts = (
        inside[clusters.is_first[inside]],
        inside[np.roll(clusters.is_first[inside], -1)],
    )
    values = series.data.values if at is None else stationary.values
    values = np.take_along_axis(np.asarray(values, float), clusters.sources[firsts], 0)
    values = np.where(clusters.is_present[firsts], values, np.nan)
    stamps = None if timeline.stamps is None else timeline.stamps[firsts]
    table = dated_table(values, series.data.names, stamps, rows=timeline.positions[firsts])
    return Peaks(
        table, timeline.positions[lasts], timeline.places[lasts] - timeline.places[firsts] + 1
    )
