"""The sums that the statistics layer calls. Rows are (n, k) and points are (..., k)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from .._base.arrays import matmul, safe_log
from .._base.validation import nan_unless
from .contests import Contest, ContestSum, MaxPlus
from .operation import Arrays
from .platforms import per_platform
from .primitive import row_point_sum
from .terms import WeightedSum

_MOST_RECOMPUTED = 12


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
        ContestSum(term) if isinstance(term, Contest) and weights.ndim == 1 else WeightedSum(term)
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
