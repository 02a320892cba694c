"""Return curves over the data, in the data's own units."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arrays import ArrayLike
from ..._statistics.dependence import Columns, Event, event_columns
from ..._workflows.risks.fitted import Risk, conditions, observed
from ..text import shortened
from .style import AS_TEXT, add_legend, axes, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def return_curve(
    risk: Risk,
    periods: ArrayLike,
    ax: "Axes | None" = None,
    *,
    columns: Columns = None,
    level: float = 0.95,
    event: Event = "any",
    unit: str = "rows",
) -> "Axes":
    """The data, and for each period the curve of `Risk.return_curve` with its limits.

    Args:
        risk: from `fit_risk`.
        periods: one or several, in rows.
        ax: where to draw. By default, in a new figure.
        columns: two names or positions. They may be left out if there are only two.
        level: the confidence level.
        event: whether "any" or "all" of the two exceed.
        unit: what the legend calls the rows, such as "years".

    Returns:
        The axes.

    >>> evc.plot.return_curve(evc.fit_risk(maxima), [10, 100], columns=[0, 2]).get_ylabel()
    'x3'
    """
    labelled = {f"once in {x:,g} {unit}": x for x in np.ravel(np.asarray(periods, float))}
    return draw_curves(risk, labelled, axes(ax), columns, level, event, 1)


def draw_curves(
    risk: Risk,
    periods: dict[str, float],
    ax: "Axes",
    columns: Columns,
    level: float,
    event: Event,
    sign: int,
    as_of: str = "",
) -> "Axes":
    """A `sign` of -1 turns fitted maxima back into the minima that they were."""
    if not periods:
        raise ValueError("Give at least one period.")
    curves = [
        sign * np.array(risk.return_curve(x, columns, level, event)) for x in periods.values()
    ]
    indices = list(event_columns(columns, risk.names, event))
    data = sign * observed(risk)[:, indices]
    size = np.clip(2000 / len(data), 2, 16)
    handles: list[Any] = [
        ax.scatter(data[:, 0], data[:, 1], s=size, color="0.35", lw=0, rasterized=len(data) > 2000)
    ]
    for i, (value, lower, upper) in enumerate(curves):
        if event == "any":  # beyond its ends the curve is straight
            value, lower, upper = (
                _extended(x, sign * np.max(sign * np.reshape(curves, (-1, 2)), 0))
                for x in (value, lower, upper)
            )
        style = line_style(i)
        handles += ax.plot(*value.T, lw=2, **style)
        band = ax.fill(*np.vstack([lower, upper[::-1]]).T, color=style["color"], alpha=0.18, lw=0)
    if event == "any":  # the ends of an upper limit may run far beyond all else
        points = sign * np.vstack([data, *(curve[:, curve.shape[1] // 2] for curve in curves)])
        low, high = np.nanmin(points, 0), np.nanmax(points, 0)
        edges = np.sort(sign * (low + np.outer([-0.05, 1.25], high - low)), 0)
        if np.isfinite(edges).all():
            ax.set(xlim=edges[:, 0], ylim=edges[:, 1])
    which = "at least one is" if event == "any" else "both are"
    labels = ["data", *(f"{which} passed {x}" for x in periods), f"{100 * level:g}% limits"]
    add_legend(ax, [*handles, *band], labels, loc="best")
    words = conditions(risk)
    if as_of:  # the command's dates, in place of their numbers
        words[-1] = as_of
    if risk.at is not None:
        words.append("with the data moved there")
    if words:
        ax.set_title(", ".join(words).capitalize(), **AS_TEXT)
    ax.set_xlabel(shortened(risk.names[indices[0]], 40), **AS_TEXT)
    ax.set_ylabel(shortened(risk.names[indices[1]], 40), **AS_TEXT)
    return ax


def _extended(curve: np.ndarray, farthest: np.ndarray) -> np.ndarray:
    return np.vstack([[curve[0, 0], farthest[1]], curve, [farthest[0], curve[-1, 1]]])
