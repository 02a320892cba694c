"""Which columns are variables, and which say when, where or how good: dates, labels and flags."""

import numpy as np

from ..._data.frames import YEAR_WORD, largest_value, names_the_date, role_by_name
from ..._data.time.date_text import is_date, is_time
from ..._data.time.stamps import DAY, from_stamps
from .numbers import Column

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
