"""Blocks of time: their maxima, and groups within which rows may depend on each other.

Host work, since the result's shape depends on the data.
"""

import calendar
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.arrays import ArrayLike
from ..._base.notices import counted, listing, notify
from ..._base.table import Table
from ..._base.validation import as_count
from ..inputs import as_table, stamps_of
from ..series import dated, in_time_order, one_series, select_months
from .dates import month_of, notify_of_repeats
from .frequency import Timeline, covered_shares
from .stamps import distinct

DEFAULT_COVERAGE = 0.8

_LENGTHS = {
    "year": np.timedelta64(12, "M"),
    "month": np.timedelta64(1, "M"),
    "week": np.timedelta64(7, "D"),
    "day": np.timedelta64(1, "D"),
}
_ENOUGH_GROUPS = 25


def block_maxima(
    data: ArrayLike,
    block: str | int,
    *,
    dates: ArrayLike | None = None,
    min_coverage: float = DEFAULT_COVERAGE,
    start_month: int = 1,
    minima: bool = False,
    months: Sequence[int] | None = None,
) -> Table:
    """The maximum of each column in each block.

    The result's `dates` are the blocks' first months, or for weeks and days their first days.

    Args:
        data: a `Table`, an (n, p) array, an xarray object, or a data frame, whose dates may be a
            column or its index.
        block: "year", "month", "week" (from Monday), "day", or a number of consecutive rows.
        dates: one per row, for data that carry none.
        min_coverage: a column that covers less than this share of a full block's time gets NaN for
            that block, with a `DataNotice`. `fit` then drops the block.
        start_month: the month in which a year starts; 10 gives water years from October.
        minima: return minus the minima, so that low extremes become the large values.
        months: use only these, such as (12, 1, 2).

    Raises:
        ValueError: if calendar blocks are asked of data with no dates.

    >>> evc.block_maxima([[1, 8], [3, 5], [2, 9], [7, 4]], 2).values.tolist()
    [[3.0, 8.0], [7.0, 9.0]]
    """
    table = one_series(as_table(data, dates))
    table = table if months is None else select_months(table, months)
    if isinstance(block, str):
        table = in_time_order(table, f"Blocks of a {block}", "give the block as a number of rows")
    blocks = Blocks.of(table, block, start_month, min_coverage)
    starts, is_present = blocks.starts, ~np.isnan(table.values)
    if blocks.lengths is not None:
        notify_of_repeats(stamps_of(table))
        if block == "year":
            _notify_of_cut_season(stamps_of(table)[is_present.any(1)], start_month)
    labels = [f"row {i + 1}" for i in blocks.first_rows] if starts is None else starts.astype(str)
    maxima = np.fmax.reduceat(-table.values if minima else table.values, blocks.first_rows)
    is_short = blocks.are_short(is_present)
    if short := [labels[i] for i in np.flatnonzero(is_short.any(1))]:
        partial = int((is_short & ~np.isnan(maxima)).any(1).sum())
        advice = f" Lower the minimum coverage to keep the {partial:,} that have some." * (
            partial > 0
        )
        notify(
            f"{len(short):,} of {counted(len(labels), 'block')} have under {min_coverage:.0%} of a "
            f"full block's values in some column, and are marked missing there (from "
            f"{listing(short)}).{advice}"
        )
    return Table(np.where(is_short, np.nan, maxima), table.columns, starts, table.set_aside)


def block_starts(stamps: np.ndarray, block: str, start_month: int = 1) -> np.ndarray:
    """The first month, or for weeks and days the first day, of each row's block."""
    days = stamps.astype("datetime64[D]")
    if block == "day":
        return days
    if block == "week":
        return days - ((days.astype(int) + 3) % 7).astype("timedelta64[D]")
    months = stamps.astype("datetime64[M]")
    past = (months.astype(int) - (start_month - 1)) % (12 if block == "year" else 1)
    return months - past.astype("timedelta64[M]")


