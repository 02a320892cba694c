"""From a series to its block maxima. Done on the host, since the result's shape depends on data."""

import calendar
from collections.abc import Sequence

import numpy as np

from .._base.arrays import ArrayLike
from .._base.notices import counted, listing, notify
from .._base.table import Table
from .._base.validation import as_count
from .coverage import covered_shares
from .dates import month_of, notify_of_repeats
from .inputs import as_table
from .series import in_time_order, one_series, select_months, stamps_of

DEFAULT_COVERAGE = 0.8

_LENGTHS = {
    "year": np.timedelta64(12, "M"),
    "month": np.timedelta64(1, "M"),
    "week": np.timedelta64(7, "D"),
    "day": np.timedelta64(1, "D"),
}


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

    Returns:
        A `Table`.

    Raises:
        ValueError: if calendar blocks are asked of data with no dates.

    >>> evc.block_maxima([[1, 8], [3, 5], [2, 9], [7, 4]], 2).values.tolist()
    [[3.0, 8.0], [7.0, 9.0]]
    """
    table = as_table(data, dates)
    if not 0 <= min_coverage <= 1:
        raise ValueError(f"The minimum coverage is a share between 0 and 1; got {min_coverage}.")
    if start_month not in range(1, 13):
        raise ValueError(f"The start month must be 1 to 12; got {start_month}.")
    if start_month != 1 and block != "year":
        raise ValueError('A start month applies only to blocks of a "year".')

    one_series(table)
    table = table if months is None else select_months(table, months)

    if isinstance(block, str):
        table, first_rows, starts, shares = _calendar_blocks(table, block, start_month)
        labels = starts.astype(str).tolist()
    elif table._mismatch:
        raise ValueError(table._mismatch)
    else:
        size, starts = as_count("block", block, 1), None
        first_rows = np.arange(0, len(table), size)
        shares = _counts(table, first_rows) / size
        labels = [f"row {i + 1}" for i in first_rows.tolist()]

    maxima = np.fmax.reduceat(-table.values if minima else table.values, first_rows)
    is_short = np.isnan(maxima) | (shares < min_coverage - 1e-9)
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


def _counts(table: Table, first_rows: np.ndarray) -> np.ndarray:
    return np.add.reduceat(~np.isnan(table.values), first_rows, dtype=int)


def _calendar_blocks(
    table: Table, block: str, start_month: int
) -> tuple[Table, np.ndarray, np.ndarray, np.ndarray]:
    """The rows in time order, each block's first row, its start, and each column's coverage."""
    if block not in _LENGTHS:
        raise ValueError(
            f'block must be "year", "month", "week", "day" or a number of rows; got {block!r}.'
        )
    table = in_time_order(table, f"Blocks of a {block}", "give the block as a number of rows")
    stamps = stamps_of(table)
    has_only_years = stamps.dtype == "datetime64[Y]"
    if has_only_years and (block != "year" or start_month != 1):
        raise ValueError("The data give years but no months, so only calendar years can be blocks.")
    starts, first_rows, rows = np.unique(
        block_starts(stamps, block, start_month), return_index=True, return_counts=True
    )
    if has_only_years:
        full: np.ndarray = np.quantile(rows, [0.75], method="higher")
        if np.median(np.abs(rows / full - 1)) > 0.1:
            full = rows[:, None]  # a list of events, in which a quiet year is not a gap
        return table, first_rows, starts, _counts(table, first_rows) / full

    notify_of_repeats(stamps)
    if block == "year":
        _notify_of_cut_season(stamps[~np.isnan(table.values).all(1)], start_month)
    lengths = (starts + _LENGTHS[block]).astype("datetime64[s]") - starts.astype("datetime64[s]")
    shares = covered_shares(stamps, ~np.isnan(table.values), first_rows, lengths.astype(float))
    # A column with one value a block, such as a list of annual peaks, can give no more.
    counts = _counts(table, first_rows)
    shares[:, (counts > 1).sum(0) <= 0.1 * (counts > 0).sum(0)] = 1
    return table, first_rows, starts, shares


def _notify_of_cut_season(stamps: np.ndarray, start_month: int) -> None:
    days = np.unique(stamps.astype("datetime64[D]"))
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
