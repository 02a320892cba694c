"""Least squares onto a discrete spectral measure. Solved on the host."""

import functools
from typing import NamedTuple

import numpy as np

from ..._base.simplex import face_centres, lattice

_ATOM_RESOLUTION = {2: 100, 3: 20, 4: 12}
_SAMPLE_ATOMS = 600
_REFINEMENTS = 4
_ADDED_PAIRS, _PAIR_ERROR = 300, 0.03  # in each refinement, of those that are further off
_CONSTRAINT_WEIGHT = 1e4


class Solution(NamedTuple):
    atoms: np.ndarray
    masses: np.ndarray

    def pickands(self, w: np.ndarray) -> np.ndarray:
        return _terms(w, self.atoms) @ self.masses

    def pair_coefficients(self) -> np.ndarray:
        """sum_k masses_k max(atoms_kj, atoms_kl), where max(a, b) = (a + b + |a - b|) / 2."""
        from scipy.spatial.distance import pdist, squareform

        return 1 + squareform(pdist(self.atoms.T * self.masses, "cityblock")) / 2


def project(w: np.ndarray, values: np.ndarray, y: np.ndarray, pairs: np.ndarray) -> Solution:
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

    # In high dimension, the points inside the simplex would otherwise outvote the pairs.
    scales = np.where((w > 0).sum(1) == 2, max(1, w.shape[1] / 4 - 1.5), 1)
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
