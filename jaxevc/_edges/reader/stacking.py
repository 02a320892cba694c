"""Telling a long table, in which several stations stand one below the other."""

import shlex
from collections.abc import Mapping

import numpy as np
import polars as pl

from ..._base.notices import as_settings, listing, notify, option, quoted
from ..._base.table import column_indices, matching_name
from ..._data.frames import STATION_NAME
from ..._data.joins import notify_of_lookalikes
from .numbers import Column
from .roles import VARIABLE
from .sheet import Sheet

_MOST_CANDIDATES = 30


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
