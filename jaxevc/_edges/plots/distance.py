"""The pairs' extremal coefficients against their distance."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arrays import ArrayLike
from ..._statistics.dependence import DependenceFunction
from ..._statistics.models.brown_resnick import BrownResnick
from .style import add_legend, axes, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 50_000
_CURVE_POINTS = 128


def distance(
    dependence: DependenceFunction,
    sites: ArrayLike,
    ax: "Axes | None" = None,
    *,
    model: DependenceFunction | None = None,
) -> "Axes":
    """Each pair's extremal coefficient against the Euclidean distance of its `sites` (p, k).

    A `BrownResnick` model is drawn as its curve, and any other by its own pairs. Of more than
    50,000 pairs, an even share is drawn.

    Args:
        dependence: a fit or a model.
        sites: (p, k) Euclidean coordinates.
        ax: where to draw. By default, in a new figure.
        model: one to draw beside the pairs.

    Returns:
        The axes.

    >>> ax = evc.plot.distance(evc.fit(maxima), [[0, 0], [0, 1], [2, 0]])
    >>> ax.has_data()
    True
    """
    from scipy.spatial.distance import pdist, squareform

    sites = np.asarray(sites, float)
    if len(sites) != dependence.dim or (model is not None and model.dim != dependence.dim):
        raise ValueError(
            f"Give one site per variable, {dependence.dim}, and a model of that dimension."
        )
    distances, ax = pdist(sites.reshape(len(sites), -1)), axes(ax)
    shown = slice(None, None, -(-len(distances) // _MOST_DOTS))

    def pairs_of(each: DependenceFunction) -> np.ndarray:
        return squareform(np.asarray(each.pairwise_extremal_coefficients()), checks=False)[shown]

    dots: dict[str, Any] = {"ls": "", "marker": ".", "ms": 6 if len(distances) < 500 else 2}
    opacity = 0.8 if len(distances) < 500 else 0.4
    handles = ax.plot(distances[shown], pairs_of(dependence), **line_style(0) | dots, alpha=opacity)
    if isinstance(model, BrownResnick):
        line = distances.max() * np.linspace(0, 1, _CURVE_POINTS) ** 2
        along = BrownResnick(line, model.range, model.smoothness).pairwise_extremal_coefficients()
        handles += ax.plot(line, np.asarray(along)[0], lw=2, color=line_style(1)["color"])
    elif model is not None:
        dots |= {"marker": "+", "color": line_style(1)["color"]}
        handles += ax.plot(distances[shown], pairs_of(model), **dots)
    add_legend(ax, handles, ["pairs", type(model).__name__][: len(handles)])
    ax.set(
        xlabel="distance",
        ylabel="extremal coefficient (1 dependent, 2 independent)",
        xlim=(0, None),
    )
    ax.set_ylim(min(0.98, ax.get_ylim()[0]), max(2.02, ax.get_ylim()[1]))
    return ax
