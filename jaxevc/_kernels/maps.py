"""Bounded-memory maps over points, for work that is not a plain sum over rows."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .._base import loops
from .._base.arrays import T
from .._base.minmax import maximum
from .platforms import CPU_CHUNK, chunk_values, per_platform

# The largest of some non-negative statistics over the points, where they are wanted.
Peak = jax.Array | None

_LANES = 8
_WIDE_BLOCK = 16


def map_points(function: Callable[[jax.Array], T], points: jax.Array, cost: int) -> T:
    """Apply `function` to each row of `points` (..., k). One call holds about `cost` values."""
    return map_blocks(lambda block: (jax.vmap(function)(block), None), points, cost)[0]


def map_blocks(
    function: Callable[[jax.Array], tuple[T, Peak]], points: jax.Array, cost: int
) -> tuple[T, Peak]:
    """The values at all the points (..., k), and the elementwise maximum of the blocks' peaks."""
    values, peak = scan_blocks(function, points.reshape(-1, points.shape[-1]), cost)
    return jax.tree.map(lambda x: x.reshape(points.shape[:-1] + x.shape[1:]), values), peak


def map_items(function: Callable[..., T], items: tuple, cost: int) -> T:
    """function(*item) along the first axis of a pytree."""
    return scan_blocks(lambda block: (jax.vmap(function)(*block), None), items, cost)[0]


def scan_blocks(
    function: Callable[[Any], tuple[T, Peak]], items: object, cost: int
) -> tuple[T, Peak]:
    """`map_blocks` along the first axis of a pytree."""
    if len(jax.tree.leaves(items)[0]) <= max(1, CPU_CHUNK // cost):
        return function(items)
    return per_platform(lambda on_cpu: _scan_blocks(function, items, cost, on_cpu))


def _scan_blocks(function: Callable, items: object, cost: int, on_cpu: bool) -> tuple:
    count, most = len(jax.tree.leaves(items)[0]), max(1, chunk_values(on_cpu) // cost)
    if count <= most:
        return function(items)
    if on_cpu:
        # Whole vectors matter more than the cache.
        most = max(most, min(_WIDE_BLOCK, 16 * CPU_CHUNK // cost // _LANES * _LANES))
    # Every step spans the shards that the items may have, and is no larger for that.
    spans = math.gcd(count, jax.device_count())
    shards = max(k for k in range(1, min(most, spans) + 1) if spans % k == 0)
    length = count // shards
    chunk = math.ceil(length / math.ceil(length / (most // shards)))
    chunk += -chunk % (_LANES // math.gcd(_LANES, shards)) if most >= _LANES else 0
    steps = math.ceil(length / chunk)

    def cut(x: jax.Array) -> jax.Array:
        padding = [(0, 0), (0, steps * chunk - length)] + [(0, 0)] * (x.ndim - 1)
        padded = jnp.pad(x.reshape(shards, length, *x.shape[1:]), padding, "edge")
        return padded.reshape(shards, steps, -1).swapaxes(0, 1).reshape(steps, -1, *x.shape[1:])

    def restore(x: jax.Array) -> jax.Array:
        rest = x.shape[2:]
        x = x.reshape(steps, shards, chunk, *rest).swapaxes(0, 1)
        return x.reshape(shards, -1, *rest)[:, :length].reshape(-1, *rest)

    run = jax.jit(jax.checkpoint(function))  # traced once for the shapes and the loop

    def step(top: Peak, block: object) -> tuple:
        values, peak = run(block)
        return jax.tree.map(maximum, top, peak), values

    blocks = jax.tree.map(cut, items)
    like = jax.eval_shape(run, jax.tree.map(lambda x: x[0], blocks))[1]
    values: object
    top, values = loops.scan(step, jax.tree.map(jnp.zeros_like, like), blocks)
    return jax.tree.map(restore, values), top
