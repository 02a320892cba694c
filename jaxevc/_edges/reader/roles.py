"""Which columns are variables, and which say when, where or how good: dates, labels and flags."""

import re

import numpy as np

from ..._records.arrays import YEAR_NAME
from ..._records.date_text import is_date, is_time
from ..._records.dates import DAY, from_stamps
from .numbers import Column

VARIABLE = "variable"
STATION_NAME = re.compile(
    r"(.*[ _.])?(stn|stations?|sites?|gauges?|buoy|location|ticker|symbol|poste)"
    r"([ _.]?(no|nr|num|number|code|id|name))?|staid",
    re.IGNORECASE,
)
# Each part of a date, with its range.
CLOCKWORK = {
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 59),
}

# A name alone is not enough: NO may be Norway, and DD a share. Unless they are in order, the
# numbers under such a name must be whole and no larger than the bound.
_NAMED = {
    "year": (YEAR_NAME.pattern, 9999),
    "month": (r"months?|mon?|monat|mois|mes|maand", 12),
    "day": (r"day|dd|dy|tag|jour|d[ií]a|dag", 366),
    "hour": (r"hours?|hh|hr|stunde|heure", 24),
    "minute": (r"minutes?", 59),
    "date": (
        r"(.*[ _.])?(dates?|datum)([ _.].*)?|fecha|date_?time|time_?stamp|[ya]{2,4}mm(dd|jj).*",
        np.inf,
    ),
    "time": (r"time|zeit|hhmm|week|quarter|doy|day.?of.?year", 2400),
    "index": (r"index|idx|row(.?names?)?|obs|n[or°]\.?|#", -1),
    "identifier": (
        r"(.*[ _.])?id|stn|staid|station|(site|station|gauge)[ _.](no|number|code)"
        r"|unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__",
        np.inf,
    ),
    "flag": (r"(.*[ _.])?(flags?|qc|qual\w*|cd|codes?|status)([ _.].*)?|qn?_.*", 9999),
}
_NAMES = {role: re.compile(names, re.IGNORECASE) for role, (names, _) in _NAMED.items()}
_YEAR_WORD = re.compile(rf"(^|[\W_]|water|hydro)({YEAR_NAME.pattern}|wy)($|[\W_])", re.IGNORECASE)
_FEWEST_FOR_A_PATTERN = 6  # shorter columns are in order too often by chance
_FEWEST_NUMBERS_IN_A_VARIABLE = 0.1
_MOST_CODES_IN_A_FLAG = {"named": 12, "unnamed": 3}


def assign_roles(columns: list[Column], names: list[str] | None) -> list[str]:
    roles = [_role(column, names[j] if names else None, j) for j, column in enumerate(columns)]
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
    by_name = next((role for role, names in _NAMES.items() if names.fullmatch(name or "")), None)
    if by_name and _fits_name(by_name, values):
        return by_name
    if len(values) < _FEWEST_NUMBERS_IN_A_VARIABLE * count:
        return "label"
    if len(values) == count and (by_content := _role_by_content(values, name or "", position)):
        return by_content
    return "index" if name == "" and position == 0 else VARIABLE


def _fits_name(role: str, values: np.ndarray) -> bool:
    are_whole = _are_whole(values, 0, _NAMED[role][1])
    if role == "flag":
        return are_whole and len(np.unique(values)) <= _MOST_CODES_IN_A_FLAG["named"]
    return are_whole or not np.ptp(values) or _is_ordered(values)


def _role_by_content(values: np.ndarray, name: str, position: int) -> str | None:
    are_whole, is_long = _are_whole(values), len(values) >= _FEWEST_FOR_A_PATTERN
    is_ordered = is_long and _is_ordered(values)
    if _are_whole(values, 1700, 2200) and (is_ordered or _YEAR_WORD.search(name)):
        return "year"
    if not is_long:
        return None
    if not np.ptp(values):
        return "constant"
    # Few numbers of eight digits or more are dates by chance, so those need not be in order.
    if are_whole and values.min() >= (170001 if is_ordered else 17000101):
        years = from_stamps(values).astype("datetime64[Y]")
        if ((years >= np.datetime64("1700")) & (years <= np.datetime64("2300"))).all():
            return "date"
    if is_ordered and epoch_seconds(values) is not None:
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
    has_few_values = (
        len(values) >= 12 and len(np.unique(values)) <= _MOST_CODES_IN_A_FLAG["unnamed"]
    )
    return "flag" if are_whole and has_few_values else None


def epoch_seconds(values: np.ndarray) -> np.ndarray | None:
    """Seconds since 1970, if the values are those or milli-, micro- or nanoseconds of them."""
    known = values[~np.isnan(values)]
    for unit in (1, 1e3, 1e6, 1e9):
        steps = np.diff(known) / unit
        is_recent = 1000 * DAY < np.abs(known).max() / unit < 5e9
        if (
            is_recent
            and steps.any()
            and np.mean(np.abs(steps / 60 - np.round(steps / 60)) < 1e-4) > 0.9
        ):
            return values / unit
    return None


def _are_whole(values: np.ndarray, low: float = -np.inf, high: float = np.inf) -> bool:
    return bool(((values == np.round(values)) & (values >= low) & (values <= high)).all())


def _is_ordered(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
