"""Which of several tables are periods of one record, and not stations of their own."""

import itertools
import re
from collections import defaultdict

import numpy as np

from .._base.table import Table
from .inputs import dated_table
from .meeting import check_units, end_to_end
from .series import stamps_of

_FEWEST_COMMON_LETTERS = 3  # at the start of the names, where other records stand beside them


def with_periods_appended(tables: dict[str, Table]) -> dict[str, Table]:
    """Records with the same variables that follow each other in time become one.

    Several stations may share their column names. Then the years in the names tell the periods.
    """
    for by_columns, by_name in ((False, False), (True, False), (True, True)):
        families = defaultdict(list)
        for name, table in tables.items():
            key = by_columns and frozenset(table.columns), by_name and _without_years(name)
            families[key].append(name)
        for names in families.values():
            starts = {name[:_FEWEST_COMMON_LETTERS] for name in names}
            if by_name or not by_columns or len(starts) == 1:
                tables = _with_family_appended(tables, names)
    return tables


def _with_family_appended(tables: dict[str, Table], names: list[str]) -> dict[str, Table]:
    """The whole takes the place of its first part, so the variables keep their order."""
    if (whole := _appended({name: tables[name] for name in names})) is None:
        return tables
    label, *others = set(map(_without_years, names))
    label = label if label and not others and label not in tables else names[0]
    kept = {name: table for name, table in tables.items() if name not in names[1:]}
    return dict((label, whole) if name == names[0] else (name, x) for name, x in kept.items())


def _without_years(name: str) -> str:
    return re.sub(r"(?<!\d)(1[89]|20)\d\d(\d\d){0,2}(?!\d)s?", "", name).strip(" _-")


def _appended(tables: dict[str, Table]) -> Table | None:
    """They may overlap a little, where they agree."""
    names = sorted(tables, key=lambda name: stamps_of(tables[name])[0].astype("datetime64[s]"))
    stamps = {name: stamps_of(tables[name]) for name in names}
    columns = tables[names[0]].columns
    for before, name in itertools.pairwise(names):
        is_new = stamps[name] > stamps[before][-1]
        if not set(columns) & set(tables[name].columns) or is_new.mean() <= 0.5:
            return None
        columns = tuple(dict.fromkeys(columns + tables[name].columns))

    def values_at(name: str, rows: np.ndarray | slice) -> np.ndarray:
        own = tables[name].values[rows]
        values = np.full((len(own), len(columns)), np.nan)
        values[:, [columns.index(x) for x in tables[name].columns]] = own
        return values

    for column in columns:
        check_units(column, {name: (x._units or {}).get(column) for name, x in tables.items()})
    if len(names) < 2 or (meeting := end_to_end(stamps, values_at)) is None:
        return None
    values, aside = np.full((len(meeting.stamps), len(columns)), np.nan), dict[str, str]()
    for name, rows in meeting.rows.items():
        values[rows] = np.fmax(values[rows], values_at(name, slice(None)))
        aside |= tables[name].set_aside
    problem = next(filter(None, (x._mismatch for x in tables.values())), None)
    return dated_table(values, columns, meeting.stamps, set_aside=aside, _mismatch=problem)
