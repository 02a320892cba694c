"""The points at which a shape correction looks at the estimate."""

import numpy as np

from ..._base.simplex import all_pairs, face_centres, lattice

MINORANT_RESOLUTION = {2: 1000, 3: 100, 4: 24, 5: 10}
_MINORANT_SCATTER = 500
_PROJECTION_RESOLUTION = {2: 200, 3: 40, 4: 20}
_PROJECTION_SCATTER, _PROJECTION_PAIRS = 3000, 1000


def minorant_points(dim: int) -> np.ndarray:
    if dim in MINORANT_RESOLUTION:
        return np.vstack([lattice(dim, MINORANT_RESOLUTION[dim]), np.full(dim, 1 / dim)])
    edges = face_centres(dim, all_pairs(dim))
    return np.vstack([np.eye(dim), edges, _scattered(dim, _MINORANT_SCATTER)])


def projection_points(dim: int, coefficients: np.ndarray) -> np.ndarray:
    if dim in _PROJECTION_RESOLUTION:
        return lattice(dim, _PROJECTION_RESOLUTION[dim])
    pairs = all_pairs(dim)
    strongest = pairs[np.argsort(coefficients[*pairs.T])[: max(_PROJECTION_PAIRS, dim)]]
    return np.vstack([face_centres(dim, strongest), _scattered(dim, _PROJECTION_SCATTER)])


def _scattered(dim: int, count: int) -> np.ndarray:
    """The centre, and points on faces of every size. A lattice would miss the interior."""
    rng = np.random.default_rng(0)
    on_face = rng.random((count, dim)).argsort(1) < rng.integers(2, dim + 1, (count, 1))
    # From uniform on the face to close to its centre, where the extremal coefficients are.
    concentration = rng.choice([1, 4, 50], (count, 1))
    points = np.vstack([np.ones(dim), on_face * rng.gamma(concentration, size=on_face.shape)])
    return points / points.sum(1, keepdims=True)
