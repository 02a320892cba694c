"""Telling a long table, in which several stations stand one below the other."""

import numpy as np

from ..._base.notices import listing, notify, option, quoted
from .numbers import Column
from .roles import VARIABLE
from .vocabulary import STATION_NAME

_MOST_CANDIDATES = 30


def pooling_problem(
    columns: list[Column], roles: list[str], stamps: np.ndarray | None
) -> str | None:
    """A column labels stations if the dates repeat, but not within its labels; or by its name."""
    moments = None if stamps is None else np.unique(stamps, return_inverse=True)[1]
    repeats = 0 if moments is None else len(moments) - 1 - moments.max()
    candidates = [
        (column, role)
        for column, role in zip(columns, roles, strict=True)
        if role in ("label", "identifier", "flag", "index", VARIABLE)
    ]
    candidates.sort(key=lambda x: (not STATION_NAME.fullmatch(x[0].name), x[1] == VARIABLE))
    for column, role in candidates[:_MOST_CANDIDATES]:
        is_named = bool(STATION_NAME.fullmatch(column.name)) and role != VARIABLE
        if not is_named and repeats < 0.1 * len(column.cells):
            continue
        names = column.cells.drop_nulls().unique(maintain_order=True)
        if not 2 <= len(names) <= len(column.cells) / 3:
            continue
        if moments is not None and not is_named:
            labels = column.cells.rank("dense").fill_null(0).to_numpy().astype(np.int64)
            left = len(moments) - len(np.unique(moments * (len(names) + 1) + labels))
            # Rounded measurements tell rows apart too, but not in runs or in strict turns.
            changes, turns = (
                labels[1:] != labels[:-1],
                labels[len(names) :] == labels[: -len(names)],
            )
            is_regular = role != VARIABLE or changes.mean() < 0.2 or turns.mean() > 0.8
            if left > 0.02 * repeats or not is_regular:
                continue
        return (
            f"This is a long table: the rows of {listing([quoted(x, 20) for x in names], 3)} in "
            f"column {quoted(column.name)} would be pooled. Make them variables with "
            f"{option('by').replace('--by', f'--by {column.name}')}."
        )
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
