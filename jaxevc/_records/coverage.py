"""How much of each block's time a column covers, whatever its sampling rate was then."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .dates import DAY, month_of

_WINDOW = 24  # gaps, over which a sampling rate must hold
_REPEATS = 3  # of a gap, which scattered losses seldom make
_GAPS_AT_A_TIME = 2**16


def covered_shares(
    stamps: np.ndarray, is_present: np.ndarray, first_rows: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """(blocks, p): the time covered, as a share of what a full block of that column covers.

    A full block need not cover all its time: a series may skip nights, weekends or the summer.
    So it is the upper quartile over the blocks, of the column's own values or, if that is more,
    of the table's rows at those times of the day, week and year at which the column ever reports.
    """
    seconds = stamps.astype("datetime64[s]").astype(np.int64)
    block = np.repeat(np.arange(len(first_rows)), np.diff(first_rows, append=len(stamps)))
    cycles = month_of(stamps), seconds // DAY % 7, seconds // 3600 % 24

    def shares(rows: np.ndarray | slice, spans: np.ndarray) -> np.ndarray:
        return np.bincount(block[rows], spans, len(lengths)) / lengths

    row_spans = spans_of(seconds)
    if not row_spans.any():
        return np.ones((len(lengths), is_present.shape[1]))
    of_rows, result = shares(slice(None), row_spans), np.zeros((len(lengths), is_present.shape[1]))
    for j, flags in enumerate(np.ascontiguousarray(is_present.T)):
        rows = np.flatnonzero(flags)
        if len(rows) == len(flags):
            result[:, j] = of_rows / _usual(of_rows)
        elif len(rows):
            spans = spans_of(seconds[rows])
            # A weekly value stands for the whole week, and a daily one for the whole day.
            step, is_due = np.median(spans), np.ones(len(flags), bool)
            for cycle, longest in zip(cycles, (20 * DAY, 2 * DAY, 3600), strict=True):
                if step <= longest and np.ptp(seconds[rows]) > 20 * longest:
                    is_due &= np.bincount(cycle[rows], minlength=24)[cycle] > 0
            own, due = shares(rows, spans), shares(is_due, row_spans[is_due])
            result[:, j] = own / max(_usual(own), _usual(due))
    return result


def _usual(shares: np.ndarray) -> float:
    """More than 1 only by a step that reaches into the next block, which is no measure of it."""
    used = shares[shares > 0]
    return min(float(np.quantile(used, 0.75, method="higher")), 1) if len(used) else 1


def spans_of(seconds: np.ndarray) -> np.ndarray:
    """The time that each value covers: up to the next, but no more than the sampling step there.

    The step is the lower quartile of the gaps before or after, whichever is larger. So a change
    of rate takes effect at once, and scattered gaps do not count as one. A longer gap that comes
    back every day or every week is part of the schedule, and is covered too.
    """
    gaps = np.diff(seconds)
    real = gaps[gaps > 0]
    if not len(real):
        return np.zeros(len(seconds))
    spans = np.append(real, real.max())
    window = min(_WINDOW, len(real))
    windows = sliding_window_view(real, window)
    doubtful = np.flatnonzero(spans > real.min())
    doubtful = doubtful[~_recur(seconds[np.append(gaps > 0, True)], spans, doubtful)]
    for some in np.array_split(doubtful, len(doubtful) // _GAPS_AT_A_TIME + 1):
        sides = np.clip([some - window, some + 1], 0, len(windows) - 1)
        steps = np.partition(windows[sides], window // 4, axis=-1)[..., window // 4]
        spans[some] = np.minimum(spans[some], steps.max(0))
    # Of the rows that share a stamp, the last covers the time.
    result = np.zeros(len(seconds))
    result[np.append(gaps > 0, True)] = spans
    return result


def _recur(seconds: np.ndarray, gaps: np.ndarray, some: np.ndarray) -> np.ndarray:
    """Whether each of some gaps stands at the same time of the days or weeks before, or after."""
    found = np.zeros(len(some), bool)
    for period in (DAY, -DAY, 7 * DAY, -7 * DAY):
        same = np.flatnonzero(gaps[some] < abs(period))
        for k in range(1, _REPEATS + 1):
            moments = seconds[some[same]] + k * period
            other = np.minimum(np.searchsorted(seconds, moments), len(seconds) - 1)
            same = same[(seconds[other] == moments) & (gaps[other] == gaps[some[same]])]
        found[same] = True
    return found
