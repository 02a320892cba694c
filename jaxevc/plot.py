"""Plots of fits and models. Each takes and returns matplotlib axes, and needs no display."""

from ._edges.plots import curve, heatmap, pickands, section, ternary

__all__ = ["curve", "heatmap", "pickands", "section", "ternary"]
