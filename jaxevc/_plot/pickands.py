"""Pictures of A: along a line, and over a triangle."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._base.arrays import ArrayLike
from .._base.notices import held_notices, shortened
from .._base.simplex import lattice, simplex_line
from .._statistics.dependence import DependenceFunction
from .._statistics.shape.minorant import convex_minorant
from .._workflows.fit import Fit, inference
from .pairs import heatmap
from .style import AS_TEXT, add_legend, axes, line_style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


Several = DependenceFunction | Sequence[DependenceFunction] | Mapping[str, DependenceFunction]

_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
_LINE_POINTS = 201
_BAND_DRAWS = 1000


def pickands(
    dependence: DependenceFunction, ax: "Axes | None" = None, *, level: float | None = 0.95
) -> "Axes":
    """The picture that suits the dimension: `curve` for p = 2, `ternary` for 3, else `heatmap`.

    Where gaps leave three variables with no estimate together, it is the heat map of their pairs.

    Args:
        dependence: a fit or a model.
        ax: where to draw. By default, in a new figure.
        level: of a fit's band, or None for no band.

    >>> evc.plot.pickands(evc.models.Logistic(r=2.0, dim=5)).has_data()
    True
    """
    if dependence.dim == 2:
        return curve(dependence, ax, level=level)
    return (ternary if dependence.dim == 3 and _has_interior(dependence) else heatmap)(
        dependence, ax
    )


def curve(
    dependence: Several,
    ax: "Axes | None" = None,
    *,
    level: float | None = 0.95,
    key: jax.Array | None = None,
) -> "Axes":
    """For p = 2: A against w_1, inside its triangle of bounds. The arguments are `section`'s.

    Args:
        dependence: a fit or model, a list, or a dict by label.
        ax: where to draw. By default, in a new figure.
        level: of a fit's band, or None for no band.
        key: seeds the bootstrap of the band.

    >>> evc.plot.curve(evc.models.Logistic(r=2.0)).get_ylabel()
    'A(w)'
    """
    first = next(iter(_labelled(dependence).values()))
    _require_dimension(first, 2, "curve")
    ax = section(dependence, [0, 1], [1, 0], ax, level=level, key=key)
    names = [shortened(name, 30) for name in first.names]
    ax.set_xticks(np.linspace(0, 1, 5), ["0", "0.25", "0.5", "0.75", "1"])
    ax.set_xlabel(f"weight on {names[0]} (the rest on {names[1]})", **AS_TEXT)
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

    Args:
        dependences: a fit or model, a list, or a dict by label.
        start: a point (p,) of the simplex.
        end: another.
        ax: where to draw. By default, in a new figure.
        level: of a fit's band, or None for no band.
        key: seeds the bootstrap of the band.

    >>> both = {"estimate": evc.fit(maxima), "truth": evc.models.Logistic(r=3.0, dim=3)}
    >>> evc.plot.section(both, [0, 0, 1], [0.5, 0.5, 0], level=None).get_ylabel()
    'A(w)'
    """
    labelled = _labelled(dependences)
    w, t = np.asarray(simplex_line(start, end, _LINE_POINTS)), np.linspace(0, 1, _LINE_POINTS)
    ax, handles, labels = axes(ax), list["Artist"](), []
    for i, (label, dependence) in enumerate(labelled.items()):
        style = line_style(i)
        if isinstance(dependence, Fit) and level is not None:
            a, _, band = inference(
                dependence, w, level, jax.random.key(0) if key is None else key, _BAND_DRAWS
            )
        else:
            a, band = dependence.pickands(w), None
        handles += ax.plot(t, np.asarray(a), lw=2, zorder=3, **style)
        labels.append(shortened(label, 40))
        if band is not None and level is not None:
            lower, upper = np.array(band)
            if dependence.dim == 2 and np.isfinite(upper).all():
                # A is convex, so it lies below this too. The estimate itself need not be.
                upper = np.asarray(convex_minorant(np.column_stack([t, 1 - t]), upper))
            lower = np.minimum(lower, upper)
            handles.append(ax.fill_between(t, lower, upper, color=style["color"], alpha=0.2, lw=0))
            labels.append(f"{100 * level:g}% simultaneous band")
    handles += ax.plot([*t, 1, 0, 0], [*w.max(1), 1, 1, w[0].max()], color="0.45", lw=1)
    add_legend(ax, handles, [*labels, "bounds"])
    ends = [f"({', '.join(f'{x:.2g}' for x in point)})" for point in w[[0, -1]]]
    ax.set_xticks([0, 1], ends if w.shape[1] <= 6 else ["start", "end"])
    ax.set_xlabel(f"w = ({shortened(', '.join(dependence.names), 60)})", **AS_TEXT)
    ax.set_ylabel("A(w)")
    return ax


def ternary(dependence: DependenceFunction, ax: "Axes | None" = None) -> "Axes":
    """For p = 3: contours of A over the triangle, each corner named for its variable.

    Args:
        dependence: a fit or a model.
        ax: where to draw. By default, in a new figure.

    >>> evc.plot.ternary(evc.models.Logistic(r=2.0, dim=3)).has_data()
    True
    """
    _require_dimension(dependence, 3, "ternary")
    if not _has_interior(dependence):
        raise ValueError("Too few rows are complete in all three variables. Use plot.heatmap.")
    w, ax = lattice(3, 60), axes(ax)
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
        ax.annotate(shortened(name, 24), corner, (0, shift), **placement, **AS_TEXT)
    ax.set(aspect="equal", xlim=(-0.1, 1.1), ylim=(-0.08, 0.95))
    ax.set_axis_off()
    ax.figure.colorbar(filled, ax=ax, shrink=0.8, label="A(w)   (1 is independence)")
    return ax


def _has_interior(dependence: DependenceFunction) -> bool:
    if not isinstance(dependence, Fit) or not np.isnan(np.asarray(dependence.y)).any():
        return True
    with held_notices():
        return not np.isnan(float(dependence.extremal_coefficient()))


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
