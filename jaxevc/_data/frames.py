"""pandas, Polars and Arrow frames as columns, and the names of columns that are no variables.

None of those libraries is imported here.
"""

import re
from typing import Any

import numpy as np

from .._base.arrays import ArrayLike
from .._base.notices import listing, notify, quoted
from .._base.table import Names
from .time.dates import holds_dates

_YEAR = r"years?|yrs?|yy(?:yy)?|jahr|ann[eé]e|anno|a[nñ]o|jaar"
STATION_NAME = re.compile(
    r"(.*[ _.])?(stn|stations?|sites?|gauges?|buoy|location|ticker|symbol|poste)"
    r"([ _.]?(no|nr|num|number|code|id|name))?|staid",
    re.IGNORECASE,
)
# A name alone is not enough: NO may be Norway, and DD a share. Unless they are in order, the
# numbers under such a name must be whole and no larger than the bound.
_NAMED = {
    "year": (_YEAR, 9999),
    "month": (r"months?|mon?|mn?th|monat|mois|mes|maand", 12),
    "day": (r"day|dd|dy|tag|jour|d[ií]a|dag", 366),
    "hour": (r"hours?|hh|hr|stunde|heure", 24),
    "minute": (r"minutes?", 59),
    "date": (
        r"(.*[ _.])?(dates?|datum)([ _.].*)?|fecha|date_?time|time_?stamp|[ya]{2,4}mm(dd|jj).*"
        r"|epoch|unix.?time",
        np.inf,
    ),
    "day of the year": (r"doy|day.?of.?(the.)?year|[jy]day|julian.?day", 366),
    "time": (r"time|zeit|hhmm|week|quarter", 2400),
    "index": (r"index|idx|row(.?names?)?|obs|rec(ord)?|seq|cycle|n[or°]\.?|#", -1),
    "identifier": (
        r"(.*[ _.])?id|stn|staid|station|(site|station|gauge)[ _.]?(id|no|number|code)|num_poste"
        r"|unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__",
        np.inf,
    ),
    "bookkeeping": (
        r"(period|days|number|no\.?) (of|over which) .*(meas|accum|obs|read).*|n_?obs",
        366,
    ),
    "flag": (r"(.*[ _.])?(flags?|qc|qual\w*|cd|codes?|status|grade)([ _.].*)?|qn?_.*|.*_qf?", 9999),
}
_NAMES = {role: re.compile(names, re.IGNORECASE) for role, (names, _) in _NAMED.items()}
YEAR_WORD = re.compile(rf"(^|[\W_]|water|hydro)({_YEAR}|wy)($|[\W_])", re.IGNORECASE)
_LABELS = ("year", "month", "day", "hour", "date", "identifier")


def role_by_name(name: str) -> str | None:
    return next((role for role, names in _NAMES.items() if names.fullmatch(name)), None)


def largest_value(role: str) -> float:
    return _NAMED[role][1]


def names_the_date(name: str) -> bool:
    return role_by_name(name.strip()) in ("date", "year", "time")


def is_frame(x: object) -> bool:
    """Whether x is a pandas, Polars or Arrow table."""
    return hasattr(x, "column_names") or (hasattr(x, "columns") and hasattr(x, "to_numpy"))


def frame_columns(frame: Any) -> list[tuple[str, Any]]:
    if hasattr(frame, "column_names"):
        # pandas leaves its unnamed index among the columns. It counts only if it holds dates.
        pairs = zip(frame.column_names, frame.columns, strict=True)
        return [(k, x) for k, x in pairs if not k.startswith("__index_level_") or holds_dates(x)]
    items = frame.items() if hasattr(frame, "items") else zip(frame.columns, frame, strict=True)
    return [
        (" ".join(map(str, k)) if isinstance(k, tuple) else str(k), column) for k, column in items
    ]


def frame_parts(
    columns: list[tuple[str, Any]], index: Any
) -> tuple[np.ndarray, Names, ArrayLike | None, dict[str, str]]:
    """The index gives the dates if it can, and otherwise the first column of dates."""
    numbers = [_numbers(column) for _, column in columns]
    others = [pair for pair, values in zip(columns, numbers, strict=True) if values is None]
    if text := [name for name, column in others if not holds_dates(column)]:
        raise ValueError(
            f"These columns are not numeric: {listing(text)}. Select the variables only, or if "
            "one names the station of each row, pass it to jaxevc.widen."
        )
    level = dated_level(index)
    sources = [("the index", level)] * (level is not None) + [(f"column {x}", c) for x, c in others]
    if len(sources) > 1:
        notify(f"The dates are those of {sources[0][0]}, not {sources[1][0]}; choose with dates=.")
    kept = [(name, x) for (name, _), x in zip(columns, numbers, strict=True) if x is not None]
    for name, x in kept:
        if role_by_name(name) in _LABELS and (x % 1 == 0)[~np.isnan(x)].all():
            notify(f"Column {name} is being used as a variable; drop it if it is a label.")
    values = np.array([x for _, x in kept], float).T
    dates = sources[0][1] if sources else None
    return values, tuple(name for name, _ in kept), dates, {name: "date" for name, _ in others}


def dated_level(index: Any) -> Any:
    """The level of a pandas index that holds dates, if there is one."""
    levels = [index.get_level_values(i) for i in range(getattr(index, "nlevels", 0))]

    def is_dated(level: Any) -> bool:
        role = role_by_name(str(level.name))
        return holds_dates(level) or role == "year" or (role == "date" and _are_stamps(level))

    dates = next(filter(is_dated, levels), None)
    labels = [level for level in levels if level is not dates and level.nunique() > 1]
    if dates is not None and labels and dates.duplicated().mean() > 0.1:
        notify(
            f"This is a long table: the rows of index level {quoted(labels[0].name)} are pooled. "
            "Make them variables with jaxevc.widen."
        )
    return dates


def _are_stamps(level: Any) -> bool:
    return bool(level.astype(str).str.fullmatch(r"\d{8,14}").all())


def _numbers(column: Any) -> np.ndarray | None:
    if not hasattr(column, "dtype"):  # Arrow
        is_numeric = re.match("u?int|(half)?float|double|decimal", str(column.type))
        return np.asarray(column.cast("double", safe=False)) if is_numeric else None
    if hasattr(column.dtype, "is_numeric"):  # Polars
        return column.alias("").cast(float).to_numpy() if column.dtype.is_numeric() else None
    return column.to_numpy(dtype=float, na_value=np.nan) if column.dtype.kind in "fiu" else None
