"""Kernel layer: sums over sample x grid and over pairs in bounded memory, and their schedules."""

from .contests import MaxPlus
from .faces import Faces, by_face, map_faces
from .logarithms import vector_log, vector_log1p
from .ordered_sums import (
    ColumnValues,
    Ordering,
    ordering_by_counting,
    ordering_of,
    pays_to_presort,
    presorted,
    sums_before,
    total_sums_before,
)
from .pairs import PairTile, TileFunction, each_pair, map_pair_rows, map_pairs, summed_pair_cost
from .points import Grid, Point, Points, largest_sum
from .pointwise import chunk_values, map_blocks, map_points, scan_blocks
from .sums import sum_neg_log_xi, sum_over_rows
from .terms import fold, over_columns

__all__ = [
    "ColumnValues",
    "Faces",
    "Grid",
    "MaxPlus",
    "Ordering",
    "PairTile",
    "Point",
    "Points",
    "TileFunction",
    "by_face",
    "chunk_values",
    "each_pair",
    "fold",
    "largest_sum",
    "map_blocks",
    "map_faces",
    "map_pair_rows",
    "map_pairs",
    "map_points",
    "ordering_by_counting",
    "ordering_of",
    "over_columns",
    "pays_to_presort",
    "presorted",
    "scan_blocks",
    "sum_neg_log_xi",
    "sum_over_rows",
    "summed_pair_cost",
    "sums_before",
    "total_sums_before",
    "vector_log",
    "vector_log1p",
]
