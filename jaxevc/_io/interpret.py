"""From a sheet of cells to a table of variables. A long table's stations are not pooled."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from .._base.notices import LongTableNotice, as_settings, listing, notify, option, quoted
from .._base.table import Table, column_indices, default_names, matching_name
from .._data.frames import STATION_NAME, role_by_name
from .._data.inputs import dated_table
from .._data.joins import notify_of_lookalikes, widen
from .._data.sentinels import notify_of_codes, notify_of_flags
from .._data.time.dates import MOST_REPEATS_OF_EVENTS, as_dates, notify_of_repeats
from .._data.time.stamps import DateProblem
from . import numbers
from .numbers import Column
from .options import MONTH_ROWS, Options
from .roles import (
    VARIABLE,
    assign_roles,
    check_rows_are_observations,
    dates_in_format,
    find_dates,
    roles_of_named_dates,
)
from .sheet import Sheet

Wanted = Sequence[str | int] | None
_MOST_CANDIDATES = 30


def interpret(sheet: Sheet, wanted: Wanted, options: Options) -> Table:
    names = tuple(distinct_names(sheet))
    sheet = rows_where(sheet, names, options.where or {})
    columns = numbers.columns_of(sheet, list(names), options)
    roles = assign_roles(columns, sheet.names)
    named_dates = () if options.date is None else column_indices(options.date, names)
    if named_dates:
        roles = roles_of_named_dates(columns, roles, named_dates)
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

    check_rows_are_observations(columns, roles, sheet.lines)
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
            stamps = dates_in_format([columns[j] for j in named], sheet, options.date_format)
        else:
            stamps = find_dates(columns, roles, sheet, options)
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


def pooling_problem(
    columns: list[Column], roles: list[str], stamps: np.ndarray | None
) -> str | None:
    moments = None if stamps is None else np.unique(stamps, return_inverse=True)[1]
    if (column := _key_column(columns, roles, moments, trusts_names=True)) is None:
        return None
    second = None if stamps is None else _second_key(columns, roles, stamps, column)
    flags = f"--by {shlex.quote(column.name)}" + (f" {_where(second)}" if second else "")
    return (
        f"This is a long table: the rows of {_labels(column)} would be pooled. Make them variables "
        f"with {flags} (by={' and where=' if second else ''} in Python)."
    )


def check_one_row_a_date(
    columns: list[Column], roles: list[str], stamps: np.ndarray, by: Column
) -> None:
    if second := _second_key(columns, roles, stamps, by):
        raise ValueError(
            f"Dates repeat within each label of {quoted(by.name)}: the rows of {_labels(second)} "
            f"would be pooled. Keep one kind with {_where(second)} (where= in Python)."
        )


def rows_where(sheet: Sheet, names: tuple[str, ...], conditions: Mapping[str, object]) -> Sheet:
    """Values match as numbers, or as text whatever its spaces, and its case if need be."""
    for name, wanted in conditions.items():
        cells = sheet.columns[column_indices([name], names)[0]]
        own = cells.cast(pl.String).str.replace_all(r"\s+", " ").str.strip_chars()
        labels, is_kept = (
            own.drop_nulls().unique(maintain_order=True).to_list(),
            np.zeros(len(own), bool),
        )
        for value in map(str, np.atleast_1d(np.array(wanted, object))):
            found = own == (matching_name(value, labels) or "\n") if value else own.is_null()
            if not found.any():
                found = own.cast(float, strict=False) == pl.Series([value]).cast(
                    float, strict=False
                )
            if not found.any():
                raise ValueError(
                    f"No row has {quoted(value)} in column {quoted(name)}; there are "
                    f"{listing([quoted(x, 20) for x in labels], 8)}."
                )
            is_kept |= found.fill_null(False).to_numpy()
        kept = own.filter(is_kept).unique().to_list()
        notify_of_lookalikes([x for x in labels if x not in kept], kept)
        sheet = sheet.only(is_kept)
    return sheet


def _labels(column: Column) -> str:
    names = column.cells.drop_nulls().unique(maintain_order=True)
    return f"{listing([quoted(x, 20) for x in names], 3)} in column {quoted(column.name)}"


def _where(column: Column) -> str:
    return f"--where {as_settings({column.name: column.cells.drop_nulls()[0]})}"


def _numbered(column: Column) -> np.ndarray:
    return column.cells.rank("dense").fill_null(0).to_numpy().astype(np.int64)


def _second_key(
    columns: list[Column], roles: list[str], stamps: np.ndarray, by: Column
) -> Column | None:
    keys = np.unique(stamps, return_inverse=True)[1] * (len(stamps) + 1) + _numbered(by)
    others = [role if column is not by else "" for column, role in zip(columns, roles, strict=True)]
    return _key_column(columns, others, np.unique(keys, return_inverse=True)[1], trusts_names=False)


def _key_column(
    columns: list[Column], roles: list[str], moments: np.ndarray | None, trusts_names: bool
) -> Column | None:
    """A column is a key if the moments repeat, but not within its labels; or by its name."""
    repeats = 0 if moments is None else len(moments) - 1 - moments.max()
    candidates = [
        (column, role)
        for column, role in zip(columns, roles, strict=True)
        if role in ("label", "identifier", "flag", "index", VARIABLE)
    ]
    candidates.sort(key=lambda x: (not STATION_NAME.fullmatch(x[0].name), x[1] == VARIABLE))
    for column, role in candidates[:_MOST_CANDIDATES]:
        is_named = trusts_names and role != VARIABLE and bool(STATION_NAME.fullmatch(column.name))
        if not is_named and repeats < (0.1 if trusts_names else 0.01) * len(column.cells):
            continue
        names = column.cells.drop_nulls().unique(maintain_order=True)
        if not 2 <= len(names) <= len(column.cells) / 3:
            continue
        if moments is not None and not is_named:
            labels = _numbered(column)
            left = len(moments) - len(np.unique(moments * (len(names) + 1) + labels))
            # Rounded measurements tell rows apart too, but not in runs or in strict turns.
            changes, turns = (
                labels[1:] != labels[:-1],
                labels[len(names) :] == labels[: -len(names)],
            )
            is_regular = role != VARIABLE or changes.mean() < 0.2 or turns.mean() > 0.8
            # With a second key, one of the two still takes away many of the repeats.
            is_partial = (
                role in ("label", "identifier")
                and left < 0.75 * repeats
                and repeats > 0.6 * len(labels)
            )
            if (left > 0.02 * repeats and not is_partial) or not is_regular:
                continue
        return column
    return None


def notify_of_stacked_labels(columns: list[Column], roles: list[str]) -> None:
    """With no dates to go by, labels that each fill one stretch of rows are a hint, and no more."""
    for column, role in zip(columns, roles, strict=True):
        if role in ("label", "identifier") and column.is_present.all():
            names = column.cells.unique(maintain_order=True)
            if 2 <= len(names) == len(column.cells.rle()) <= len(column.cells) / 10:
                notify(
                    f"The rows of {listing([quoted(x, 20) for x in names], 3)} in column "
                    f"{quoted(column.name)} are pooled. If they are different stations, add their "
                    f"dates and use {option('by')}."
                )
                return
