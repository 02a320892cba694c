"""The extremal coefficient across thresholds and across block lengths. Done on the host."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import ArrayLike
from .._base.notices import held_notices
from .._data.inputs import as_table
from .._data.time.blocks import block_maxima
from .._preprocessing.observations import Observations
from .._preprocessing.ties import ties_at
from .diagnostics import chi_bar
from .fit import Fit, fit, inference
from .fit_tail import at_higher_threshold, fit_tail

_LEVELS = 12
_LOWEST_THRESHOLD = 0.7
_FEWEST_AT_THE_END = 20  # exceedances, or blocks
_MOST_BLOCKS = 4096


class Trace(NamedTuple):
    at: np.ndarray  # the thresholds, or the rows in a block
    values: np.ndarray  # (len(at), 3): the estimate, and its lower and upper limits


class Stability(NamedTuple):
    by_threshold: Trace
    by_block: Trace
    chi_bar: Trace
    dim: int


def stability(
    series: ArrayLike, level: float, groups: ArrayLike | None, covariates: ArrayLike | None
) -> Stability:
    table = as_table(series)
    complete = table.values[~np.isnan(table.values).any(1)]
    rest = np.geomspace(1 - _LOWEST_THRESHOLD, _FEWEST_AT_THE_END / max(len(complete), 1), _LEVELS)
    thresholds = 1 - rest
    if covariates is None and rest[-1] < rest[0]:
        thresholds = thresholds[
            ~ties_at(Observations(complete, table.columns), thresholds).is_cut.any(0)
        ]
    if rest[-1] >= rest[0] or not len(thresholds):
        raise ValueError(
            f"A stability plot needs a long series with few ties at the top; this has "
            f"{len(complete):,} complete rows. Pass the series itself, not its maxima."
        )
    tail = fit_tail(table, thresholds[0], groups=groups, covariates=covariates)
    by_threshold = [_coefficient(at_higher_threshold(tail, u), level) for u in thresholds]
    # The ranks, so that the blocks too are free of whatever the covariates explain.
    ranks = -np.asarray(tail.y, float)
    return Stability(
        Trace(thresholds, np.array(by_threshold)),
        _by_block(ranks, level),
        Trace(thresholds, np.array(chi_bar(ranks, thresholds, level)).T),
        tail.dim,
    )


def _by_block(x: np.ndarray, level: float) -> Trace:
    shortest = max(2, -(-len(x) // _MOST_BLOCKS))
    lengths = np.unique(np.geomspace(shortest, len(x) // _FEWEST_AT_THE_END, _LEVELS).astype(int))
    count, values = len(x) // lengths[0], []
    for length in lengths:
        data = block_maxima(x[: len(x) // length * length], int(length)).values
        # Rows of weight zero fill it up, so that every length runs the same program.
        padded, weights = np.resize(data, (count, x.shape[1])), np.arange(count) < len(data)
        with held_notices():  # of ties, in each
            is_usable = np.ptp(data, axis=0).all()
            values.append(
                _coefficient(fit(padded, "cfg", weights=weights), level)
                if is_usable
                else [np.nan] * 3
            )
    return Trace(lengths, np.array(values))


def _coefficient(estimate: Fit, level: float) -> np.ndarray:
    result = inference(estimate, np.full(estimate.dim, 1 / estimate.dim), level)
    return estimate.dim * np.array([result.a, *result.limits], float)
