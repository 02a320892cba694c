"""Recognising a file's format from its first bytes, and opening each format as a `Sheet`."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from ..._base.notices import listing, notify
from .cells import Record
from .decoding import decode_lines
from .options import Options, check_bytes, check_shape, option
from .sheet import Sheet, collect
from .splitting import split_lines

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it, or pipe it in: zcat FILE | jaxevc estimate -",
    b"%PDF": "a PDF. Export the table as CSV",
}


def open_sheet(data: bytes, options: Options) -> Sheet:
    if not data.strip():
        raise ValueError("The file is empty.")
    for magic, problem in _UNREADABLE.items():
        if data.startswith(magic):
            raise ValueError(f"The file is {problem}.")
    if data.startswith(b"PK\x03\x04"):
        return collect(_workbook_rows(data, options.sheet), [], options.header, None)
    if options.sheet is not None:
        raise ValueError("A sheet was named, but the file is not an xlsx workbook.")
    if data.startswith(b"PAR1") and b"\0" in data:
        return _parquet(data)
    if data.startswith(b"\x93NUMPY"):
        return _npy(data)
    records, comments, delimiter = split_lines(
        decode_lines(data, options.encoding), options.delimiter
    )
    return collect(records, comments, options.header, delimiter)


def _typed_sheet(names: list[str] | None, columns: list[pl.Series]) -> Sheet:
    if not columns or not len(columns[0]):
        raise ValueError("The table has no rows of data.")

    def as_numbers_or_text(column: pl.Series) -> pl.Series:
        if column.dtype.is_numeric():
            return column.cast(pl.Float64)
        try:
            return column.cast(pl.String)
        except pl.exceptions.PolarsError:
            return pl.Series([str(column.dtype)] * len(column))

    return Sheet(names, list(map(as_numbers_or_text, columns)), np.arange(1, len(columns[0]) + 1))


def _parquet(data: bytes) -> Sheet:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        check_shape(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        frame = scan.collect()
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"The Parquet file is damaged ({error}). Write it again.") from None
    return _typed_sheet(frame.columns, frame.get_columns())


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


def _workbook_rows(data: bytes, name: str | None) -> Iterator[Record]:
    try:
        import openpyxl
    except ImportError:
        raise ValueError("Reading xlsx needs openpyxl. Install it: pip install openpyxl") from None

    try:
        check_bytes(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, name)
        sheet.reset_dimensions()  # some programs record a wrong size
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells = list(map(_cell_text, values))
            while cells and not cells[-1]:
                cells.pop()
            yield line, cells
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(
            f"The file is damaged or is not an xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from None


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in titles:
            raise ValueError(f"There is no sheet {name!r}; the workbook has {listing(titles, 12)}.")
        return sheets[titles.index(name)]

    def has_numbers(sheet: Any) -> bool:
        rows = sheet.iter_rows(max_row=100, values_only=True)
        return any(sum(isinstance(value, int | float) for value in row) > 1 for row in rows)

    chosen = next(filter(has_numbers, sheets), sheets[0])
    if len(sheets) > 1:
        notify(f"Read sheet {chosen.title!r} of {listing(titles)}; choose with {option('sheet')}.")
    return chosen


def _cell_text(value: object) -> str:
    if isinstance(value, float) and np.isfinite(value):
        if value.is_integer():
            return str(int(value))
        # With no decimal mark, so that it reads the same beside text cells of either convention.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value)
