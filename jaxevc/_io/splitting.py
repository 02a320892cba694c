"""From bytes to rows of cells: finding the encoding, and the delimiter or the alignment."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from .._base.notices import notify, option
from .cells import Record, Row, kind_of
from .options import MAX_COLUMNS, check_shape

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
Splitter = Callable[[list[str]], Iterator[Record]]

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 50_000
# Not #N/A, #DIV/0! or #12, and not the heading of a column called "#".
_COMMENT = re.compile(r"\s*(?:#(?![0-9,;]|N/?[AV]\b|[A-Z/0]+[!?])+|//|%(?=[ %]))\s*")
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SECTION = re.compile(r"\[[^\[\]]+\][ ,;\t]*")
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_PHRASE = re.compile(r'"[^"]*"|[^ \t]+(?: [^ \t]+)*')
# Between tabs: numbers with a space between them that does not group thousands.
_NUMBERS_APART = re.compile(
    r"(?:^|\t) *(?:[-\d.]+ +)*(?:\d{4,}|[-\d]*\.\d+|[-\d.]+(?= +(?!\d{3}\b))) +[-\d.]+ *(?:\t|$)",
    re.MULTILINE,
)
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def decode_lines(data: bytes, encoding: str | None) -> list[str]:
    text = _decode(data, encoding).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(
            "This is not a text table, xlsx, Parquet or npy file. Save it as one of those, or "
            f"name its encoding with {option('encoding')}."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"The file is not valid {encoding} at byte {error.start:,}. Name its encoding with "
                f"{option('encoding')}."
            ) from None
    # Code pages agree on digits, so a wrong guess can garble names but not numbers.
    if b"\0" not in data:
        notify(
            "The file is not UTF-8, and was read as Windows-1252. If names look wrong, set "
            f"{option('encoding')}."
        )
    return data.decode("cp1252", errors="replace")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and other.count(0) < len(other) / 10:
            return encoding
    return None


def split_lines(lines: list[str], delimiter: str | None) -> tuple[Iterator[Record], list[Row], str]:
    """The rows, the comments, and the delimiter, which is a space for aligned text.

    Comments and other sections are blanked in `lines`.
    """
    if declared := _DECLARATION.fullmatch(lines[0]):
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = _NAMED_DELIMITERS.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n'):
        raise ValueError(f"The delimiter must be one character, tab or space; got {delimiter!r}.")

    comments, text = {}, "".join(lines)
    if "[" in text:
        _keep_main_section(lines)
    for i, marker in enumerate(
        map(_COMMENT.match, lines) if any(x in text for x in ("#", "//", "%")) else ()
    ):
        if marker:
            comments[i + 1], lines[i] = lines[i][marker.end() :], ""
    split, delimiter = _choose(_sample(lines), delimiter)
    rows = [Row(line, _cells(split, text), is_comment=True) for line, text in comments.items()]
    return split(lines), rows, delimiter


def _keep_main_section(lines: list[str]) -> None:
    """Where lines such as [Values] divide a file, blank all but the part with the most numbers."""
    marks = [i for i, line in enumerate(lines) if line[:1] == "[" and _SECTION.fullmatch(line)]
    if len(marks) < 2:
        return
    spans = zip([-1, *marks], [*marks, len(lines)], strict=True)
    start, end = max(spans, key=lambda x: sum(map(str.isdigit, "".join(lines[x[0] + 1 : x[1]]))))
    notify(f"The file has sections. Only the largest was read: rows {start + 2} to {end}.")
    lines[:] = [line if start < i < end else "" for i, line in enumerate(lines)]


def _cells(split: Splitter, line: str) -> list[str]:
    return next(split([line]))[1]


def _sample(lines: list[str]) -> list[str]:
    sample, size = [], 0
    for line in itertools.islice(filter(str.strip, lines), _SAMPLE_LINES):
        # Twice the limit, because every cell may hold a decimal comma too.
        if (marks := max(line.count(mark) for mark in ",;\t")) > 2 * MAX_COLUMNS:
            check_shape(1, marks + 1)
        sample.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS and len(sample) >= 5:
            break
    return sample


def _choose(sample: list[str], delimiter: str | None) -> tuple[Splitter, str]:
    if delimiter not in (None, " "):
        return _delimited(str(delimiter)), str(delimiter)
    # These never occur inside a number, so they win wherever they give regular rows. A comma
    # may, so it wins at once only if no space could be the delimiter.
    text = "".join(sample)
    marks = [mark for mark in "\t;|," if delimiter is None and mark in text]
    has_spaces = any(" " in line or "\t" in line for line in sample[1:])
    if _NUMBERS_APART.search("\n".join(sample[-5:])):  # then a tab is one more space
        marks = [mark for mark in marks if mark != "\t" or _fit(_spaced(_WORD), sample)[0] <= 0.8]
    for mark in marks:
        if (mark != "," or not has_spaces) and _fit(_delimited(mark), sample)[0] > 0.8:
            return _delimited(mark), mark
    candidates = [
        (_delimited(mark), mark)
        for mark in marks or "\t" * (delimiter is None and "\t" not in text)
    ]
    candidates += [
        (split, " ") for split in (_spaced(_WORD), _spaced(_PHRASE), _by_position(sample))
    ]
    return max(candidates, key=lambda candidate: _fit(candidate[0], sample)[1])


def _fit(split: Splitter, sample: list[str]) -> tuple[float, float]:
    """The share of the lines with digits that split alike, and a score for the whole sample."""
    kinds = [[kind_of(cell) for cell in _cells(split, line)] for line in sample]
    widths = Counter(len(row) for row in kinds if "number" in row and len(row) > 1)
    if not widths:
        return 0, 0
    width, count = widths.most_common(1)[0]
    regular = [row for row in kinds if len(row) == width]
    readable = sum(width - row.count("text") for row in regular if "number" in row) / width
    with_digits = sum(any(map(str.isdigit, line)) for line in sample)
    # A heading of the right width counts a little, to settle ties.
    return count / with_digits, readable + 0.01 * len(regular)


def _delimited(delimiter: str) -> Splitter:
    def split(lines: list[str]) -> Iterator[Record]:
        if '"' in "".join(lines):
            return split_quoted(lines)
        return enumerate(map(str.split, lines, itertools.repeat(delimiter)), start=1)

    def split_quoted(lines: list[str]) -> Iterator[Record]:
        reader = csv.reader(map("{}\n".format, lines), delimiter=delimiter, skipinitialspace=True)
        start = 1
        try:
            for cells in reader:
                # A quoted cell may hold line breaks, but not whole rows of the table.
                if reader.line_num > start and any(
                    part.count(delimiter) >= max(len(cells) - 1, 1)
                    for cell in cells
                    for part in cell.split("\n")[1:]
                ):
                    raise csv.Error
                yield start, cells
                start = reader.line_num + 1
        except csv.Error:
            raise ValueError(
                f"Row {start} has a quotation mark that is never closed, or an overlong cell. "
                f"Correct it, or set {option('delimiter')}."
            ) from None

    return split


def _spaced(cell: re.Pattern[str]) -> Splitter:
    def split(lines: list[str]) -> Iterator[Record]:
        for number, line in enumerate(lines, start=1):
            cells = cell.findall(line)
            yield number, [text.strip('"') for text in cells] if '"' in line else cells

    return split


def _by_position(sample: list[str]) -> Splitter:
    """Fixed-width columns, where a blank is a missing value."""
    is_inked = np.zeros(max(map(len, sample), default=0) + 2, bool)
    for line in sample:
        words = list(_WORD.finditer(line))
        if 2 * sum(kind_of(word[0]) == "text" for word in words) <= len(words):
            for word in words:
                is_inked[word.start() + 1 : word.end() + 1] = True
    starts, ends = np.flatnonzero(np.diff(is_inked)).reshape(-1, 2).T

    def split(lines: list[str]) -> Iterator[Record]:
        for number, line in enumerate(lines, start=1):
            cells = [""] * len(starts) if line.strip() else []
            for word in _WORD.finditer(line) if cells else ():
                j = np.argmax(np.minimum(ends, word.end()) - np.maximum(starts, word.start()))
                cells[j] = f"{cells[j]} {word[0]}".strip(' "')
            yield number, cells

    return split
