"""From a series to its block maxima. Done on the host, since the result's shape depends on data."""

from typing import Any

import numpy as np

from .._base.arrays import ArrayLike
from .._base.checks import as_count
from .._base.notices import counted, listing, notify
from .._base.table import (
    Table,
    default_names,
    frame_columns,
    is_frame,
    stack_columns,
    values_and_names,
)

DEFAULT_COVERAGE = 0.8


def block_maxima(
    data: ArrayLike,
    block: str | int,
    *,
    dates: ArrayLike = None,
    min_coverage: float = DEFAULT_COVERAGE,
    start_month: int = 1,
    minima: bool = False,
) -> Table:
    """The maximum of each column in each block.

    Args:
        data: a `Table`, an (n, p) array, or a data frame, whose dates may be a column or its index.
        block: "year", "month", or a number of consecutive rows.
        dates: one per row, for data that carry none.
        min_coverage: a column with less than this share of a full block's values gets NaN for
            that block, with a `DataNotice`. `fit` then drops the block.
        start_month: the month in which a year starts; 10 gives water years from October.
        minima: return minus the minima, so that low extremes become the large values.

    The result's `dates` are the blocks' first months.

    >>> evc.block_maxima([[1, 8], [3, 5], [2, 9], [7, 4]], 2).values.tolist()
    [[3.0, 8.0], [7.0, 9.0]]
    """
    table = _as_table(data, dates)
    if not 0 <= min_coverage <= 1:
        raise ValueError(f"The minimum coverage is a share between 0 and 1; got {min_coverage}.")
    if start_month not in range(1, 13):
        raise ValueError(f"The start month must be 1 to 12; got {start_month}.")
    if start_month != 1 and block != "year":
        raise ValueError('A start month applies only to blocks of a "year".')

    values = -table.values if minima else table.values
    if isinstance(block, str):
        values, first_rows, starts, full = _calendar_blocks(table, values, block, start_month)
        labels = starts.astype(str).tolist()
    else:
        size, starts = as_count("block", block, 1), None
        first_rows = np.arange(0, len(values), size)
        full, labels = np.full(len(first_rows), size), [f"row {i + 1}" for i in first_rows.tolist()]

    maxima = np.fmax.reduceat(values, first_rows)
    counts = np.add.reduceat(~np.isnan(values), first_rows, dtype=int)
    is_short = (counts == 0) | (counts < min_coverage * full[:, None] - 1e-9)
    if short := [labels[i] for i in np.flatnonzero(is_short.any(1))]:
        notify(
            f"{len(short):,} of {counted(len(labels), 'block')} have under {min_coverage:.0%} of a "
            f"full block's values in some column, and are marked missing there (from "
            f"{listing(short)}). Lower the minimum coverage to keep them."
        )
    return Table(np.where(is_short, np.nan, maxima), table.columns, starts, table.set_aside)


def _calendar_blocks(
    table: Table, values: np.ndarray, block: str, start_month: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Rows in time order, each block's first row, its first month, and its rows when full."""
    if block not in ("year", "month"):
        raise ValueError(f'block must be "year", "month" or a number of rows; got {block!r}.')
    if table.dates is None:
        raise ValueError(
            table._date_problem
            or f"Blocks of a {block} need dates, and there are none. Add a date column, or give "
            "the block as a number of rows."
        )
    has_only_years = table.dates.dtype == "datetime64[Y]"
    if has_only_years and (block == "month" or start_month != 1):
        raise ValueError("The data give years but no months, so only calendar years can be blocks.")
    dated = np.flatnonzero(~np.isnat(table.dates))
    if not len(dated):
        raise ValueError("Every date is missing; give the block as a number of rows.")
    if len(dated) < len(values):
        notify(f"Left out {counted(len(values) - len(dated), 'row')} with no date.")

    length = 12 if block == "year" else 1
    months = table.dates[dated].astype("datetime64[M]").astype(int)
    months -= (months - (start_month - 1)) % length
    order = np.argsort(months, kind="stable")
    starts, first_rows, rows = np.unique(months[order], return_index=True, return_counts=True)
    starts = starts.astype("datetime64[M]")
    days = (
        (starts + np.timedelta64(length, "M")).astype("datetime64[D]")
        - starts.astype("datetime64[D]")
    ).astype(int)
    # A well-filled block shows how often the series is sampled: hourly, daily, on working days.
    full = np.floor(np.quantile(rows / days, 0.75, method="higher") * days + 0.1)
    if has_only_years and np.median(np.abs(rows / full - 1)) > 0.1:
        full = rows  # a list of events, in which a quiet year is not a gap
    return values[dated[order]], first_rows, starts, full


def _as_table(data: ArrayLike, dates: ArrayLike) -> Table:
    if isinstance(data, Table) and dates is None:
        return data
    names: Any
    if is_frame(data):
        columns = frame_columns(data)
        times = [c for _, c in [*columns, ("", getattr(data, "index", None))] if _holds_dates(c)]
        values, names = stack_columns([(name, c) for name, c in columns if not _holds_dates(c)])
        dates = times[0] if dates is None and times else dates
    else:
        values, names = values_and_names(data)
    values = np.asarray(values, float)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"The series must have shape (n, p); got {values.shape}.")
    if dates is not None:
        dates = _as_dates(dates)
        if dates.shape != values.shape[:1]:
            raise ValueError(f"Give one date per row: got {dates.size:,} for {len(values):,}.")
    return Table(values, names or default_names(values.shape[1]), dates)


def _holds_dates(column: Any) -> bool:
    return str(getattr(column, "dtype", "")).lower().startswith("date")


def _as_dates(dates: Any) -> np.ndarray:
    dtype = getattr(dates, "dtype", None)
    # With a time zone NumPy would move to UTC, and a row could change blocks.
    if getattr(dtype, "time_zone", None):
        dates = dates.dt.replace_time_zone(None)
    elif getattr(dtype, "tz", None):
        dates = getattr(dates, "dt", dates).tz_localize(None)
    dates = np.asarray(dates)
    if dates.dtype.kind in "iu" and ((dates >= 1) & (dates <= 9999)).all():
        return (dates.astype(int) - 1970).astype("datetime64[Y]")
    if dates.dtype.kind in "iufb":
        raise ValueError("dates must be dates, ISO 8601 text or whole years; got other numbers.")
    return dates.astype("datetime64")
