"""Least squares onto a discrete spectral measure. Solved on the host."""

import functools
from typing import NamedTuple

import numpy as np

from ..._base.simplex import lattice

_ATOM_RESOLUTION = {2: 100, 3: 20, 4: 12}
_SAMPLE_ATOMS = 600
_REFINEMENTS = 4
_CONSTRAINT_WEIGHT = 1e4


class Solution(NamedTuple):
    atoms: np.ndarray
    masses: np.ndarray
    fitted: np.ndarray  # A at the fitting points


def project(w: np.ndarray, values: np.ndarray, y: np.ndarray) -> Solution:
    """The measure whose A is closest to `values` at the points w, for the sample y."""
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
    best = _solve(w, values, np.vstack([always, directions]))
    rng = np.random.default_rng(0)
    for _ in range(_REFINEMENTS):
        parents = rng.choice(best.atoms, _SAMPLE_ATOMS, p=best.masses / best.masses.sum())
        sharpness = rng.uniform(0.7, 1.6, (_SAMPLE_ATOMS, 1))
        children = _on_simplex(parents**sharpness * rng.lognormal(0, 0.2, parents.shape))
        best = _solve(w, values, np.vstack([always, best.atoms, children]))
    return best


def _solve(w: np.ndarray, values: np.ndarray, atoms: np.ndarray) -> Solution:
    from scipy.optimize import nnls

    # Each atom's term of A, in float64 whatever JAX's mode.
    basis = functools.reduce(np.maximum, map(np.outer, w.T, atoms.T))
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
    return Solution(_on_simplex(loadings), loadings.sum(1), basis @ masses)


def _on_simplex(x: np.ndarray) -> np.ndarray:
    return x / x.sum(1, keepdims=True)
