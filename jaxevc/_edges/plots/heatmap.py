"""The extremal coefficients of all pairs, as a map."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._base.notices import shortened
from ..._base.validation import check_choice
from ..._statistics.dependence import DependenceFunction
from .style import AS_TEXT, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 46
_ALIKE = 0.1  # variables whose coefficients differ by less than this keep their given order


def heatmap(
    dependence: DependenceFunction, ax: "Axes | None" = None, *, order: str = "clustered"
) -> "Axes":
    """For any p: the extremal coefficient of every pair. Pairs with no estimate are grey.

    `order` is "clustered", so that groups of variables show, or "given".

    Args:
        dependence: a fit or a model.
        ax: where to draw. By default, in a new figure.
        order: "clustered" or "given".

    Returns:
        The axes.

    >>> evc.plot.heatmap(evc.fit(maxima)).images[0].get_array().shape
    (3, 3)
    """
    check_choice("order", order, ("clustered", "given"))
    ax = axes(ax)
    draw_heatmap(dependence, ax, None if order == "clustered" else range(dependence.dim))
    return ax


def draw_heatmap(
    dependence: DependenceFunction, ax: "Axes", places: Sequence[int] | None
) -> Sequence[int]:
    """In the order `places`, or a clustered one, which is returned."""
    theta, p = np.asarray(dependence.pairwise_extremal_coefficients()), dependence.dim
    places = _clustered(theta) if places is None else places
    theta = theta[np.ix_(places, places)]
    image = ax.imshow(theta, vmin=1, vmax=2, cmap="viridis", interpolation="nearest")
    ax.set_facecolor("0.8")
    ticks = range(0, p, -(-p // _MOST_TICKS))
    names = [shortened(dependence.names[places[j]], 24) for j in ticks]
    style = {"fontsize": min(10, 230 / len(names)), **AS_TEXT}
    ax.set_xticks(
        ticks, names, rotation=45 if p <= 12 else 90, ha="right" if p <= 12 else "center", **style
    )
    ax.set_yticks(ticks, names, **style)
    for j, k in np.argwhere(~np.isnan(theta)) if p <= 10 else ():
        colour, size = "black" if theta[j, k] > 1.6 else "white", min(10, 70 / p)
        ax.text(k, j, f"{theta[j, k]:.2f}", ha="center", va="center", color=colour, size=size)
    ax.figure.colorbar(image, ax=ax, label="extremal coefficient (1 dependent, 2 independent)")
    return places


def _clustered(theta: np.ndarray) -> list[int]:
    """The leaves of an average-linkage tree, as near to the given order as the tree allows."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    distances = np.nan_to_num(squareform(theta, checks=False), nan=2).clip(1) - 1
    # For each cluster: its leaves, and the height of the lowest join within it.
    clusters = {j: ([j], np.inf) for j in range(len(theta))}
    for new, (a, b, height, _) in enumerate(linkage(distances, "average"), len(theta)):
        first, second = sorted(
            (clusters.pop(int(a)), clusters.pop(int(b))), key=lambda x: min(x[0])
        )
        leaves, lowest = first[0] + second[0], min(first[1], second[1], height)
        clusters[new] = sorted(leaves) if height - lowest < _ALIKE else leaves, lowest
    return clusters.popitem()[1][0]
