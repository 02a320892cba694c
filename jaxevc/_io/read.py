"""The ways in for a table on disk or on standard input."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl

from .._base.notices import held_notices, listing, notify
from .._base.table import Table, column_indices, matching_name
from .._base.validation import check_choice
from .._data.joins import join_files, join_tables
from .formats import open_sheet
from .interpret import Wanted, distinct_names, interpret
from .netcdf import is_netcdf, read_netcdf
from .options import MAX_BYTES, Options, check_bytes

Source = str | os.PathLike[str] | IO[Any]


def read_table(
    source: Source | Sequence[Source] | Mapping[str, Source],
    columns: Sequence[str | int] | None = None,
    *,
    missing: Sequence[str | float] | str | float = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    date: Sequence[str | int] | str | int | None = None,
    date_format: str | None = None,
    by: str | int | None = None,
    where: Mapping[str, object] | None = None,
    time_axis: str | None = None,
) -> Table:
    """Read CSV, TSV, aligned text, xlsx, Parquet, npy or netCDF. Options override guesses.

    Args:
        source: a path, an open file, or "-" for standard input. Several are joined on their dates,
            with variables named after the files, or after the keys of a dict. In a list, successive
            periods of one record are appended.
        columns: the variables, by name or by position in the file from 0. By default, all but the
            year, date, index and label columns, which are listed in the result's `set_aside`.
        missing: further codes for a missing value, such as -9999.
        delimiter: one character, "tab", or "space" for aligned text.
        decimal: "." or ",".
        encoding: any that Python knows, such as "cp1250".
        header: the row that holds the names, counted from 1, or 0 for none.
        date_order: "dmy", "mdy" or "ymd".
        sheet: the name of a worksheet.
        date: the column with the date; or a date and a time; or year, month, day and so on.
        date_format: as for `strptime`, such as "%d.%m.%Y". Several columns are joined by spaces.
        by: for a long table, the column whose labels each become a variable.
        where: keep only the rows with these values, such as `{"ELEMENT": "PRCP"}`. A list keeps
            several.
        time_axis: for netCDF, the dimension that runs over time.

    Raises:
        ValueError: if the file is ambiguous or has a bad cell. The message names the remedy.

    >>> table = evc.read_table(io.StringIO("year;a;b\\n2001;1,5;20\\n2002;2,5;NA\\n"))
    >>> table.columns, table.values.tolist(), table.set_aside
    (('a', 'b'), [[1.5, 20.0], [2.5, nan]], {'year': 'year'})
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark must be '.' or ','; got {decimal!r}.")
    if date_order is not None:
        check_choice("date order", date_order, ("dmy", "mdy", "ymd"))
    if header is not None and (type(header) is not int or header < 0):
        raise ValueError(f"header must be a row number from 1, or 0 for none; got {header!r}.")
    codes = tuple(str(code).strip() for code in np.atleast_1d(np.array(missing, dtype=object)))
    dates = [date] if isinstance(date, str | int) else date
    options = Options(
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        header=header,
        date_order=date_order,
        missing=codes,
        sheet=sheet,
        date=dates,
        date_format=date_format,
        by=by,
        where=where,
        time_axis=time_axis,
    )
    wanted = [columns] if isinstance(columns, str | int) else columns
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if isinstance(source, list | tuple | Mapping):
        named = source if isinstance(source, Mapping) else _by_name(source)
        table, found = _joined(named, wanted, options, may_append=named is not source)
    else:
        table, found = _one_table(source, wanted, options, takes_part=False)  # type: ignore[arg-type]
    if found and (absent := [x for x in wanted or () if x not in found]):
        raise ValueError(
            f"No column is named {absent[0]!r}. Name columns of the files, or variables of the "
            "result, but not both."
        )
    return table if found else _selected(table, wanted)


def _one_table(
    source: Source, wanted: Wanted, options: Options, takes_part: bool
) -> tuple[Table, Sequence[str | int]]:
    """The table, and those of `wanted` that named columns of the file and so are dealt with."""
    data = read_bytes(source)
    if isinstance(data, str):
        data, options = data.encode(), replace(options, encoding="utf-8")
    try:
        if is_netcdf(data):
            is_path = isinstance(source, str | os.PathLike) and source != "-"
            return read_netcdf(str(source) if is_path else "The file", data, wanted, options)
        if options.time_axis is not None and not takes_part:
            raise ValueError("A time axis was named, but the file is not netCDF. Use --date.")
        sheet = open_sheet(data, options)

        def in_file(asked: Wanted) -> Wanted:
            names = distinct_names(sheet, is_quiet=True)
            return [
                x
                for x in asked or ()
                if matching_name(x, names) is not None or not isinstance(x, str)
            ] or None

        wanted = in_file(wanted) if takes_part or options.by is not None else wanted
        options = replace(options, date=in_file(options.date)) if takes_part else options
        if (
            takes_part
            and options.where
            and (lacking := set(options.where) - set(in_file(list(options.where)) or ()))
        ):
            notify(
                f"There is no column {listing(sorted(lacking))} to choose rows by, so all are kept."
            )
            options = replace(
                options, where={k: x for k, x in options.where.items() if k not in lacking}
            )
        return interpret(sheet, wanted, options), wanted or ()
    except (ValueError, MemoryError, Warning):
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # from a library, on a damaged file
        raise ValueError(
            f"The file could not be read ({type(error).__name__}: {str(error)[:200]}). Save it "
            "again, as CSV if you can."
        ) from error


def _joined(
    sources: Mapping[str, Source], wanted: Wanted, options: Options, may_append: bool
) -> tuple[Table, Sequence[str | int]]:
    """Each file gives those of the `wanted` and date columns that it has."""
    tables, found, notices = {}, {}, dict[str, list[str]]()
    for name, source in sources.items():
        with held_notices() as held:
            try:
                tables[name], found[name] = _one_table(source, wanted, options, takes_part=True)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        for message in held:
            notices.setdefault(message, []).append(name)
    for message, names in notices.items():
        notify(f"{listing(names, 3)}: {message}")
    if any(found.values()) and (lacking := [name for name in found if not found[name]]):
        raise ValueError(
            f"{listing(lacking)} has none of the columns asked for; add its name for them."
        )
    return (join_files if may_append else join_tables)(tables), [
        x for each in found.values() for x in each
    ]


def _by_name(sources: Sequence[Source]) -> dict[str, Source]:
    """Named after the files, with as much of their paths as it takes to tell them apart."""
    paths = [
        Path(x if isinstance(x, str | os.PathLike) else str(getattr(x, "name", f"x{i + 1}")))
        for i, x in enumerate(sources)
    ]
    for spell in (lambda x: x.stem, lambda x: x.name, lambda x: f"{x.parent.name}/{x.stem}", str):
        if len(named := dict(zip(map(spell, paths), sources, strict=True))) == len(sources):
            return named
    raise ValueError("A file is named twice; give each only once.")


def _selected(table: Table, wanted: Wanted) -> Table:
    if wanted is None:
        return table
    chosen = list(column_indices(wanted, table.columns))
    return replace(
        table, values=table.values[:, chosen], columns=tuple(table.columns[j] for j in chosen)
    )


def read_bytes(source: Source) -> bytes | str:
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if isinstance(source, str | os.PathLike):
        check_bytes(os.path.getsize(source))
        with open(source, "rb") as file:
            return read_bytes(file)
    pieces, size = [source.read(2**20)], 0
    while pieces[-1] and size <= MAX_BYTES:
        size += len(pieces[-1])
        pieces.append(source.read(2**20))
    check_bytes(size)
    return pieces[0][:0].join(pieces)
