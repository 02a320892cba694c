"""The rows that a return period rests on: moved to one time, and with each storm counted once."""

import contextlib
import functools
import math
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import (
    AnyArray,
    ArrayLike,
    PerCell,
    as_array,
    cast_floats,
    in_working_precision,
    inverse_permutation,
    is_readable,
    matmul,
    namespace,
    on_host_if_small,
)
from .._base.boundary import entry, standard_rows, where_it_is
from .._base.notices import held_notices, notify, option
from .._base.table import Table
from .._base.validation import as_count, guard, nan_unless, notify_unless, require
from .._intake.exceeding import most_exceeding
from .._intake.maxima import Maxima
from .._intake.row_options import numbered_groups, scaled_covariates
from .._records.clock import places_in_time
from .._records.dates import DateProblem, holds_dates
from .._records.frames import is_frame
from .._records.inputs import as_covariate_values, as_table
from .._records.labelled import is_labelled
from .._records.series import stamps_of
from .._statistics.margins.gev import gev_fit
from .._statistics.margins.location_scale import design_matrix
from .._statistics.margins.margin import scaled
from .._statistics.margins.moving_tail import tail_fit
from .._statistics.risk.drift import moved
from .._statistics.risk.law import threshold_of
from .._statistics.risk.storms import peaks_first, storms_of
from .._statistics.sample import FEWEST_EXCEEDANCES, Sample
from .checks.steadiness import drifts, needed_separation

_MOST_FILLED = 1 / 3  # of the rows; beyond it, limits for storms were seen to fail
_NEAR_THE_RECORD = 0.1  # of a covariate's range


def places_of(x: ArrayLike, maxima: Maxima) -> np.ndarray:
    """Where each row stands in time, counted in rows. Outages and dropped rows count too."""
    if isinstance(x, Table) or is_frame(x) or is_labelled(x):
        with held_notices(), contextlib.suppress(DateProblem):
            table = as_table(x)
            if table.dates is not None and not np.isnat(table.dates).any():
                return places_in_time(stamps_of(table))[maxima.kept]
    return maxima.kept if isinstance(maxima.kept, np.ndarray) else np.arange(len(maxima.values))


def as_moment(at: Any, covariates: Any, maxima: Maxima) -> tuple[AnyArray, bool]:
    """`at` as (k,) numbers, and whether it is one date."""
    if at is None or covariates is None:
        raise ValueError(
            "covariates and at go together: with margins that move, a level or a period holds "
            "only where the covariates have one value. Give it, as in covariates=year, at=2020."
        )
    is_date = not is_frame(covariates) and np.ndim(covariates) == 1 and holds_dates(covariates)
    if isinstance(at, jax.Array) or is_frame(at):
        values, is_given_date = as_covariate_values(at).ravel(), False
    else:
        parts = [np.array([x]) for x in np.ravel(np.array(at, object))]
        values = np.ravel([as_covariate_values(x) for x in parts])
        is_given_date = len(parts) == 1 and holds_dates(parts[0])
    known = maxima.options.covariates
    assert known is not None
    if values.shape != known.shape[1:] or (is_date != is_given_date and not is_frame(covariates)):
        wanted = 'a date, such as "2020-07-01"' if is_date else f"{known.shape[1]} number(s)"
        raise ValueError(f"at must be like one row of the covariates: {wanted}.")
    notify_unless(
        _is_near(values, known),
        lambda: (
            "The answers are asked for beyond the range of the record's covariates. They assume "
            "that the fitted trend goes on, and their limits do not allow for its bending."
        ),
    )
    return guard(values, namespace(values).isfinite(values), "at must be finite."), bool(is_date)


@where_it_is
def _is_near(at: AnyArray, covariates: AnyArray) -> AnyArray:
    xp = namespace(at, covariates)
    low, high = xp.nanmin(covariates, 0), xp.nanmax(covariates, 0)
    return ~(abs(at - (low + high) / 2) > (0.5 + _NEAR_THE_RECORD) * (high - low)).any()


def moved_to(at: AnyArray, maxima: Maxima, threshold: AnyArray | None) -> tuple[Maxima, AnyArray]:
    """Steady rows, as they would be where the covariates are `at`, and each `Law.slopes`."""
    (weights, groups, covariates, are_alike), n = maxima.options, len(maxima.values)
    assert covariates is not None
    covariates, at = (scaled_covariates(covariates, weights, x) for x in (None, at))
    depth = most = None
    units: AnyArray = np.arange(n, dtype=np.int32)
    if threshold is not None:
        # Runs of rows stand in for groups, since storms would otherwise count as many rows.
        depth, units = -namespace(threshold).log(threshold), units // math.isqrt(n)
        if are_alike and is_readable(threshold):
            most = standard_rows(most_exceeding(n, float(threshold)))
    units = units if groups is None else numbered_groups(groups, weights)[0]
    x, cells, centre, spread = scaled(maxima.values, maxima.cell_weights, depth)
    x, cells, covariates, at, depth = jax.tree.map(as_array, (x, cells, covariates, at, depth))
    x, roots = map(on_host_if_small, _moved(x, cells, covariates, units, at, depth, most=most))
    shift, stretch = roots.reshape(-1, 2, 2).swapaxes(0, 1)
    has_failed = (stretch != stretch).any(1)
    require(
        ~has_failed.any(),
        lambda: (
            f"The fit on the covariates failed for column {maxima.names_where(has_failed)}, as "
            "happens with few rows or many ties. Use fewer covariates, or a period with no trend."
        ),
    )
    steady = maxima._replace(
        values=centre + spread * x,
        options=maxima.options._replace(covariates=None),
        is_concrete=maxima.is_concrete and is_readable(x),
    )
    return steady, namespace(shift, spread).stack([spread[:, None] * shift, stretch], 1)


@entry(rows="x weights covariates units", returns_rows=True)
def _moved(
    x: PerCell,
    weights: PerCell,
    covariates: jax.Array,
    units: jax.Array,
    at: jax.Array,
    depth: jax.Array | None,
    *,
    most: int | None,
) -> tuple[PerCell, jax.Array]:
    weights, covariates, at, depth = cast_floats((weights, covariates, at, depth), x.dtype)
    fit: Any = gev_fit
    if depth is not None:
        fit = functools.partial(tail_fit, share=-jnp.expm1(-depth), most=most)
    each = jax.vmap(functools.partial(moved, fit), (1, 1, None, None, None), (1, 0))
    x, roots = each(x, jnp.broadcast_to(weights, x.shape), design_matrix(covariates, x), at, units)
    return x, roots.ravel()  # flat, so that it does not pass for rows


def notify_of_drift(maxima: Maxima, y: np.ndarray, places: np.ndarray, threshold: Any) -> None:
    if (is_drifting := drifts(y[np.argsort(places)], threshold and float(threshold))).any():
        notify(
            f"Column {maxima.names_where(is_drifting)} drifts along the rows, so its levels and "
            "periods hold for no time in particular. Let the margins move, with --trend "
            "(covariates= and at= in Python)."
        )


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
