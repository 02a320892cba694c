"""The one way in for dates. Times stay local: in UTC a row could fall into another block."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.notices import counted, notify
from .stamps import DAY, DateProblem, from_fields, from_stamps, has_time_of_day, in_whole_units

MOST_REPEATS_OF_EVENTS = 0.4  # as a share of the rows; stacked stations give more
_LEAP_CALENDARS = "all_leap", "366_day"


def as_dates(dates: Any, place: Callable[[int], str] = lambda i: f"Date {i + 1}") -> np.ndarray:
    """datetime64 in years, months, days or seconds, from any container of dates, text or stamps."""
    array = np.asarray(_without_zone(dates))
    if array.ndim != 1:
        raise ValueError(
            f"dates must be a sequence with one date per row; got shape {array.shape}."
        )
    if array.dtype.kind == "O":
        array = _from_objects(array)
    if array.dtype.kind in "US":
        import polars as pl

        from .date_text import parse_dates

        texts = pl.Series(np.char.strip(array.astype(str)))
        array = parse_dates(texts.set(texts.is_in(["", "NaT", "nan", "NA"]), None), place)
    elif array.dtype.kind in "iuf":
        numbers, array = array.astype(float), from_stamps(array.astype(float))
        if (np.isnat(array) & ~np.isnan(numbers)).any():
            raise DateProblem(
                "dates must be dates, text, whole years or stamps such as 20240131; got other "
                "numbers."
            )
    if array.dtype.kind != "M":
        raise DateProblem(f"dates must be dates, text or whole years; got {array.dtype}.")
    return in_whole_units(array) if has_time_of_day(array) else array


def in_utc(dates: Any) -> np.ndarray | None:
    """The instants of dates that have a time zone, and None for all others."""
    dates = dates.to_index() if hasattr(dates, "to_index") else dates
    kind = getattr(dates, "dtype", None) or getattr(dates, "type", None)
    if not (getattr(kind, "tz", None) or getattr(kind, "time_zone", None)):
        return None
    is_pandas = hasattr(dates, "tz_convert")
    return np.asarray(getattr(dates, "dt", dates).tz_convert(None) if is_pandas else dates)


def holds_dates(column: Any) -> bool:
    """Whether a column of a frame, an index or a coordinate holds dates, as such or as text."""
    kind = str(getattr(column, "dtype", None) or getattr(column, "type", "")).lower()
    if kind.startswith(("date", "timestamp", "period")):
        return True
    if not kind.lstrip("<>").startswith(("object", "str", "large_string", "u")) or "int" in kind:
        return False
    head = np.asarray(column[:50] if not hasattr(column, "iloc") else column.iloc[:50], object)
    first = next((x for x in head.ravel() if not _is_null(x)), None)
    if isinstance(first, str):
        from .date_text import is_date

        return is_date(first.strip())
    return hasattr(first, "year") or isinstance(first, np.datetime64)


def notify_of_repeats(
    stamps: np.ndarray, most: float = 0.1, values: np.ndarray | None = None
) -> None:
    """If more than the share `most` of the rows repeat a date. Events may well share a year."""
    ordered = np.sort(stamps)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeats) and values is not None:
        rows = np.column_stack([stamps.astype(float), np.nan_to_num(values[:, :64])])
        if (copies := len(rows) - len(np.unique(rows, axis=0))) > 0.9 * len(repeats):
            notify(
                f"{counted(copies, 'whole row')} repeat, with their dates and values, such as that "
                f"of {repeats[0]}. They count twice, so the limits are too narrow. Remove the "
                "copies."
            )
            return
    if len(repeats) > most * len(stamps) and stamps.dtype != "datetime64[Y]":
        notify(
            f"{counted(len(repeats), 'row')} repeat an earlier date, such as {repeats[0]}, "
            "and are pooled. If they come from several stations, use --by (widen in Python). If "
            "they differ in the time of day, name that column too with --date."
        )


def month_of(dates: np.ndarray) -> np.ndarray:
    """From 1 to 12."""
    return dates.astype("datetime64[M]").astype(int) % 12 + 1


def _without_zone(dates: Any) -> Any:
    if hasattr(dates, "to_pylist"):  # Arrow
        is_plain = str(dates.type).startswith(("date", "timestamp")) and "tz=" not in str(
            dates.type
        )
        return dates if is_plain else np.array(dates.to_pylist(), object)
    if hasattr(dates, "to_index") and dates.ndim == 1:  # xarray
        return _without_zone(dates.to_index())
    dtype = getattr(dates, "dtype", None)
    if getattr(dtype, "time_zone", None):  # Polars
        return dates.dt.replace_time_zone(None)
    if getattr(dtype, "tz", None):  # pandas
        return getattr(dates, "dt", dates).tz_localize(None)
    if hasattr(dtype, "pyarrow_dtype"):
        return np.array(list(dates), object)
    if str(dtype).startswith("period["):
        starts = np.asarray(getattr(dates, "dt", dates).to_timestamp())
        return starts.astype("datetime64[Y]") if str(dtype) == "period[Y-DEC]" else starts
    return dates


def _is_null(value: object) -> bool:
    return value is None or str(value) in ("NaT", "nan", "<NA>")


def _from_objects(objects: np.ndarray) -> np.ndarray:
    is_null = np.array([_is_null(x) for x in objects], bool)
    first = next(iter(objects[~is_null]), None)
    if isinstance(first, str | np.datetime64):
        return np.where(is_null, "", objects).astype(str)
    if not hasattr(first, "year"):
        try:
            return np.where(is_null, np.nan, objects).astype(float)
        except (TypeError, ValueError):
            raise DateProblem(f"dates must be dates, text or whole years; got {first!r}.") from None
    fields = np.full((len(objects), 7), np.nan)
    fields[~is_null] = [_fields_of(x) for x in objects[~is_null]]
    year, month, day, hour, minute, second, month_length = fields.T
    start = from_fields(year, month, 1)
    is_360 = getattr(first, "calendar", "") == "360_day"
    days = fields[~is_null, :3]
    if (is_360 or getattr(first, "calendar", "") in _LEAP_CALENDARS) and 1 < len(days) == len(
        np.unique(days, axis=0)
    ):  # daily values meet on the model's day, which stretching would hide
        hour = minute = second = 0 * hour
    offset = np.nan_to_num(DAY * (day - 1) + 3600 * hour + 60 * minute + second // 1)
    # A climate model's month may be longer than the real one, or always 30 days: it is stretched.
    real_length = (
        (start.astype("datetime64[M]") + np.timedelta64(1, "M")).astype(start.dtype) - start
    ).astype(float)
    is_stretched = (month_length > real_length) | is_360
    offset *= np.where(is_stretched & ~is_null, real_length / month_length, 1)
    parts = np.where(is_stretched, 0, np.nan_to_num(fields[:, 5] % 1)) * 1e6
    whole = start + offset.astype("timedelta64[s]")
    return whole + parts.round().astype("timedelta64[us]") if parts.any() else whole


def _fields_of(date: Any) -> list[float]:
    date = getattr(date, "start_time", date)  # a period
    clock = [getattr(date, name, 0) for name in ("hour", "minute", "second")]
    clock[2] += getattr(date, "microsecond", 0) / 1e6 * (not hasattr(date, "calendar"))
    return [
        date.year,
        date.month,
        date.day,
        *clock,
        date.daysinmonth if hasattr(date, "calendar") else 1,
    ]
