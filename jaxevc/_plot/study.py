"""The paper's figure: each method's bias and mean squared error along a line."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._workflows.study import Cell
from .style import line_style

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def study_figure(cells: Sequence[Cell], title: str) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 1 + 2.4 * len(cells)), layout="constrained")
    grid = figure.subplots(len(cells), 2, sharex=True, squeeze=False)
    for (bias_ax, mse_ax), cell in zip(grid, cells, strict=True):
        bias_ax.axhline(0, color="0.8", lw=0.8)
        for ax, by_method, name in (
            (bias_ax, cell.result.bias, "bias"),
            (mse_ax, cell.result.mse, "MSE"),
        ):
            for i, (method, values) in enumerate(by_method.items()):
                ax.plot(cell.w[:, 0], values, label=method, **line_style(i))
            ax.set_ylabel(f"{name}, n = {cell.n}")
            ax.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True)
    equal = cells[0].w.shape[1] - 1
    for ax in grid[-1]:
        ax.set_xlabel({1: "$w_1$", 2: "$w_1 = w_2$"}.get(equal, rf"$w_1 = \dots = w_{{{equal}}}$"))
    handles, labels = grid[0, 1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure
