"""Text, xlsx or Parquet, recognised by its first bytes and opened as a `Sheet`."""

import base64
import io
import json
import re
import struct
import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from .._base.notices import listing, notify, option
from .cells import Record
from .options import MONTH_ROWS, Options, check_bytes, check_shape
from .sheet import Sheet, collect
from .splitting import decode_lines, split_lines

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_TIMESTAMP = 10  # among Arrow's types
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_WEEKDAYS = "SUN MON TUE WED THU FRI SAT".split()  # noqa: SIM905
_UNITS = {"M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it, or pipe it in: zcat FILE | jaxevc estimate -",
    b"%PDF": "a PDF. Export the table as CSV",
} | dict.fromkeys(
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"), "compressed. Unpack it"
)
# A station, a year and month, an element, and then 31 values with their flags.
_MONTH_ROW = re.compile(rb"\w{11}\d{6}[A-Z]\w{3}(?:[ \d-]{4}\d.{3}){27}")


def read_parquet(data: bytes) -> tuple[list[str], list[pl.Series]]:
    stored = re.search(rb"ARROW:schema.{1,6}?(/////[A-Za-z0-9+/]+)", data[-(2**22) :], re.DOTALL)
    schema = base64.b64decode(stored[1][: len(stored[1]) // 4 * 4]) if stored else b""
    zones = {}
    if re.search(rb"\x06\0\0\0[+-]\d\d:(15|30|45)\0", schema) or b"pandas.period" in schema:
        # Without Arrow's schema, Polars sees plain counts, and times in UTC.
        data, zones = (
            b"ARROW:hidden".join(data.rsplit(b"ARROW:schema", 1)),
            _zones(schema[8:] + bytes(4)),
        )
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        check_shape(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(
            f"The Parquet file is damaged, or holds a type that cannot be read "
            f"({str(error).splitlines()[0]}). Write it again, with plain numbers and local times."
        ) from None
    described = json.loads(pl.read_parquet_metadata(io.BytesIO(data)).get("pandas", "{}"))
    kinds = {x["field_name"]: x["numpy_type"] for x in described.get("columns", [])}
    return frame.columns, [
        _local(x, zones[x.name]) if x.name in zones else _without_periods(x, kinds.get(x.name, ""))
        for x in frame.get_columns()
    ]


def _zones(message: bytes) -> dict[str, str]:
    """Each column's time zone, from Arrow's schema, which is a FlatBuffers message."""

    def number(kind: str, place: int) -> int:
        return struct.unpack_from(f"<{kind}", message, place)[0]

    def field(table: int, slot: int) -> int:
        slots = table - number("i", table)
        offset = number("H", slots + 4 + 2 * slot) if 4 + 2 * slot < number("H", slots) else 0
        return offset and table + offset

    def target(place: int) -> int:
        return place + number("I", place)

    def text(place: int) -> str:
        return message[target(place) + 4 :][: number("I", target(place))].decode()

    listed = target(field(target(field(target(0), 2)), 1))
    columns = [target(listed + 4 + 4 * i) for i in range(number("I", listed))]
    timed = [x for x in columns if number("B", field(x, 2)) == _TIMESTAMP]
    return {text(field(x, 0)): text(zone) for x in timed if (zone := field(target(field(x, 3)), 1))}


def _local(column: pl.Series, zone: str) -> pl.Series:
    if not (fixed := re.fullmatch(r"([+-])(\d\d):(\d\d)", zone)):
        return column.alias("").dt.convert_time_zone(zone)
    offset = int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3]))
    return column.alias("").dt.replace_time_zone(None) + offset


def _without_periods(column: pl.Series, kind: str) -> pl.Series:
    """pandas stores a period as a count of its unit from 1970, and the unit beside the table."""
    if not (match := re.fullmatch(r"period\[\d*([A-Za-z]+)(?:-([A-Z]{3}))?\]", kind)):
        return column
    counts, (unit, end) = column.alias("").to_physical().to_numpy().astype(float), match.groups()
    if unit in ("Y", "A", "Q"):
        counts, unit = counts * (3 if unit == "Q" else 12) + _MONTHS.index(end or "DEC") - 11, "M"
    elif unit == "W":
        counts, unit = 7 * counts - 10 + _WEEKDAYS.index(end or "SUN"), "D"
    elif unit == "B":  # day 0 is a Thursday
        counts, unit = counts + 2 * ((counts + 3) // 5), "D"
    if unit not in _UNITS:
        raise ValueError(f"Periods of the kind {kind} are not read. Store them as timestamps.")
    starts = np.datetime64("1970") + counts.astype(f"timedelta64[{_UNITS[unit]}]")
    return pl.Series(
        starts.astype("datetime64[D]" if unit in "MD" else "datetime64[s]").astype(str)
    )


def read_workbook(data: bytes, options: Options) -> Sheet:
    try:
        import openpyxl
    except ImportError:
        raise ValueError("Reading xlsx needs openpyxl. Install it: pip install openpyxl") from None

    def opened(values_only: bool) -> "Workbook":
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
        return book

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_bytes(sum(part.file_size for part in archive.infolist()))
        book = opened(values_only=True)
        sheet = _choose_sheet(book.worksheets, options.sheet)
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        if any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts):
            _check_formulas(sheet, opened(values_only=False)[sheet.title])
        epoch = np.datetime64(book.epoch, "D")
        return collect(_rows(sheet), [], options.header, None)._replace(epoch=epoch)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, TypeError, IndexError) as error:
        raise ValueError(
            f"The file is damaged or is not an xlsx workbook ({error}). Open it in a spreadsheet "
            "program, and save it as .xlsx or CSV."
        ) from None


