"""The max-linear model: a discrete spectral measure."""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp

from ..._base import loops
from ..._base.arrays import AnyArray, ArrayLike, safe_product, safe_reciprocal
from ..._base.minmax import maximum, minimum
from ..._base.padding import pad_rows
from ..._base.placement import as_array
from ..._base.table import default_names
from ..._kernels import fold, sum_over_rows
from .domains import Loadings
from .model import Model, draw_exponential


class Spectral(Model):
    """A model with a finite number of storm shapes.

    A(w) = sum_k masses_k max_j (w_j atoms_kj).

    `atoms` (K, p) are points of the simplex. `masses` (K,) are non-negative and meet the moment
    constraints sum_k masses_k atoms_kj = 1 for every j. A model from `Fit.project` also has
    `distance`, its root mean square distance from the raw estimate; otherwise that is None.

    Args:
        atoms: (K, p) points of the simplex.
        masses: (K,), not negative.
        names: the variables' names. By default x1, x2, ...

    >>> model = evc.models.Spectral([[1.0, 0.0], [0.5, 0.5], [0.0, 1.0]], [0.5, 1.0, 0.5])
    >>> print(f"{model.extremal_coefficient():.4f}")
    1.5000
    """

    _most_density_columns = 0
    _domains = (Loadings(),)
    atoms: jax.Array
    masses: jax.Array
    distance: jax.Array | None

    def __init__(
        self, atoms: ArrayLike, masses: ArrayLike, *, names: Sequence[str] | None = None
    ) -> None:
        atoms, masses = as_array(atoms), as_array(masses)
        if atoms.ndim != 2 or atoms.shape[1] < 2 or masses.shape != atoms.shape[:1]:
            raise ValueError(
                "Spectral requires atoms of shape (K, p) with p >= 2, and masses of shape (K,); "
                f"got {atoms.shape} and {masses.shape}."
            )
        names = default_names(atoms.shape[1]) if names is None else tuple(map(str, names))
        if len(names) != atoms.shape[1]:
            raise ValueError("Spectral requires one name per column of atoms.")
        self._initialise(len(names), names, atoms=atoms, masses=masses, distance=None)

    def _is_stacked(self) -> bool:
        return self.masses.ndim > 1

    @property
    def _shape(self) -> tuple[int, ...]:
        """Atoms are padded as rows are, so that projections share their programs."""
        return self.atoms.shape

    def _with_absent_rows(self, length: int) -> Self:
        atoms, masses = pad_rows(self.atoms, length), pad_rows(self.masses, length, 0)
        return self._replaced(atoms=jax.device_put(atoms), masses=jax.device_put(masses))

    def _marginal(self, columns: AnyArray) -> Self:
        return self._replaced(atoms=self.atoms[:, columns], _names=default_names(len(columns)))

    def _face_cost(self, size: int) -> int:
        return size * len(self.masses)

    def _pickands(self, w: jax.Array) -> jax.Array:
        return sum_over_rows(_max_times, self.masses, (self.atoms,), (w,))

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        """y_j = min_k E_k / (masses_k atoms_kj)."""
        rates = safe_reciprocal(self.masses[:, None] * self.atoms)

        def add_atom(y: jax.Array, atom: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
            key, rate = atom
            return minimum(y, safe_product(draw_exponential(key, (n, 1), self._dtype), rate)), None

        nothing = jnp.full((n, self.dim), jnp.inf, self._dtype)
        return loops.scan(add_atom, nothing, (jax.random.split(key, len(rates)), rates))[0]


def _max_times(atom: jax.Array, w: jax.Array) -> jax.Array:
    # On a face that the atom misses, the term grows along each axis as the sum does.
    largest = fold(maximum, jnp.multiply, atom, w)
    return jnp.where(largest > 0, largest, fold(jnp.add, jnp.multiply, atom, w))
