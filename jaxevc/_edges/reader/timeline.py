"""The date of each row, from whichever columns give it."""

import numpy as np
import polars as pl

from ..._base.notices import notify
from .cells import kind_of, quoted
from .dates import DateProblem, from_fields, parse_dates, with_month_numbers
from .numbers import either_way, looks_numeric, to_numbers
from .options import option
from .roles import compact_dates

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30")


def find_dates(
    columns: list[pl.Series], roles: list[str], lines: np.ndarray, date_order: str | None
) -> np.ndarray | None:
    """From the first date column, or else from columns of years, months and days."""
    by_role = dict(zip(roles[::-1], columns[::-1], strict=True))
    if "date" in by_role:
        column = by_role["date"]
        if 2 * looks_numeric(column).sum() < column.count():
            return parse_dates(column, lines, date_order)
        return _checked(_from_numbers(column), [column], lines)
    if "year" not in by_role:
        return None
    parts = [by_role["year"]]
    year, day = to_numbers(parts[0], "."), np.ones(1)
    if "month" not in by_role:
        return _checked(from_fields(year, 1, 1), parts, lines).astype("datetime64[Y]")
    parts.append(by_role["month"])
    month = _month_numbers(parts[1])
    if "day" in by_role:
        parts.append(by_role["day"])
        day = to_numbers(parts[2], ".")
    return _checked(from_fields(year, month, day), parts, lines)


def check_rows_are_observations(
    columns: list[pl.Series], roles: list[str], lines: np.ndarray
) -> None:
    """A word where the date belongs marks a subtotal or a note, whose numbers are not data."""
    for column, role in zip(columns, roles, strict=True):
        if role in ("date", "year") and column.dtype == pl.String:
            words = (~column.str.contains("[0-9]")).arg_true()
            if 0 < 2 * len(words) < column.count() and kind_of(column[words[0]]) == "text":
                raise ValueError(
                    f"Row {lines[words[0]]}, column {quoted(column.name)}: "
                    f"{quoted(column[words[0]])} is not a {role}. Delete the row if it is no "
                    f"observation, or set {option('header')} or {option('missing')}."
                )


def _month_numbers(column: pl.Series) -> np.ndarray:
    if column.dtype == pl.String:
        column = with_month_numbers(column)
    return to_numbers(column, ".")


def _from_numbers(column: pl.Series) -> np.ndarray:
    values = either_way(column)
    low, high = np.nanmin(values), np.nanmax(values)
    if low >= 1e7:
        return compact_dates(values)
    if low >= 1e5 and high < 3e5:  # 202401
        return from_fields(values // 100, values % 100, 1)
    if low >= 1700 and high <= 2200:
        return from_fields(np.floor(values), 1, 1).astype("datetime64[Y]")
    if low < 366 or high > 1e5:
        raise DateProblem(
            f"Column {quoted(column.name)} holds numbers that are not dates; "
            "write them as 2024-01-31."
        )
    dates = _SPREADSHEET_EPOCH + np.floor(values).astype("timedelta64[D]")
    notify(
        f"Column {quoted(column.name)} was read as spreadsheet day numbers, from "
        f"{np.nanmin(dates)} to {np.nanmax(dates)}."
    )
    return dates


def _checked(dates: np.ndarray, parts: list[pl.Series], lines: np.ndarray) -> np.ndarray:
    is_given = np.all([part.is_not_null().to_numpy() for part in parts], axis=0)
    if len(bad := np.flatnonzero(np.isnat(dates) & is_given)):
        cells = ", ".join(f"{quoted(part.name)} is {quoted(part[int(bad[0])])}" for part in parts)
        raise DateProblem(f"Row {lines[bad[0]]} has no valid date ({cells}). Correct it.")
    return dates
