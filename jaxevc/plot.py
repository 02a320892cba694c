"""Plots of fits and models. Each takes and returns matplotlib axes, and needs no display."""

from ._edges.plots.distance import distance
from ._edges.plots.heatmap import heatmap
from ._edges.plots.pickands import curve, pickands, section, ternary
from ._edges.plots.stability import stability

__all__ = ["curve", "distance", "heatmap", "pickands", "section", "stability", "ternary"]
