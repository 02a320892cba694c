"""Why a cell has no estimate."""

import enum
from typing import Any

import jax
import numpy as np

from ..._intake.tops import Tops
from ..._kernels import ranges_of
from ..._statistics.sample import leaves_enough
from .reductions import Reduced


class Status(enum.IntEnum):
    ESTIMATED = 0
    NO_DATA = 1
    TOO_FEW_ROWS = 2
    CONSTANT = 3
    INFINITE_VALUES = 4
    THRESHOLD_INSIDE_TIES = 5
    COVARIATES_NOT_FITTED = 6


def with_status(
    x: Reduced, answers: jax.Array, is_cut: Any, fewest_rows: Any, threshold: float | None
) -> np.ndarray:
    """The answers of a batch, with its counts of rows and the cause of each failure."""
    values = np.array(answers)[: len(x[0] if isinstance(x, Tops) else x)]
    values[is_cut] = np.nan
    has_values: Any
    if isinstance(x, Tops):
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
        Status.THRESHOLD_INSIDE_TIES: is_cut | ~has_estimate & (threshold is not None),
        Status.COVARIATES_NOT_FITTED: ~has_estimate,
    }
    # An estimate with no limits has all its rows in one group.
    status = np.select(list(causes.values()), list(causes), has_failed * Status.TOO_FEW_ROWS)
    values[status > 0] = np.nan
    return np.column_stack([values, n, status])
