"""Finding the first row of data and the columns' names, among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .._base.notices import listing, notify, option
from .._data.frames import names_the_date
from .cells import Row, kind_of

_UNIT = re.compile(
    r"[\[(].*[\])]|[ckm]?m|in|ft|cfs|cumecs|%|(°|deg)[CFT]?|[hk]Pa|kn|mph|nmi|\S{1,5}/[shd]\S*"
    r"|\d+[sdn]|[$€£]|yr|mo|dy|hr|mn|sec"
)
_DEFINITION = re.compile(r"\S\s+=\s|^\s*[^\s:]+\s+:\s")
_MOST_PREAMBLE_NUMBERS = 5  # rows of numbers in a small table above the real one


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


class Layout(NamedTuple):
    names: list[str] | None
    width: int
    first_line: int


def find_layout(sample: list[Row], header: int | None) -> Layout:
    """`header` is the header's row number, 0 for none, or None to work it out."""
    rows = [row for row in sample if not row.is_comment and row.line > (header or 0)]
    kinds = {row.line: [kind_of(cell) for cell in row.cells] for row in sample}
    rows = rows if header is not None else _below_any_preamble(rows, kinds)
    numeric = [kinds[row.line] for row in rows if "number" in kinds[row.line]]
    if not numeric:
        raise ValueError(
            "Found no rows of numbers. The table needs one column per variable; if it has them, "
            f"set {option('delimiter')}."
        )
    usual_length = Counter(map(len, numeric)).most_common(1)[0][0]
    width = max(_extent(row) for row in numeric if len(row) == usual_length)
    tallies = [Counter(row[j] for row in numeric if j < len(row)) for j in range(width)]
    typed = [j for j, t in enumerate(tallies) if t["number"] + t["date"] >= max(t["text"], 1)]
    dated = [j for j, tally in enumerate(tallies) if 2 * tally["date"] > tally.total()]
    used = sum(tally["blank"] < tally.total() for tally in tallies)

    def filled(row: Row) -> int:
        return len(row.cells) - kinds[row.line].count("blank")

    def has_words(row: Row) -> bool:
        """Whether there is text where the data have numbers or dates."""
        return any(kinds[row.line][j] == "text" for j in typed if j < len(row.cells))

    def is_data(row: Row) -> bool:
        return "number" in kinds[row.line] and not has_words(row) and 2 * filled(row) > used

    def describes(row: Row) -> bool:
        """Whether it has a word where the data have their date, as in "latitude,50.1,50.2"."""
        cell = row.cells[dated[0]] if dated and dated[0] < len(row.cells) else ""
        return kind_of(cell) == "text" and not any(map(str.isdigit, cell))

    first = next(filter(is_data, rows), rows[-1])
    above = [row for row in rows if row.line < first.line]
    if header is None:
        candidates = [
            row
            for row in above
            if has_words(row) and filled(row) >= max(used - 1, min(used, 2)) and not is_legend(row)
        ]
        heading, start = _choose_header(candidates, kinds, typed, used)
        # A comment names the columns unless a header stands just as close to the data.
        commented = commented_header(sample, first, width, typed)
        if (
            commented
            and not _is_numbered(first)
            and (heading is None or max(start - 1, heading.line) < above[-1].line)
        ):
            heading, start = commented, max(row.line for row in sample if row.line < first.line) + 1
        heading = heading or _numbered_header(first)
        start = (
            max(start, heading.line + 1) if heading else _start_without_header(above, kinds, first)
        )
        if heading is None:
            notify(
                f"Found no header, so the columns are called x1, x2, ... If row {start} holds "
                f"names, say so with {option('header')}."
            )
    else:
        heading = next((row for row in sample if row.line == header), None)
        if header and heading is None:
            raise ValueError(f"Row {header} is empty or too far down to be the header.")
        start = header + 1 if header else _start_without_header(above, kinds, first)

    names, drawn_on = None, list[Row]()
    if heading is not None:
        # Words and no numbers between the header and the first data are more of the header.
        below = [r for r in above if r.line >= start and has_words(r)] if header is None else []
        start = max([start, *(row.line + 1 for row in filter(describes, below))])
        below = [r for r in below if set(kinds[r.line]) <= {"text", "blank"} and filled(r) < used]
        start = max([start, *(row.line + 1 for row in below)])
        values = [j for j in typed if j and j not in dated]
        names, drawn_on = names_of(
            heading, [r for r in above if r.line < heading.line], below, values
        )
    if skipped := [
        r.line
        for r in sample
        if r.line < start and r not in (heading, *drawn_on) and not r.is_comment
    ]:
        notify(f"Skipped row {listing(skipped)} above the data, as titles or units.")
    if heading is None or names is None:
        return Layout(None, max(width, usual_length), start)
    return Layout(*_aligned(names, heading.line, width, usual_length, rows, start), start)


