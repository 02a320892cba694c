"""Kernel layer: sums over sample x grid in O((n + m) p) memory, and the choice of schedule."""

from .pointwise import chunk_values, map_points, max_over_points
from .sums import sum_neg_log_xi, sum_over_rows, sum_xi
from .terms import fold

__all__ = [
    "chunk_values",
    "fold",
    "map_points",
    "max_over_points",
    "sum_neg_log_xi",
    "sum_over_rows",
    "sum_xi",
]
