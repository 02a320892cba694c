"""Bounded-memory maps over points, for work that is not a plain sum over rows."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def chunk_values() -> int:
    """How many values to work on at a time: cache-sized on a CPU, and enough to fill a GPU."""
    return 2**19 if jax.default_backend() == "cpu" else 2**24


def map_points(function: Callable[[jax.Array], Any], points: jax.Array, cost: int) -> Any:
    """Apply `function` to each row of `points` (..., k). One call holds about `cost` values."""
    flat = points.reshape(-1, points.shape[-1])
    if len(flat) * cost <= chunk_values() or len(flat) == 1:
        results = jax.vmap(function)(flat)
    else:
        step = jax.checkpoint(jax.vmap(jax.vmap(function)))
        chunks, restore = _chunks(flat, cost)
        results = jax.tree.map(restore, jax.lax.map(step, chunks))
    return jax.tree.map(lambda x: x.reshape(points.shape[:-1] + x.shape[1:]), results)


def max_over_points(
    function: Callable[[jax.Array], jax.Array], points: jax.Array, cost: int
) -> jax.Array:
    """The elementwise maximum of a non-negative `function` over the points."""
    chunks, _ = _chunks(points.reshape(-1, points.shape[-1]), cost)
    step = jax.checkpoint(lambda chunk: jax.vmap(jax.vmap(function))(chunk).max((0, 1)))
    result = jax.eval_shape(step, chunks[0])
    zero = jnp.zeros(result.shape, result.dtype)
    return jax.lax.scan(lambda top, chunk: (jnp.maximum(top, step(chunk)), None), zero, chunks)[0]


def _chunks(flat: jax.Array, cost: int) -> tuple[jax.Array, Callable[[jax.Array], jax.Array]]:
    """Shape (steps, shards, chunk, k), and the way back. Every step spans all possible shards."""
    shards = math.gcd(len(flat), jax.device_count())
    length = len(flat) // shards
    steps = math.ceil(length / max(1, chunk_values() // cost))
    chunk = math.ceil(length / steps)
    padding = ((0, 0), (0, steps * chunk - length), (0, 0))
    padded = jnp.pad(flat.reshape(shards, length, -1), padding, "edge")

    def restore(x: jax.Array) -> jax.Array:
        rest = x.shape[3:]
        return x.swapaxes(0, 1).reshape(shards, -1, *rest)[:, :length].reshape(-1, *rest)

    return padded.reshape(shards, steps, chunk, -1).swapaxes(0, 1), restore
