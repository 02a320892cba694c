"""The multiplier bootstrap behind a simultaneous band."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ..._base.arrays import matmul, safe_sqrt
from ..._base.minmax import amax
from .influence import Units

_MOST_MULTIPLIERS = 2048


def largest_statistic(key: jax.Array, units: Units, draws: int) -> Callable[[jax.Array], jax.Array]:
    """From influence values (units, L) to each draw's largest studentised multiplier sum.

    Unit i's multiplier is its own random sign times a normal that it shares with every 2048th
    unit. Such multipliers are uncorrelated, and their memory does not grow with n.
    """
    size, dtype = len(units.is_used), units.mass.dtype
    shared = min(size, _MOST_MULTIPLIERS)
    sign_key, normal_key = jax.random.split(key)
    # Numbered among the units in use, so that absent rows do not change the draws.
    count = units.is_used.sum()
    number = jnp.maximum(jnp.cumsum(units.is_used) - 1, 0)
    signs = jax.random.rademacher(sign_key, (size,), dtype)[number]
    normals = jax.random.normal(normal_key, (draws * shared,), dtype)
    starts = jnp.arange(draws)[:, None] * jnp.minimum(count, shared)
    normals = normals[starts + (number if size == shared else jnp.arange(shared))]
    rounding = 100 * jnp.finfo(dtype).eps / jnp.sqrt(count)

    def of_block(influence: jax.Array) -> jax.Array:
        values = signs[:, None] * influence
        if size > shared:
            values = jax.ops.segment_sum(values, number % shared, shared)
        norm = safe_sqrt((values**2).sum(0))
        # Rounding error at a vertex would otherwise count as one more independent point.
        scale = jnp.where(norm < rounding, jnp.inf, norm)
        return amax(jnp.pad(jnp.abs(matmul(normals, values)) / scale, ((0, 0), (0, 1))), 1)

    return of_block
