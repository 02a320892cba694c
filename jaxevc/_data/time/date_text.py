"""Dates as people write them. A time zone is ignored, so every time stays local."""

import re
from collections.abc import Callable
from datetime import datetime

import numpy as np
import polars as pl

from ..._base.notices import option, quoted
from .stamps import DateProblem, from_fields, from_stamps, with_century, with_time

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "january januar janvier enero",
            "february februar février febrero",
            "march märz mrz mars marzo",
            "april avril abril",
            "may mai mayo",
            "june juni juin junio",
            "july juli juillet julio",
            "august août agosto",
            "september septembre septiembre",
            "october oktober octobre octubre",
            "november novembre noviembre",
            "december dezember décembre diciembre",
        ),
        start=1,
    )
    for full in names.split()
    for name in (full, full[:3], full[:4])
    if name != "jui"
}
_CLOCK = r"(?P<h>\d{1,2}):(?P<min>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?:z|[a-z]{3,4}|(?:utc|gmt)?[+-]\d\d:?\d*)?(?:\[.*\])?"
_TIME = re.compile(rf"[t ,_]+{_CLOCK}{_ZONE}$")
# A time that has no colon, or follows a date with no marks: 2024-01-31 12, 20240131T12:00.
_TERSE = re.compile(r"^\d{4}-\d\d-\d\d[Tt _-]\d\d(\d\d)?Z?$|^\d{8}[Tt _:]?\d\d(:?\d\d){0,2}Z?$")
_ONLY_TIME = re.compile(rf"^{_CLOCK}{_ZONE}$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_MONTH = r"(?P<m>[a-zäéû]{3,10})\.?"
_DAY = r"(?P<d>\d{1,2})(?:st|nd|rd|th)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
# "open" is a form whose order of day and month the text does not settle.
_FORMS = [
    (order, re.compile(pattern))
    for order, pattern in (
        ("fixed", r"(?P<y>\d{4})[-/.](?P<m>\d{1,2})[-/.](?P<d>\d{1,2})"),
        ("fixed", r"(?P<y>\d{4})[年m](?P<m>\d{1,2})(?:[月d](?:(?P<d>\d{1,2})日?)?)?"),
        ("open", rf"(?P<d>\d{{1,2}})[-/](?P<m>\d{{1,2}})[-/]{_YEAR}"),
        ("dotted", rf"(?P<d>\d{{1,2}})\. ?(?P<m>\d{{1,2}})\. ?{_YEAR}"),
        ("fixed", r"(?P<y>\d{4})[-/](?P<m>0?[1-9]|1[0-2])"),
        ("fixed", r"(?P<m>0?[1-9]|1[0-2])[-/](?P<y>\d{4})"),
        ("fixed", rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}"),
        ("fixed", rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+{_YEAR}"),
        ("fixed", rf"(?P<y>\d{{4}})[-/ ]{_MONTH}(?:[-/ ]{_DAY})?"),
        ("fixed", rf"{_MONTH}[-/ ]+{_YEAR}"),
    )
]
_ORDERS = ("fixed", "open", "dotted")
_LONGEST = 60
_REMEDY = f"Correct it, or describe it with {option('date_order')} or {option('date_format')}."


def _form_of(text: str) -> tuple[str, re.Pattern[str]] | None:
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower())) if len(text) < _LONGEST else ""
    for order, pattern in _FORMS:
        if (match := pattern.fullmatch(text)) and (match["m"].isdigit() or match["m"] in _MONTHS):
            return order, pattern
    return None


def _is_split_year(text: str) -> bool:
    """Such as 1981/82, which stands for the year in which it starts."""
    match = re.fullmatch(r"(\d{4}) ?[-/\N{EN DASH}] ?(\d\d|\d{4})", text)
    return match is not None and str(int(match[1]) + 1).endswith(match[2])


def is_date(text: str) -> bool:
    return (
        _is_split_year(text)
        or _form_of(text) is not None
        or (not text.isdigit() and _TERSE.match(text) is not None)
    )


def is_time(text: str) -> bool:
    return _ONLY_TIME.match(text.lower()) is not None


def seconds_of_day(texts: pl.Series) -> np.ndarray:
    """Of the time at the end of each text, and 0 where there is none."""
    if not texts.str.contains(":", literal=True).any():
        return np.zeros(len(texts))
    parts = texts.str.to_lowercase().str.extract_groups(f"(?:^|[t ,_]){_CLOCK}").struct.unnest()
    parts = parts.with_columns(parts["s"].str.replace(",", "."))
    hour, minute, second = (parts[x].cast(float).fill_null(0).to_numpy() for x in ("h", "min", "s"))
    is_am, is_pm = ((parts["half"] == x).fill_null(False).to_numpy() for x in ("am", "pm"))
    return 3600 * np.where(is_am | is_pm, hour % 12 + 12 * is_pm, hour) + 60 * minute + second


def with_month_numbers(cells: pl.Series) -> pl.Series:
    """Month names replaced by their numbers, still as text."""
    if cells.str.len_bytes().le(2).all():
        return cells
    return cells.str.to_lowercase().replace(list(_MONTHS), list(map(str, _MONTHS.values())))


