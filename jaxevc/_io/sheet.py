"""A rectangle of cells under column names, whatever format it came from.

A header that repeats among the data is skipped, and a second table is left out.
"""

import gc
import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import polars as pl

from .._base.notices import listing, notify, option
from .cells import Record, Row, kind_of
from .layout import Layout, find_layout
from .options import check_shape

_MOST_HEADINGS = 20_000
_SAMPLE_ROWS = 500
_SAMPLE_CELLS = 20_000
_CHUNK_CELLS = 30_000
_LAST_LINES = 100  # among which notes and totals are looked for
_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|mean|mittel(wert)?|moyenne|average|avg|median|std|count"
    r"|m(ax|in)(imum)?)\b[.: ]*",
    re.IGNORECASE,
)


def rows_of_first_table(
    columns: list[pl.Series], lines: np.ndarray, above: list[Row]
) -> np.ndarray:
    """Which rows are data of the first table. `above` holds its header, titles and units."""

    def cells(row: int) -> list[str]:
        return [column[row].strip() for column in columns]

    is_kept = np.ones(len(lines), bool)
    probes = [j for j, cell in enumerate(cells(0)) if kind_of(cell) in ("number", "date")]
    is_wordy = np.ones(len(lines), bool)
    for j in dict.fromkeys(probes[-1:] + probes[:1]):
        is_wordy &= ~columns[j].str.contains(r"^\s*[-+]?[\d.,/:\s-]*\d[\d.,\s]*$").to_numpy()
    wordy = [
        int(i)
        for i in np.flatnonzero(is_wordy)[:_MOST_HEADINGS]
        if probes and i and _are_words(cells(int(i)))
    ]
    known, skipped = {_gist(row.cells) for row in above}, list[int]()
    for run in (
        np.split(np.array(wordy, int), np.flatnonzero(np.diff(wordy) > 1) + 1) if wordy else ()
    ):
        rows, following = [cells(int(i)) for i in run], int(run[-1]) + 1
        if all(sum(map(bool, row)) < 2 for row in rows) and not any(
            _gist(row) in known for row in rows
        ):
            continue  # a note, which is reported as a bad cell
        is_repeat = all(_gist(row) in known for row in rows)
        if not is_repeat and (following == len(lines) or all(map(_is_unread_row(cells(0)), rows))):
            continue
        if is_repeat and (
            following == len(lines)
            or _continues(cells(0), cells(int(run[0]) - 1), cells(following))
        ):
            is_kept[run] = False
            skipped += lines[run].tolist()
            continue
        is_kept[run[0] :] = False
        notify(
            f"A second table starts at row {lines[run[0]]}. Only the first was read; to read the "
            "other, save it as a file of its own."
        )
        break
    if skipped:
        notify(f"Skipped row {listing(skipped)} among the data, where the header repeats.")
    return is_kept


def _are_words(cells: list[str]) -> bool:
    kinds = set(map(kind_of, cells))
    return "text" in kinds and not kinds & {"number", "date"}


def _is_unread_row(usual: list[str]) -> Callable[[list[str]], bool]:
    """A row of data whose cells are codes, such as "x,x", names no columns: its words repeat."""
    numeric = [j for j, cell in enumerate(usual) if kind_of(cell) == "number"]
    return lambda row: (
        len({row[j] for j in numeric if kind_of(row[j]) == "text"}) < min(2, len(numeric))
        or row[0] == usual[0] != ""
    )


def _gist(cells: list[str]) -> tuple[str, ...]:
    """Without the number that some agencies put before each station's column names."""
    return tuple(re.sub(r"^\d+_", "", " ".join(cell.split())) for cell in cells if cell.strip())


def _continues(first: list[str], last: list[str], following: list[str]) -> bool:
    """Whether the dates go on in the same form, and do not start again for no other label."""
    keys = [j for j, cell in enumerate(first) if kind_of(cell) in ("date", "text") or j == 0]
    is_dated = kind_of(first[0]) == "date" or bool(
        re.fullmatch(r"(1[7-9]|20)\d\d(\d\d)*", first[0])
    )
    if first[0].isdigit() and is_dated:
        keys += [j for j in range(1, min(len(first), 4)) if first[j].isdigit()]
        if len(last[0]) != len(following[0]):
            return False
    return not is_dated or any(first[j] != following[j] for j in keys)


class Sheet(NamedTuple):
    names: list[str] | None  # None when there is no header
    columns: list[pl.Series]  # text, or numbers where the format has types
    lines: np.ndarray  # each row's number as the user sees it
    delimiter: str | None = None
    epoch: np.datetime64 = np.datetime64("1899-12-30")  # of spreadsheet day numbers

    def only(self, is_kept: np.ndarray) -> "Sheet":
        if is_kept.all():
            return self
        return self._replace(
            columns=[x.filter(is_kept) for x in self.columns], lines=self.lines[is_kept]
        )


