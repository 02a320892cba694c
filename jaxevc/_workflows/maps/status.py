"""Why a cell has no estimate."""

import enum
from typing import Any

import jax
import numpy as np

from ..._base.arrays import AnyArray
from ..._data.sentinels import may_be_codes, suspected_codes
from ..._kernels import ranges_of
from ..._preprocessing.order_statistics import TopK
from ..._statistics.sample import leaves_enough
from .reductions import Reduced

_COPIED_VALUES = 6  # rounding makes a few of the largest coincide, but not all of these
_MOST_COPIES = 0.05  # of the rows; so many make an interval about 5% too narrow


class Status(enum.IntEnum):
    ESTIMATED = 0
    NO_DATA = 1
    TOO_FEW_ROWS = 2
    CONSTANT = 3
    INFINITE_VALUES = 4
    THRESHOLD_INSIDE_TIES = 5
    COVARIATES_NOT_FITTED = 6
    SUSPECTED_MISSING_VALUE_CODE = 7
    COPIED_ROWS = 8


REMEDIES = {
    Status.SUSPECTED_MISSING_VALUE_CODE: " Declare a code with --missing (missing= in Python).",
    Status.COPIED_ROWS: (
        " Keep one row of each time, and give a variable that is the same in all members without "
        "their axis."
    ),
}


def with_status(
    x: Reduced,
    answers: jax.Array,
    found: dict[Status, np.ndarray],
    fewest_rows: AnyArray | int,
    threshold: float | None,
) -> np.ndarray:
    """The answers of a batch, with its counts of rows and the cause of each failure.

    `found` holds the causes that are known already.
    """
    values = np.array(answers)[: len(x[0] if isinstance(x, TopK) else x)]
    values[np.any(list(found.values()), 0)] = np.nan
    has_values: Any
    if isinstance(x, TopK):
        n, has_values, lowest, highest = (
            x.counts.sum(1),
            x.has_values,
            x.lowest,
            x.values.max(2),
        )
    else:
        is_absent = np.isnan(x)
        n, has_values = (~is_absent.any(1)).sum(1), ~is_absent.all(2)
        lowest, highest = np.zeros(x.shape[:2]), np.ones(x.shape[:2])
        failed = np.flatnonzero(np.isnan(values).any(1))
        used = np.where(is_absent[failed].any(1, keepdims=True), np.nan, x[failed])
        lowest[failed], highest[failed], _ = ranges_of(np.moveaxis(used, 2, 0))
    has_enough = n >= fewest_rows
    if threshold is not None:
        has_enough &= leaves_enough(n, threshold)
    has_failed, has_estimate = np.isnan(values).any(1), ~np.isnan(values[:, 0])
    causes = {
        Status.NO_DATA: ~has_values.all(1),
        Status.INFINITE_VALUES: ((lowest == -np.inf) | (highest == np.inf)).any(1),
        Status.TOO_FEW_ROWS: ~has_enough,
        Status.CONSTANT: (lowest == highest).any(1),
    } | found
    last = Status.COVARIATES_NOT_FITTED if threshold is None else Status.THRESHOLD_INSIDE_TIES
    # An estimate with no limits has all its rows in one group.
    status = np.select(
        [*causes.values(), ~has_estimate], [*causes, last], has_failed * Status.TOO_FEW_ROWS
    )
    values[status > 0] = np.nan
    return np.column_stack([values, n, status])


def have_codes(x: Reduced, sign: int) -> np.ndarray:
    """For each cell, whether a variable's largest or least value looks like a code for a gap."""
    values, lowest = (x.values, x.lowest) if isinstance(x, TopK) else (x, np.fmin.reduce(x, 2))
    highest = np.fmax.reduce(values, 2)
    is_candidate = may_be_codes(highest) | may_be_codes(lowest)
    # Any other number may be a code too, if it repeats far above the rest.
    above_half = values > (highest / 2 + lowest / 2)[..., None]
    repeats = np.count_nonzero(values == highest[..., None], 2)
    is_candidate |= (repeats > 1) & (repeats == np.count_nonzero(above_half, 2))
    for cell, j in np.argwhere(is_candidate):
        own = values[cell, j] if values is x else np.append(values[cell, j], lowest[cell, j])
        suspects = suspected_codes(sign * own[np.isfinite(own)].astype(float))
        is_candidate[cell, j] = bool(
            {sign * highest[cell, j], sign * lowest[cell, j]} & set(suspects)
        )
    return is_candidate.any(1)


def have_copied_members(x: Reduced, length: int) -> np.ndarray:
    """For each cell, whether a variable's largest values stand at one time in several members."""
    values = x.values if isinstance(x, TopK) else np.nan_to_num(x, nan=-np.inf)
    places = np.argsort(-values, 2)[..., : 2 * _COPIED_VALUES]
    times = (np.take_along_axis(x.rows, places, 2) if isinstance(x, TopK) else places) % length
    values = np.take_along_axis(values, places, 2)
    is_same = (values[..., None] == values[..., None, :]) & (
        times[..., None] == times[..., None, :]
    )
    return ((is_same.sum(3) > 1) & (values > -np.inf))[..., :_COPIED_VALUES].all(2).any(1)


def have_copied_rows(x: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """For each cell, whether many rows repeat with their date, or a variable holds every value
    for several rows. `repeats` (2, k) pairs the rows that share a date."""
    copies = (x[..., repeats[0]] == x[..., repeats[1]]).all(1).sum(1)
    is_held = x[..., 1:] == x[..., :-1]
    is_held = (is_held[..., 1:] | is_held[..., :-1]).all(2) & (np.sum(~is_held, 2) > 2)
    return (copies > _MOST_COPIES * x.shape[2]) | is_held.any(1)
