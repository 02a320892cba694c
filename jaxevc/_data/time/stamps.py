"""Dates from their fields, and from whole numbers such as 20240131."""

import calendar
import datetime
from collections.abc import Sequence

import numpy as np

from ..._base.notices import notify

DAY = 86_400  # seconds
DAYS_A_YEAR = 365.2425
_STEPS = {"Y": 365 * DAY, "3M": 90 * DAY, "M": 30 * DAY, "W": 7 * DAY, "D": DAY, "h": 3600, "m": 60}
_NO_DAY = np.datetime64("NaT", "D")


class DateProblem(ValueError):
    """The dates cannot be read as they stand. It matters only if they are needed."""


def distinct(moments: np.ndarray) -> np.ndarray:
    """`np.unique`, whose hash table is many times slower on dates, which are mostly in order."""
    ordered = np.sort(moments, kind="stable")
    return np.delete(ordered, np.flatnonzero(ordered[1:] == ordered[:-1]))


def days_in(months: Sequence[int]) -> float:
    """Of an average year."""
    return sum(DAYS_A_YEAR - 337 if x == 2 else calendar.monthrange(1, x)[1] for x in set(months))


def from_fields(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    """Days, with NaT where the fields are missing or name no real date."""
    is_valid = (np.abs(year) < 1e6) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = (
        np.where(is_valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    )
    days = months.astype("datetime64[D]") + np.where(is_valid, day - 1, 0).astype("timedelta64[D]")
    return np.where(is_valid & (days.astype("datetime64[M]") == months), days, _NO_DAY)


def with_time(days: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """24:00 is the end of its own day, and stays in it."""
    seconds = np.nan_to_num(np.where(seconds >= DAY, DAY - 1, seconds))
    if (seconds % 1).any():
        return in_whole_units(days + np.round(1e6 * seconds).astype("timedelta64[us]"))
    return days + seconds.astype("timedelta64[s]") if seconds.any() else days


def in_whole_units(stamps: np.ndarray) -> np.ndarray:
    """Days or seconds, unless it takes parts of a second to tell the stamps apart."""
    seconds, days = stamps.astype("datetime64[s]"), stamps.astype("datetime64[D]")
    has_parts = seconds.dtype != stamps.dtype and not np.array_equal(seconds, stamps, True)
    if has_parts and len(distinct(seconds)) < len(distinct(fine := stamps.astype("M8[us]"))):
        return fine
    return days if ((seconds == days) | np.isnat(days)).all() else seconds


def has_time_of_day(stamps: np.ndarray) -> bool:
    return np.datetime_data(stamps.dtype)[0] not in ("Y", "M", "D")


def seconds_of(stamps: np.ndarray) -> np.ndarray:
    """Since 1970. They are whole numbers unless the stamps have parts of a second."""
    if stamps.dtype == "datetime64[us]":
        return stamps.astype(np.int64) / 1e6
    return stamps.astype("datetime64[s]").astype(np.int64)


def at_coarser_step(*records: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each stamp as the start of its year, quarter, month, week, day, hour or minute: the longest
    of those that the coarser record's step reaches, and in which no two stamps of a record meet."""
    known = [distinct(x[~np.isnat(x)]) for x in records]
    step = max((np.median(np.diff(seconds_of(x))) for x in known if len(x) > 1), default=0)
    for unit, length in _STEPS.items():
        if step >= 0.9 * length and all(len(distinct(_floor(x, unit))) == len(x) for x in known):
            return tuple(_floor(x, unit) for x in records)
    return records


def _floor(stamps: np.ndarray, unit: str) -> np.ndarray:
    if unit == "W":  # NumPy's weeks start on a Thursday
        stamps = stamps.astype("datetime64[D]") + np.timedelta64(3, "D")
    return stamps.astype(f"datetime64[{unit}]")


def gaps_of(seconds: np.ndarray) -> np.ndarray:
    """Rounded, so that equal steps of under a second compare equal."""
    return np.diff(seconds).round(5)


def from_stamps(stamps: np.ndarray) -> np.ndarray:
    """2024, 202401, 20240131, 2024013112 and so on to the second. NaT where they are not."""
    known = stamps[np.isfinite(stamps)]
    pairs = int(np.clip((np.log10(max(np.median(known), 1)) - 2) // 2, 0, 5)) if len(known) else 0
    is_valid = (stamps == np.round(stamps)) & (stamps >= 1)
    fields, rest = list[np.ndarray](), np.where(is_valid, stamps, np.nan)
    for _ in range(pairs):
        rest, field = np.divmod(rest, 100)
        fields.insert(0, field)
    is_valid &= (rest >= 1000) & (rest < 3000) if pairs else rest <= 9999
    month, day, hour, minute, second = (
        fields + [np.ones(1)] * (2 - min(pairs, 2)) + [np.zeros(1)] * min(5 - pairs, 3)
    )
    is_valid &= (hour <= 24) & (minute < 60) & (second < 60)
    days = from_fields(np.where(is_valid, rest, np.nan), month, day)
    if not pairs:
        return days.astype("datetime64[Y]")
    return with_time(days, np.where(is_valid, 3600 * hour + 60 * minute + second, 0))


def from_decimal_years(years: np.ndarray) -> np.ndarray:
    """Years, months as twelfths, or anything finer as a share of its own year."""
    steps = np.diff(np.unique(years[np.isfinite(years)]))
    if (steps > 0.9).all():
        return from_stamps(np.floor(years))
    if (steps > 0.9 / 12).all():
        months = (years - 1970) * 12 + 0.05
        return from_fields(1970 + months // 12, 1 + months % 12 // 1, 1)
    start, end = (from_fields(years // 1 + i, 1, 1) for i in (0, 1))
    hours = np.nan_to_num(years % 1 * 24 * (end - start).astype(float)).round()
    return start + (3600 * hours).astype("timedelta64[s]")


def with_century(year: np.ndarray, is_short: np.ndarray) -> np.ndarray:
    if is_short.any():
        this_year = datetime.date.today().year
        year = np.where(is_short, this_year - (this_year - year) % 100, year)
        notify(f"Two-digit years were read as {np.nanmin(year):.0f} to {np.nanmax(year):.0f}.")
    return year
