"""Plots of fits and models. Each takes and returns matplotlib axes, and needs no display."""

from ._edges.plots.distance import distance
from ._edges.plots.grid_map import map
from ._edges.plots.heatmap import heatmap
from ._edges.plots.pickands import curve, pickands, section, ternary
from ._edges.plots.return_curve import return_curve
from ._edges.plots.return_level import return_level
from ._edges.plots.stability import stability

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
