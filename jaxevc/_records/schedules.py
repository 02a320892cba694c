"""Whether dated records belong side by side, one after another, or only block by block."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.notices import counted, listing, notify, quoted
from .._base.table import Table
from .blocks import block_starts
from .inputs import dated_table
from .series import stamps_of
from .stamps import DAY

_FEWEST_STAMPS = 8  # to tell a schedule by
_FEWEST_COMMON_LETTERS = 3  # at the start of the names, where other records stand beside them
_BLOCKS = {"day": DAY, "week": 7 * DAY, "month": 31 * DAY}
_UNITS = {"year": 365 * DAY, "month": 30 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}


class _Schedule(NamedTuple):
    step: float  # seconds
    is_regular: bool

    @classmethod
    def of(cls, stamps: np.ndarray) -> "_Schedule":
        gaps = np.diff(stamps.astype("datetime64[s]")).astype(float)
        steps, counts = np.unique(gaps := gaps[gaps > 0], return_counts=True)
        is_regular = counts.max() >= max(0.25 * len(gaps), 3)
        return cls(steps[counts.argmax()] if is_regular else float(np.median(gaps)), is_regular)

    def __str__(self) -> str:
        unit = next(name for name, length in _UNITS.items() if self.step >= length)
        every = counted(round(self.step / _UNITS[unit]), unit).removeprefix("1 ")
        return (
            f"has a value every {every}"
            if self.is_regular
            else "is a list of dated peaks or events"
        )


def mismatch(stamps: dict[str, np.ndarray]) -> str | None:
    """Why the records' common stamps would be a thinned sample. Each is in time order."""
    leader = max(stamps, key=lambda name: len(stamps[name]))
    for name, own in stamps.items():
        a, b = (
            x[(x >= y[0]) & (x <= y[-1])] for x, y in ((own, stamps[leader]), (stamps[leader], own))
        )
        if min(len(a), len(b)) < _FEWEST_STAMPS or a[0] == a[-1] or b[0] == b[-1]:
            continue
        shared = int((b[np.minimum(np.searchsorted(b, a), len(b) - 1)] == a).sum())
        if shared >= 0.8 * max(len(a), len(b)):
            continue
        first, second = _Schedule.of(b), _Schedule.of(a)
        is_alike = (
            first.is_regular and second.is_regular and 1 / 1.2 < first.step / second.step < 1.2
        )
        if not is_alike or not shared:
            return (
                f"{quoted(leader)} {first} and {quoted(name)} {second}, so they share only "
                f"{counted(shared, 'time stamp')}, which would be no fair sample. Compare their "
                f"maxima with {_remedy(stamps)} (block_maxima in Python)."
            )
    return None


def _remedy(stamps: dict[str, np.ndarray]) -> str:
    known = [(x, _Schedule.of(x)) for x in stamps.values() if x[0] < x[-1]]
    longest = max(each.step * (1 if each.is_regular else 4) for _, each in known)
    block = next((name for name, length in _BLOCKS.items() if longest <= length), "year")
    if not (lists := [x for x, each in known if not each.is_regular]):
        return f"--block {block}"
    # Annual peaks show their year: the one in which no two of them fall together.
    for month in (1, 10, 9, 11, 4, 7, 2, 3, 5, 6, 8, 12) if block == "year" else ():
        if all(len(np.unique(block_starts(x, "year", month))) == len(x) for x in lists):
            return "--block year" + f" --start-month {month}" * (month != 1)
    return f"--block {block} --min-coverage 0"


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
    whole, repeats = tables[names[0]], 0
    for table in (tables[name] for name in names[1:]):
        before, after = stamps_of(whole), stamps_of(table)
        is_new = after > before[-1]
        if not set(whole.columns) & set(table.columns) or is_new.mean() <= 0.5:
            return None
        columns = tuple(dict.fromkeys(whole.columns + table.columns))
        old, new = _under(columns, whole), _under(columns, table)
        places = np.searchsorted(before, after[~is_new])
        if (before[places] != after[~is_new]).any() or (
            np.abs(old[places] - new[~is_new]) > 0
        ).any():
            return None
        old[places], repeats = np.fmax(old[places], new[~is_new]), repeats + len(places)
        stamps, aside = np.concatenate([before, after[is_new]]), whole.set_aside | table.set_aside
        joined = dated_table(np.vstack([old, new[is_new]]), columns, stamps, set_aside=aside)
        whole = replace(joined, _mismatch=whole._mismatch or table._mismatch)
    if len(names) < 2:
        return None
    once = f" {counted(repeats, 'row')} that two of them share count once." * (repeats > 0)
    notify(f"{listing(names)} are successive periods of one record, and were appended.{once}")
    return whole


def _under(columns: tuple[str, ...], table: Table) -> np.ndarray:
    values = np.full((len(table), len(columns)), np.nan)
    values[:, [columns.index(name) for name in table.columns]] = table.values
    return values
