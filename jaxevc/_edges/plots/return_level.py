"""The return-level plot: each margin's fitted distribution beside the observed extremes."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._base.notices import held_notices, shortened
from ..._base.table import column_indices
from ..._statistics.dependence import Columns
from ..._workflows.risks.fitted import Risk, observed_extremes
from .return_curve import title_of
from .style import AS_TEXT, MOST_PANELS, add_legend, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BEYOND = 4  # times the record's length, to which the curve runs


def return_level(
    risk: Risk,
    ax: "Axes | Sequence[Axes] | None" = None,
    *,
    columns: Columns = None,
    level: float = 0.95,
    unit: str = "rows",
) -> np.ndarray:
    """For each column: the fitted return level against the period, its confidence band, and the
    observed extremes at their empirical periods. Those should follow the curve.

    With a `separation` they are the clusters' maxima, and with covariates the values moved to `at`.

    Args:
        risk: from `fit_risk`.
        ax: where to draw, one for each column. By default, in a new figure.
        columns: names or positions. By default all, up to 24.
        level: the confidence level.
        unit: what the axis calls the rows, such as "years".

    Returns:
        An array of axes, one for each column.

    >>> [ax.get_ylabel() for ax in evc.plot.return_level(evc.fit_risk(maxima), columns=[0, 2])]
    ['x1', 'x3']
    """
    indices = column_indices(columns, risk.names)
    if ax is not None:
        panels = np.ravel(np.array(ax, object))
    elif len(indices) > MOST_PANELS:
        raise ValueError(
            f"{len(indices)} panels would not be legible. Choose up to {MOST_PANELS} with columns=."
        )
    else:
        from matplotlib import pyplot

        panels = new_panels(pyplot.figure, len(indices))
    if len(panels) != len(indices):
        raise ValueError(
            f"Give one axes for each of the {len(indices)} columns; got {len(panels)}."
        )
    draw_levels(risk, panels, indices, level, unit)
    return panels


def new_panels(make: Callable[..., "Figure"], count: int) -> np.ndarray:
    across = count if count <= 3 else min(4, math.ceil(math.sqrt(count)))
    down, (width, height) = math.ceil(count / across), (4.8, 3.8) if count <= 2 else (3.4, 2.7)
    figure = make(figsize=(width * across, height * down), layout="constrained")
    return np.array([figure.add_subplot(down, across, i + 1) for i in range(count)], object)


def draw_levels(
    risk: Risk,
    panels: np.ndarray,
    indices: tuple[int, ...],
    level: float,
    unit: str,
    rows_a_unit: float = 1,
    sign: int = 1,
    as_of: str = "",
) -> None:
    """A `sign` of -1 turns fitted maxima back into the minima that they were."""
    extremes = [observed_extremes(risk, j) for j in indices]
    every = np.concatenate([periods for _, periods in extremes])
    # Maxima change fast at periods near one row, so the steps are even in log(period - 1).
    periods = 1 + np.geomspace(every.min() - 1, _BEYOND * every.max(), 120)
    with held_notices():  # that the curve's end lies far beyond the record
        curves = sign * np.array(risk.return_level(periods, level))
    for ax, j, (values, own) in zip(panels, indices, extremes, strict=True):
        (value, lower, upper), style = curves[..., j], line_style(0)
        band = ax.fill_between(
            periods / rows_a_unit, lower, upper, color=style["color"], alpha=0.18, lw=0
        )
        (line,) = ax.plot(periods / rows_a_unit, value, lw=2, **style)
        points = ax.scatter(
            own / rows_a_unit,
            sign * values,
            s=12,
            color="0.15",
            lw=0,
            zorder=3,
            rasterized=len(own) > 2000,
        )
        ax.set(xscale="log", xlim=periods[[0, -1]] / rows_a_unit)
        # The far limit may run beyond all else.
        shown = np.append(values, sign * value)
        if np.isfinite(shown).all():
            ax.set_ylim(np.sort(sign * (shown.min() + np.ptp(shown) * np.array([-0.05, 1.35]))))
        ax.xaxis.set_major_formatter(lambda x, _: f"{x:,g}")
        ax.xaxis.set_minor_formatter(lambda x, _: "")
        ax.set_xlabel(f"return period, {unit}", **AS_TEXT)
        ax.set_ylabel(shortened(risk.names[j], 30), **AS_TEXT)
    labels = ["observed", "fitted", f"{100 * level:g}% confidence band"]
    add_legend(
        panels[0], [points, line, band], labels, loc="upper left" if sign > 0 else "lower left"
    )
    panels[0].set_title(title_of(risk, as_of), fontsize="medium", loc="left", wrap=True, **AS_TEXT)
