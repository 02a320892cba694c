"""Headings among the data: a header that repeats is skipped, and a second table is left out."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from ..._base.notices import listing, notify
from .cells import Row, kind_of

_MOST_HEADINGS = 20_000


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