def _fields(texts: pl.Series) -> np.ndarray:
    """Year, month, day (taking the day first), place in `_ORDERS`, and digits in the year.

    The first unread cell picks a form, which then reads all the cells that it can at once. From
    the first cell that is no date, the fields are left at zero.
    """
    bare = texts
    if texts.str.contains("[^-0-9./]").any():
        bare = (
            texts.str.to_lowercase()
            .str.replace(_TIME.pattern, "")
            .str.replace(_WEEKDAY.pattern, "")
        )
    fields, unread = np.zeros((5, len(texts)), int), np.arange(len(texts))
    while len(unread) and (found := _form_of(texts[int(unread[0])])):
        order, pattern = found
        parts = bare[unread].str.extract_groups(f"^(?:{pattern.pattern})$").struct.unnest()
        month = with_month_numbers(parts["m"])
        day = pl.col("d").fill_null("1") if "d" in parts.columns else pl.lit("1")
        numbers = (
            parts.select(
                "y", month, day, order=_ORDERS.index(order), digits=pl.col("y").str.len_chars()
            )
            .cast(pl.Float64, strict=False)
            .to_numpy()
        )
        is_read = ~np.isnan(numbers).any(1)
        if not is_read[0]:
            break
        fields[:, unread[is_read]], unread = numbers[is_read].T, unread[~is_read]
    return fields


def parse_dates(
    cells: pl.Series,
    place: Callable[[int], str],
    date_order: str | None = None,
    date_format: str | None = None,
) -> np.ndarray:
    """One datetime64 per cell, NaT where it is null. `place` names a cell, for messages."""
    rows, texts = np.flatnonzero(cells.is_not_null().to_numpy()), cells.drop_nulls().alias("")

    def where(i: int | np.integer) -> str:
        return f"{place(rows[i])}: {quoted(texts[int(i)])}"

    if date_format is not None:
        parsed = _in_format(texts, date_format, where)
    elif len(texts) > 1 and _is_split_year(texts[0]) and all(map(_is_split_year, texts.unique())):
        parsed = from_stamps(texts.str.head(4).cast(float).to_numpy())
    elif texts.str.contains(r"^\d{4}-\d\d-\d\d$").all() and (days := _iso_days(texts)) is not None:
        parsed = days
    elif len(texts) and texts.str.contains(rf"^\d{{4}}(\d\d){{0,5}}$|{_TERSE.pattern}").all():
        parsed = from_stamps(texts.str.replace_all(r"\D", "").cast(float).to_numpy())
        if np.isnat(parsed).any():
            raise DateProblem(f"{where(np.argmax(np.isnat(parsed)))} is not a date. {_REMEDY}")
    else:
        parsed = with_time(_days(texts, date_order, where), seconds_of_day(texts))
    dates = np.full(len(cells), "NaT", parsed.dtype)
    dates[rows] = parsed
    return dates


def _iso_days(texts: pl.Series) -> np.ndarray | None:
    days = texts.str.to_date("%Y-%m-%d", strict=False, cache=False)
    return None if days.null_count() else days.to_numpy()


def _in_format(texts: pl.Series, date_format: str, where: Callable[[int], str]) -> np.ndarray:
    distinct, first, index = np.unique(texts.to_numpy().astype(str), True, True)
    times = np.empty(len(distinct), "datetime64[s]")
    for i in np.argsort(first):
        try:
            times[i] = datetime.strptime(distinct[i], date_format).replace(tzinfo=None)
        except (ValueError, re.error):
            raise DateProblem(
                f"{where(first[i])} does not have the format {quoted(date_format)}. Correct it, "
                f"or change {option('date_format')}."
            ) from None
    has_only_years = set(re.findall("%(.)", date_format)) <= {"Y", "y"}
    return times[index].astype("datetime64[Y]" if has_only_years else times.dtype)


def _days(texts: pl.Series, date_order: str | None, where: Callable[..., str]) -> np.ndarray:
    year, month, day, order, digits = list(_fields(texts))

    def check(is_bad: np.ndarray) -> None:
        if is_bad.any():
            raise DateProblem(f"{where(np.argmax(is_bad))} is not a date. {_REMEDY}")

    check(digits == 0)
    is_open = order == _ORDERS.index("open")
    if date_order is None and is_open.any():
        day_first, month_first = (day[is_open] > 12).any(), (month[is_open] > 12).any()
        if day_first == month_first:
            example = np.flatnonzero(is_open & (day != month))
            raise DateProblem(
                f"{where(example[0] if len(example) else 0)} could have the day or the month "
                f"first, and the other dates do not settle it. Say dmy or mdy with "
                f"{option('date_order')}."
            )
        swaps = is_open & month_first
    else:
        swaps = (order > 0) & (date_order == "mdy")
    month, day = np.where(swaps, day, month), np.where(swaps, month, day)
    if date_order == "ymd":
        leads = (order > 0) & (digits == 2)
        year, day = np.where(leads, day, year), np.where(leads, year, day)
    parsed = from_fields(with_century(year, digits == 2), month, day)
    check(np.isnat(parsed))
    return parsed
