"""Kernel layer: sums over sample x grid and over pairs in bounded memory, and their schedules."""

from .batching import (
    Faces,
    SupStatistic,
    by_face,
    chunk_values_here,
    map_blocks,
    map_faces,
    map_items,
    map_points,
    per_platform,
)
from .column_pairs import PairMidpoints, map_pairs
from .logarithms import vector_log, vector_log1p
from .ordered_sums import (
    MOST_COUNTED_ROWS,
    ColumnValues,
    Ordering,
    pays_to_presort,
    presorted,
    sums_before,
    total_sums_before,
)
from .points import (
    Grid,
    Points,
    SmallPoints,
    largest_sum,
    sum_neg_log_xi,
    sum_over_rows,
    sums_of_largest,
)
from .sorting import (
    first_places,
    keys_of,
    lowest_mid_ranks,
    mid_ranks,
    ordering_of,
    packed_order,
    ranges_of,
    tie_runs,
)
from .terms import fold, over_columns
from .tropical import MaxPlus, MinTimes
