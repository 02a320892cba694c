"""The sums over rows that a formula asks for, and the sets of points at which it is evaluated.

Rows are (n, k) and points are (..., k). A formula never learns how a sum is done.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .._base.arrays import T, inner, matmul, safe_log, safe_product
from .._base.minmax import amax, amin, maximum, minimum
from .._base.validation import nan_unless
from .batching import SupStatistic, map_blocks, per_platform
from .operation import Arrays
from .primitive import row_point_sum
from .terms import WeightedSum, fold
from .tropical import MaxPlus, MinTimes, TropicalProduct, TropicalSum

_MOST_RECOMPUTED = 12
Term = Callable[..., jax.Array]


def sum_neg_log_xi(weights: jax.Array, y: jax.Array, w: jax.Array) -> jax.Array:
    """sum_i weights[i] * -log xi_i(w), where -log xi_i(w) = max_j (-log y_ij + log w_j)."""
    return sum_over_rows(MaxPlus(), weights, (-jnp.log(y),), (safe_log(w),))


def sum_over_rows(
    term: Callable[..., jax.Array],
    weights: jax.Array,
    rows: Arrays,
    points: Arrays,
) -> jax.Array:
    """sum_i weights[i] * term(*rows[i], *points), for any differentiable term.

    The term gets arrays with their coordinates on the first axis, which broadcast against each
    other on the rest. It must be a module-level function, because it keys the compilation cache.
    Weights of shape (n, k) give k sums for each point.
    """
    operation = (
        TropicalSum(term)
        if isinstance(term, TropicalProduct) and weights.ndim == 1
        else WeightedSum(term)
    )
    rows = (weights.reshape(len(weights), -1), *rows)
    dtype, width = jnp.result_type(*rows, *points), rows[0].shape[1]

    def coordinate_major(arrays: Arrays) -> Arrays:
        return tuple(x.astype(dtype).reshape(-1, x.shape[-1]).T[None] for x in arrays)

    sums = row_point_sum(operation, coordinate_major(rows), coordinate_major(points), width)[0].T
    sums = sums.reshape(*points[0].shape[:-1], width)
    # Comparisons and sorts drop NaN, so it is put back here.
    has_nan = sum(jnp.isnan(x).any() for x in rows) + sum(jnp.isnan(x).any(-1) for x in points)
    sums = nan_unless(jnp.asarray(has_nan == 0)[..., None], sums)
    return sums[..., 0] if weights.ndim == 1 else sums


def sums_of_largest(
    weights: jax.Array, g: jax.Array, shifts: jax.Array, largest: jax.Array
) -> jax.Array:
    """weights (k, n) @ largest (n, L), where that is max_j (g_ij + shifts_j).

    A CPU has it at hand. An accelerator does better to compute it again than to store it.
    """

    def run(on_cpu: bool) -> jax.Array:
        if on_cpu or len(weights) > _MOST_RECOMPUTED:
            return matmul(weights, largest)
        return sum_over_rows(MaxPlus(), weights.T, (g,), (shifts,)).T

    return per_platform(run)


class Points:
    """Points `w` (..., k) of the simplex. Operands are made from `w`, point by point."""

    def __init__(self, w: jax.Array) -> None:
        self.w = w

    def sum(self, term: Term, weights: jax.Array, values: Any, *operands: jax.Array) -> jax.Array:
        """sum_i weights[i] * term(values[i], *operands), with terms as for `sum_over_rows`.

        Except for pairs, `values` may be a tuple of arrays, each an argument of the term.
        """
        raise NotImplementedError

    def map(
        self, function: Callable[..., tuple[T, SupStatistic]], cost: int
    ) -> tuple[T, SupStatistic]:
        """For what is no plain sum: function(block), for blocks (L, k) that hold `cost` values a
        point. `PairMidpoints` pass each pair's two column numbers."""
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

    def sum(self, term: Term, weights: jax.Array, values: Any, *operands: jax.Array) -> jax.Array:
        return sum_over_rows(term, weights, tuple(jax.tree.leaves(values)), operands)

    def sum_excess(self, weights: jax.Array, g: jax.Array, shifts: jax.Array) -> jax.Array:
        # The constant is one more coordinate.
        g, shifts = (jnp.concatenate([x, jnp.zeros_like(x[..., :1])], -1) for x in (g, shifts))
        return self.sum_max_plus(weights, g, shifts)


class SmallPoints(Points):
    """In plain array operations, to be vmapped. Ties share their derivative."""

    def sum(self, term: Term, weights: jax.Array, values: Any, *operands: jax.Array) -> jax.Array:
        columns = (jnp.expand_dims(x.T, range(1, self.w.ndim)) for x in jax.tree.leaves(values))
        points = (jnp.moveaxis(x, -1, 0)[..., None] for x in operands)
        return (weights * term(*columns, *points)).sum(-1)

    def map(
        self, function: Callable[..., tuple[T, SupStatistic]], cost: int
    ) -> tuple[T, SupStatistic]:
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
