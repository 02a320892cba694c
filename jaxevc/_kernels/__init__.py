"""Kernel layer: sums over sample x grid and over pairs in bounded memory, and their schedules."""

from .column_pairs import Edges, map_pairs
from .contests import MaxPlus
from .counting import MOST_COUNTED_ROWS
from .faces import Faces, by_face, map_faces
from .logarithms import vector_log, vector_log1p
from .maps import Peak, map_blocks, map_items, map_points
from .ordered_sums import (
    ColumnValues,
    Ordering,
    pays_to_presort,
    presorted,
    sums_before,
    total_sums_before,
)
from .platforms import chunk_values_here, per_platform
from .points import Few, Grid, Points, largest_sum
from .ranges import ranges_of
from .sorting import (
    first_places,
    keys_of,
    lowest_mid_ranks,
    mid_ranks,
    ordering_of,
    packed_order,
    tie_runs,
)
from .sums import sum_neg_log_xi, sum_over_rows, sums_of_largest
from .terms import fold, over_columns
