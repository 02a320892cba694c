"""Dates as people write them. The time of day is ignored."""

import re

import numpy as np
import polars as pl

from ..._base.notices import notify
from .options import option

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
_TIME = re.compile(
    r"[t ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|[a-z]{3,4}|[+-]\d\d:?\d*)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_MONTH = r"(?P<m>[a-zäéû]{3,10})\.?"
_DAY = r"(?P<d>\d{1,2})(?:st|nd|rd|th)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
# "open" is a form whose order of day and month the text does not settle.
_FORMS = [
    (order, re.compile(pattern))
    for order, pattern in (
        ("fixed", r"(?P<y>\d{4})[-/.](?P<m>\d{1,2})[-/.](?P<d>\d{1,2})"),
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


class DateProblem(ValueError):
    """The dates cannot be read as they stand. It matters only if they are needed."""


def _form_of(text: str) -> tuple[str, re.Pattern[str]] | None:
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower())) if len(text) < _LONGEST else ""
    for order, pattern in _FORMS:
        if (match := pattern.fullmatch(text)) and (match["m"].isdigit() or match["m"] in _MONTHS):
            return order, pattern
    return None


def is_date(text: str) -> bool:
    return _form_of(text) is not None


def with_month_numbers(cells: pl.Series) -> pl.Series:
    """Month names replaced by their numbers, still as text."""
    return cells.str.to_lowercase().replace(list(_MONTHS), list(map(str, _MONTHS.values())))


def _fields(texts: pl.Series) -> np.ndarray:
    """Year, month, day (taking the day first), place in `_ORDERS`, and digits in the year.

    The first unread cell picks a form, which then reads all the cells that it can at once. From
    the first cell that is no date, the fields are left at zero.
    """
    bare = texts.str.to_lowercase().str.replace(_TIME.pattern, "").str.replace(_WEEKDAY.pattern, "")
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


def parse_dates(cells: pl.Series, lines: np.ndarray, date_order: str | None) -> np.ndarray:
    """One datetime64 day per cell, NaT where the cell is null."""
    present = cells.is_not_null().to_numpy()
    texts, lines = cells.drop_nulls(), lines[present]
    year, month, day, order, digits = list(_fields(texts))

    def where(i: int | np.integer) -> str:
        return f"Row {lines[i]}, column {cells.name!r}: {texts[int(i)][:40]!r}"

    def check(is_bad: np.ndarray) -> None:
        if is_bad.any():
            raise DateProblem(
                f"{where(np.argmax(is_bad))} is not a date. Correct it, or give the order of its "
                f"parts with {option('date_order')}."
            )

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
    if (digits == 2).any():
        this_year = np.datetime64("today", "Y").astype(int) + 1970
        year = np.where(digits == 2, this_year - (this_year - year) % 100, year)
        notify(f"Column {cells.name!r} has two-digit years, read as {year.min()} to {year.max()}.")

    parsed = from_fields(year, month, day)
    check(np.isnat(parsed))
    dates = np.full(len(cells), np.datetime64("NaT", "D"))
    dates[present] = parsed
    return dates


def from_fields(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    """Days, with NaT where the fields are missing or name no real date."""
    is_valid = np.isfinite(year + month + day) & (month >= 1) & (month <= 12)
    months = (
        np.where(is_valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    )
    days = months.astype("datetime64[D]") + np.where(is_valid, day - 1, 0).astype("timedelta64[D]")
    return np.where(
        is_valid & (days.astype("datetime64[M]") == months), days, np.datetime64("NaT", "D")
    )
