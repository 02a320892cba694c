"""Pictures of a dependence function. Each draws on `ax`, or on new axes, and returns them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._base.arrays import ArrayLike
from .._base.simplex import lattice, simplex_line
from .._statistics.dependence import DependenceFunction
from .._workflows.fit import Fit
from .text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Several = DependenceFunction | Sequence[DependenceFunction] | Mapping[str, DependenceFunction]

# Okabe and Ito's colours, paired with dashes so that no line depends on colour alone.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")

_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name may hold dollar signs
_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
_LINE_POINTS = 201
_MOST_TICKS = 46


def pickands(
    dependence: DependenceFunction, ax: "Axes | None" = None, *, level: float | None = 0.95
) -> "Axes":
    """The picture that suits the dimension: `curve` for p = 2, `ternary` for 3, else `heatmap`."""
    if dependence.dim == 2:
        return curve(dependence, ax, level=level)
    return (ternary if dependence.dim == 3 else heatmap)(dependence, ax)


def curve(
    dependence: Several,
    ax: "Axes | None" = None,
    *,
    level: float | None = 0.95,
    key: jax.Array | None = None,
) -> "Axes":
    """For p = 2: A against w_1, inside its triangle of bounds. The arguments are `section`'s."""
    first = next(iter(_labelled(dependence).values()))
    _require_dimension(first, 2, "curve")
    ax = section(dependence, [0, 1], [1, 0], ax, level=level, key=key)
    names = [shortened(name, 30) for name in first.names]
    ax.set_xticks(np.linspace(0, 1, 5), ["0", "0.25", "0.5", "0.75", "1"])
    ax.set_xlabel(f"weight on {names[0]} (the rest on {names[1]})", **_AS_TEXT)
    return ax


def section(
    dependences: Several,
    start: ArrayLike,
    end: ArrayLike,
    ax: "Axes | None" = None,
    *,
    level: float | None = 0.95,
    key: jax.Array | None = None,
) -> "Axes":
    """A along the line from `start` to `end`, for a fit or model, a list, or a dict by label.

    Each fit gets its simultaneous band unless `level` is None. `key` seeds the bootstrap.

    >>> both = {"estimate": evc.fit(maxima), "truth": evc.models.Logistic(r=3.0, dim=3)}
    >>> evc.plot.section(both, [0, 0, 1], [0.5, 0.5, 0], level=None).get_ylabel()
    'A(w)'
    """
    labelled = _labelled(dependences)
    w, t = np.asarray(simplex_line(start, end, _LINE_POINTS)), np.linspace(0, 1, _LINE_POINTS)
    ax, handles, labels = _axes(ax), list[Any](), []
    for i, (label, dependence) in enumerate(labelled.items()):
        style = line_style(i)
        handles += ax.plot(t, dependence.pickands(w), lw=2, zorder=3, **style)
        labels.append(shortened(label, 40))
        if isinstance(dependence, Fit) and level is not None:
            band = dependence.band(jax.random.key(0) if key is None else key, w, level)
            handles.append(ax.fill_between(t, *band, color=style["color"], alpha=0.2, lw=0))
            labels.append(f"{100 * level:g}% simultaneous band")
    handles += ax.plot([*t, 1, 0, 0], [*w.max(1), 1, 1, w[0].max()], color="0.45", lw=1)
    for text in ax.legend(
        handles, [*labels, "bounds"], frameon=False, fontsize="small"
    ).get_texts():
        text.update(_AS_TEXT)
    ends = [f"({', '.join(f'{x:.2g}' for x in point)})" for point in w[[0, -1]]]
    ax.set_xticks([0, 1], ends if w.shape[1] <= 6 else ["start", "end"])
    ax.set_xlabel(f"w = ({shortened(', '.join(dependence.names), 60)})", **_AS_TEXT)
    ax.set_ylabel("A(w)")
    return ax


