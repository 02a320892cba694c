"""Whether dated records can be compared row by row, or only block by block."""

from collections.abc import Mapping

import numpy as np

from .._base.notices import counted, quoted
from .blocks import block_starts
from .frequency import Frequency, block_for

_FEWEST_STAMPS = 8  # to tell a schedule by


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