class Blocks(NamedTuple):
    """How rows that are in time order fall into blocks. It holds no values."""

    first_rows: np.ndarray
    min_coverage: float
    full: np.ndarray | int  # the rows of a full block, where coverage goes by counting them
    starts: np.ndarray | None = None
    stamps: np.ndarray | None = None
    lengths: np.ndarray | None = None  # in seconds, where coverage goes by time

    @classmethod
    def of(cls, table: Table, block: str | int, start_month: int, min_coverage: float) -> "Blocks":
        if not 0 <= min_coverage <= 1:
            raise ValueError(
                f"The minimum coverage is a share between 0 and 1; got {min_coverage}."
            )
        if start_month not in range(1, 13):
            raise ValueError(f"The start month must be 1 to 12; got {start_month}.")
        if start_month != 1 and block != "year":
            raise ValueError('A start month applies only to blocks of a "year".')
        if not isinstance(block, str):
            if table._mismatch:
                raise ValueError(table._mismatch)
            size = as_count("block", block, 1)
            return cls(np.arange(0, len(table), size), min_coverage, size)
        if block not in _LENGTHS:
            raise ValueError(
                f'block must be "year", "month", "week", "day" or a number of rows; got {block!r}.'
            )
        stamps = stamps_of(table)
        starts, first_rows, rows = np.unique(
            block_starts(stamps, block, start_month), return_index=True, return_counts=True
        )
        if stamps.dtype != "datetime64[Y]":
            lengths = (starts + _LENGTHS[block]).astype("M8[s]") - starts.astype("M8[s]")
            return cls(first_rows, min_coverage, 0, starts, stamps, lengths.astype(float))
        if block != "year" or start_month != 1:
            raise ValueError(
                "The data give years but no months, so only calendar years can be blocks."
            )
        full: np.ndarray = np.quantile(rows, [0.75], method="higher")
        if np.median(np.abs(rows / full - 1)) > 0.1:
            full = rows[:, None]  # a list of events, in which a quiet year is not a gap
        return cls(first_rows, min_coverage, full, starts)

    def are_short(self, is_present: np.ndarray) -> np.ndarray:
        """(blocks, p), from (rows, p)."""
        counts = np.add.reduceat(is_present, self.first_rows, dtype=int)
        if self.stamps is None or self.lengths is None:
            shares = counts / self.full
        else:
            shares = covered_shares(self.stamps, is_present, self.first_rows, self.lengths)
            # A column with one value a block, such as a list of annual peaks, can give no more.
            shares[:, (counts > 1).sum(0) <= 0.1 * (counts > 0).sum(0)] = 1
        return (counts == 0) | (shares < self.min_coverage - 1e-9)


def _notify_of_cut_season(stamps: np.ndarray, start_month: int) -> None:
    days = distinct(stamps.astype("datetime64[D]"))
    counts = np.bincount(month_of(days) - 1, minlength=12)
    in_season = counts > 0.1 * counts.max()
    first = start_month - 1
    if in_season.all() or not (in_season[first] and in_season[first - 1]) or len(days) < 24:
        return
    while in_season[(first - 1) % 12]:
        first = (first - 1) % 12
    notify(
        f"The rows form a season from {calendar.month_name[first + 1]}, and years that start in "
        f"{calendar.month_name[start_month]} cut it in two. Keep it whole with --start-month "
        f"{first + 1} (start_month= in Python)."
    )


def groups_of(rows: Table, grouping: str | int, timeline: Timeline) -> np.ndarray:
    if isinstance(grouping, int):
        return timeline.numbers // grouping
    stamps = stamps_of(dated(rows, f"Groups of a {grouping}", "give --groups a number of rows"))
    if grouping == "quarter":
        return (stamps.astype("datetime64[M]").astype(int) + 1) // 3  # December to February, ...
    return block_starts(stamps, grouping)


def usual_grouping(rows: Table, timeline: Timeline) -> str | int:
    """The longest that leaves enough groups."""
    for grouping in ("year", "quarter", "month", "week"):
        if len(np.unique(groups_of(rows, grouping, timeline)[timeline.order])) >= _ENOUGH_GROUPS:
            return grouping
    return max(1, len(timeline.order) // _ENOUGH_GROUPS)
