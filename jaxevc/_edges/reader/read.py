"""The one way in for a table on disk or on standard input."""

import os
import sys
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from ..._base.checks import check_choice
from ..._base.notices import notify
from ..._base.table import Table, column_indices, default_names
from . import numbers
from .cells import quoted
from .dates import DateProblem
from .formats import open_sheet
from .options import MAX_BYTES, Options, check_bytes, option
from .roles import VARIABLE, assign_roles
from .sheet import Sheet
from .timeline import check_rows_are_observations, find_dates

Source = str | os.PathLike[str] | IO[Any]


def read_table(
    source: Source,
    columns: Sequence[str | int] | None = None,
    *,
    missing: Sequence[str | float] | str | float = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read CSV, TSV, aligned text, xlsx, Parquet or npy. Options override what is detected.

    Args:
        source: a path, an open file, or "-" for standard input.
        columns: the variables, by name or by position in the file from 0. By default, all but the
            year, date, index and label columns, which are listed in the result's `set_aside`.
        missing: further codes for a missing value, such as -9999.
        delimiter: one character, "tab", or "space" for aligned text.
        decimal: "." or ",".
        encoding: any that Python knows, such as "cp1250".
        header: the row that holds the names, counted from 1, or 0 for none.
        date_order: "dmy", "mdy" or "ymd".
        sheet: the name of a worksheet.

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
    data = _read(source)
    if isinstance(data, str):
        data, encoding = data.encode(), "utf-8"
    options = Options(delimiter, decimal, encoding, header, date_order, codes, sheet)
    return _interpret(open_sheet(data, options), columns, options)


def _read(source: Source) -> bytes | str:
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if isinstance(source, str | os.PathLike):
        check_bytes(os.path.getsize(source))
        with open(source, "rb") as file:
            return _read(file)
    pieces, size = [source.read(2**20)], 0
    while pieces[-1] and size <= MAX_BYTES:
        size += len(pieces[-1])
        pieces.append(source.read(2**20))
    check_bytes(size)
    return pieces[0][:0].join(pieces)


def _interpret(sheet: Sheet, wanted: Sequence[str | int] | None, options: Options) -> Table:
    names = _distinct_names(sheet)
    columns = [
        numbers.tidy(column.alias(""), options.missing).alias(name)
        for column, name in zip(sheet.columns, names, strict=True)
    ]
    roles = assign_roles(columns, sheet.names)
    if wanted is None:
        chosen = [j for j, role in enumerate(roles) if role == VARIABLE]
    else:
        chosen = list(column_indices(wanted, tuple(names)))
        roles = ["not selected" if role == VARIABLE else role for role in roles]
    roles = [VARIABLE if j in chosen else role for j, role in enumerate(roles)]
    set_aside = {
        names[j]: f"label, such as {quoted(columns[j].drop_nulls()[0], 20)}"
        if role == "label"
        else role
        for j, role in enumerate(roles)
        if role != VARIABLE and (role != "empty" or (sheet.names and sheet.names[j]))
    }
    if not chosen:
        raise ValueError(
            f"No column holds a variable. Name the variables with {option('columns')}, or set "
            f"{option('delimiter')}."
        )

    check_rows_are_observations(columns, roles, sheet.lines)
    variables = [columns[j] for j in chosen]
    decimal = options.decimal or numbers.find_decimal(variables, sheet.lines, sheet.delimiter)
    values = np.column_stack(
        [
            numbers.read_variable(column, decimal, sheet.lines, options.missing)
            for column in variables
        ]
    )
    chosen_names = [names[j] for j in chosen]
    numbers.notify_of_codes(values, chosen_names)
    try:
        dates, problem = find_dates(columns, roles, sheet.lines, options.date_order), None
    except DateProblem as error:
        dates, problem = None, str(error)
    return Table(values, tuple(chosen_names), dates, set_aside, problem)


def _distinct_names(sheet: Sheet) -> list[str]:
    defaults = default_names(len(sheet.columns))
    if sheet.names is None:
        return list(defaults)
    names: list[str] = []
    for j, given in enumerate(sheet.names):
        name = base = given or ("(unnamed)" if j == 0 else defaults[j])
        copy = 1
        while name in names or (name != given and name in sheet.names):
            copy += 1
            name = f"{base}_{copy}"
        if given and name != given:
            notify(
                f"Column {j + 1} repeats the name {quoted(given)}, and is called {quoted(name)}."
            )
        names.append(name)
    return names