def collect(
    records: Iterator[Record],
    comments: list[Row],
    header: int | None,
    delimiter: str | None,
    text: list[str] | None = None,
) -> Sheet:
    """`text` holds the lines that the records are made from, if there are such."""
    head = _head(records, header)
    last = head[-1].line if head else 0
    layout = find_layout(sorted([*head, *(row for row in comments if row.line < last)]), header)
    if skipped := [row.line for row in comments if row.line >= layout.first_line]:
        notify(f"Skipped row {listing(skipped)} among the data, as comments.")
    body = [(row.line, row.cells) for row in head if row.line >= layout.first_line]
    if not body:
        raise ValueError("The table has a header but no rows of data.")

    parts, odd, count = [], dict[int, list[str]](), 0
    usual = body[0][1]
    if text and delimiter and (middle := _regular_middle(text, last, delimiter, layout.width)):
        parts, count = (
            [_flat_cells(body, layout.width, odd), middle],
            len(body) + len(middle[0]),
        )
        ending = enumerate(text[-_LAST_LINES:], len(text) - _LAST_LINES + 1)
        body, records = [(line, row.split(delimiter)) for line, row in ending], iter(())
    with _garbage_collection_paused():
        for chunk in _chunks(body, records, usual, max(_CHUNK_CELLS // layout.width, 10)):
            check_shape(count := count + len(chunk), layout.width)
            parts.append(_flat_cells(chunk, layout.width, odd))
    lines, cells = (
        np.concatenate([x for x, _ in parts]),
        pl.concat([x for _, x in parts], rechunk=True),
    )
    is_blank = (cells.str.strip_chars() == "").to_numpy().reshape(len(lines), -1).all(1)
    starts = np.flatnonzero(~is_blank) * layout.width
    cells = cells.gather((starts + np.arange(layout.width)[:, None]).ravel().astype(np.uint32))
    columns = [cells.slice(j * len(starts), len(starts)) for j in range(layout.width)]
    sheet = Sheet(layout.names, columns, lines[~is_blank], delimiter)
    above = [row for row in head if row.line < layout.first_line]
    sheet = sheet.only(rows_of_first_table(columns, sheet.lines, above))
    _check_widths(
        {line: odd[line] for line in np.intersect1d(list(odd), sheet.lines).astype(int)},
        layout,
        delimiter,
    )
    return sheet


def _regular_middle(
    text: list[str], start: int, delimiter: str, width: int
) -> tuple[np.ndarray, pl.Series] | None:
    """`_flat_cells` of all but the first and last lines at once, if they need no special care."""
    if delimiter == " " or len(text) < start + 2 * _LAST_LINES:
        return None
    check_shape(len(text) - start - _LAST_LINES, width)
    lines = pl.Series(text[start:], dtype=pl.String)
    if lines.str.contains('"', literal=True).any():
        return None
    lines = lines.head(-_LAST_LINES)
    rows = lines.filter(is_filled := lines != "").str.split(delimiter)
    if not len(rows) or (rows.list.len() != width).any():
        return None
    return start + 1 + np.flatnonzero(is_filled.to_numpy()), rows.list.to_array(width).reshape(
        (-1,)
    )


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Millions of small lists set off collections that find nothing and double the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def _head(records: Iterator[Record], header: int | None) -> list[Row]:
    """Enough of the first rows to show the layout."""
    head, size = [], 0
    for line, cells in records:
        check_shape(1, len(cells))
        if not _is_blank(cells):
            head.append(Row(line, cells))
            size += max(len(cells), _SAMPLE_CELLS // _SAMPLE_ROWS) * (line > (header or 0))
            if size > _SAMPLE_CELLS and len(head) > (20 if len(cells) < 2000 else 8):
                break
    return head


def _chunks(
    first: list[Record], rest: Iterator[Record], usual: list[str], size: int
) -> Iterator[list[Record]]:
    """The rows in pieces, without the notes and totals at the very end."""
    held = first
    while len(following := list(itertools.islice(rest, size))) == size:
        yield held
        held = following
    held, footer = held + following, []
    while len(held) > 1 and (_is_blank(held[-1][1]) or _is_footer(held[-1][1], usual)):
        line, cells = held.pop()
        footer += [] if _is_blank(cells) else [line]
    if footer:
        notify(f"Skipped row {listing(footer[::-1])} below the data, as notes or totals.")
    yield held


def _is_footer(row: list[str], usual: list[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    if _TOTAL.fullmatch(cells[0]):
        return not _TOTAL.fullmatch(usual[0].strip())
    kinds = [kind_of(cell) for cell in cells]
    is_sparse = len(cells) == 1 or len(row) != len(usual)
    starts_oddly = kind_of(row[0]) == "text" and kind_of(usual[0]) != "text"
    return set(kinds) == {"text"} or (is_sparse and starts_oddly)


def _check_widths(odd: dict[int, list[str]], layout: Layout, delimiter: str | None) -> None:
    width, short, remarked = layout.width, [], []
    named = max((j + 1 for j, name in enumerate(layout.names or []) if name), default=width)
    for line, cells in odd.items():
        # In aligned text, nothing says which cell of a short row is the absent one.
        is_aligned, extra = delimiter == " ", cells[width:]
        if is_aligned and extra and all(word.isalpha() and len(word) > 3 for word in extra):
            remarked.append(line)
        elif not _is_blank(extra) or (len(cells) < width and is_aligned):
            raise ValueError(
                f"Row {line} has {len(cells)} cells where the table has {width}. Write NA for "
                f"a missing value, quote a cell that holds the delimiter, or set "
                f"{option('delimiter')}."
            )
        elif len(cells) < named and delimiter is not None:
            short.append(line)
    if short:
        notify(f"Row {listing(short)} ended early; the absent cells were read as missing.")
    if remarked:
        notify(f"Row {listing(remarked)} ended in a remark, which was dropped.")


def _flat_cells(
    chunk: list[Record], width: int, odd: dict[int, list[str]]
) -> tuple[np.ndarray, pl.Series]:
    """The rows' numbers, and all their cells in turn. Rows of another width are added to `odd`."""
    for line, cells in (record for record in chunk if len(record[1]) != width):
        if not _is_blank(cells):
            odd[line] = list(cells)
        cells[:] = (cells + [""] * width)[:width]
    lines, rows = zip(*chunk, strict=True)
    return np.array(lines), pl.Series(list(itertools.chain.from_iterable(rows)), dtype=pl.String)
