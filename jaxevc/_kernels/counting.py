"""Ranks of few rows on a CPU, by comparing each row with every other. That beats XLA's sort."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from .._base import loops
from .terms import unrolled_sum

MOST_COUNTED_ROWS = 256
_STEP = 20  # rows


def counted_sums(columns: jax.Array, values: jax.Array) -> jax.Array:
    """For each cell of (p, n), the sum of `values` over the smaller cells of its column. Equal
    ones, itself among them, count half."""
    return _summed(lambda a, b: jnp.where(a < b, 1, jnp.where(a == b, 0.5, 0)), columns, values)


def counted_below(columns: jax.Array) -> jax.Array:
    return _summed(jnp.less, columns, jnp.ones((1, columns.shape[1]), jnp.int32))


def _summed(
    share: Callable[[jax.Array, jax.Array], jax.Array], columns: jax.Array, values: jax.Array
) -> jax.Array:
    # Always a loop, so that both sides of a comparison are read from one stored array.
    n, dtype = columns.shape[1], values.dtype
    steps = max(2, math.ceil(n / _STEP))
    step = math.ceil(n / steps)
    padding = (0, 0), (0, steps * step - n)
    weights = jnp.pad(values, padding)
    columns = jnp.pad(columns, padding)

    def add(done: jax.Array, start: jax.Array) -> tuple[jax.Array, None]:
        def of_row(i: int) -> jax.Array:
            # One slice for the whole step would make jaxlib 0.10.2 fail to compile, at some sizes.
            other, weight = (
                jax.lax.dynamic_slice_in_dim(x, start + i, 1, 1, allow_negative_indices=False)
                for x in (columns, weights)
            )
            return weight * share(other, columns).astype(dtype)

        return done + unrolled_sum(of_row, step), None

    zero = jnp.zeros_like(columns, dtype) + jnp.zeros_like(weights)
    return loops.scan(add, zero, jnp.arange(steps) * step)[0][:, :n]
