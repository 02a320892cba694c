"""Pictures in the data's own units: return curves, and each margin's return-level plot."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import ArrayLike
from .._base.notices import held_notices, shortened
from .._base.table import column_indices
from .._statistics.dependence import Columns, Event, event_columns
from .._workflows.risks.fitted import Risk, conditions, events, observed_extremes
from .style import AS_TEXT, MOST_PANELS, add_legend, axes, line_style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_BEYOND = 4  # times the record's length, to which the curve runs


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
    data = sign * events(risk)[:, indices]
    size = np.clip(2000 / len(data), 2, 16)
    handles: list[Artist] = [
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
        "cluster maxima" if risk.separation else "data",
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
