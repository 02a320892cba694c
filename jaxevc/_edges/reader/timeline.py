"""The date of each row, from whichever columns give it."""

import numpy as np
import polars as pl

from ..._base.notices import notify, option, quoted
from ..._data.time.date_text import parse_dates, seconds_of_day, with_month_numbers
from ..._data.time.stamps import (
    DAY,
    DateProblem,
    from_decimal_years,
    from_fields,
    from_stamps,
    with_century,
    with_time,
)
from .cells import kind_of
from .numbers import Column
from .options import Options
from .roles import CLOCKWORK, epoch_seconds
from .sheet import Sheet

_PARTS = ("year", *CLOCKWORK)
_DAY_OF_YEAR = "day of the year"


def roles_of_named_dates(
    columns: list[Column], roles: list[str], named: tuple[int, ...]
) -> list[str]:
    """The named columns are a date and its time, or the parts from the year down."""
    counts_days = len(named) > 1 and roles[named[1]] == _DAY_OF_YEAR
    dating = (*_PARTS, _DAY_OF_YEAR, "date", "time of day")
    roles = ["other date" if x in dating else x for x in roles]
    first = columns[named[0]].numbers
    is_year = len(named) > 1 and not np.isnan(first).all() and np.nanmax(first) <= 9999
    to_the_day = ("year", _DAY_OF_YEAR) if counts_days else _PARTS[:3]
    parts = iter((*(to_the_day if is_year else ["date"]), *_PARTS[3:]))
    for j in named:
        has_colon = columns[j].is_text and columns[j].cells.str.contains(":").any()
        roles[j] = "time of day" if j != named[0] and has_colon else next(parts, "other date")
    return roles


def dates_in_format(named: list[Column], sheet: Sheet, date_format: str) -> np.ndarray:
    """The cells of a row are joined by spaces."""
    cells = [
        x.cells if x.is_text else x.cells.cast(pl.String).str.strip_suffix(".0") for x in named
    ]
    joined = pl.select(pl.concat_str(cells, separator=" ")).to_series()
    return parse_dates(joined, lambda i: named[0].place(sheet.lines[i]), None, date_format)


def find_dates(
    columns: list[Column], roles: list[str], sheet: Sheet, options: Options
) -> np.ndarray | None:
    """From the first date column, or else from columns of years, months and days."""
    by_role = dict(zip(roles[::-1], columns[::-1], strict=True))
    if "date" in by_role:
        column = by_role["date"]
        if options.date_format is not None:
            days = dates_in_format([column], sheet, options.date_format)
        elif 2 * np.count_nonzero(~np.isnan(column.numbers)) < column.is_present.sum():
            days = parse_dates(
                column.cells, lambda i: column.place(sheet.lines[i]), options.date_order
            )
        else:
            days = _checked(_from_numbers(column, sheet), [column], sheet)
    elif "year" in by_role and "month" not in by_role and (by_role["year"].numbers % 1 > 0).any():
        days = from_decimal_years(by_role["year"].numbers)
    elif "year" in by_role:
        days = _from_parts(by_role, sheet)
    else:
        return None
    if days.dtype != "datetime64[D]" or not {"date", "day", _DAY_OF_YEAR} & set(by_role):
        return days
    if "time of day" in by_role:
        return with_time(days, seconds_of_day(by_role["time of day"].cells))
    seconds = np.zeros(len(days))
    for role, length in (("hour", 3600), ("minute", 60), ("second", 1)):
        seconds += length * by_role[role].numbers if role in by_role else 0
    if "hour" in by_role and np.nanmax(by_role["hour"].numbers, initial=0) > 24:  # such as 1330
        seconds = 3600 * (by_role["hour"].numbers // 100) + 60 * (by_role["hour"].numbers % 100)
    return with_time(days, seconds)


def check_rows_are_observations(columns: list[Column], roles: list[str], lines: np.ndarray) -> None:
    """A word where the date belongs marks a subtotal or a note, whose numbers are not data."""
    for column, role in zip(columns, roles, strict=True):
        if role in ("date", "year") and column.is_text:
            words = (~column.cells.str.contains("[0-9]")).arg_true()
            is_odd = 0 < 2 * len(words) < column.is_present.sum()
            if is_odd and kind_of(column.cells[words[0]]) == "text":
                raise ValueError(
                    f"{column.place(lines[words[0]])}: {column.cell(words[0])} is not a {role}. "
                    f"Delete the row if it is no observation, or set {option('header')} or "
                    f"{option('missing')}."
                )


def _from_parts(by_role: dict[str, Column], sheet: Sheet) -> np.ndarray:
    year = by_role["year"].numbers
    if by_role["year"].name.lower() in ("yy", "yr"):
        year = with_century(year, year < 100)
    if "month" not in by_role and _DAY_OF_YEAR in by_role:
        parts, start = [by_role["year"], by_role[_DAY_OF_YEAR]], from_fields(year, 1, 1)
        days = start + (parts[1].numbers - 1).astype("timedelta64[D]")
        is_inside = days.astype("datetime64[Y]") == start.astype("datetime64[Y]")
        return _checked(np.where(is_inside, days, np.datetime64("NaT", "D")), parts, sheet)
    if "month" not in by_role:
        return _checked(from_fields(year, 1, 1), [by_role["year"]], sheet).astype("datetime64[Y]")
    month = by_role["month"].numbers
    if by_role["month"].is_text:
        month = with_month_numbers(by_role["month"].cells).cast(float, strict=False).to_numpy()
    parts = [by_role[role] for role in _PARTS[:3] if role in by_role]
    return _checked(from_fields(year, month, parts[2].numbers if parts[2:] else 1), parts, sheet)


def _from_numbers(column: Column, sheet: Sheet) -> np.ndarray:
    values = column.numbers
    low, high = np.nanmin(values), np.nanmax(values)
    if low >= 1700 and high <= 2300:
        return from_decimal_years(values)
    if low >= 366 and high <= 1e5:
        dates = sheet.epoch + np.floor(values).astype("timedelta64[D]")
        notify(
            f"Column {quoted(column.name)} was read as spreadsheet day numbers, from "
            f"{np.nanmin(dates)} to {np.nanmax(dates)}."
        )
        return with_time(dates, np.round(values % 1 * DAY))
    stamps = from_stamps(values)
    if high > 1e5 and np.mean(np.isnat(stamps[column.is_present])) < 0.1:
        return stamps
    if (seconds := epoch_seconds(values, is_named_date=True)) is not None:
        notify(f"Column {quoted(column.name)} was read as time since 1970, in UTC.")
        return np.datetime64(0, "s") + np.round(seconds).astype("timedelta64[s]")
    raise DateProblem(
        f"Column {quoted(column.name)} holds numbers that are not dates; write them as "
        f"2024-01-31, or describe them with {option('date_format')}."
    )


def _checked(dates: np.ndarray, parts: list[Column], sheet: Sheet) -> np.ndarray:
    if len(bad := np.flatnonzero(np.isnat(dates) & np.all([x.is_present for x in parts], axis=0))):
        cells = ", ".join(f"{quoted(part.name)} is {part.cell(bad[0])}" for part in parts)
        raise DateProblem(f"Row {sheet.lines[bad[0]]} has no valid date ({cells}). Correct it.")
    return dates
