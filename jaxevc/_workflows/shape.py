"""A fit's shape corrections, from the points where it has an estimate. Host work.

`convex_minorant` takes the greatest convex function below the estimate. `project` takes the nearest
valid A in least squares, among those of a discrete spectral measure.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._base.arrays import ArrayLike, PerCell, is_traced
from .._base.notices import held_notices, notify
from .._base.placement import as_array
from .._base.simplex import all_pairs, face_centres, lattice
from .._base.table import Names
from .._base.versions import is_eager
from .._statistics.dependence import DependenceFunction
from .._statistics.models.spectral import Spectral
from .._statistics.shape.minorant import ConvexMinorant, check_size, supporting_planes

MINORANT_RESOLUTION = {2: 1000, 3: 100, 4: 24, 5: 10}
_MINORANT_SCATTER = 500
_PROJECTION_RESOLUTION = {2: 200, 3: 40, 4: 20}
_PROJECTION_SCATTER, _PROJECTION_PAIRS = 3000, 1000
_ATOM_RESOLUTION = {2: 100, 3: 20, 4: 12}
_SAMPLE_ATOMS = 600
_REFINEMENTS = 4
_ADDED_PAIRS, _PAIR_ERROR = 300, 0.03  # in each refinement, of those that are further off
_CONSTRAINT_WEIGHT = 1e4
_MOST_MINORANT_COLUMNS = 70  # beyond, the pairs alone are too many points
_PROJECT = "Use project() instead (--shape project in the command)."
_PAIR_TOLERANCE, _PAIR_NOISE = 0.03, 2.5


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


class Solution(NamedTuple):
    atoms: np.ndarray
    masses: np.ndarray

    def pickands(self, w: np.ndarray) -> np.ndarray:
        return _terms(w, self.atoms) @ self.masses

    def pair_coefficients(self) -> np.ndarray:
        """sum_k masses_k max(atoms_kj, atoms_kl), where max(a, b) = (a + b + |a - b|) / 2."""
        from scipy.spatial.distance import pdist, squareform

        return 1 + squareform(pdist(self.atoms.T * self.masses, "cityblock")) / 2


def _nearest_measure(
    w: np.ndarray, values: np.ndarray, y: np.ndarray, pairs: np.ndarray
) -> Solution:
    """The measure whose A is closest to `values` at the points w, for the sample y.

    In high dimension it is also held to the `pairs`, the matrix of their extremal coefficients.
    """
    dim = w.shape[1]
    if dim in _ATOM_RESOLUTION:
        return _solve(w, values, lattice(dim, _ATOM_RESOLUTION[dim]))
    # A lattice does not scale. The directions of the largest observations sample the spectral
    # measure itself, and each round then tries neighbours of the atoms that were kept.
    # Gaps take their row's typical value; absent rows are 0.
    y = y[(y > 0).any(1)]
    y = np.where(np.isnan(y), np.nanmedian(y, axis=1, keepdims=True), y)
    largest = y[np.argsort(y.min(1))[:_SAMPLE_ATOMS]]
    always = np.vstack([np.eye(dim), np.full(dim, 1 / dim)])
    directions = _on_simplex(largest.min(1, keepdims=True) / largest)
    best = _solve(w, values, np.vstack([always, directions, _neighbourhoods(pairs)]))
    rng = np.random.default_rng(0)
    for _ in range(_REFINEMENTS):
        errors = np.triu(np.nan_to_num(abs(best.pair_coefficients() - pairs)))
        worst = np.argsort(-errors, None)[: min(_ADDED_PAIRS, (errors > _PAIR_ERROR).sum())]
        edges = face_centres(dim, np.column_stack(np.unravel_index(worst, errors.shape)))
        w, values = np.vstack([w, edges]), np.append(values, pairs.flat[worst] / 2)
        parents = rng.choice(best.atoms, _SAMPLE_ATOMS, p=best.masses / best.masses.sum())
        sharpness = rng.uniform(0.7, 1.6, (_SAMPLE_ATOMS, 1))
        children = _on_simplex(parents**sharpness * rng.lognormal(0, 0.2, parents.shape))
        best = _solve(w, values, np.vstack([always, best.atoms, children, edges]))
    return best


def _neighbourhoods(pairs: np.ndarray) -> np.ndarray:
    """Each variable with those that depend on it. Among many variables, an observation's direction
    is blurred by all that are large only by chance."""
    chi = np.nan_to_num(2 - pairs)
    np.fill_diagonal(chi, 1)
    shapes = [np.where(chi > least, chi**power, 0) for least, power in ((0.15, 1), (0.5, 0))]
    return np.unique(_on_simplex(np.vstack(shapes)), axis=0)


def _terms(w: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Each atom's term of A at each point, in float64 whatever JAX's mode."""
    blocks = np.array_split(w, len(w) // 16 + 1)  # which stay in the cache
    columns = np.ascontiguousarray(atoms.T)
    return np.vstack([functools.reduce(np.maximum, map(np.outer, x.T, columns)) for x in blocks])


def _solve(w: np.ndarray, values: np.ndarray, atoms: np.ndarray) -> Solution:
    from scipy.optimize import nnls

    # In high dimension, the points inside the simplex would otherwise outvote the pairs, and the
    # noise of many weak pairs the strong ones: a coefficient's error grows with its excess over 1.
    pair_scales = (w.shape[1] / 4 - 1.5) / np.clip(2 * values - 1, 0.2, 1)
    scales = np.where((w > 0).sum(1) == 2, np.maximum(pair_scales, 1), 1)
    basis, values = scales[:, None] * _terms(w, atoms), scales * values
    weight = _CONSTRAINT_WEIGHT * np.sqrt(len(w))
    system = np.column_stack(
        [
            np.vstack([weight * atoms.T, basis]),
            np.concatenate([np.full(w.shape[1], weight), values]),
        ]
    )
    triangle = np.asarray(np.linalg.qr(system, mode="r"))  # the same solution from fewer rows
    masses = nnls(triangle[:, :-1], triangle[:, -1], maxiter=100 * len(atoms))[0]
    # The weighted rows leave the moments within about 1e-9 of 1; rescaling makes them exact.
    loadings = (masses[:, None] * atoms)[masses > 0]
    loadings /= loadings.sum(0)
    return Solution(_on_simplex(loadings), loadings.sum(1))


def _on_simplex(x: np.ndarray) -> np.ndarray:
    return x / x.sum(1, keepdims=True)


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
    found = _nearest_measure(w, clipped if clip else raw, np.asarray(y, float), pairs)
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
