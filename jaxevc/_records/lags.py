"""Shifting variables in time, so that the extremes of one event stand in one row."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._base.arrays import ArrayLike
from .._base.table import Table, column_indices
from .frequency import Frequency
from .inputs import as_table
from .series import in_time_order, one_series, stamps_of

_REGULAR_SHARE = 0.85  # of steps that are alike. Trading days reach 0.8, and go by rows.


def lag(data: ArrayLike, lags: Mapping[str | int, int], *, dates: ArrayLike | None = None) -> Table:
    """Give each named column the value that it had so many rows earlier.

    If a flood passes "upper" a day before "lower", `{"upper": 1}` puts both peaks in one row. A
    negative lag takes a later value. Where evenly spaced dates have a gap, the lag counts steps
    of time. A value with no such row is missing.

    Args:
        data: a `Table`, an (n, p) array, an xarray object or a data frame.
        lags: rows, by the name or position of the column.
        dates: one per row, for data that carry none.

    Returns:
        A `Table`.

    >>> evc.lag([[1, 7], [2, 8], [3, 9]], {0: 1}).values.tolist()
    [[nan, 7.0], [1.0, 8.0], [2.0, 9.0]]
    """
    table = as_table(data, dates)
    one_series(table)
    table = table if table.dates is None else in_time_order(table, "Lags")
    stamps, values = None if table.dates is None else stamps_of(table), table.values.copy()
    columns = column_indices(list(lags), table.columns) if lags else ()
    for j, rows in zip(columns, lags.values(), strict=True):
        if rows != int(rows) or abs(rows) >= len(table):
            raise ValueError(
                f"A lag must be a whole number of rows below {len(table):,}; got {rows}."
            )
        values[:, j] = shifted(values[:, j], earlier_rows(stamps, len(table), int(rows)), np.nan)
    return replace(table, values=values)


def earlier_rows(stamps: np.ndarray | None, n: int, rows: int) -> np.ndarray:
    """For each row, the one that lies `rows` steps before it, or -1. The stamps are in order."""
    index = np.arange(n) - rows
    if stamps is not None and n > 1 and rows:
        time, (step, share, _) = (
            stamps.astype("datetime64[s]").astype(np.int64),
            Frequency.of(stamps),
        )
        if (time[1:] > time[:-1]).all() and _REGULAR_SHARE <= share < 1:
            index = np.minimum(np.searchsorted(time, time - rows * step), n - 1)
            return np.where(time[index] == time - rows * step, index, -1)
    return np.where((index >= 0) & (index < n), index, -1)


def shifted(values: np.ndarray, index: np.ndarray, fill: float) -> np.ndarray:
    return np.where(index >= 0, values[index].T, fill).T
