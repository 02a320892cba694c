"""What is done to a series before its extremes are taken: returns, seasons and lags. Host work."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import ArrayLike
from .._base.notices import counted, listing, notify
from .._base.table import Table, column_indices
from .frames import is_frame
from .inputs import as_table, stamps_of
from .time.dates import as_dates, month_of
from .time.frequency import Timeline
from .time.stamps import DAYS_A_YEAR

_HARMONICS = 2


def log_returns(
    data: ArrayLike, *, dates: ArrayLike | None = None, across_gaps: bool = False
) -> Table:
    """From prices to their log returns.

    log(price / the price in the row before), in time order where there are dates.

    The first row goes. A return that would span a missing price is missing, unless
    `across_gaps`, which suits markets with different holidays.

    Args:
        data: a `Table`, an (n, p) array, an xarray object or a data frame.
        dates: one per row, for data that carry none.
        across_gaps: take each return from the last price that is present.

    Raises:
        ValueError: if a price is not positive.

    >>> evc.log_returns([[100, 8], [200, 4]]).values.round(3).tolist()
    [[0.693, -0.693]]
    """
    table = as_table(data, dates)
    if table.dates is not None or table._date_problem:
        table = in_time_order(table, "Returns")
    one_series(table)
    if (is_bad := (table.values <= 0).any(0)).any():
        raise ValueError(
            f"Returns need prices above zero, and column "
            f"{listing([table.columns[j] for j in np.flatnonzero(is_bad)])} has others. Mark "
            "those as missing, or leave the returns out if the values are returns already."
        )
    # A row with no price at all is a day without trading, not a gap.
    if (is_empty := np.isnan(table.values).all(1)).any():
        notify(f"Left out {counted(int(is_empty.sum()), 'row')} with no price; returns span them.")
        table = rows_of(table, ~is_empty)
    if len(table) < 2:
        raise ValueError("Returns need at least two rows of prices.")
    before = logs = np.log(table.values)
    if across_gaps:
        latest = np.maximum.accumulate(np.where(np.isnan(logs), 0, np.arange(len(logs))[:, None]))
        before = np.take_along_axis(logs, latest, 0)
    return replace(rows_of(table, slice(1, None)), values=logs[1:] - before[:-1])


def select_months(
    data: ArrayLike, months: Sequence[int], *, dates: ArrayLike | None = None
) -> Table:
    """The rows in the given months, counted from 1.

    Args:
        data: a `Table`, an (n, p) array, an xarray object or a data frame.
        months: such as (12, 1, 2).
        dates: one per row, for data that carry none.

    >>> len(evc.select_months([[1, 2], [3, 4]], [12, 1, 2], dates=["2024-01-05", "2024-07-05"]))
    1
    """
    chosen = np.atleast_1d(months)
    if not chosen.size or not np.isin(chosen, np.arange(1, 13)).all():
        raise ValueError(f"Months are whole numbers from 1 to 12; got {months!r}.")
    table = in_time_order(as_table(data, dates), "Months")
    is_chosen = np.isin(month_of(_finer_than_years(stamps_of(table), "Months")), chosen)
    if not is_chosen.any():
        raise ValueError(f"No row falls in month {listing(chosen.tolist(), 12)}; choose others.")
    return rows_of(table, is_chosen)


def time_covariates(dates: ArrayLike, *, trend: bool = True, seasonal: bool = False) -> np.ndarray:
    """Covariates for `fit`: the years since 1 January 2000, and two harmonics of the year.

    `dates` may also be a `Table` or a frame that has them. Where the rows fall in few months,
    there are only as many seasonal columns as those can tell apart.

    Args:
        dates: one per row.
        trend: include the time.
        seasonal: include the harmonics.

    Returns:
        Shape (n, k).

    >>> evc.time_covariates(np.arange("2000-01", "2010-01", dtype="M8[M]"), seasonal=True).shape
    (120, 5)
    """
    if isinstance(dates, Table) or is_frame(dates):
        stamps = stamps_of(dated(as_table(dates), "Trends and seasons"))
    else:
        stamps = as_dates(dates)
    if not trend and not seasonal:
        raise ValueError("Ask for trend=True, seasonal=True or both.")
    elapsed = stamps.astype("datetime64[s]") - np.datetime64("2000-01-01", "s")
    years = elapsed / np.timedelta64(1, "D") / DAYS_A_YEAR
    columns = [years] if trend else []
    if seasonal:
        months = np.unique(month_of(_finer_than_years(stamps[~np.isnat(stamps)], "Seasons")))
        if len(months) < 2:
            raise ValueError(
                "All rows fall in one month of the year, so there is no season to fit."
            )
        # Centred on the rows' own season, so that the first columns are the ones that vary.
        angle = 2 * np.pi * years - np.angle(np.nanmean(np.exp(2j * np.pi * years)))
        waves = [f(k * angle) for k in range(1, _HARMONICS + 1) for f in (np.sin, np.cos)]
        columns += waves[: len(months) - 1]
    return np.column_stack(columns)


def dated(table: Table, purpose: str, alternative: str | None = None) -> Table:
    if table.dates is None:
        raise ValueError(
            table._date_problem
            or f"{purpose} need dates, and there are none. Add a date column or name it with "
            f"--date{f', or {alternative}' if alternative else ''}."
        )
    return table


def one_series(table: Table) -> Table:
    """Refuses a table that has several stations one below the other."""
    if table._pooling:
        raise ValueError(table._pooling)
    return table


def timeline_of(table: Table) -> Timeline:
    return Timeline(
        None if table.dates is None else stamps_of(table), ~np.isnan(table.values).all(1)
    )


def in_time_order(table: Table, purpose: str, alternative: str | None = None) -> Table:
    stamps = stamps_of(dated(table, purpose, alternative))
    rows = np.flatnonzero(~np.isnat(stamps))
    if not len(rows):
        raise ValueError(
            f"Every date is missing; {alternative or 'name another column with --date'}."
        )
    if len(rows) < len(stamps):
        notify(f"Left out {counted(len(stamps) - len(rows), 'row')} with no date.")
    elif (stamps[1:] >= stamps[:-1]).all():
        return table
    return rows_of(table, rows[np.argsort(stamps[rows], kind="stable")])


def rows_of(table: Table, rows: np.ndarray | slice) -> Table:
    table = table if table.rows is None else replace(table, rows=table.rows[rows])
    if table.dates is None:
        return replace(table, values=table.values[rows])
    times = None if table._times is None else stamps_of(table)[rows]
    return replace(
        table, values=table.values[rows], dates=np.asarray(table.dates)[rows], _times=times
    )


def _finer_than_years(stamps: np.ndarray, purpose: str) -> np.ndarray:
    if stamps.dtype == "datetime64[Y]":
        raise ValueError(f"{purpose} need dates with a month, and the data give only years.")
    return stamps


def lag(data: ArrayLike, lags: Mapping[str | int, int], *, dates: ArrayLike | None = None) -> Table:
    """Give each named column the value that it had so many rows earlier.

    If a flood passes "upper" a day before "lower", `{"upper": 1}` puts both peaks in one row. A
    negative lag takes a later value. Where the dates follow a schedule, such as working days or
    months, the lag counts its steps, whether or not they have rows. A value with no such row is
    missing.

    Args:
        data: a `Table`, an (n, p) array, an xarray object or a data frame.
        lags: rows, by the name or position of the column.
        dates: one per row, for data that carry none.

    >>> evc.lag([[1, 7], [2, 8], [3, 9]], {0: 1}).values.tolist()
    [[nan, 7.0], [1.0, 8.0], [2.0, 9.0]]
    """
    table = as_table(data, dates)
    one_series(table)
    table = table if table.dates is None else in_time_order(table, "Lags")
    timeline, values = timeline_of(table), table.values.copy()
    columns = column_indices(list(lags), table.columns) if lags else ()
    for j, rows in zip(columns, lags.values(), strict=True):
        if rows != int(rows) or abs(rows) >= len(table):
            raise ValueError(
                f"A lag must be a whole number of rows below {len(table):,}; got {rows}."
            )
        values[:, j] = shifted(values[:, j], timeline.earlier_rows(int(rows)), np.nan)
    return replace(table, values=values)


def shifted(values: np.ndarray, index: np.ndarray, fill: float) -> np.ndarray:
    return np.where(index >= 0, values[index].T, fill).T
