"""From cells to numbers: gaps, the decimal mark, and bad cells."""

from typing import NamedTuple

import numpy as np
import polars as pl

from .._base.notices import counted, notify, option, quoted
from .._data.sentinels import without_codes
from .cells import MARK, MISSING_SPELLINGS, SPACERS, UNIT_SIGNS, number_pattern
from .options import Options
from .sheet import Sheet

_CELLS_AT_A_TIME = 2**21


class Column(NamedTuple):
    name: str
    cells: pl.Series  # trimmed text or numbers, null where a value is missing
    is_present: np.ndarray
    by_mark: dict[str, np.ndarray]  # the numbers under each decimal mark, NaN where there is none

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == pl.String

    @property
    def numbers(self) -> np.ndarray:
        """For columns that are no variables, and so have no say in the decimal mark."""
        return np.fmin(*self.by_mark.values())

    def place(self, line: int) -> str:
        return f"Row {line}, column {quoted(self.name)}"

    def cell(self, row: int | np.integer) -> str:
        return quoted(self.cells[int(row)])


def columns_of(sheet: Sheet, names: list[str], options: Options) -> list[Column]:
    """Many short columns are read as one long one, which is far quicker."""
    n, columns = len(sheet.lines), dict[int, Column]()
    texts = [j for j, cells in enumerate(sheet.columns) if cells.dtype == pl.String]
    # Without a comma in any cell of a comma-separated file, nothing calls for a decimal comma.
    is_plain = sheet.delimiter == "," and options.decimal != ","
    is_plain = is_plain and not any(
        sheet.columns[j].str.contains(",", literal=True).any() for j in texts
    )
    step = max(1, _CELLS_AT_A_TIME // n)
    for some in (texts[i : i + step] for i in range(0, len(texts), step)):
        cells = _tidied(pl.concat([sheet.columns[j] for j in some], rechunk=True), options.missing)
        is_present, point = cells.is_not_null().to_numpy(), _to_numbers(cells, ".")
        comma = point if is_plain else _to_numbers(cells, ",")
        for i, j in enumerate(some):
            rows = slice(i * n, (i + 1) * n)
            marks = {".": point[rows], ",": comma[rows]}
            columns[j] = Column(names[j], cells.slice(i * n, n), is_present[rows], marks)
    for j in set(range(len(names))) - set(texts):
        values = sheet.columns[j].to_numpy()
        marks = dict.fromkeys(".,", values)
        columns[j] = Column(names[j], sheet.columns[j], ~np.isnan(values), marks)
    return [columns[j] for j in range(len(names))]


def _tidied(cells: pl.Series, missing: tuple[str, ...]) -> pl.Series:
    text = pl.first().str.strip_chars()
    spellings = [*MISSING_SPELLINGS, *(code.lower() for code in missing)]
    is_value = ~text.str.to_lowercase().is_in(spellings)
    return cells.to_frame().select(pl.when(is_value).then(text)).to_series()


def _to_numbers(cells: pl.Series, decimal: str) -> np.ndarray:
    group = "," if decimal == "." else "."
    simple = cells if decimal == "." else cells.str.replace_many({",": ".", ".": "?"})
    values = simple.cast(pl.Float64, strict=False).to_numpy(writable=True)
    if np.isnan(values).sum() == cells.null_count():
        return values
    # Only cells with some dress or with groups of thousands need the slow way.
    is_fancy = cells.str.contains(f"[$€£¥%'(\N{MINUS SIGN}]|[{group}{SPACERS}][0-9]{{3}}")
    if len(rows := np.flatnonzero(np.isnan(values) & is_fancy.fill_null(False).to_numpy())):
        bare = cells[rows].str.replace_all(f"{UNIT_SIGNS}|^'", "")
        bare = bare.str.replace_all("\N{MINUS SIGN}", "-").str.replace(r"^\((.*)\)$", "-${1}")
        plain = bare.str.replace_all(f"[{group}{SPACERS}]", "").str.replace(",", ".", literal=True)
        is_number = bare.str.contains(number_pattern(decimal)).to_numpy()
        values[rows] = np.where(is_number, plain.cast(pl.Float64, strict=False).to_numpy(), np.nan)
    return values


def find_decimal(columns: list[Column], lines: np.ndarray, delimiter: str | None) -> str:
    """The mark that most cells call for. 1,234 and 1.234 alone call for neither."""
    lead = sum(
        int(np.isnan(x.by_mark[","]).sum() - np.isnan(x.by_mark["."]).sum()) for x in columns
    )
    for column in columns if lead == 0 else ():
        if len(rows := np.flatnonzero(np.fmax(*column.by_mark.values()) > column.numbers)):
            # Three decimals are commonplace. They are doubtful where a decimal comma is likely,
            # or where smaller values have no decimals at all.
            has_bare = (
                delimiter != "," and column.cells.str.contains("^[+-]?[1-9][0-9]{0,2}$").any()
            )
            if "," in column.cell(rows[0]) or delimiter == ";" or has_bare:
                raise ValueError(
                    f"{column.place(lines[rows[0]])}: {column.cell(rows[0])} could have a decimal "
                    "mark or a thousands separator, and no other cell settles it. Give the "
                    f"decimal mark, . or , with {option('decimal')}."
                )
    return "," if lead < 0 else "."


def read_variables(
    columns: list[Column], decimal: str, lines: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    """(n, p). Every cell must be a finite number or missing."""
    columns = [_without_marks(column, decimal) for column in columns]
    for column in columns:
        if len(bad := np.flatnonzero(~np.isfinite(column.by_mark[decimal]) & column.is_present)):
            raise ValueError(
                f"{column.place(lines[bad[0]])}: {column.cell(bad[0])} "
                f"{_fault(column, bad[0], decimal)}"
                f"{f', one of {len(bad):,} such cells' if len(bad) > 1 else ''}. Correct it, "
                f"declare it with {option('missing')}, or leave the column out with "
                f"{option('columns')}."
            )
        if column.is_text and column.cells.str.contains(r"[$€£¥%]|^\W*\(").any():
            notify(
                f"In column {quoted(column.name)}, currency and percent signs were ignored, and "
                "(1) is read as -1."
            )
    values = np.column_stack([column.by_mark[decimal] for column in columns])
    return without_codes(values, codes)


def _without_marks(column: Column, decimal: str) -> Column:
    rows = np.flatnonzero(np.isnan(column.by_mark[decimal]) & column.is_present)
    if not len(rows) or not column.is_text:
        return column
    values = column.by_mark[decimal].copy()
    values[rows] = _to_numbers(column.cells[rows].str.replace(MARK, "${1}"), decimal)
    if len(marked := rows[~np.isnan(values[rows])]):
        notify(
            f"In column {quoted(column.name)}, the mark after the number was dropped in "
            f"{counted(len(marked), 'cell')}, such as {column.cell(marked[0])}. The numbers were "
            "kept."
        )
    return column._replace(by_mark=column.by_mark | {decimal: values})


def _fault(column: Column, row: np.integer, decimal: str) -> str:
    if np.isinf(column.numbers[row]):
        return "is infinite"
    if np.isnan(column.numbers[row]):
        return "is not a number"
    return f"is not a number with the decimal mark {decimal!r} (see {option('decimal')})"
