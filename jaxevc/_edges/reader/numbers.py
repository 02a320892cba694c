"""From columns of text to numbers: the decimal mark, bad cells, and codes for missing values."""

import numpy as np
import polars as pl

from ..._base.notices import counted, notify
from .cells import ANY_NUMBER, MISSING_SPELLINGS, SPACERS, UNIT_SIGNS, number_pattern, quoted
from .options import option

_CODES = (-999999, -99999, -32768, -9999.99, -9999.9, -9999, -999.99, -999.9, -999, -1e30)
# These are also ordinary values, so they are suspect only far from the rest.
_CODES_IF_APART = (-99.99, -99.9, -99, 999, 999.9, 9999, 9999.9, 99999, 999999, 1e20)


def tidy(column: pl.Series, missing: tuple[str, ...]) -> pl.Series:
    """Trimmed, and null where a value is missing."""
    if column.dtype != pl.String:
        return column.fill_nan(None)
    text = pl.first().str.strip_chars()
    spellings = [*MISSING_SPELLINGS, *(code.lower() for code in missing)]
    return (
        column.to_frame()
        .select(pl.when(~text.str.to_lowercase().is_in(spellings)).then(text))
        .to_series()
    )


def undress(column: pl.Series) -> pl.Series:
    """Without what a spreadsheet puts around a number: signs of units, and brackets for minus."""
    if not column.str.contains("[$€£¥%'(\N{MINUS SIGN}]").any():
        return column
    column = column.str.replace_all(f"{UNIT_SIGNS}|^'", "").str.replace_all("\N{MINUS SIGN}", "-")
    return column.str.replace(r"^\((.*)\)$", "-${1}")


def looks_numeric(column: pl.Series) -> pl.Series:
    if column.dtype != pl.String:
        return column.is_not_null()
    return undress(column).str.contains(ANY_NUMBER).fill_null(False)


def find_decimal(columns: list[pl.Series], lines: np.ndarray, delimiter: str | None) -> str:
    """The mark that most cells call for. 1,234 and 1.234 alone call for neither."""
    votes, doubtful = {".": 0, ",": 0}, None
    for column in (undress(column) for column in columns if column.dtype == pl.String):
        as_point, as_comma = (column.str.contains(number_pattern(mark)) for mark in ".,")
        votes["."] += int((as_point & ~as_comma).sum())
        votes[","] += int((as_comma & ~as_point).sum())
        is_open = as_point & as_comma & column.str.contains("[.,]")
        if doubtful is None and is_open.any():
            row = int(is_open.arg_true()[0])
            # Three decimals are commonplace. They are doubtful where a decimal comma is likely,
            # or where smaller values have no decimals at all.
            has_bare = delimiter != "," and column.str.contains("^[+-]?[1-9][0-9]{0,2}$").any()
            if "," in column[row] or delimiter == ";" or has_bare:
                doubtful = f"Row {lines[row]}, column {quoted(column.name)}: {quoted(column[row])}"
    if doubtful and votes["."] == votes[","]:
        raise ValueError(
            f"{doubtful} could have a decimal mark or a thousands separator, and no other cell "
            f"settles it. Give the decimal mark, . or , with {option('decimal')}."
        )
    return "," if votes[","] > votes["."] else "."


def to_numbers(column: pl.Series, decimal: str) -> np.ndarray:
    """NaN where a cell is missing or is no number."""
    if column.dtype != pl.String:
        return column.to_numpy()
    simple = column if decimal == "." else column.str.replace_many({",": ".", ".": "?"})
    if (values := simple.cast(pl.Float64, strict=False)).null_count() == column.null_count():
        return values.to_numpy()
    column = undress(column)
    is_number = column.str.contains(number_pattern(decimal)).fill_null(False).to_numpy()
    plain = column.str.replace_all(f"[{',' if decimal == '.' else '.'}{SPACERS}]", "")
    values = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return np.where(is_number, values.to_numpy(), np.nan)


def either_way(column: pl.Series) -> np.ndarray:
    """For columns that are no variables, and so have no say in the decimal mark."""
    return np.fmin(to_numbers(column, "."), to_numbers(column, ","))


def read_variable(
    column: pl.Series, decimal: str, lines: np.ndarray, missing: tuple[str, ...]
) -> np.ndarray:
    """A variable's values. Every cell must be a finite number or missing."""
    values, name = to_numbers(column, decimal), quoted(column.name)
    if len(bad := np.flatnonzero(~np.isfinite(values) & column.is_not_null().to_numpy())):
        cell = column[int(bad[0])]
        is_infinite = np.isinf(values[bad[0]]) or str(cell).lower().lstrip("+-") in (
            "inf",
            "infinity",
        )
        problem = "is infinite" if is_infinite else "is not a number"
        if not is_infinite and looks_numeric(column)[int(bad[0])]:
            problem += f" with the decimal mark {decimal!r} (see {option('decimal')})"
        raise ValueError(
            f"Row {lines[bad[0]]}, column {name}: {quoted(cell)} {problem}"
            f"{f', one of {len(bad):,} such cells' if len(bad) > 1 else ''}. Correct it, "
            f"declare it with {option('missing')}, or leave the column out with "
            f"{option('columns')}."
        )
    if column.dtype == pl.String and column.str.contains(f"{UNIT_SIGNS}|^\\(").any():
        notify(f"In column {name}, currency and percent signs were ignored, and (1) is read as -1.")
    declared = pl.Series(missing, dtype=pl.String).cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.isin(values, declared), np.nan, values)


def notify_of_codes(values: np.ndarray, names: list[str]) -> None:
    is_code = np.isin(values, _CODES + _CODES_IF_APART)
    found: dict[float, list[int]] = {}
    for j in np.flatnonzero(is_code.any(0)):
        rest = values[~is_code[:, j] & ~np.isnan(values[:, j]), j]
        for code in np.unique(values[is_code[:, j], j]):
            is_apart = not len(rest) or np.abs(rest - code).min() > np.ptp(rest) / 2
            if code in _CODES or is_apart:
                found.setdefault(code, []).append(int(j))
    for code, columns in found.items():
        count = int((values[:, columns] == code).sum())
        others = f" and {len(columns) - 1} more" if len(columns) > 1 else ""
        notify(
            f"{code:g} looks like a code for a missing value, but was read as a number "
            f"({counted(count, 'cell')} in column {quoted(names[columns[0]])}{others}). "
            f"Declare it with --missing {code:g} (missing= in Python)."
        )
