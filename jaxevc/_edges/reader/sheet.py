"""A rectangle of cells under column names, whatever format it came from."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ..._base.notices import listing, notify
from .cells import Row, kind_of
from .layout import find_layout
from .options import check_shape, option

_SAMPLE_ROWS = 500
_SAMPLE_CELLS = 20_000
_CHUNK_CELLS = 100_000
_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|mean|mittel(wert)?|moyenne|average|avg|median|std|count"
    r"|m(ax|in)(imum)?)\b[.: ]*",
    re.IGNORECASE,
)


class Sheet(NamedTuple):
    names: list[str] | None  # None when there is no header
    columns: list[pl.Series]  # text, or numbers where the format has types
    lines: np.ndarray  # each row's number as the user sees it
    delimiter: str | None = None


def collect(rows: Iterator[Row], header: int | None, delimiter: str | None) -> Sheet:
    rows = (row for row in rows if row.is_comment or "".join(row.cells).strip())
    sample, cells = [], 0
    for row in rows:
        check_shape(1, len(row.cells))
        sample.append(row)
        if row.line > (header or 0) and not row.is_comment:
            cells += max(len(row.cells), _SAMPLE_CELLS // _SAMPLE_ROWS)
            if cells > _SAMPLE_CELLS and len(sample) > 20:
                break
    names, width, first_line = find_layout(sample, header)
    body = itertools.chain((row for row in sample if row.line >= first_line), rows)
    body = _regular(_without_footer(_without_comments(body)), width, names, delimiter)

    chunks, lines = [], []
    while chunk := list(itertools.islice(body, max(_CHUNK_CELLS // width, 1))):
        lines.append(np.array([row.line for row in chunk]))
        check_shape(sum(map(len, lines)), width)
        by_column = zip(*(row.cells for row in chunk), strict=True)
        chunks.append([pl.Series(values=cells, dtype=pl.String) for cells in by_column])
    if not chunks:
        raise ValueError("The table has a header but no rows of data.")
    columns = [pl.concat(pieces, rechunk=True) for pieces in zip(*chunks, strict=True)]
    return Sheet(names, columns, np.concatenate(lines), delimiter)


def _without_comments(rows: Iterator[Row]) -> Iterator[Row]:
    skipped = []
    for row in rows:
        if row.is_comment:
            skipped.append(row.line)
        else:
            yield row
    if skipped:
        notify(f"Skipped row {listing(skipped)} among the data, as comments.")


def _without_footer(rows: Iterator[Row]) -> Iterator[Row]:
    """All but the notes and totals at the very end. The last rows are held back until it comes."""
    held: list[Row] = []
    for row in rows:
        held.append(row)
        if len(held) == 1000:
            yield from held[:900]
            del held[:900]
    footer = []
    while len(held) > 1 and _is_footer(held[-1], held[0]):
        footer.append(held.pop().line)
    yield from held
    if footer:
        notify(f"Skipped row {listing(footer[::-1])} below the data, as notes or totals.")


def _is_footer(row: Row, usual: Row) -> bool:
    cells = [cell.strip() for cell in row.cells if cell.strip()]
    if _TOTAL.fullmatch(cells[0]):
        return not _TOTAL.fullmatch(usual.cells[0].strip())
    kinds = [kind_of(cell) for cell in cells]
    is_sparse = len(cells) == 1 or len(row.cells) != len(usual.cells)
    starts_oddly = kinds[0] == "text" and kind_of(usual.cells[0]) != "text"
    return set(kinds) == {"text"} or (is_sparse and starts_oddly)


def _regular(
    rows: Iterator[Row], width: int, names: list[str] | None, delimiter: str | None
) -> Iterator[Row]:
    """Rows of exactly `width` cells."""
    named = max((j + 1 for j, name in enumerate(names or []) if name), default=width)
    short = []
    for row in rows:
        length = len(row.cells)
        if length != width:
            # In aligned text, nothing says which cell of a short row is the absent one.
            if "".join(row.cells[width:]).strip() or (length < width and delimiter == " "):
                raise ValueError(
                    f"Row {row.line} has {length} cells where the table has {width}. Write NA for "
                    f"a missing value, quote a cell that holds the delimiter, or set "
                    f"{option('delimiter')}."
                )
            if length < named and delimiter is not None:
                short.append(row.line)
            row = Row(row.line, (row.cells + [""] * width)[:width])
        yield row
    if short:
        notify(f"Row {listing(short)} ended early; the absent cells were read as missing.")
