"""Which columns are variables, and which say when or where: years, dates, indices and labels."""

import re

import numpy as np
import polars as pl

from ..._base.table import YEAR_NAME
from .cells import kind_of
from .dates import from_fields
from .numbers import either_way, looks_numeric, to_numbers

VARIABLE = "variable"

_ROLE_NAMES = {
    "year": YEAR_NAME,
    "month": re.compile(r"months?|mon|monat|mois|mes|maand", re.IGNORECASE),
    "day": re.compile(r"day|dd|tag|jour|d[ií]a|dag", re.IGNORECASE),
    "date": re.compile(
        r"(.*[ _.])?dates?([ _.].*)?|datum|fecha|date_?time|time_?stamp", re.IGNORECASE
    ),
    "time": re.compile(r"time|zeit|hour|minute|week|quarter|doy|day.?of.?year", re.IGNORECASE),
    "index": re.compile(r"index|idx|row(.?names?)?|obs|n[or°]\.?|#", re.IGNORECASE),
    "identifier": re.compile(
        r"(.*[ _.])?id|(site|station|gauge)[ _.](no|number|code)"
        r"|unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__",
        re.IGNORECASE,
    ),
}
# A name alone is not enough: NO may be Norway, and DD a share. Unless they are in order, the
# numbers under such a name must be whole and no larger than this.
_LARGEST = {
    "year": 9999,
    "month": 12,
    "day": 366,
    "date": np.inf,
    "time": 2400,
    "identifier": np.inf,
}
_YEAR_WORD = re.compile(rf"(^|[\W_]|water|hydro)({YEAR_NAME.pattern}|wy)($|[\W_])", re.IGNORECASE)
_FEWEST_FOR_A_PATTERN = 6  # shorter columns are in order too often by chance
_FEWEST_NUMBERS_IN_A_VARIABLE = 0.1


def assign_roles(columns: list[pl.Series], names: list[str] | None) -> list[str]:
    roles = [_role(column, names[j] if names else None, j) for j, column in enumerate(columns)]
    if names is None and "year" in roles:
        # With no names to go by, a month and a day are known by following the year, in order.
        first = roles.index("year")
        stamp = to_numbers(columns[first], ".")
        for j, (role, most) in enumerate((("month", 12), ("day", 31)), start=first + 1):
            part = to_numbers(columns[j], ".") if j < len(columns) else np.zeros(1)
            if not _are_whole(part, 1, most) or (np.diff(stamp) != 0).all():
                break
            if not _is_ordered(stamp := stamp * 100 + part):
                break
            roles[j] = role
    return roles


def _role(column: pl.Series, name: str | None, position: int) -> str:
    present = column.drop_nulls()
    if not len(present):
        return "empty"
    by_name = next(
        (role for role, names in _ROLE_NAMES.items() if names.fullmatch(name or "")), None
    )
    if column.dtype == pl.String:
        spread = present.gather_every(max(len(present) // 200, 1))
        if 2 * sum(kind_of(cell) == "date" for cell in spread) > len(spread):
            return "date"
    if by_name:
        values = either_way(present)
        values = values[~np.isnan(values)]
        is_plausible = _are_whole(values, 0, _LARGEST.get(by_name, -1)) or not np.ptp(values)
        if is_plausible or _is_ordered(values):
            return by_name
    is_row_name = name == "" and position == 0
    enough = _FEWEST_NUMBERS_IN_A_VARIABLE * len(present)
    if all(looks_numeric(part).sum() < enough for part in (present.head(2 * int(enough)), present)):
        return "label"
    if _are_whole(to_numbers(present.head(20), "."), 0, 3e7):
        values = to_numbers(present, ".")
        has_pattern = len(values) >= _FEWEST_FOR_A_PATTERN and _is_ordered(values)
        if _are_whole(values, 1700, 2200) and (has_pattern or _YEAR_WORD.search(name or "")):
            return "year"
        if has_pattern and not np.isnat(compact_dates(values)).any():
            return "date"
        if has_pattern and position == 0 and values[0] <= 1 and (np.diff(values) == 1).all():
            return "index"
    return "index" if is_row_name else VARIABLE


def compact_dates(values: np.ndarray) -> np.ndarray:
    """Numbers such as 20240131, as days."""
    values = np.where((values >= 1e7) & (values < 3e7), values, np.nan)
    return from_fields(values // 10_000, values // 100 % 100, values % 100)


def _are_whole(values: np.ndarray, low: float, high: float) -> bool:
    return bool(((values == np.round(values)) & (values >= low) & (values <= high)).all())


def _is_ordered(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
