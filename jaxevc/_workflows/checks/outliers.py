"""Whether a few values set a return level: an outlier, zeros, a cap, or years before the record.

They may be real, so they are named and never removed. This is host work.
"""

from collections.abc import Iterator

import numpy as np

from ..._base.notices import counted, listing, notify
from ..._base.table import Names
from ..._data.time.frequency import Timeline
from ..._kernels import mid_ranks
from ..._preprocessing.ties import ROUND_LEVELS, is_capped
from ..._statistics.sample import leaves_enough

# How many times as far from the median as the next value the largest one, two or three must be.
# benchmarks/statistical/false_alarms.py measures how often sound samples pass them.
_FAR_ABOVE, _FAR_BELOW = (5, 10, 10), 4
_NEAR_ZERO = 20  # times smaller than the next, as after a slipped decimal point
# The gap to stray zeros, over the distance from there to the median. Minima have theirs above.
_GAP_BELOW, _GAP_ABOVE = 1 / 2, 1 / 8
_FEWEST_VALUES = 10
_MANY_ZEROS = 0.1  # of the rows
_LONG_BEFORE = 5  # steps
_MOST_NOTICES = 5


def notify_of_outliers(
    x: np.ndarray, names: Names, timeline: Timeline, threshold: float | None, sign: int
) -> None:
    """x is NaN where a value is absent. `sign` is -1 for negated minima."""
    # Among more columns, some will have a far value by chance.
    strictness, notices = max(1, len(names) / 2) ** 0.25, []
    for name, column in zip(names, x.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        if threshold is not None and len(rows):
            rows = rows[np.argpartition(column[rows], place := int(threshold * len(rows)))[place:]]
        rows = rows[np.argsort(column[rows], kind="stable")]
        if len(rows) >= _FEWEST_VALUES:
            found = _findings(column[rows], sign, strictness, threshold is None)
            for where, text in found:
                dates = listing([timeline.label(i) for i in timeline.in_order(rows[where])], 4)
                notices.append(f"Column {name} " + text.replace("()", f"({dates})"))
    for text in notices[:_MOST_NOTICES]:
        notify(text)
    if len(notices) > _MOST_NOTICES:
        notify(
            f"{len(notices) - _MOST_NOTICES:,} more such notices are left out; ask about fewer "
            "columns."
        )


def _findings(
    x: np.ndarray, sign: int, strictness: float, are_maxima: bool
) -> Iterator[tuple[slice, str]]:
    """From one column's values in rising order: the places of some, and what is to be said."""
    n, median, top = len(x), np.median(x), sign * x[-1] + 0
    zeros = int((x == 0).sum()) if 0 in (x[0], top) and x[0] < x[-1] else 0
    if zeros and top == 0 and _is_apart_from_zero(-x[:-zeros][::-1], _GAP_ABOVE):
        yield slice(-zeros, None), _stray_zeros(zeros, sign * x[-zeros - 1])
        return
    if is_capped(x):
        count = int((x == x[-1]).sum())
        yield (
            slice(-count, None),
            (
                f"stops at {top:g} in {count:,} rows (), as at a gauge's limit or a natural bound. "
                "If the true values went further, levels near it and beyond are not extreme "
                "enough, and their limits do not hold. No option mends that."
            ),
        )
        return
    for count, ratio in enumerate(_FAR_ABOVE, 1):
        if x[-count] - median > strictness * ratio * (x[-count - 1] - median) > 0:
            yield slice(-count, None), _far_values(sign * x[-count:], sign * x[-count - 1])
            break
    if not are_maxima:
        return
    if x[0] == 0 and zeros > _MANY_ZEROS * n:
        levels = ROUND_LEVELS[(zeros / n + 0.05 < ROUND_LEVELS) & leaves_enough(n, ROUND_LEVELS)]
        remedy = (
            f"Fit the tail above them, with --threshold {levels[0]:g} (threshold= in Python)."
            if len(levels)
            else "Too few other rows are left for any option to mend that."
        )
        yield (
            slice(zeros),
            f"is 0 in {zeros:,} of {n:,} rows (), which no GEV distribution fits, so its levels "
            f"are not to be trusted. {remedy}",
        )
    elif x[0] == 0 and zeros and _is_apart_from_zero(x[zeros:], _GAP_BELOW):
        yield slice(zeros), _stray_zeros(zeros, sign * x[zeros])
    elif median - x[0] > strictness * _FAR_BELOW * (median - x[1]) > 0 or (
        0 < _NEAR_ZERO * x[0] < x[1] > median / 2
    ):
        yield slice(1), _far_values(sign * x[:1], sign * x[1])


def _is_apart_from_zero(x: np.ndarray, share: float) -> bool:
    """Of positive values in rising order, by more than their spread or their rounding explains."""
    step = np.diff(np.unique(x), prepend=0).min()
    return bool(x[0] > max(share * (np.median(x) - x[0]), 3 * step))


def _stray_zeros(count: int, nearest: float) -> str:
    return (
        f"has {counted(count, 'zero')} (), apart from its other values, which start at "
        f"{nearest:g}. The levels rest on that. If 0 marks a missing value, declare it with "
        "--missing 0 (NaN in Python)."
    )


def _far_values(values: np.ndarray, runner_up: float) -> str:
    codes = ",".join(f"{x:.10g}" for x in np.unique(values + 0))
    return (
        f"has {codes.replace(',', ', ')} (), far beyond its next value, {runner_up:g}. That may be "
        "real, but the answers "
        f"rest on it. If it is an error, correct it, or declare it with --missing {codes} (NaN in "
        "Python)."
    )


def historical_rows(x: np.ndarray, names: Names, timeline: Timeline) -> np.ndarray:
    """Of maxima: a few large ones, scattered long before their column's record, with a notice."""
    found, years = dict[tuple[int, ...], list[str]](), timeline.years
    if years is None:
        return timeline.order[:0]
    for name, column in zip(names, x[timeline.order].T, strict=True):
        is_present = ~np.isnan(column)
        if count := _count_long_before(column[is_present], years[is_present]):
            found.setdefault(tuple(timeline.order[is_present][: count + 1]), []).append(name)
    for (*rows, start), columns in list(found.items())[:_MOST_NOTICES]:
        notify(
            f"Column {listing(columns)} has {counted(len(rows), 'large value')} "
            f"({listing([timeline.label(i) for i in rows])}) long before its record starts in "
            f"{timeline.label(start)}. If only the extremes of that time were remembered, the "
            "levels are too high, since its ordinary years are missing. Remove those values."
        )
    return np.array([row for rows in found for row in rows[:-1]], int)


def _count_long_before(x: np.ndarray, years: np.ndarray) -> int:
    """Of one column's values, in the order of time."""
    if len(x) < _FEWEST_VALUES or years[0] == years[-1]:
        return 0
    steps, counts = years / np.median(np.diff(np.unique(years))), np.arange(1, len(x) // 4 + 1)
    is_start = (np.diff(steps)[counts - 1] >= _LONG_BEFORE) & (
        steps[counts] - steps[0] >= 4 * counts
    )
    if not is_start.any():
        return 0
    means = np.cumsum(mid_ranks(x[None])[0])[counts - 1] / counts / len(x)
    # 1.3 standard errors of a mean of uniform scores.
    return int(counts[is_start & (means > 0.5 + 0.375 / np.sqrt(counts))].max(initial=0))
