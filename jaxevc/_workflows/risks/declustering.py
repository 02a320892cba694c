"""Declustering by the runs method, for several columns at once.

A cluster starts when any column exceeds its threshold, and ends after `separation` rows in which
none does. Each cluster counts once, with each column's maximum in it.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from ..._base.arrays import (
    AnyArray,
    PerCell,
    effective_count,
    inverse_permutation,
    is_readable,
    matmul,
)
from ..._base.jit import compiled
from ..._base.notices import counted, notify, option
from ..._base.placement import in_working_precision, on_host_if_small
from ..._base.validation import as_count, nan_unless, notify_unless, require
from ..._kernels import ordering_of
from ..._statistics.sample import FEWEST_EXCEEDANCES
from ..checks.clustering import longest_lag, select_run_length
from .record import Series

_NEVER = 2**30
Separation = int | Literal["auto"] | None

_MOST_FILLED = 1 / 3  # of the rows; beyond it, confidence intervals were seen to fail
_MOST_SCATTERED = 0.05  # of the time, in gaps too short to hide a whole cluster
_LASTING = 1.3  # rows that exceed, for each cluster


def runs_clusters(
    exceeds: Bool[jax.Array, " n"], places: Int[jax.Array, " n"], separation: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Of rows in the order of their `places` in time: which start a cluster, which lie in one, and
    which are so near one that an exceedance there would join it."""
    last = jax.lax.cummax(jnp.where(exceeds, places, -_NEVER))
    following = jax.lax.cummin(jnp.where(exceeds, places, _NEVER - 1), reverse=True)
    is_near = places - jnp.append(-_NEVER, last[:-1]) <= separation
    return exceeds & ~is_near, following - last <= separation, is_near


def cluster_maxima(
    x: PerCell, is_present: jax.Array, is_first: jax.Array, is_inside: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """For each cell, the row whose value it takes, and whether it is then present.

    A cluster's maxima go to its first row. Its other rows still count as time, and take the
    column's least value, so that they never exceed.
    """
    ordering, cluster = ordering_of(jax.lax.stop_gradient(x).T), jnp.cumsum(is_first)
    ranks = jnp.where(is_inside[:, None] & is_present, ordering.up_to.T, 0)
    highest = jax.ops.segment_max(ranks, cluster, len(x) + 1, indices_are_sorted=True)[cluster]
    peaks = jnp.take_along_axis(ordering.order.T, jnp.maximum(highest - 1, 0), 0)
    others = jnp.where(is_inside[:, None], ordering.order[:, 0], jnp.arange(len(x))[:, None])
    is_first = is_first[:, None]
    return jnp.where(is_first, peaks, others), jnp.where(is_first, highest > 0, is_present)


def checked_separation(
    separation: Separation, series: Series, thresholds: AnyArray
) -> AnyArray | int:
    """As a number of rows."""
    if isinstance(separation, jax.Array) and not is_readable(separation):
        return separation
    if not (isinstance(separation, str) and separation == "auto"):
        return min(as_count('separation, unless it is "auto",', separation, 0), _NEVER // 4)
    if not is_readable(thresholds):
        raise ValueError('separation="auto" needs concrete data; under jit, give a number.')
    return max(_lag_and_run_length(series, thresholds))


def notify_of_clusters(series: Series, thresholds: AnyArray) -> None:
    """For a series whose every row counts."""
    lag, run = _lag_and_run_length(series, thresholds) if is_readable(thresholds) else (0, 0)
    remedy = f'Count each cluster once with {option("separation")}: {max(lag, run)}, or "auto".'
    if lag:
        notify(
            f"Extremes of one column follow another's by a lag of {counted(lag, 'row')}, so joint "
            f"ones are missed, and single ones count twice. {remedy}"
        )
    elif run:
        notify(
            "Extremes come in clusters, and each of their rows counts. So separate events are "
            f"rarer than the periods say. Groups mend only the confidence limits. {remedy}"
        )


def _lag_and_run_length(series: Series, thresholds: AnyArray) -> tuple[int, int]:
    timeline, thresholds = series.timeline, np.asarray(thresholds)
    exceeds = series.observed()[timeline.order].astype(thresholds.dtype) > thresholds
    places = timeline.places[timeline.order]
    return longest_lag(exceeds, places), select_run_length(
        exceeds.sum(1) > 0, places, timeline.years
    )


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
        x, weights = map(in_working_precision, (series.data.values, series.cell_weights))
        return jax.tree.map(
            on_host_if_small, _clusters(x, weights, thresholds, order, places, separation)
        )

    def check(self, series: Series, separation: AnyArray | int) -> None:
        is_short = self.counts < FEWEST_EXCEEDANCES - 1e-3
        require(
            ~is_short.any(),
            lambda: (
                f"Fewer than {FEWEST_EXCEEDANCES} clusters pass the threshold of column "
                f"{series.data.names_where(is_short)}. Use a longer series. A shorter "
                f'{option("separation")} helps only down to the one that "auto" chooses: below '
                "it, a cluster counts several times."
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
