"""Bounded-memory maps over points, for work that is not a plain sum over rows."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .._base.versions import runs_on_cpu

# From a block to its values, one per entry, and to a non-negative peak or None.
BlockFunction = Callable[[Any], tuple[Any, Any]]

_LANES = 8
_WIDE_BLOCK = 16


def chunk_values() -> int:
    """How many values to work on at a time: cache-sized on a CPU, and enough to fill a GPU."""
    return 2**19 if runs_on_cpu() else 2**24


def map_points(function: Callable[[jax.Array], Any], points: jax.Array, cost: int) -> Any:
    """Apply `function` to each row of `points` (..., k). One call holds about `cost` values."""
    return map_blocks(lambda block: (jax.vmap(function)(block), None), points, cost)[0]


def map_blocks(function: BlockFunction, points: jax.Array, cost: int) -> tuple[Any, Any]:
    """The values at all the points (..., k), and the elementwise maximum of the blocks' peaks."""
    values, peak = scan_blocks(function, points.reshape(-1, points.shape[-1]), cost)
    return jax.tree.map(lambda x: x.reshape(points.shape[:-1] + x.shape[1:]), values), peak


def scan_blocks(function: BlockFunction, items: Any, cost: int) -> tuple[Any, Any]:
    """The same along the first axis of a pytree. Every step spans all possible shards."""
    count, most = len(jax.tree.leaves(items)[0]), max(1, chunk_values() // cost)
    if count <= most:
        return function(items)
    if runs_on_cpu():
        # Whole vectors matter more than the cache.
        most = max(most, min(_WIDE_BLOCK, 16 * chunk_values() // cost // _LANES * _LANES))
    shards = math.gcd(count, jax.device_count())
    length = count // shards
    chunk = math.ceil(length / math.ceil(length / most))
    chunk += -chunk % _LANES if most >= _LANES else 0
    steps = math.ceil(length / chunk)

    def cut(x: jax.Array) -> jax.Array:
        padding = [(0, 0), (0, steps * chunk - length)] + [(0, 0)] * (x.ndim - 1)
        padded = jnp.pad(x.reshape(shards, length, *x.shape[1:]), padding, "edge")
        return padded.reshape(shards, steps, chunk, *x.shape[1:]).swapaxes(0, 1)

    def restore(x: jax.Array) -> jax.Array:
        rest = x.shape[3:]
        return x.swapaxes(0, 1).reshape(shards, -1, *rest)[:, :length].reshape(-1, *rest)

    def over_shards(blocks: Any) -> tuple[Any, Any]:
        if shards > 1:
            return jax.vmap(function)(blocks)
        return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], blocks)))

    run = jax.jit(jax.checkpoint(over_shards))  # traced once for the shapes and the loop

    def step(top: Any, blocks: Any) -> tuple[Any, Any]:
        values, peak = run(blocks)
        return jax.tree.map(jnp.maximum, top, peak), values

    blocks = jax.tree.map(cut, items)
    like = jax.eval_shape(run, jax.tree.map(lambda x: x[0], blocks))[1]
    top, values = jax.lax.scan(step, jax.tree.map(jnp.zeros_like, like), blocks)
    return jax.tree.map(restore, values), jax.tree.map(lambda x: x.max(0), top)
