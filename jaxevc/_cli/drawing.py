"""The pictures of `jaxevc estimate`."""

from argparse import Namespace
from typing import TYPE_CHECKING, cast

from matplotlib.figure import Figure

from .._io.sites import Sites
from .._plot import grid_map
from .._plot import pickands as plots
from .._plot.pairs import distance, draw_heatmap
from .._plot.return_periods import draw_curves, draw_levels, new_panels
from .._plot.stability import FIGURE_SIZE, stability
from .._statistics.models.model import Model
from .._workflows.fit_risk import Risk
from .._workflows.preparation import Prepared
from . import output
from .fitting import Analysis
from .periods import EVENTS, Clock

if TYPE_CHECKING:
    from xarray import Dataset


def draw_estimate(
    arguments: Namespace, analysis: Analysis, best: dict[str, Model], sites: Sites | None
) -> None:
    fit = analysis.fit
    is_map = fit.dim > 2 and sites is None
    panels = 1 + (is_map and len(best))
    figure = Figure(figsize=(7 * panels, 5.6) if is_map else (6.4, 4.4), layout="constrained")
    ax, *beside = figure.subplots(1, panels, squeeze=False)[0]
    title = f"{fit.method}, {fit.margins} margins, n = {fit.n:,}"
    label = {"convex": "convex minorant", "project": "projection"}.get(arguments.shape)
    if sites is not None:
        distance(analysis.corrected, sites.coordinates, ax, model=next(iter(best.values()), None))
        ax.set_xlabel(f"distance, {sites.unit}" if sites.unit else "distance")
    elif fit.dim == 2:
        others = ({label: analysis.corrected} if label else {}) | best
        plots.curve({"estimate": fit, **others} if others else fit, ax, level=analysis.level)
    elif fit.dim == 3:
        plots.pickands(analysis.corrected, ax)
    else:
        places = draw_heatmap(
            analysis.corrected, ax, range(fit.dim) if arguments.keep_order else None
        )
    for other, (name, model) in zip(beside, best.items(), strict=False):
        plots.ternary(model, other) if fit.dim == 3 else draw_heatmap(model, other, places)
        other.set_title(f"Fitted {name} model", fontsize=11)
    title += f", {label}" if label and (is_map or sites) else ""
    ax.set_title(f"Dependence of extremes ({title})", fontsize=11)
    output.write_figure(arguments.plot, figure)


def draw_stability(arguments: Namespace, prepared: Prepared) -> None:
    figure = Figure(figsize=FIGURE_SIZE, layout="constrained")
    options = {"groups": prepared.groups, "covariates": prepared.covariates}
    stability(prepared.rows, figure.subplots(1, 3), level=arguments.level, **options)
    output.write_figure(arguments.stability, figure)


def return_curves(arguments: Namespace, risk: Risk, clock: Clock) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    periods = {f"once in {x:,g} {clock.unit}": x * clock.rows for x in arguments.period}
    for ax, event in zip(figure.subplots(1, 2), EVENTS, strict=True):
        sign = -1 if arguments.minima else 1
        draw_curves(risk, periods, ax, None, arguments.level, event, sign, clock.as_of)
    return figure


def draw_margins(arguments: Namespace, risk: Risk, clock: Clock) -> None:
    panels = new_panels(Figure, len(risk.names))
    options = arguments.level, clock.unit, clock.rows, -1 if arguments.minima else 1, clock.as_of
    draw_levels(risk, panels, tuple(range(len(panels))), *options)
    output.write_figure(arguments.plot_margins, cast(Figure, panels[0].figure))


def draw_map(destination: str, result: "Dataset") -> None:
    figure = Figure(figsize=(8, 5.2), layout="constrained")
    grid_map.map(result, figure.subplots())
    output.write_figure(destination, figure)
