"""The storms of a series: how far apart they are, and their peaks."""

import contextlib
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import (
    AnyArray,
    ArrayLike,
    PerCell,
    in_working_precision,
    inverse_permutation,
    is_readable,
    matmul,
    on_host_if_small,
)
from ..._base.boundary import entry
from ..._base.notices import held_notices, notify, option
from ..._base.table import Table
from ..._base.validation import as_count, nan_unless, notify_unless, require
from ..._intake.maxima import Maxima
from ..._records.clock import places_in_time
from ..._records.dates import DateProblem
from ..._records.frames import is_frame
from ..._records.inputs import as_table
from ..._records.labelled import is_labelled
from ..._records.series import stamps_of
from ..._statistics.risk.law import threshold_of
from ..._statistics.risk.storms import peaks_first, storms_of
from ..._statistics.sample import FEWEST_EXCEEDANCES, Sample
from ..checks.steadiness import needed_separation

_MOST_FILLED = 1 / 3  # of the rows; beyond it, limits for storms were seen to fail


def places_of(x: ArrayLike, maxima: Maxima) -> np.ndarray:
    """Where each row stands in time, counted in rows. Outages and dropped rows count too."""
    if isinstance(x, Table) or is_frame(x) or is_labelled(x):
        with held_notices(), contextlib.suppress(DateProblem):
            table = as_table(x)
            if table.dates is not None and not np.isnat(table.dates).any():
                return places_in_time(stamps_of(table))[maxima.kept]
    return maxima.kept if isinstance(maxima.kept, np.ndarray) else np.arange(len(maxima.values))


def checked_separation(
    separation: Any, sample: Sample, places: np.ndarray, has_groups: bool
) -> AnyArray | int | None:
    """A number of rows, or None. Where extremes cluster and nothing allows for it, a notice."""
    if isinstance(separation, jax.Array) and not is_readable(separation):
        return separation
    is_auto = isinstance(separation, str) and separation == "auto"
    if separation is not None and not is_auto:
        return as_count('separation, unless it is "auto",', separation, 0)
    if not is_readable(sample):
        if is_auto:
            raise ValueError('separation="auto" needs concrete data; under jit, give a number.')
        return None
    needed = needed_separation(np.sort(places[_exceeds(jax.device_get(sample))]))
    if needed and not is_auto and not has_groups:
        notify(
            "Extremes come in clusters, and each of their rows counts. So separate storms are "
            "rarer than the periods say, and the limits are too narrow. Count each storm once "
            f'with {option("separation")}: {needed}, or "auto".'
        )
    return needed if is_auto else None


def _exceeds(sample: Sample) -> AnyArray:
    return ((sample.y > 0) & (sample.y < cast(AnyArray, sample.depth))).any(1)


class Storms(NamedTuple):
    peaks: Maxima
    thresholds: jax.Array  # (p,): those of the series
    level: AnyArray  # below which the peaks of no column exceed its threshold
    share: jax.Array  # of the rows, which start a storm


def storms_in(maxima: Maxima, sample: Sample, places: np.ndarray, separation: Any) -> Storms:
    order = np.argsort(places).astype(np.int32)
    x = in_working_precision(maxima.values)
    found = _storms(sample, x, order, places[order].astype(np.int32), separation)
    x, is_present, thresholds, counts, (rate, share, filled) = jax.tree.map(on_host_if_small, found)
    is_short = counts < FEWEST_EXCEEDANCES - 1e-3
    require(
        ~is_short.any(),
        lambda: (
            f"Fewer than {FEWEST_EXCEEDANCES} storms pass the threshold of column "
            f"{maxima.names_where(is_short)}. Use a longer series, or a shorter "
            f"{option('separation')}; 0 counts every row."
        ),
    )
    notify_unless(
        ~(filled > _MOST_FILLED),
        lambda: (
            f"Storms, with their separation, fill {float(filled):.0%} of the record. Separate "
            "ones are then often joined, and the limits may not hold. Use a higher threshold, "
            "fewer columns or a shorter separation."
        ),
    )
    peaks = maxima._replace(
        values=x,
        is_present=is_present if maxima.has_gaps else maxima.is_present,
        is_concrete=maxima.is_concrete and is_readable(x),
    )
    return Storms(peaks, thresholds, 1 - rate, share)


@entry()
def _storms(
    sample: Sample, x: PerCell, order: jax.Array, places: jax.Array, separation: jax.Array
) -> tuple:
    x, weights, back = x.astype(sample.y.dtype), sample.cell_weights, inverse_permutation(order)
    thresholds = jax.vmap(threshold_of, (1, 1, None))(x, weights, cast(jax.Array, sample.depth))
    exceeds = ((x > thresholds) & (weights > 0)).any(1)
    is_first, is_inside, is_near = storms_of(exceeds[order], places, separation)
    x, is_present = peaks_first(x[order], weights[order] > 0, is_first, is_inside)
    x, is_present, mass = x[back], is_present[back], sample.rows.mass
    rates = matmul(mass, is_present & (x > thresholds)) / matmul(mass, is_present)
    shares = (matmul(mass, each[back]) for each in (is_first, is_near))
    is_sound = (separation >= 0) & ~jnp.isnan(sample.rows.size * sample.rows.tail_share)
    rate = nan_unless(is_sound, jax.lax.stop_gradient(rates).min())
    return x, is_present, thresholds, rates * sample.rows.size, (rate, *shares)
