"""Kernel layer: sums over sample x grid and over pairs in bounded memory, and their schedules."""

from .faces import Faces, by_face, map_faces
from .ordered_sums import Ordering, ordering_of, sums_before
from .pairs import PairTile, TileFunction, each_pair, map_pair_rows, map_pairs, summed_pair_cost
from .points import Grid, Point, Points, largest_sum
from .pointwise import chunk_values, map_blocks, map_points, scan_blocks
from .sums import sum_neg_log_xi, sum_over_rows
from .terms import fold

__all__ = [
    "Faces",
    "Grid",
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
    "ordering_of",
    "scan_blocks",
    "sum_neg_log_xi",
    "sum_over_rows",
    "summed_pair_cost",
    "sums_before",
]
