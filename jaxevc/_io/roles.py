"""Which columns are variables, and which say when, where or how good: dates, labels and flags."""

import numpy as np
import polars as pl

from .._base.notices import notify, option, quoted
from .._data.frames import YEAR_WORD, largest_value, names_the_date, role_by_name
from .._data.time.date_text import is_date, is_time, parse_dates, seconds_of_day, with_month_numbers
from .._data.time.stamps import (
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
from .sheet import Sheet

VARIABLE = "variable"
# Each part of a date, with its range.
CLOCKWORK = {
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 59),
}


_FEWEST_FOR_A_PATTERN = 6  # shorter columns are in order too often by chance
_FEWEST_NUMBERS_IN_A_VARIABLE = 0.1
_MOST_CODES_IN_A_FLAG = {"named": 12, "unnamed": 3}
_PARTS = ("year", *CLOCKWORK)
_DAY_OF_YEAR = "day of the year"


def assign_roles(columns: list[Column], names: list[str] | None) -> list[str]:
    roles = [_role(column, names[j] if names else None, j) for j, column in enumerate(columns)]
    # Numbers that could be dates give way to a column that says or shows that it is one.
    dates = [j for j, role in enumerate(roles) if role == "date"]
    sure = [
        j for j in dates if names_the_date(columns[j].name) or np.isnan(columns[j].numbers).all()
    ]
    for j in (
        set(dates) - set(sure)
        if sure or ("year" in map(role_by_name, names or ()) and "month" in roles)
        else ()
    ):
        roles[j] = "identifier"
    first = next((j for j, role in enumerate(roles) if role in ("year", "date")), None)
    if first is not None:
        _mark_finer_parts(columns, roles, first)
    return roles


def _mark_finer_parts(columns: list[Column], roles: list[str], first: int) -> None:
    """Whatever their names, month, day, hour and minute are known by following in that order,
    each counting up while the ones before stand still."""
    parts = list(CLOCKWORK.items())[0 if roles[first] == "year" else 2 :]
    cells = columns[first].cells
    is_same = (cells.tail(-1) == cells.head(-1)).fill_null(False).to_numpy()
    for j, (role, (least, most)) in enumerate(parts, start=first + 1):
        if j == len(columns) or is_same.sum() < 2:
            return
        steps = np.diff(columns[j].numbers)
        if roles[j] != role:
            values = columns[j].numbers
            counts_up = (steps[is_same] >= 0).all() or (steps[is_same] <= 0).all()
            if not (_are_whole(values, least, most) and counts_up) or is_same.sum() < 4:
                return
            roles[j] = role
        is_same = is_same & (steps == 0)


def _role(column: Column, name: str | None, position: int) -> str:
    count = int(column.is_present.sum())
    if not count:
        return "empty"
    values = column.numbers[~np.isnan(column.numbers)]
    if column.is_text and 2 * len(values) < count:
        spread = column.cells.drop_nulls().gather_every(max(count // 50, 1))
        for role, is_such in (("date", is_date), ("time of day", is_time)):
            if 2 * sum(map(is_such, spread)) > len(spread):
                return role
    by_name = role_by_name(name or "")
    if by_name and _fits_name(by_name, values):
        is_vague = by_name in ("time", "day", "hour", "index") and len(values) == count
        return "date" if is_vague and _are_stamps(values) else by_name
    if len(values) < _FEWEST_NUMBERS_IN_A_VARIABLE * count:
        return "label"
    if len(values) == count and (by_content := _role_by_content(values, name or "", position)):
        return by_content
    return "index" if name == "" and position == 0 else VARIABLE


def _fits_name(role: str, values: np.ndarray) -> bool:
    are_whole = _are_whole(values, 0, largest_value(role))
    if role == "flag":
        # A short record of discharges named q_max has few values too, but they do not repeat.
        codes = np.unique(values)
        repeats = 2 * len(codes) <= len(values) or codes.max(initial=0) <= 9
        return are_whole and repeats and len(codes) <= _MOST_CODES_IN_A_FLAG["named"]
    return are_whole or not np.ptp(values) or _is_ordered(values)


def _role_by_content(values: np.ndarray, name: str, position: int) -> str | None:
    are_whole, is_long = _are_whole(values), len(values) >= _FEWEST_FOR_A_PATTERN
    is_ordered = is_long and _is_ordered(values)
    if _are_whole(values, 1700, 2200) and (is_ordered or YEAR_WORD.search(name)):
        return "year"
    if not is_long:
        return None
    if not np.ptp(values):
        return "constant"
    if _are_stamps(values):
        return "date"
    steps = np.abs(np.diff(values))
    if is_ordered and are_whole and position == 0 and values[0] <= 1 and (steps == 1).all():
        return "index"
    # A clock: decimal years or day numbers. No measured series is this regular.
    if (
        is_ordered
        and len(values) >= 30
        and values.min() >= 1700
        and np.mean(np.abs(steps / np.median(steps[steps > 0]) - 1) < 0.15) > 0.9
    ):
        return "time"
    if are_whole and len(values) >= 30 and values.min() == 1 and np.mean(values == 1) >= 0.8:
        return "bookkeeping"  # such as the number of days that a reading covers
    has_few_values = (
        len(values) >= 12 and len(np.unique(values)) <= _MOST_CODES_IN_A_FLAG["unnamed"]
    )
    # Such as the height of a station that was moved.
    stands_still = np.count_nonzero(steps) < _MOST_CODES_IN_A_FLAG["unnamed"]
    return "flag" if has_few_values and (are_whole or stands_still) else None


def _are_stamps(values: np.ndarray) -> bool:
    if len(values) < _FEWEST_FOR_A_PATTERN:
        return False
    is_ordered = _is_ordered(values)
    # Few numbers of eight digits or more are dates by chance, so those need not be in order.
    if _are_whole(values, 170001 if is_ordered else 17000101):
        years = from_stamps(values).astype("datetime64[Y]")
        if ((years >= np.datetime64("1700")) & (years <= np.datetime64("2300"))).all():
            return True
    return is_ordered and epoch_seconds(values) is not None


def epoch_seconds(values: np.ndarray, is_named_date: bool = False) -> np.ndarray | None:
    """Seconds since 1970, if the values are those or milli-, micro- or nanoseconds of them."""
    known = values[~np.isnan(values)]
    for unit in (1, 1e3, 1e6, 1e9):
        steps = np.diff(known) / unit
        is_recent = 1000 * DAY < np.abs(known).max() / unit < 5e9
        in_minutes = steps.any() and np.mean(np.abs(steps / 60 - np.round(steps / 60)) < 1e-4) > 0.9
        if is_recent and (in_minutes or is_named_date):
            return values / unit
    return None


def _are_whole(values: np.ndarray, low: float = -np.inf, high: float = np.inf) -> bool:
    return bool(((values == np.round(values)) & (values >= low) & (values <= high)).all())


def _is_ordered(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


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
