"""Recognising a file's format from its first bytes, and opening each format as a `Sheet`."""

import io
import re
import zipfile

import numpy as np
import polars as pl

from .decoding import decode_lines
from .options import MONTH_ROWS, Options, check_shape
from .parquet import read_parquet
from .sheet import Sheet, collect
from .splitting import split_lines
from .workbook import read_workbook

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it, or pipe it in: zcat FILE | jaxevc estimate -",
    b"%PDF": "a PDF. Export the table as CSV",
} | dict.fromkeys(
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"), "compressed. Unpack it"
)
# A station, a year and month, an element, and then 31 values with their flags.
_MONTH_ROW = re.compile(rb"\w{11}\d{6}[A-Z]\w{3}(?:[ \d-]{4}\d.{3}){27}")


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
