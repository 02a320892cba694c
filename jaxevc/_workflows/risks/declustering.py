"""Declustering by the runs method: the run length, and each cluster's maxima."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import (
    AnyArray,
    PerCell,
    effective_count,
    in_working_precision,
    inverse_permutation,
    is_readable,
    matmul,
    on_host_if_small,
)
from ..._base.jit import compiled
from ..._base.notices import counted, notify, option
from ..._base.validation import as_count, nan_unless, notify_unless, require
from ..._statistics.risk.declustering import cluster_maxima, runs_clusters
from ..._statistics.sample import FEWEST_EXCEEDANCES
from ..checks.clustering import longest_lag, select_run_length
from .record import Series

Separation = int | Literal["auto"] | None

_MOST_FILLED = 1 / 3  # of the rows; beyond it, confidence intervals were seen to fail
_MOST_SCATTERED = 0.05  # of the time, in gaps too short to hide a whole cluster
_LASTING = 1.3  # rows that exceed, for each cluster


def checked_separation(
    separation: Separation, series: Series, thresholds: AnyArray
) -> AnyArray | int | None:
    """A number of rows, or None. Where extremes cluster and nothing allows for it, a notice."""
    if isinstance(separation, jax.Array) and not is_readable(separation):
        return separation
    is_auto = isinstance(separation, str) and separation == "auto"
    if separation is not None and not is_auto:
        return as_count('separation, unless it is "auto",', separation, 0)
    if not is_readable(thresholds):
        if is_auto:
            raise ValueError('separation="auto" needs concrete data; under jit, give a number.')
        return None
    timeline, thresholds = series.timeline, np.asarray(thresholds)
    exceeds = series.observed()[timeline.order].astype(thresholds.dtype) > thresholds
    places = timeline.places[timeline.order]
    lag = longest_lag(exceeds, places)
    needed = max(lag, select_run_length(exceeds.sum(1) > 0, places, timeline.years))
    if is_auto:
        return needed
    remedy = f'Count each cluster once with {option("separation")}: {needed}, or "auto".'
    if lag:
        notify(
            f"Extremes of one column follow another's by a lag of {counted(lag, 'row')}, so joint "
            f"ones are missed, and single ones count twice. {remedy}"
        )
    elif needed:
        notify(
            "Extremes come in clusters, and each of their rows counts. So separate events are "
            f"rarer than the periods say. Groups mend only the confidence limits. {remedy}"
        )
    return None


class Clusters(NamedTuple):
    """With a row for each of the series'. A cluster's maxima stand in its first row."""

    values: PerCell
    sources: AnyArray  # (n, p): the row that each value came from
    is_present: AnyArray  # (n, p)
    is_first: AnyArray  # (n,)
    is_inside: AnyArray  # (n,)
    counts: AnyArray  # (p,): of the clusters in which each column exceeds
    rate: AnyArray  # of the column that exceeds in the fewest
    share: AnyArray  # of the rows, which start a cluster
    filled: AnyArray  # and which lie in one, or within the separation after it

    @classmethod
    def of(cls, series: Series, thresholds: AnyArray, separation: AnyArray | int) -> "Clusters":
        timeline = series.timeline
        # Absent rows go last, and far from the others.
        order = np.append(timeline.order, np.flatnonzero(~timeline.is_observed)).astype(np.int32)
        places = np.where(timeline.is_observed, timeline.places, 2**29)[order].astype(np.int32)
        x, weights = map(in_working_precision, (series.maxima.values, series.cell_weights))
        return jax.tree.map(
            on_host_if_small, _clusters(x, weights, thresholds, order, places, separation)
        )

    def check(self, series: Series, separation: AnyArray | int) -> None:
        is_short = self.counts < FEWEST_EXCEEDANCES - 1e-3
        require(
            ~is_short.any(),
            lambda: (
                f"Fewer than {FEWEST_EXCEEDANCES} clusters pass the threshold of column "
                f"{series.maxima.names_where(is_short)}. Use a longer series, or a shorter "
                f"{option('separation')}; 0 counts every row."
            ),
        )
        notify_unless(
            ~(self.filled > _MOST_FILLED),
            lambda: (
                f"Clusters, with their separation, fill {float(self.filled):.0%} of the record. "
                "Separate ones are then often joined, and the confidence limits may not hold. Use "
                "a higher threshold, fewer columns or a shorter separation."
            ),
        )
        if is_readable(self) and np.sum(self.is_inside) > _LASTING * np.sum(self.is_first):
            _notify_of_scattered_gaps(series, int(separation))


def _notify_of_scattered_gaps(series: Series, separation: int) -> None:
    order, worst = series.timeline.order, 0.0
    for column in series.observed()[order].T:
        lost = np.diff(series.timeline.places[order][~np.isnan(column)]) - 1
        hidden = lost[lost <= separation + 2].sum()
        worst = max(worst, hidden / (hidden + len(lost) + 1))
    if worst > _MOST_SCATTERED:
        notify(
            f"Short gaps take {worst:.0%} of the time. A cluster is seen despite them, but that "
            "time is not counted, so the periods may be too short by up to that share, and the "
            "confidence limits do not allow for it. No option mends this; fill the gaps if you can."
        )


@compiled()
def _clusters(
    x: PerCell,
    weights: PerCell,
    thresholds: jax.Array,
    order: jax.Array,
    places: jax.Array,
    separation: jax.Array,
) -> Clusters:
    weights, back = weights.astype(x.dtype), inverse_permutation(order)
    exceeds = ((x > thresholds) & (weights > 0)).any(1)
    is_first, is_inside, is_near = runs_clusters(exceeds[order], places, separation)
    sources, is_present = cluster_maxima(x[order], weights[order] > 0, is_first, is_inside)
    sources, is_present = order[sources][back], is_present[back]
    is_first, is_inside, is_near = is_first[back], is_inside[back], is_near[back]
    values, mass = jnp.take_along_axis(x, sources, 0), weights.max(1) / weights.max(1).sum()
    # The rows after a cluster's first hold no measurement, and so carry no derivative.
    values = jnp.where((is_inside & ~is_first)[:, None], jax.lax.stop_gradient(values), values)
    rates = matmul(mass, is_present & (values > thresholds)) / matmul(mass, is_present)
    rate = nan_unless((separation >= 0) & ~jnp.isnan(x).any(), jax.lax.stop_gradient(rates).min())
    counts, shares = rates * effective_count(mass), (matmul(mass, x) for x in (is_first, is_near))
    return Clusters(values, sources, is_present, is_first, is_inside, counts, rate, *shares)
