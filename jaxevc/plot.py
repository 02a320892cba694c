"""Plots of fits and models. Each takes and returns matplotlib axes, and needs no display."""

from ._plot.grid_map import map
from ._plot.pairs import distance, heatmap
from ._plot.pickands import curve, pickands, section, ternary
from ._plot.return_periods import return_curve, return_level
from ._plot.stability import stability

__all__ = [
    "curve",
    "distance",
    "heatmap",
    "map",
    "pickands",
    "return_curve",
    "return_level",
    "section",
    "stability",
    "ternary",
]
