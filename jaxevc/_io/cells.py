"""What a cell's text can be: missing, a number, a date, or anything else."""

import functools
import re
from typing import NamedTuple

from .._data.time.date_text import is_date

# Compared in lower case. #DIV/0! and its kin are not here: they are faults to report.
MISSING_SPELLINGS = (
    *("", "na", "n/a", "n.a.", "n.a", "<na>", "#n/a", "#na", "#nv", "nan", "-nan", "nat"),
    *("null", "nil", "none", "missing", "no data", "nd", "n.d.", "k.a."),
    *("-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "?", "\\n"),
)

# These patterns are written in the syntax that Python and Polars share.
SPACERS = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
UNIT_SIGNS = r"\s*[$€£¥%]\s*"


def number_pattern(decimal: str) -> str:
    """A number with this decimal mark. The other mark, or a space, may group its thousands."""
    group = "," if decimal == "." else "."
    grouped = f"[1-9][0-9]{{0,2}}(?:[{group}{SPACERS}][0-9]{{3}})+"
    digits = f"(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return f"^[+-]?{digits}(?:[eE][+-]?[0-9]+)?$"


_NUMBER = re.compile(f"{number_pattern('.')}|{number_pattern(',')}")
# Footnotes, and agencies' letters such as E for an estimate. Not k or M, which would multiply.
_SYMBOLS, _LETTER = r"[*#†‡!]+", "[ABDEPRabdepr]"
MARK = rf"([0-9])\s?(?:{_SYMBOLS}|{_LETTER}|\({_LETTER}\)|\[{_LETTER}\])$"
_DRESSING = re.compile(
    rf"{UNIT_SIGNS}|^['(]|\)$|{_SYMBOLS}$|(?:(?<=\.\d)|(?<=\.\d\d))\s?{_LETTER}$"
)


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """One of "blank", "missing", "number", "date" and "text"."""
    cell = cell.strip()
    if cell.lower() in MISSING_SPELLINGS:
        return "missing" if cell else "blank"
    if _NUMBER.match(_DRESSING.sub("", cell).replace("\N{MINUS SIGN}", "-")):
        return "number"
    return "date" if is_date(cell) else "text"


# A row's number in the file, and its cells. A plain tuple, because there may be millions.
Record = tuple[int, list[str]]


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False
