"""How dated records are aligned: joined as variables, or concatenated as periods of one.

Tables and grids both come here, with their time stamps in order and no values. Records of unlike
frequencies can be compared only block by block.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..._base.notices import counted, listing, notify, option, quoted
from .blocks import block_starts
from .dates import month_of
from .frequency import Frequency, block_for

_FEWEST_STAMPS = 8  # to tell a schedule by
Stamps = Mapping[str, np.ndarray]

_CALENDAR_YEAR_MONTHS = 1, 6, 7, 12  # its start, middle and end


def mismatch(stamps: Mapping[str, np.ndarray]) -> str | None:
    """Why the records' common stamps would be a thinned sample. Each is in time order."""
    leader = max(stamps, key=lambda name: len(stamps[name]))
    for name, own in stamps.items() if stamps[leader].dtype.kind == "M" else ():
        a, b = (
            x[(x >= y[0]) & (x <= y[-1])] for x, y in ((own, stamps[leader]), (stamps[leader], own))
        )
        if min(len(a), len(b)) < _FEWEST_STAMPS or a[0] == a[-1] or b[0] == b[-1]:
            continue
        shared = int((b[np.minimum(np.searchsorted(b, a), len(b) - 1)] == a).sum())
        if shared >= 0.8 * max(len(a), len(b)):
            continue
        first, second = Frequency.of(b), Frequency.of(a)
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


def _remedy(stamps: Mapping[str, np.ndarray]) -> str:
    known = [(x, Frequency.of(x)) for x in stamps.values() if x[0] < x[-1]]
    longest = max(each.step * (1 if each.is_regular else 4) for _, each in known)
    block = block_for(longest)
    if not (lists := [x for x, each in known if not each.is_regular]):
        return f"--block {block}"
    # Annual peaks show their year: the one in which no two of them fall together.
    for month in (1, 10, 9, 11, 4, 7, 2, 3, 5, 6, 8, 12) if block == "year" else ():
        if all(len(np.unique(block_starts(x, "year", month))) == len(x) for x in lists):
            return "--block year" + f" --start-month {month}" * (month != 1)
    return f"--block {block} --min-coverage 0"


class Alignment(NamedTuple):
    stamps: np.ndarray  # every one, in order
    rows: dict[str, np.ndarray]  # where each record's own stand among them
    mismatch: str | None = None  # why the records can be compared only by blocks


def outer_join(stamps: Stamps) -> Alignment:
    stamps = _on_common_unit(stamps)
    for name, own in stamps.items():
        if len(repeats := own[1:][own[1:] == own[:-1]]):
            notify(
                f"{quoted(name)} has {counted(len(repeats), 'row')} with a repeated date, such as "
                f"{repeats[0]}. Such rows are pooled, and matched in their order. If a second "
                f"column tells them apart, keep one kind with {option('where')}."
            )
            break
    return _union(stamps)._replace(mismatch=mismatch(stamps))


def concat(stamps: Stamps, values_at: Callable[[str, np.ndarray], np.ndarray]) -> Alignment | None:
    """Periods of one record, or None if they give different values for one time."""
    # One step says nothing of its schedule, and so meets others only to the second.
    is_plain = min(map(len, stamps.values())) < 2 or len({x.dtype for x in stamps.values()}) > 1
    common = np.result_type(*stamps.values())
    every, rows, _ = _union(
        {k: x.astype(common) for k, x in stamps.items()} if is_plain else _on_common_unit(stamps)
    )
    whole, source = np.empty(len(every), common), np.full(len(every), -1)
    names = sorted(stamps, key=lambda name: rows[name][0])
    for i, name in enumerate(names):
        for other in (names[j] for j in np.unique(source[rows[name]]) if j >= 0):
            _, own, theirs = np.intersect1d(rows[name], rows[other], return_indices=True)
            a, b = values_at(name, own), values_at(other, theirs)
            if (abs(a - b) > 1e-6 * abs(a)).any():  # one may be in single precision
                return None
        whole[rows[name]], source[rows[name]] = stamps[name], i
    repeats = sum(map(len, rows.values())) - len(every)
    once = f" {counted(repeats, 'row')} that two of them share count once." * (repeats > 0)
    notify(f"{listing(names)} are successive periods of one record, and were appended.{once}")
    return Alignment(whole, rows)


