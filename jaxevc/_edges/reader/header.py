"""The columns' names, from the rows above the data."""

import re
from collections.abc import Sequence

from .cells import Row, kind_of

_UNIT = re.compile(
    r"[\[(].*[\])]|[ckm]?m|in|ft|cfs|cumecs|%|(°|deg)[CFT]?|[hk]Pa|kn|mph|nmi|\S{1,5}/[shd]\S*"
    r"|\d+[sdn]|[$€£]|yr|mo|dy|hr|mn|sec"
)
_DEFINITION = re.compile(r"\S\s+=\s|^\s*[^\s:]+\s+:\s")


def is_legend(row: Row) -> bool:
    """A line that explains a column, or prose whose commas stand inside brackets."""
    return bool(_DEFINITION.search(row.cells[0])) or row.cells[0].count("(") > row.cells[0].count(
        ")"
    )


def holds_units(row: Row, typed: Sequence[int]) -> bool:
    cells = [row.cells[j].strip() for j in typed if j < len(row.cells) and row.cells[j].strip()]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return 2 * units > len(cells) or (len(cells) > 1 and len(set(cells)) == 1)


def commented_header(sample: list[Row], first: Row, width: int, typed: list[int]) -> Row | None:
    """Names in the comment just above the data, or above a comment of units."""
    above = [row for row in sample if row.line < first.line]
    fitting: list[Row] = []
    while above and above[-1].is_comment and len(above[-1].cells) == width:
        fitting.append(above.pop())
    if len(fitting) > 1 and holds_units(fitting[0], typed):
        return fitting[1]
    return fitting[0] if fitting and not is_legend(fitting[0]) else None


def names_of(
    heading: Row, above: list[Row], below: list[Row], numeric: Sequence[int]
) -> tuple[list[str], list[Row]]:
    """The names, and the other rows that they draw on.

    A row below may name the columns that hold no numbers, as pandas writes its index. Where names
    repeat, the rows above tell them apart; a blank there continues a merged cell.
    """
    names, used = _words(heading), []
    for row in below:
        words = _words(row)
        is_index_row = not any(words[j] for j in numeric if j < len(words))
        if is_index_row and 1 < len(words) <= len(names) and any(words):
            names = [new or old for new, old in zip(words + [""] * len(names), names, strict=False)]
            used.append(row)
    line = heading.line
    for row in reversed(above):
        given = [name for name in names if name]
        words = _words(row)
        if len(set(given)) == len(given) or row.line != line - 1 or len(words) > len(names):
            break
        if sum(kind_of(word) != "blank" for word in words) < 2:
            break
        words += [""] * (len(names) - len(words))
        for j in range(1, len(words)):
            words[j] = words[j] or words[j - 1]
        names = [
            f"{word} {name}".strip() if given.count(name) > 1 else name
            for word, name in zip(words, names, strict=True)
        ]
        used.append(row)
        line = row.line
    return names, used


def _words(row: Row) -> list[str]:
    return [" ".join(cell.split()) for cell in row.cells]
