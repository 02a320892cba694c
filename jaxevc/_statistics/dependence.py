"""Whatever follows from a Pickands function A, written once for fits and models."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, ArrayLike, as_floats, namespace, to_device
from .._base.checks import as_coordinates, as_points, check_choice, guard
from .._base.compilation import compiled
from .._base.pytree import PyTree
from .._base.simplex import all_pairs, face_centres
from .._base.table import Names, column_indices
from . import exceedance

Columns = Sequence[int | str] | None

_PAIR_BLOCK_VALUES = 2**22


def clip_to_bounds(a: jax.Array, w: jax.Array) -> jax.Array:
    """max w <= A(w) <= 1."""
    return jnp.clip(a, w.max(-1), 1)


class DependenceFunction(PyTree):
    """The base of `Fit` and of every model. `columns` are names, or positions from 0."""

    _static: ClassVar[tuple[str, ...]] = ("_names",)
    _names: Names

    @property
    def dim(self) -> int:
        """The number of variables, p."""
        return len(self._names)

    @property
    def names(self) -> Names:
        """The variables' names; x1, x2, ... where the data had none."""
        return self._names

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join([*self._described(), f'dim={self.dim}'])})"

    def _pickands(self, w: jax.Array) -> jax.Array:
        """A at points that have been checked."""
        raise NotImplementedError

    def _checked(self) -> "DependenceFunction":
        """Self, after any check of values that an optimiser may have moved."""
        return self

    def _stdf(self, y: jax.Array) -> jax.Array:
        total = y.sum(-1, keepdims=True)
        w = jnp.where(total == 0, 1 / self.dim, y / jnp.where(total == 0, 1, total))
        return total[..., 0] * self._pickands(w)

    def pickands(self, w: ArrayLike) -> jax.Array:
        """A(w) at points (..., p) of the unit simplex.

        >>> print(f"{evc.models.Logistic(r=2.0, dim=2).pickands([0.5, 0.5]):.4f}")
        0.7071
        """
        return _pickands(self._checked(), as_points(w, self.dim))

    def stdf(self, y: ArrayLike) -> jax.Array:
        """The stable tail dependence function l(y) = |y| A(y / |y|), for y >= 0.

        >>> print(f"{evc.models.Logistic(r=2.0, dim=2).stdf([3.0, 4.0]):.4f}")
        5.0000
        """
        y = as_coordinates("y", as_floats(y), self.dim)
        y = guard(y, y >= 0, "y must be non-negative, with no NaN.")
        return _stdf(self._checked(), to_device(y))

    def cdf(self, u: ArrayLike) -> jax.Array:
        """The copula C(u) = exp(-l(-log u)), for u in [0, 1]^p.

        >>> print(f"{evc.models.Logistic(r=1.0, dim=2).cdf([0.5, 0.2]):.4f}")
        0.1000
        """
        u = as_coordinates("u", as_floats(u), self.dim)
        return jnp.exp(-_stdf(self._checked(), _neg_log_levels(u)))

    def extremal_coefficient(self, columns: Columns = None) -> jax.Array:
        """The effective number of independent variables among `columns` (default: all).

        It runs from 1, for complete dependence, to their number, for independence.

        >>> print(f"{evc.models.Logistic(r=2.0, dim=9).extremal_coefficient():.4f}")
        3.0000
        """
        size, centre = self._face(columns)
        return size * self.pickands(centre)

    def pairwise_extremal_coefficients(self) -> jax.Array:
        """The extremal coefficient of every pair of variables: (p, p), with 1 on the diagonal.

        >>> print(f"{evc.models.Logistic(r=2.0, dim=9).pairwise_extremal_coefficients()[0, 8]:.4f}")
        1.4142
        """
        return self._pairwise(lambda w: self.pickands(w)[None])[0]

    def exceedance_probability(
        self, u: ArrayLike, columns: Columns = None, *, event: str = "any"
    ) -> jax.Array:
        """The probability that "any" or "all" of `columns` exceed their quantiles of level u.

        u is a scalar, or has shape (..., len(columns)); 0.99 is the 100-block return level.
        "all" takes at most 12 columns.

        >>> independent = evc.models.Logistic(r=1.0, dim=3)
        >>> print(f"{independent.exceedance_probability(0.999, event='all'):.3e}")
        1.000e-09
        """
        check_choice("event", event, ("any", "all"))
        indices = column_indices(columns, self.names)
        exceedance.check_size(event, len(indices))
        u = as_floats(u)
        u = namespace(u).broadcast_to(u, (len(indices),)) if u.ndim == 0 else u
        y = _neg_log_levels(as_coordinates("u", u, len(indices)))
        return _exceedance(self._checked(), y, indices=indices, event=event)

    def return_period(
        self, u: ArrayLike, columns: Columns = None, *, event: str = "any"
    ) -> jax.Array:
        """1 / `exceedance_probability`: the mean wait in blocks, so in years for annual maxima.

        >>> print(f"{evc.models.Logistic(r=2.0, dim=4).return_period(0.99):.1f}")
        50.3
        """
        return 1 / self.exceedance_probability(u, columns, event=event)

    def _face(self, columns: Columns) -> tuple[int, np.ndarray]:
        indices = column_indices(columns, self.names)
        return len(indices), face_centres(self.dim, np.array([indices]))[0]

    def _pairwise(self, values_of_a: Callable[[ArrayLike], jax.Array]) -> jax.Array:
        """Matrices (k, p, p) of twice the k values that are given at the middle of each edge."""
        pairs = all_pairs(self.dim)
        blocks = np.array_split(pairs, -(-len(pairs) * self.dim // _PAIR_BLOCK_VALUES))
        values = [values_of_a(face_centres(self.dim, block)) for block in blocks]
        index = np.full((self.dim, self.dim), len(pairs))
        index[tuple(pairs.T)] = index.T[tuple(pairs.T)] = np.arange(len(pairs))
        return _fill_matrices(values, index)


def _neg_log_levels(u: AnyArray) -> jax.Array:
    xp = namespace(u)
    u = guard(u, (u >= 0) & (u <= 1), "u must lie in [0, 1]: it is a probability level.")
    # On the host if u is there, where a level next to 1 still has its digits.
    return to_device(xp.where(u == 0, np.inf, 0 - xp.log(xp.where(u == 0, 1, u))))


@compiled
def _pickands(dependence: DependenceFunction, w: jax.Array) -> jax.Array:
    return dependence._pickands(w)


@compiled
def _stdf(dependence: DependenceFunction, w: jax.Array) -> jax.Array:
    is_infinite = jnp.isinf(w)
    return dependence._stdf(jnp.where(is_infinite, 1, w)) + jnp.where(is_infinite, jnp.inf, 0).sum(
        -1
    )


@compiled
def _exceedance(
    dependence: DependenceFunction, w: jax.Array, *, indices: tuple[int, ...], event: str
) -> jax.Array:
    def stdf_of_columns(y: jax.Array) -> jax.Array:
        everywhere = jnp.zeros((*y.shape[:-1], dependence.dim), y.dtype)
        return dependence._stdf(everywhere.at[..., indices].set(y))

    return exceedance.probability(stdf_of_columns, w, event)


@jax.jit
def _fill_matrices(blocks: list[jax.Array], index: jax.Array) -> jax.Array:
    return jnp.pad(2 * jnp.concatenate(blocks, 1), ((0, 0), (0, 1)), constant_values=1)[:, index]