def check_units(variable: str, units: Mapping[str, object]) -> None:
    """Of its periods, as far as they state any."""
    stated = {_spelled_out(str(x)): (name, x) for name, x in units.items() if x}
    if len(stated) > 1:
        each = " but in ".join(f"{quoted(x)} in {name}" for name, x in stated.values())
        raise ValueError(
            f"{variable} is in {each}, so the periods cannot be appended. Convert them to one "
            "unit, and say so in their units attribute."
        )


def _spelled_out(units: str) -> str:
    """The same for mm/day, mm d-1 and mm d**-1."""
    units = re.sub(r"/\s*([a-z]+)(\d?)", lambda x: f"{x[1]}-{x[2] or 1}", re.sub("[*^]", "", units))
    return re.sub(r"[\s._]", "", re.sub("days?", "d", units)).casefold()


def _union(stamps: Stamps) -> Alignment:
    """A repeated stamp keeps all its rows: the k-th of one record meets the k-th of another."""
    repeats = {name: np.arange(len(x)) - np.searchsorted(x, x) for name, x in stamps.items()}
    most = 1 + max(int(x.max()) for x in repeats.values())
    keys = {name: x.astype(np.int64) * most + repeats[name] for name, x in stamps.items()}
    every = np.unique(np.concatenate(list(keys.values())))
    rows = {name: np.searchsorted(every, x) for name, x in keys.items()}
    return Alignment((every // most).astype(next(iter(stamps.values())).dtype), rows)


def _on_common_unit(stamps: Stamps) -> Stamps:
    """Daily records meet on the day, whatever their hour of reading; likewise months and years."""
    if all(x.dtype.kind != "M" for x in stamps.values()):
        return stamps

    def is_distinct(x: np.ndarray, unit: str) -> bool:
        coarse = x.astype(f"datetime64[{unit}]")
        return bool(((coarse[1:] != coarse[:-1]) | (x[1:] == x[:-1])).all())

    def is_monthly(x: np.ndarray) -> bool:
        return len(x) > 3 and is_distinct(x, "M") and block_for(Frequency.of(x).step) == "month"

    def is_yearly(x: np.ndarray) -> bool:
        return len(x) > 1 and is_distinct(x, "Y") and not np.ptp(month_of(x))

    units = {np.datetime_data(x.dtype)[0] for x in stamps.values()}
    if "Y" in units and not all(is_distinct(x, "Y") for x in stamps.values()):
        yearly = next(name for name, x in stamps.items() if x.dtype == "datetime64[Y]")
        raise ValueError(
            f"{quoted(yearly)} gives only years, and other records have several dates a year. "
            "Reduce those to annual maxima first."
        )
    firsts = np.array([x[0] for x in stamps.values()], "datetime64[D]")
    if "Y" in units:
        unit = "Y"
    elif all(map(is_yearly, stamps.values())) and len({str(x)[-5:] for x in firsts}) > 1:
        unit = "Y"
        if np.ptp(months := month_of(firsts)) and not np.isin(months, _CALENDAR_YEAR_MONTHS).all():
            notify(
                f"Yearly records dated like {listing(np.unique(firsts).tolist(), 3)} were matched "
                "by calendar year. If one is dated at the start of a water year and another at "
                "its end, give both the same dates."
            )
    elif units == {"M"} or all(map(is_monthly, stamps.values())):
        unit = "M"
    else:
        finest = "us" if "us" in units else "s"
        unit = "D" if all(is_distinct(x, "D") for x in stamps.values()) else finest
    return {name: x.astype(f"datetime64[{unit}]") for name, x in stamps.items()}
