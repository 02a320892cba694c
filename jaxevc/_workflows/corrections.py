"""A fit's shape corrections, from the points where it has an estimate. Done on the host."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import ArrayLike, is_traced, to_device
from .._base.checks import as_points
from .._base.notices import DataNotice, notify
from .._base.versions import is_eager
from .._statistics.models.spectral import Spectral
from .._statistics.shape import projection
from .._statistics.shape.minorant import ConvexMinorant, check_size, supporting_planes
from .._statistics.shape.points import minorant_points, projection_points

if TYPE_CHECKING:
    from .fit import Fit


def convex_minorant(fit: "Fit", w: ArrayLike) -> ConvexMinorant:
    _require_concrete(fit, "convex_minorant")
    points = minorant_points(fit.dim)
    if w is not None:
        points = np.vstack([points, np.reshape(as_points(w, fit.dim), (-1, fit.dim))])
    check_size(points)
    points, _, clipped = _where_estimable(fit, points)
    return ConvexMinorant(supporting_planes(points, clipped), fit.names)


def project(fit: "Fit") -> Spectral:
    _require_concrete(fit, "project")
    w, raw, clipped = _where_estimable(fit, projection_points(fit.dim))
    target = clipped if fit.clip else raw
    atoms, masses, fitted = projection.project(w, target, np.asarray(fit._sample.y, float))
    copula = Spectral(atoms, masses, names=fit.names)
    copula._set(distance=to_device(np.sqrt(np.mean((fitted - raw) ** 2))))
    return copula


def _where_estimable(fit: "Fit", w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of the points that have an estimate, and that estimate, raw and clipped."""
    with warnings.catch_warnings(action="ignore", category=DataNotice):
        raw = np.asarray(fit._replaced(clip=False).pickands(w), float)
    if (is_nan := np.isnan(raw)).all() or not (w[~is_nan].max(1) < 1).any():
        raise ValueError("No two variables have enough rows in common; check the data.")
    if is_nan.any():
        notify(
            f"Too few rows are complete at {is_nan.sum():,} of {len(w):,} points. The "
            "correction rests on the other faces, and is an extrapolation on these."
        )
    w, raw = w[~is_nan], raw[~is_nan]
    return w, raw, np.clip(raw, w.max(1), 1)


def _require_concrete(fit: "Fit", name: str) -> None:
    if is_traced(fit) or not is_eager():
        raise ValueError(
            f"{name} runs on the host: call it outside jit, vmap and grad. Its result works "
            "inside them."
        )
    if not fit._checked()._sample.has_gaps and not np.isfinite(fit.y).all():
        raise ValueError(f"{name} needs a fit with no NaN; check the data it came from.")