def ternary(dependence: DependenceFunction, ax: "Axes | None" = None) -> "Axes":
    """For p = 3: contours of A over the triangle, each corner named for its variable."""
    _require_dimension(dependence, 3, "ternary")
    w, ax = lattice(3, 60), _axes(ax)
    (x, y), a = (w @ _CORNERS).T, np.asarray(dependence.pickands(w))
    lowest = min(np.floor(20 * a.min() + 1e-4) / 20, 0.9)
    step = 0.05 if lowest < 0.65 else 0.025 if lowest < 0.85 else 0.01
    levels = np.arange(lowest, max(a.max(), 1) + step - 1e-4, step)
    a = np.clip(a, levels[0] + 1e-9, levels[-1] - 1e-9)  # rounding would leave holes at a bound
    filled = ax.tricontourf(x, y, a, levels, cmap="viridis")
    ax.tricontour(x, y, a, levels, colors="white", linewidths=0.4)
    ax.plot(*_CORNERS[[0, 1, 2, 0]].T, color="0.2", lw=1)
    for name, corner, shift in zip(dependence.names, _CORNERS, (-14, -14, 6), strict=True):
        placement: dict[str, Any] = {"textcoords": "offset points", "ha": "center"}
        ax.annotate(shortened(name, 24), corner, (0, shift), **placement, **_AS_TEXT)
    ax.set(aspect="equal", xlim=(-0.1, 1.1), ylim=(-0.08, 0.95))
    ax.set_axis_off()
    ax.figure.colorbar(filled, ax=ax, shrink=0.8, label="A(w)   (1 is independence)")
    return ax


def heatmap(dependence: DependenceFunction, ax: "Axes | None" = None) -> "Axes":
    """For any p: the extremal coefficient of every pair."""
    theta, ax, p = (
        np.asarray(dependence.pairwise_extremal_coefficients()),
        _axes(ax),
        dependence.dim,
    )
    image = ax.imshow(theta, vmin=1, vmax=2, cmap="viridis", interpolation="nearest")
    ticks = range(0, p, -(-p // _MOST_TICKS))
    names = [shortened(dependence.names[j], 24) for j in ticks]
    style = {"fontsize": min(10, 230 / len(names)), **_AS_TEXT}
    ax.set_xticks(
        ticks, names, rotation=45 if p <= 12 else 90, ha="right" if p <= 12 else "center", **style
    )
    ax.set_yticks(ticks, names, **style)
    for (j, k), value in np.ndenumerate(theta if p <= 10 else []):  # type: ignore[misc]
        colour = "black" if value > 1.6 else "white"
        ax.text(k, j, f"{value:.2f}", ha="center", va="center", color=colour, size=min(10, 70 / p))
    ax.figure.colorbar(image, ax=ax, label="extremal coefficient (1 dependent, 2 independent)")
    return ax


def line_style(i: int) -> dict[str, Any]:
    return {"color": _COLOURS[i % len(_COLOURS)], "ls": _DASHES[i % len(_DASHES)]}


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _labelled(dependences: Several) -> dict[str, DependenceFunction]:
    if isinstance(dependences, Mapping):
        labelled = {str(label): dependence for label, dependence in dependences.items()}
    else:
        listed = [dependences] if isinstance(dependences, DependenceFunction) else dependences
        labels = [
            f"{each.method}, {each.margins} margins"
            if isinstance(each, Fit)
            else type(each).__name__
            for each in listed
        ]
        labels = [f"{x} ({i + 1})" if labels.count(x) > 1 else x for i, x in enumerate(labels)]
        labelled = dict(zip(labels, listed, strict=True))
    if not labelled:
        raise ValueError("There is nothing to draw; pass at least one fit or model.")
    return labelled


def _require_dimension(dependence: DependenceFunction, dim: int, name: str) -> None:
    if dependence.dim != dim:
        raise ValueError(
            f"{name} needs p = {dim}, and this has p = {dependence.dim}. Use plot.pickands, "
            "plot.section or plot.heatmap."
        )
