"""The extremal coefficients of all pairs: as a heatmap, and against distance."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import ArrayLike
from .._base.notices import shortened
from .._base.validation import check_choice
from .._statistics.dependence import DependenceFunction
from .._statistics.models.brown_resnick import BrownResnick
from .style import AS_TEXT, add_legend, axes, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_TICKS = 46
_ALIKE = 0.1  # variables whose coefficients differ by less than this keep their given order

_MOST_DOTS = 50_000
_CURVE_POINTS = 128


def heatmap(
    dependence: DependenceFunction, ax: "Axes | None" = None, *, order: str = "clustered"
) -> "Axes":
    """For any p: the extremal coefficient of every pair. Pairs with no estimate are grey.

    `order` is "clustered", so that groups of variables show, or "given".

    Args:
        dependence: a fit or a model.
        ax: where to draw. By default, in a new figure.
        order: "clustered" or "given".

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