def _rows(sheet: "Worksheet") -> Iterator[Record]:
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = list(map(_cell_text, values))
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def _check_formulas(values: "Worksheet", formulas: "Worksheet") -> None:
    for saved_row, written_row in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
        for saved, written in zip(saved_row, written_row, strict=False):
            # A formula that gave empty text has a type, and is a real gap.
            if written.data_type == "f" and saved.value is None and saved.data_type == "n":
                raise ValueError(
                    f"Cell {written.coordinate} holds a formula with no saved value. Open the "
                    "workbook in a spreadsheet program and save it, so that it is calculated."
                )


def _choose_sheet(sheets: list["Worksheet"], name: str | None) -> "Worksheet":
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in titles:
            raise ValueError(f"There is no sheet {name!r}; the workbook has {listing(titles, 12)}.")
        return sheets[titles.index(name)]

    def has_numbers(sheet: "Worksheet") -> bool:
        rows = sheet.iter_rows(max_row=100, values_only=True)
        return (
            sum(len(row) > 1 and any(isinstance(x, int | float) for x in row) for row in rows) > 4
        )

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    chosen = next(filter(has_numbers, visible), None) or max(visible, key=_count_of_numbers)
    if len(sheets) > 1:
        notify(f"Read sheet {chosen.title!r} of {listing(titles)}; choose with {option('sheet')}.")
    return chosen


def _count_of_numbers(sheet: "Worksheet") -> int:
    rows = sheet.iter_rows(max_row=100, values_only=True)
    return sum(isinstance(value, int | float) for row in rows for value in row)


def _cell_text(value: object) -> str:
    if isinstance(value, float) and np.isfinite(value):
        if value.is_integer():
            return str(int(value))
        # With no decimal mark, so that it reads the same beside text cells of either convention.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value)


def open_sheet(data: bytes, options: Options) -> Sheet:
    if not data.strip():
        raise ValueError("The file is empty.")
    for magic, problem in _UNREADABLE.items():
        if data.startswith(magic):
            raise ValueError(f"The file is {problem}.")
    if data.startswith(b"PK\x03\x04"):
        is_document = any(part in data for part in (b"xl/", b"[Content_Types]", b"opendocument"))
        if not is_document and zipfile.is_zipfile(io.BytesIO(data)):
            raise ValueError("The file is a zip archive. Unpack it, and name the table inside.")
        return read_workbook(data, options)
    if _MONTH_ROW.match(data):
        raise ValueError(MONTH_ROWS)
    if options.sheet is not None:
        raise ValueError("A sheet was named, but the file is not an xlsx workbook.")
    if data.startswith(b"PAR1") and b"\0" in data:
        return _typed_sheet(*read_parquet(data))
    if data.startswith(b"\x93NUMPY"):
        return _npy(data)
    lines = decode_lines(data, options.encoding)
    records, comments, delimiter = split_lines(lines, options.delimiter)
    return collect(records, comments, options.header, delimiter, lines)


def _typed_sheet(names: list[str] | None, columns: list[pl.Series]) -> Sheet:
    if not columns or not len(columns[0]):
        raise ValueError("The table has no rows of data.")

    def as_numbers_or_text(column: pl.Series) -> pl.Series:
        column = column.alias("")  # Polars would take a name such as ^a$ for a pattern
        if column.dtype.is_numeric():
            return column.cast(pl.Float64).fill_nan(None)
        try:
            return column.cast(pl.String)
        except pl.exceptions.PolarsError:
            return pl.Series([str(column.dtype)] * len(column))

    return Sheet(names, list(map(as_numbers_or_text, columns)), np.arange(1, len(columns[0]) + 1))


def _npy(data: bytes) -> Sheet:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise ValueError(f"Cannot load the npy file ({error}). Save an array of numbers.") from None
    names = list(array.dtype.names) if array.dtype.names else None
    if array.ndim != (1 if names else 2) or not (names or array.dtype.kind in "fiu"):
        raise ValueError(
            f"The npy file must hold real numbers of shape (n, p); "
            f"got {array.dtype}, {array.shape}."
        )
    check_shape(len(array), len(names) if names else array.shape[1])
    columns = [array[name] for name in names] if names else list(array.T)
    return _typed_sheet(
        names, [pl.Series(c.astype(float if c.dtype.kind in "fiu" else str)) for c in columns]
    )
