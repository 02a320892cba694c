"""Recognising a file's format from its first bytes, and opening each format as a `Sheet`."""

import base64
import io
import json
import re
from datetime import timedelta

import numpy as np
import polars as pl

from .decoding import decode_lines
from .options import Options, check_shape
from .sheet import Sheet, collect
from .splitting import split_lines
from .workbook import read_workbook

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
        return read_workbook(data, options)
    if options.sheet is not None:
        raise ValueError("A sheet was named, but the file is not an xlsx workbook.")
    if data.startswith(b"PAR1") and b"\0" in data:
        return _parquet(data)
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


def _parquet(data: bytes) -> Sheet:
    try:
        data, offset = _without_odd_types(data)
        scan = pl.scan_parquet(io.BytesIO(data))
        check_shape(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(
            f"The Parquet file is damaged, or holds a type that cannot be read "
            f"({str(error).splitlines()[0]}). Write it again, with plain numbers and local times."
        ) from None
    if offset:
        in_utc = pl.selectors.datetime(time_zone="*")
        frame = frame.with_columns(in_utc.as_expr().dt.replace_time_zone(None) + offset)
    described = json.loads(pl.read_parquet_metadata(io.BytesIO(data)).get("pandas", "{}"))
    kinds = {x["field_name"]: x["numpy_type"] for x in described.get("columns", [])}
    columns = [_without_periods(x, kinds.get(x.name, "")) for x in frame.get_columns()]
    return _typed_sheet(frame.columns, columns)


def _without_odd_types(data: bytes) -> tuple[bytes, timedelta | None]:
    """Polars cannot open a zone such as +05:30, nor in older versions a pandas period.

    Without Arrow's schema it sees times in UTC, to which the zone's offset is to be added.
    """
    stored = re.search(rb"ARROW:schema.{1,6}?(/////[A-Za-z0-9+/]+)", data[-(2**22) :], re.DOTALL)
    schema = base64.b64decode(stored[1][: len(stored[1]) // 4 * 4]) if stored else b""
    zone = re.search(rb"\x06\0\0\0([+-])(\d\d):(15|30|45)\0", schema)
    if zone or b"pandas.period" in schema:
        data = b"ARROW:hidden".join(data.rsplit(b"ARROW:schema", 1))
    if zone is None:
        return data, None
    return data, int(zone[1] + b"1") * timedelta(hours=int(zone[2]), minutes=int(zone[3]))


def _without_periods(column: pl.Series, kind: str) -> pl.Series:
    """pandas stores a period as a count from 1970, and its length beside the table."""
    match = re.fullmatch(r"period\[(Y|A|Q|M|W|D|h|H|min|s)(-DEC|-SUN)?\]", kind)
    if not match:
        return column
    spelling = {"A": "Y", "Q": "3M", "H": "h", "min": "m", "W": "7D"}
    counts = column.alias("").to_physical().to_numpy().astype(float)
    starts = counts.astype(f"timedelta64[{spelling.get(match[1], match[1])}]")
    starts = starts + np.datetime64("1969-12-22" if match[1] == "W" else "1970")
    return pl.Series(
        starts.astype("datetime64[s]" if match[1] in "hHmins" else "datetime64[D]").astype(str)
    )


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
