"""Groups of neighbouring rows, within which the rows may depend on each other."""

import numpy as np

from .._base.table import Table
from .blocks import block_starts
from .frequency import Timeline
from .series import dated, stamps_of

_ENOUGH_GROUPS = 25


def groups_of(rows: Table, grouping: str | int, timeline: Timeline) -> np.ndarray:
    if isinstance(grouping, int):
        return timeline.numbers // grouping
    stamps = stamps_of(dated(rows, f"Groups of a {grouping}", "give --groups a number of rows"))
    if grouping == "quarter":
        return (stamps.astype("datetime64[M]").astype(int) + 1) // 3  # December to February, ...
    return block_starts(stamps, grouping)


def usual_grouping(rows: Table, timeline: Timeline) -> str | int:
    """The longest that leaves enough groups."""
    for grouping in ("year", "quarter", "month", "week"):
        if len(np.unique(groups_of(rows, grouping, timeline)[timeline.order])) >= _ENOUGH_GROUPS:
            return grouping
    return max(1, len(timeline.order) // _ENOUGH_GROUPS)
