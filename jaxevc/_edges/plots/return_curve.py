"""Return curves over the data, in the data's own units."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arrays import ArrayLike
from ..._base.notices import shortened
from ..._statistics.dependence import Columns, Event, event_columns
from ..._workflows.risks.fitted import Risk, conditions, observed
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
    corners = sign * _corners(sign * data, sign * np.array(curves), event)
    for i, curve in enumerate(curves):
        value, lower, upper = (_extended(x, corners, event) for x in curve)
        style = line_style(i)
        handles += ax.plot(*value.T, lw=2, **style)
        band = ax.fill(*np.vstack([lower, upper[::-1]]).T, color=style["color"], alpha=0.15, lw=0)
    if np.isfinite(corners).all():
        ax.set(xlim=np.sort(corners[:, 0]), ylim=np.sort(corners[:, 1]))
    which = "at least one is" if event == "any" else "both are"
    labels = [
        "data",
        *(f"{which} passed {x}" for x in periods),
        f"{100 * level:g}% confidence band",
    ]
    add_legend(
        ax, [*handles, *band], labels, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2
    )
    ax.set_title(title_of(risk, as_of), **AS_TEXT)
    ax.set_xlabel(shortened(risk.names[indices[0]], 40), **AS_TEXT)
    ax.set_ylabel(shortened(risk.names[indices[1]], 40), **AS_TEXT)
    return ax


def title_of(risk: Risk, as_of: str) -> str:
    words = conditions(risk)
    if as_of:  # the command's dates, in place of their numbers
        words[-1] = as_of
    return ", ".join(words + ["with the data moved there"] * (risk.at is not None)).capitalize()


def _corners(data: np.ndarray, curves: np.ndarray, event: Event) -> np.ndarray:
    """The frame's lowest and highest point, from curves (periods, 3, points, 2)."""
    if event == "any":  # the ends of an upper limit may run far beyond all else
        points = np.vstack([data, *curves[:, :, curves.shape[2] // 2]])
        low, high = np.nanmin(points, 0), np.nanmax(points, 0)
        return low + np.outer([-0.05, 1.25], high - low)
    # The curves for "all" end at common values. The frame starts there, where all of them are
    # known.
    low, high = (
        curves[:, :, [0, -1], [0, 1]].max((0, 1)),
        np.nanmax(np.vstack([data, *curves[:, 2]]), 0),
    )
    return np.array([low, high + 0.05 * (high - low)])


def _extended(curve: np.ndarray, corners: np.ndarray, event: Event) -> np.ndarray:
    """Beyond its ends, a curve for "any" is straight."""
    if event == "all":
        return curve
    ends = np.array([[curve[0, 0], corners[1, 1]], [corners[1, 0], curve[-1, 1]]])
    is_short = (ends - curve[[0, -1]]) * (corners[1] - corners[0]) > 0
    first, last = np.where(is_short, ends, curve[[0, -1]])
    return np.vstack([first, curve, last])
