"""A fit's shape corrections, from the points where it has an estimate. Done on the host."""

import numpy as np

from ..._base.arrays import ArrayLike, PerCell, as_array, is_traced
from ..._base.notices import held_notices, notify
from ..._base.table import Names
from ..._base.versions import is_eager
from ..._statistics.dependence import DependenceFunction
from ..._statistics.models.spectral import Spectral
from ..._statistics.shape.minorant import ConvexMinorant, check_size, supporting_planes
from . import projection
from .nodes import MINORANT_RESOLUTION, minorant_points, projection_points

_MOST_MINORANT_COLUMNS = 70  # beyond, the pairs alone are too many points
_PROJECT = "Use project() instead (--shape project in the command)."
_PAIR_TOLERANCE, _PAIR_NOISE = 0.03, 2.5


def convex_minorant(unclipped: DependenceFunction, w: ArrayLike | None) -> ConvexMinorant:
    _require_concrete(unclipped, "convex_minorant")
    if unclipped.dim > _MOST_MINORANT_COLUMNS:
        raise ValueError(
            f"The convex minorant takes at most {_MOST_MINORANT_COLUMNS} variables, and there are "
            f"{unclipped.dim}. {_PROJECT}"
        )
    points = minorant_points(unclipped.dim)
    if w is not None:
        points = np.vstack([points, np.reshape(unclipped._points(w), (-1, unclipped.dim))])
    check_size(points)
    if unclipped.dim not in MINORANT_RESOLUTION:
        notify(
            "Above five variables, the convex minorant is exact only at its own points and at "
            "those that you give it. Between them it can be off by a tenth at p = 6, and by a "
            f"third or more from p = 10. {_PROJECT}"
        )
    points, _, clipped = _where_estimable(unclipped, points)
    return ConvexMinorant(supporting_planes(points, clipped), unclipped.names)


def project(unclipped: DependenceFunction, y: PerCell, clip: bool) -> Spectral:
    _require_concrete(unclipped, "project")
    with held_notices():
        pairs = np.asarray(unclipped.pairwise_extremal_coefficients(), float)
    w, raw, clipped = _where_estimable(unclipped, projection_points(unclipped.dim, pairs))
    pairs = np.clip(pairs, 1, 2)
    found = projection.project(w, clipped if clip else raw, np.asarray(y, float), pairs)
    copula = Spectral(found.atoms, found.masses, names=unclipped.names)
    copula._set(distance=as_array(np.sqrt(np.mean((found.pickands(w) - raw) ** 2))))
    _notify_of_lost_pair(found.pair_coefficients(), pairs, np.asarray(y) > 0, unclipped.names)
    return copula


def _notify_of_lost_pair(
    own: np.ndarray, pairs: np.ndarray, is_present: np.ndarray, names: Names
) -> None:
    """Noise alone sets pairs at odds with each other, by a few of their standard errors."""
    counts = np.maximum(is_present.T.astype(float) @ is_present, 1)
    excess = np.nan_to_num(abs(own - pairs) - _PAIR_TOLERANCE - _PAIR_NOISE / np.sqrt(counts))
    j, k = np.unravel_index(excess.argmax(), excess.shape)
    if excess[j, k] > 0:
        notify(
            f"The projection does not keep every pair. The worst is {names[j]} & {names[k]}, whose "
            f"extremal coefficient is {own[j, k]:.2f} where the estimate has {pairs[j, k]:.2f}. "
            "Project fewer columns at a time, or take pairs from the estimate itself."
        )


def _where_estimable(
    unclipped: DependenceFunction, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of the points that have an estimate, and that estimate, raw and clipped."""
    with held_notices():
        raw = np.asarray(unclipped.pickands(w), float)
    if (is_nan := np.isnan(raw)).all() or not (w[~is_nan].max(1) < 1).any():
        raise ValueError(
            "The estimate is NaN: the data hold NaN, or no two variables share enough rows."
        )
    if is_nan.any():
        notify(
            f"Too few rows are complete at {is_nan.sum():,} of {len(w):,} points. The "
            "correction rests on the other faces, and is an extrapolation on these."
        )
    w, raw = w[~is_nan], raw[~is_nan]
    return w, raw, np.clip(raw, w.max(1), 1)


def _require_concrete(fit: DependenceFunction, name: str) -> None:
    if is_traced(fit) or not is_eager():
        raise ValueError(
            f"{name} runs on the host: call it outside jit, vmap and grad. Its result works "
            "inside them."
        )
