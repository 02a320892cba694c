"""From a sheet of cells to a table of variables."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ..._base.notices import LongTableNotice, notify, option, quoted
from ..._base.table import Table, column_indices, default_names
from ..._data.frames import role_by_name
from ..._data.inputs import dated_table
from ..._data.joins import widen
from ..._data.sentinels import notify_of_codes, notify_of_flags
from ..._data.time.dates import MOST_REPEATS_OF_EVENTS, DateProblem, as_dates, notify_of_repeats
from . import numbers, timeline
from .options import MONTH_ROWS, Options
from .roles import VARIABLE, assign_roles
from .sheet import Sheet
from .stacking import check_one_row_a_date, notify_of_stacked_labels, pooling_problem, rows_where

Wanted = Sequence[str | int] | None


def interpret(sheet: Sheet, wanted: Wanted, options: Options) -> Table:
    names = tuple(distinct_names(sheet))
    sheet = rows_where(sheet, names, options.where or {})
    columns = numbers.columns_of(sheet, list(names), options)
    roles = assign_roles(columns, sheet.names)
    named_dates = () if options.date is None else column_indices(options.date, names)
    if named_dates:
        roles = timeline.roles_of_named_dates(columns, roles, named_dates)
    if options.by is not None:
        roles[by := column_indices([options.by], names)[0]] = "names the variables"
    detected = list(roles)
    if wanted is None:
        chosen = [j for j, role in enumerate(roles) if role == VARIABLE]
    else:
        chosen = list(column_indices(wanted, names))
        roles = ["not selected" if role == VARIABLE else role for role in roles]
        for j in chosen:
            roles[j] = VARIABLE
    if not chosen:
        raise ValueError(
            f"No column holds a variable. Name the variables with {option('columns')}, or set "
            f"{option('delimiter')}."
        )

    timeline.check_rows_are_observations(columns, roles, sheet.lines)
    variables, chosen_names = [columns[j] for j in chosen], [names[j] for j in chosen]
    decimal = options.decimal or numbers.find_decimal(variables, sheet.lines, sheet.delimiter)
    values = numbers.read_variables(variables, decimal, sheet.lines, options.missing_numbers)
    notify_of_codes(values, chosen_names)
    flags = [x for x, role in zip(columns, roles, strict=True) if role == "flag"]
    for flag in (x for x in flags if role_by_name(x.name) == "flag"):
        _notify_of_flag(values, chosen_names, flag)
    stamps, problem = _stamps(columns, roles, named_dates, sheet, options)
    table = dated_table(
        values,
        chosen_names,
        stamps,
        set_aside=_set_aside(columns, roles, sheet),
        _date_problem=problem,
    )
    if wanted is None:
        _check_one_moment_a_row(names, stamps)
    if options.by is not None:
        if stamps is not None:
            check_one_row_a_date(columns, detected, stamps, columns[by])
        return widen(table, columns[by].cells.to_numpy())
    if pooling := pooling_problem(columns, detected, stamps):
        notify(pooling, LongTableNotice)
    elif stamps is not None:
        notify_of_repeats(stamps, MOST_REPEATS_OF_EVENTS, values)
    else:
        notify_of_stacked_labels(columns, detected)
    return replace(table, _pooling=pooling)


def _notify_of_flag(values: np.ndarray, names: list[str], flag: numbers.Column) -> None:
    marks = flag.cells.cast(pl.String).str.strip_suffix(".0").fill_null("").to_numpy().astype(str)

    def remedy(odd: str) -> str:
        others = ",".join(x for x in np.unique(marks) if x != odd)
        return f"keep the other rows with --where {shlex.quote(f'{flag.name}={others}')}"

    notify_of_flags(values, names, marks[:, None], flag.name, remedy)


def _check_one_moment_a_row(names: tuple[str, ...], stamps: np.ndarray | None) -> None:
    days = {
        int(x[2])
        for name in names
        if (x := re.fullmatch(r"(d|day|dia|tag|j|v|value)?[ _]?(\d+)", name, re.I))
    }
    if stamps is not None and days == set(range(1, 32)):
        months = stamps.astype("datetime64[M]")
        if stamps.dtype != "datetime64[Y]" and (months == stamps).all():
            raise ValueError(MONTH_ROWS)


def _stamps(
    columns: list[numbers.Column],
    roles: list[str],
    named: tuple[int, ...],
    sheet: Sheet,
    options: Options,
) -> tuple[np.ndarray | None, str | None]:
    """The dates, or why there are none: an error at once only if the user described them."""
    stamps: np.ndarray | None
    try:
        if named and options.date_format is not None:
            stamps = timeline.dates_in_format(
                [columns[j] for j in named], sheet, options.date_format
            )
        else:
            stamps = timeline.find_dates(columns, roles, sheet, options)
    except DateProblem as error:
        if named or options.date_format is not None:
            raise
        return None, str(error)
    if stamps is None and options.date_format is not None:
        raise ValueError(f"No column looks like a date; name it with {option('date')}.")
    return None if stamps is None else as_dates(stamps), None


def _set_aside(columns: list[numbers.Column], roles: list[str], sheet: Sheet) -> dict[str, str]:
    return {
        column.name: f"label, such as {quoted(column.cells.drop_nulls()[0], 20)}"
        if role == "label"
        else role
        for j, (column, role) in enumerate(zip(columns, roles, strict=True))
        if role != VARIABLE and (role != "empty" or (sheet.names and sheet.names[j]))
    }


def distinct_names(sheet: Sheet, is_quiet: bool = False) -> list[str]:
    defaults = default_names(len(sheet.columns))
    if sheet.names is None:
        return list(defaults)
    names, given_names = dict[str, None](), set(sheet.names)
    for j, given in enumerate(sheet.names):
        name = base = given or ("(unnamed)" if j == 0 else defaults[j])
        copy = 1
        while name in names or (name != given and name in given_names):
            copy += 1
            name = f"{base}_{copy}"
        if given and name != given and not is_quiet:
            notify(
                f"Column {j + 1} repeats the name {quoted(given)}, and is called {quoted(name)}."
            )
        names[name] = None
    return list(names)