def _below_any_preamble(rows: list[Row], kinds: dict[int, list[str]]) -> list[Row]:
    """A few rows of numbers, then a gap and a new heading, describe the table that follows."""
    start, numbers = 0, 0
    for i, row in enumerate(rows[:-2]):
        own, following = kinds[row.line], kinds[rows[i + 1].line]
        if "number" in own and (numbers := numbers + 1) > _MOST_PREAMBLE_NUMBERS:
            return rows[start:]
        is_heading = set(own) <= {"text", "blank"} and own.count("text") >= _extent(following) - 1
        is_new = all(row.cells != other.cells for other in rows[:i])
        if numbers and row.line > rows[i - 1].line + 1 and is_heading and is_new:
            start = i
    return rows


def _extent(kinds: list[str]) -> int:
    return max((j + 1 for j, kind in enumerate(kinds) if kind != "blank"), default=0)


def _choose_header(
    candidates: list[Row], kinds: dict[int, list[str]], typed: list[int], used: int
) -> tuple[Row | None, int]:
    """The header among the full rows above the first clean data, and the line after it."""
    wordy = [row for row in candidates if not {"number", "date"} & set(kinds[row.line])]
    for row in reversed(wordy[-3:-1]):
        # The row that names the date, and tells the columns apart, has only descriptions below it.
        is_distinct = len(set(row.cells)) == len(row.cells) == len(wordy[-1].cells)
        if is_distinct and names_the_date(row.cells[0]) and not names_the_date(wordy[-1].cells[0]):
            return row, wordy[-1].line + 1
    if len(wordy) > 1 and holds_units(wordy[-1], typed):
        return wordy[-2], wordy[-1].line + 1
    # Rows with numbers that follow a header are data with a bad cell, to be reported.
    if wordy and (wordy[-1] is candidates[-1] or len(wordy[-1].cells) >= used):
        return wordy[-1], 0
    if not candidates:
        return None, 0
    heading = candidates[-1]
    notify(
        f"Row {heading.line} was taken as the header although it holds numbers. If it is data, "
        f"give 0 for {option('header')}."
    )
    return heading, 0


def _is_numbered(row: Row) -> bool:
    """pandas heads the columns of an unnamed array 0, 1, 2, ..."""
    cells = [cell.strip() for cell in row.cells]
    cells = cells if cells[0] else cells[1:]
    return len(cells) >= 2 and cells == [str(j) for j in range(len(cells))]


def _numbered_header(row: Row) -> Row | None:
    if not _is_numbered(row):
        return None
    notify(f"Row {row.line} was taken as the header. If it is data, give 0 for {option('header')}.")
    return row


def _start_without_header(above: list[Row], kinds: dict[int, list[str]], first: Row) -> int:
    for row in reversed(above):
        if "number" not in kinds[row.line] or len(row.cells) != len(first.cells):
            break
        first = row
    return first.line


def _aligned(
    names: list[str], line: int, width: int, usual_length: int, rows: list[Row], start: int
) -> tuple[list[str], int]:
    if len(names) == width - 1:
        # R writes no heading over its row names, which are whole numbers or text, and distinct.
        labels = [row.cells[0].strip() for row in rows if row.line >= start]
        is_label = (label.isdecimal() or kind_of(label) != "number" for label in labels)
        if all(is_label) and len(set(labels)) == len(labels):
            names = ["", *names]
    if len(names) < width:
        raise ValueError(
            f"The header in row {line} has {len(names)} names, but the rows below have {width} "
            f"cells. Quote any cell that holds the delimiter, or set {option('delimiter')} or "
            f"{option('header')}."
        )
    width = max(len(names), usual_length)
    return names + [""] * (width - len(names)), width
