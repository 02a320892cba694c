"""All pairs for `jaxevc estimate`: the two ends of their ranking, and the table of --pairs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ..._base.notices import held_notices, progress_bar
from . import output
from .analysis import Analysis

PAIRS_AT_EACH_END = 5

_BINS_A_UNIT = 100_000  # for the median
_PAIRS_AT_A_TIME = 2**21


class Pairs(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    coefficient: np.ndarray
    limits: list[np.ndarray]  # lower and upper, or none


class Ranking(NamedTuple):
    ends: np.ndarray  # (k, 2): the most and the least dependent pairs, in order
    estimated: int  # how many pairs have an estimate
    median: float


def rank_pairs(analysis: Analysis, destination: str | None) -> Ranking:
    """One pass over the pairs, which also writes them if there is a destination."""
    kept, histogram = np.empty((0, 3)), np.zeros(4 * _BINS_A_UNIT, int)

    def strips() -> Iterator[Pairs]:
        nonlocal kept, histogram
        dim = analysis.fit.dim
        with progress_bar(dim * (dim - 1) // 2, "pair", enabled=True) as bar:
            for strip in _in_strips(analysis, has_limits=destination is not None):
                rows = np.column_stack(strip[:3])[~np.isnan(strip.coefficient)]
                bins = (rows[:, 2] * _BINS_A_UNIT).round().clip(0, len(histogram) - 1)
                histogram += np.bincount(bins.astype(int), minlength=len(histogram))
                kept = _ends(np.vstack([kept, rows]))
                yield strip
                bar.update(len(strip.first))

    with held_notices():  # the summary counts NaN
        if destination is None:
            for _ in strips():
                pass
        else:
            output.write_frames(destination, _frames(analysis, strips()), analysis.fit.names)
    count = int(histogram.sum())
    middle = np.searchsorted(histogram.cumsum(), [(count + 1) // 2, count // 2 + 1])
    return Ranking(kept[:, :2].astype(int), count, middle.mean() / _BINS_A_UNIT)


def _in_strips(analysis: Analysis, has_limits: bool) -> Iterator[Pairs]:
    """The upper triangle in row order, in lists of one length where it is too large to hold."""
    dim = analysis.fit.dim
    ends = np.cumsum(np.arange(dim - 1, 0, -1))
    is_whole = ends[-1] <= _PAIRS_AT_A_TIME
    for start in range(0, ends[-1], _PAIRS_AT_A_TIME):
        numbers = np.arange(start, min(start + _PAIRS_AT_A_TIME, ends[-1]))
        first = np.searchsorted(ends, numbers, "right")
        second = numbers - ends[first] + dim
        pairs = (
            None if is_whole else np.resize(np.column_stack([first, second]), (_PAIRS_AT_A_TIME, 2))
        )
        results = [analysis.corrected.pairwise_extremal_coefficients(pairs)]
        if has_limits:
            results += analysis.fit.pairwise_extremal_intervals(analysis.level, pairs)
        own = (first, second) if is_whole else slice(len(numbers))
        coefficient, *limits = (np.asarray(x)[own] for x in results)
        yield Pairs(first, second, coefficient, limits)


def _ends(rows: np.ndarray) -> np.ndarray:
    values, most = rows[:, 2].round(10), PAIRS_AT_EACH_END
    if len(rows) > 2 * most:
        low, high = np.partition(values, [most - 1, -most])[[most - 1, -most]]
        rows, values = (x[(values <= low) | (values >= high)] for x in (rows, values))
    rows = rows[np.argsort(values, kind="stable")]
    return np.vstack([rows[:most], rows[-most:]]) if len(rows) > 2 * most else rows


def _frames(analysis: Analysis, strips: Iterator[Pairs]) -> Iterator[pl.DataFrame]:
    names = pl.Series([output.as_cell(name) for name in analysis.fit.names])
    is_present = 1.0 - np.isnan(np.asarray(analysis.fit.y))
    is_whole = is_present.all()
    for first, second, coefficient, (lower, upper) in strips:
        n = np.full(len(first), len(is_present))
        if not is_whole:
            n = (is_present[:, first[0] : first[-1] + 1].T @ is_present)[first - first[0], second]
        columns = {
            "first": names.gather(first),
            "second": names.gather(second),
            "n": n.astype(int),
            "coefficient": coefficient,
            "lower": np.minimum(lower, coefficient),
            "upper": np.maximum(upper, coefficient),
        }
        yield pl.DataFrame(columns, nan_to_null=True)
