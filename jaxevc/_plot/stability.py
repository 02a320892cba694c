"""Estimates against the threshold and the length of a block."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import ArrayLike
from .._workflows import stability as workflow
from .style import line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


FIGURE_SIZE = (11.5, 3.9)

_THRESHOLD_TICKS = np.array([0.7, 0.9, 0.97, 0.99, 0.997, 0.999, 0.9999, 0.99999])


def stability(
    series: ArrayLike,
    ax: "Sequence[Axes] | None" = None,
    *,
    level: float = 0.95,
    groups: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
) -> np.ndarray:
    """Three panels: the extremal coefficient by threshold and by block length, and chi-bar.

    Choose the lowest level from which the coefficient stays flat. If it keeps rising while chi-bar
    levels off below 1, dependence fades in the far tail, and joint probabilities from any
    extreme-value copula are too high. `groups` and `covariates` are those of `fit_tail`; groups
    widen the first panel's limits only. `ax` is three axes, and three are returned.

    Args:
        series: (n, p) observations, not maxima.
        ax: three axes. By default, in a new figure.
        level: the confidence level.
        groups, covariates: as for `fit`.

    >>> len(evc.plot.stability(maxima[:, :2]))
    3
    """
    if ax is not None and np.size(ax) != 3:  # type: ignore[arg-type]
        raise ValueError("stability draws three panels; pass three axes, or none.")
    result = workflow.stability(series, level, groups, covariates)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(1, 3, figsize=FIGURE_SIZE, layout="constrained")[1]
    by_threshold, by_block, chi_bar = panels = np.ravel(ax)  # type: ignore[arg-type]
    by_block.sharey(by_threshold)
    for panel, trace in zip(panels, result[:3], strict=True):
        place = trace.at if panel is by_block else 1 / (1 - trace.at)
        panel.plot(place, trace.values[:, 0], marker="o", ms=3, **line_style(0))
        panel.fill_between(
            place, *trace.values.T[1:], color=line_style(0)["color"], alpha=0.2, lw=0
        )
        panel.set_xscale("log")
        panel.minorticks_off()
        if panel is by_block:
            panel.set_xticks(place[::2], map(str, place[::2]))
        else:
            ticks = _THRESHOLD_TICKS[trace.at[-1] >= _THRESHOLD_TICKS]
            panel.set_xticks(1 / (1 - ticks), [f"{u:g}" for u in ticks])
    coefficient = f"extremal coefficient (1 to {result.dim})"
    by_threshold.set(
        xlabel="threshold",
        ylabel=coefficient,
        title=f"Above a threshold, with {100 * level:g}% limits",
    )
    by_block.set(xlabel="rows in a block", title="From block maxima")
    chi_bar.axhline(1, color="0.45", lw=1)
    chi_bar.set(xlabel="threshold", ylabel="chi-bar", title="Tends to 1 if dependence lasts")
    chi_bar.set_ylim(min(0, np.nanmin(result.chi_bar.values[:, 0], initial=0)) - 0.05, 1.1)
    return panels
