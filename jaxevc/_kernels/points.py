"""Where a formula is evaluated. It asks for sums over rows, and never learns how they are done."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from .._base.arrays import T, inner, safe_product
from .._base.minmax import amax, amin, maximum, minimum
from .contests import MaxPlus, MinTimes
from .maps import Peak, map_blocks
from .sums import sum_over_rows
from .terms import fold

Term = Callable[..., jax.Array]


class Points:
    """Points `w` (..., k) of the simplex. Operands are made from `w`, point by point."""

    def __init__(self, w: jax.Array) -> None:
        self.w = w

    def sum(
        self, term: Term, weights: jax.Array, values: jax.Array, *operands: jax.Array
    ) -> jax.Array:
        """sum_i weights[i] * term(values[i], *operands), with terms as for `sum_over_rows`."""
        raise NotImplementedError

    def map(self, function: Callable[..., tuple[T, Peak]], cost: int) -> tuple[T, Peak]:
        """For what is no plain sum: function(block), for blocks (L, k) that hold `cost` values a
        point. `Edges` pass each pair's two column numbers."""
        return map_blocks(function, self.w, cost)

    def mix(self, values: jax.Array) -> jax.Array:
        """sum_j w_j values[j], for one value per column of the sample."""
        return inner(self.w, values)

    def sum_max_plus(self, weights: jax.Array, g: jax.Array, shifts: jax.Array) -> jax.Array:
        """sum_i weights[i] * max_j (g_ij + shifts_j)."""
        return self.sum(MaxPlus(), weights, g, shifts)

    def sum_min_times(self, weights: jax.Array, y: jax.Array, factors: jax.Array) -> jax.Array:
        """sum_i weights[i] * min_j (y_ij * factors_j)."""
        return self.sum(MinTimes(), weights, y, factors)

    def sum_excess(self, weights: jax.Array, g: jax.Array, shifts: jax.Array) -> jax.Array:
        """sum_i weights[i] * max(0, max_j (g_ij + shifts_j))."""
        return self.sum(_excess, weights, g, shifts)


class Grid(Points):
    """Any number of points, on the tuned kernel."""

    def sum(
        self, term: Term, weights: jax.Array, values: jax.Array, *operands: jax.Array
    ) -> jax.Array:
        return sum_over_rows(term, weights, (values,), operands)

    def sum_excess(self, weights: jax.Array, g: jax.Array, shifts: jax.Array) -> jax.Array:
        # The constant is one more coordinate.
        g, shifts = (jnp.concatenate([x, jnp.zeros_like(x[..., :1])], -1) for x in (g, shifts))
        return self.sum_max_plus(weights, g, shifts)


class Few(Points):
    """In plain array operations, to be vmapped. Ties share their derivative."""

    def sum(
        self, term: Term, weights: jax.Array, values: jax.Array, *operands: jax.Array
    ) -> jax.Array:
        columns = jnp.expand_dims(values.T, range(1, self.w.ndim))
        return (
            weights * term(columns, *(jnp.moveaxis(x, -1, 0)[..., None] for x in operands))
        ).sum(-1)

    def map(self, function: Callable[..., tuple[T, Peak]], cost: int) -> tuple[T, Peak]:
        return function(self.w)

    def sum_max_plus(self, weights: jax.Array, g: jax.Array, shifts: jax.Array) -> jax.Array:
        return self.sum(largest_sum, weights, g, shifts)

    def sum_min_times(self, weights: jax.Array, y: jax.Array, factors: jax.Array) -> jax.Array:
        return self.sum(_least_product, weights, y, factors)


def largest_sum(a: jax.Array, b: jax.Array) -> jax.Array:
    """The term max_j (a_j + b_j), with a derivative that tied coordinates share evenly."""
    return fold(maximum, jnp.add, a, b) if len(a) == 2 else amax(a + b, 0)


def _least_product(a: jax.Array, b: jax.Array) -> jax.Array:
    return fold(minimum, safe_product, a, b) if len(a) == 2 else amin(safe_product(a, b), 0)


def _excess(g: jax.Array, shifts: jax.Array) -> jax.Array:
    return maximum(largest_sum(g, shifts), 0)
