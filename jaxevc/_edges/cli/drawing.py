"""The pictures of `jaxevc estimate`."""

from argparse import Namespace

from matplotlib.figure import Figure

from ..plots import pickands as plots
from ..plots.heatmap import heatmap
from ..plots.stability import FIGURE_SIZE, stability
from . import output
from .analysis import Analysis
from .preparation import Prepared


def draw_estimate(arguments: Namespace, analysis: Analysis) -> None:
    fit = analysis.fit
    figure = Figure(figsize=(6.4, 4.4) if fit.dim == 2 else (7, 5.6), layout="constrained")
    ax, title = figure.subplots(), f"{fit.method}, {fit.margins} margins, n = {fit.n:,}"
    label = {"convex": "convex minorant", "project": "projection"}.get(arguments.shape)
    if fit.dim == 2:
        curves = {"estimate": fit, label: analysis.corrected} if label else fit
        plots.curve(curves, ax, level=analysis.level)
    else:
        title += f", {label}" if label else ""
        if fit.dim == 3:
            plots.pickands(analysis.corrected, ax)
        else:
            heatmap(analysis.corrected, ax, order="given" if arguments.keep_order else "clustered")
    ax.set_title(f"Dependence of extremes ({title})", fontsize=11)
    output.write_figure(arguments.plot, figure)


def draw_stability(arguments: Namespace, prepared: Prepared) -> None:
    figure = Figure(figsize=FIGURE_SIZE, layout="constrained")
    options = {"groups": prepared.groups, "covariates": prepared.covariates}
    stability(prepared.rows, figure.subplots(1, 3), level=arguments.level, **options)
    output.write_figure(arguments.stability, figure)
