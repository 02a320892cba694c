"""How dated records meet: side by side as variables, or end to end as periods of one.

Tables and grids both come here, with their stamps in time order and no values.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .._base.notices import counted, listing, notify, option, quoted
from .dates import month_of
from .frequency import Frequency, block_for
from .schedules import mismatch

Stamps = Mapping[str, np.ndarray]

_CALENDAR_YEAR_MONTHS = 1, 6, 7, 12  # its start, middle and end


class Meeting(NamedTuple):
    stamps: np.ndarray  # every one, in order
    rows: dict[str, np.ndarray]  # where each record's own stand among them
    mismatch: str | None = None  # why the records can be compared only by blocks


def side_by_side(stamps: Stamps) -> Meeting:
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


def end_to_end(
    stamps: Stamps, values_at: Callable[[str, np.ndarray], np.ndarray]
) -> Meeting | None:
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
    return Meeting(whole, rows)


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


def _union(stamps: Stamps) -> Meeting:
    """A repeated stamp keeps all its rows: the k-th of one record meets the k-th of another."""
    repeats = {name: np.arange(len(x)) - np.searchsorted(x, x) for name, x in stamps.items()}
    most = 1 + max(int(x.max()) for x in repeats.values())
    keys = {name: x.astype(np.int64) * most + repeats[name] for name, x in stamps.items()}
    every = np.unique(np.concatenate(list(keys.values())))
    rows = {name: np.searchsorted(every, x) for name, x in keys.items()}
    return Meeting((every // most).astype(next(iter(stamps.values())).dtype), rows)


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
        unit = "D" if all(is_distinct(x, "D") for x in stamps.values()) else "s"
    return {name: x.astype(f"datetime64[{unit}]") for name, x in stamps.items()}
