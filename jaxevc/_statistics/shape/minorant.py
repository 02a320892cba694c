"""The greatest convex minorant, as the maximum of its supporting planes. Found on the host."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, ArrayLike, is_traced, matmul
from ..._base.minmax import amax
from ..._base.placement import as_array
from ..._base.table import Names
from ..._base.validation import as_points
from ..._kernels import map_points
from ..dependence import DependenceFunction, clip_to_bounds

_HIGHEST_HULL_DIMENSION = 4  # beyond this a hull has too many facets
_MOST_PROGRAMMED_POINTS = 3000


class ConvexMinorant(DependenceFunction):
    """A piecewise linear, convex function within the bounds, from `Fit.convex_minorant`.

    For p = 2 it is a Pickands function. For p >= 3 it need not give a copula: use `Fit.project`.
    """

    _planes: jax.Array

    def __init__(self, planes: ArrayLike, names: Names) -> None:
        self._set(_planes=as_array(planes), _names=names)

    def _pickands(self, w: jax.Array) -> jax.Array:
        highest = map_points(lambda w: amax(matmul(self._planes, w)), w, cost=len(self._planes))
        return clip_to_bounds(highest, w)


def convex_minorant(w: ArrayLike, values: ArrayLike) -> jax.Array:
    """At the points `w` (..., p), the greatest convex function that is below `values` (...).

    Nothing is clipped. It runs on the host, and has no derivative. Under jit and vmap that takes a
    callback, which needs JAX's CPU back end: `JAX_PLATFORMS=cuda,cpu`, and not `cuda` alone.

    Args:
        w: points (..., p) of the unit simplex.
        values: (...), one for each point.

    >>> w = evc.simplex_grid(2, 4)
    >>> np.round(evc.convex_minorant(w, [1.0, 0.75, 1.0, 0.75, 1.0]).tolist(), 2)
    array([1.  , 0.75, 0.75, 0.75, 1.  ])
    """
    w, values = as_array(w), as_array(values)
    if w.ndim < 2 or values.shape != w.shape[:-1]:
        raise ValueError(f"Give one value per point: got {values.shape} for w of shape {w.shape}.")
    w = as_points(w, w.shape[-1])
    check_size(w)
    if is_traced(w, values):
        like = jax.ShapeDtypeStruct(values.shape, values.dtype)
        return jax.pure_callback(_minorant_values, like, w, values, vmap_method="sequential")
    if not np.isfinite(values).all():
        raise ValueError("The values must be finite.")
    return jnp.asarray(_minorant_values(w, values))


def _minorant_values(w: AnyArray, values: AnyArray) -> np.ndarray:
    points, heights = np.asarray(w, float).reshape(-1, w.shape[-1]), np.asarray(values)
    if not (np.isfinite(points).all() and np.isfinite(heights).all()):
        return np.full_like(heights, np.nan)
    planes = supporting_planes(points, heights.ravel().astype(float))
    blocks = np.array_split(points, -(-len(points) * len(planes) // 2**22))
    highest = np.concatenate([(block @ planes.T).max(1) for block in blocks])
    return np.minimum(highest.reshape(heights.shape).astype(heights.dtype), heights)


def check_size(w: AnyArray) -> None:
    count = w.size // w.shape[-1]
    if w.shape[-1] - 1 > _HIGHEST_HULL_DIMENSION and count > _MOST_PROGRAMMED_POINTS:
        raise ValueError(
            f"Above p = 5 the convex minorant takes at most {_MOST_PROGRAMMED_POINTS:,} points, "
            f"and this needs {count:,}. Use fewer, or project onto a spectral measure instead."
        )


def supporting_planes(w: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows c such that the minorant is max_c c . w on the convex hull of the points."""
    # Work in the points' own affine hull: they may lie along a line or on a face.
    w = w / w.sum(1, keepdims=True)
    centre = w.mean(0)
    _, spreads, axes = np.linalg.svd(w - centre, full_matrices=False)
    axes = axes[spreads > 1e-6 * np.sqrt(len(w))]
    if not len(axes):
        return np.full((1, w.shape[1]), values.min())
    solve = _hull_planes if len(axes) <= _HIGHEST_HULL_DIMENSION else _programmed_planes
    slopes, heights = solve((w - centre) @ axes.T, values)
    slopes = slopes @ axes
    return slopes + (heights - slopes @ centre)[:, None]


def _hull_planes(x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import ConvexHull

    # A point above the centre gives the hull volume even when the values are linear.
    apex = np.append(np.zeros(x.shape[1]), values.max() + np.ptp(values) + 1)
    facets = ConvexHull(
        np.vstack([np.column_stack([x, values]), apex]), qhull_options="Qt Q12"
    ).equations
    lower = np.unique(facets[facets[:, -2] < -1e-5], axis=0)  # walls are vertical up to rounding
    return -lower[:, :-2] / lower[:, -2:-1], -lower[:, -1] / lower[:, -2]


def _programmed_planes(x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the cheapest mixture of points that averages to it. Its dual is a plane."""
    from scipy.optimize import linprog

    lifted = np.column_stack([x, np.ones(len(x))])
    planes, touched = [], np.zeros(len(x), bool)
    tolerances = {
        "presolve": False,
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
    }
    for i, point in enumerate(lifted):
        if not touched[i]:
            result = linprog(values, A_eq=lifted.T, b_eq=point, options=tolerances)
            if not result.success:
                raise ValueError(
                    f"The convex minorant failed ({result.message}); use other points."
                )
            planes.append(result.eqlin.marginals)
            touched |= lifted @ planes[-1] >= values - 1e-12
    return np.array(planes)[:, :-1], np.array(planes)[:, -1]
