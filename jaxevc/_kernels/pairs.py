"""All pairs of p columns in O(n p^2), one square tile at a time."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.checks import nan_unless
from .._base.versions import runs_on_cpu
from .contests import Contest
from .planner import forced_schedule
from .points import Points, Term
from .pointwise import chunk_values
from .terms import unrolled_sum

# From the column numbers (b,) of a tile's two sides to any pytree of (b, b) arrays.
TileFunction = Callable[[jax.Array, jax.Array], Any]

_STREAM_ROWS = 20
_FEWEST_STREAM_COLUMNS = 16
_LONGEST_RUNNING_SUM = 64  # steps; a longer one drifts in float32


class PairTile(Points):
    """The middle of the edge between each of the columns `first` and each of `second`."""

    def __init__(self, first: jax.Array, second: jax.Array, dtype: Any) -> None:
        self.first, self.second, self.w = first, second, jnp.full(2, 0.5, dtype)

    def mix(self, values: jax.Array) -> jax.Array:
        return (values[self.first, None] + values[self.second]) / 2

    def sum(
        self, term: Term, weights: jax.Array, values: jax.Array, *operands: jax.Array
    ) -> jax.Array:
        a, b = values[:, self.first], values[:, self.second]
        is_number = ~jnp.isnan(a).any(0)[:, None] & ~jnp.isnan(b).any(0)
        if isinstance(term, Contest):
            # Both coordinates have the same operand, so it can go in before the pairs are formed.
            a, b = (term.candidate(x, operands[0][0]) for x in (a, b))
            of_pair = term.better
        else:

            def of_pair(first: jax.Array, second: jax.Array) -> jax.Array:
                return term((first, second), *operands)

        fused, stream = (functools.partial(run, of_pair) for run in (_fused, _stream))
        if len(self.first) < _FEWEST_STREAM_COLUMNS or forced_schedule.value == "accelerator":
            return nan_unless(is_number, fused(weights, a, b))
        sums = jax.lax.platform_dependent(weights, a, b, cpu=stream, default=fused)
        return nan_unless(is_number, sums)


def summed_pair_cost(n: int) -> int:
    """The `cost` of a pair in `PairTile` sums. Only an accelerator's gradient stores the rows."""
    return 8 if runs_on_cpu() else max(8, n // 4)


def map_pairs(function: TileFunction, dim: int, cost: int, diagonal: float) -> Any:
    """Symmetric (p, p) matrices, filled in place. One pair holds about `cost` values."""
    side, starts = _tiling(dim, cost)
    upper = starts[np.column_stack(np.triu_indices(len(starts)))]
    tile = _tile_function(function, side)

    def fill(matrices: Any, corner: Any) -> tuple[Any, None]:
        j, k = corner
        gap = (k + jnp.arange(side)) - (j + jnp.arange(side))[:, None]

        def write(matrix: jax.Array, values: jax.Array) -> jax.Array:
            values = jnp.where(gap == 0, diagonal, values)
            # The upper triangle decides, so that the result is symmetric to the last digit.
            for row, column, new, counts in ((j, k, values, gap), (k, j, values.T, gap.T)):
                old = jax.lax.dynamic_slice(matrix, (row, column), (side, side))
                merged = jnp.where(counts >= 0, new, old)
                matrix = jax.lax.dynamic_update_slice(matrix, merged, (row, column))
            return matrix

        return jax.tree.map(write, matrices, tile(j, k)), None

    like = jax.eval_shape(tile, *upper[0])
    empty = jax.tree.map(lambda x: jnp.zeros((dim, dim), x.dtype), like)
    if len(upper) == 1:
        return fill(empty, upper[0])[0]
    return jax.lax.scan(fill, empty, upper)[0]


def map_pair_rows(function: TileFunction, dim: int, cost: int, start: Any, count: int) -> Any:
    """Rows `start` to `start + count` of those matrices. Only the upper triangle is filled."""
    side, starts = _tiling(dim, cost)
    side = min(side, count)
    rows, columns = (_starts(size, side) for size in (count, dim))
    corners = np.stack(np.meshgrid(rows, columns, indexing="ij"), -1).reshape(-1, 2)
    tile = _tile_function(function, side)
    like = jax.eval_shape(tile, starts[0], starts[0])
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), like)

    def fill(matrices: Any, corner: Any) -> tuple[Any, None]:
        j, k = corner
        values = jax.lax.cond(k + side > start + j, lambda: tile(start + j, k), lambda: blank)
        write = functools.partial(jax.lax.dynamic_update_slice, start_indices=(j, k))
        return jax.tree.map(write, matrices, values), None

    empty = jax.tree.map(lambda x: jnp.zeros((count, dim), x.dtype), like)
    return jax.lax.scan(fill, empty, corners)[0]


def each_pair(function: Callable[[jax.Array, jax.Array], Any]) -> TileFunction:
    """A tile function from a function of two column numbers."""
    return jax.vmap(jax.vmap(function, (None, 0)), (0, None))


def _tiling(dim: int, cost: int) -> tuple[int, np.ndarray]:
    most = max(1, math.isqrt(chunk_values() // cost))
    side = math.ceil(dim / math.ceil(dim / most))
    side = min(dim, side + -side % (8 if side > 8 else 1))  # whole vectors
    return side, _starts(dim, side)


def _starts(size: int, side: int) -> np.ndarray:
    """The last tile overlaps the one before, so nothing needs padding."""
    return np.minimum(np.arange(0, size, side), size - side).astype(np.int32)


def _tile_function(function: TileFunction, side: int) -> Any:
    offsets = np.arange(side, dtype=np.int32)
    # Jitted so that it is traced once, for the shapes and for the loop.
    return jax.jit(jax.checkpoint(lambda j, k: function(j + offsets, k + offsets)))


def _fused(term: Term, weights: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    return (weights * term(a.T[:, None], b.T[None])).sum(-1)


def _stream(term: Term, weights: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    """Adds a few rows at a time to a tile that stays in the cache."""
    steps = math.ceil(len(a) / _STREAM_ROWS)
    outer = math.ceil(steps / _LONGEST_RUNNING_SUM)
    inner = math.ceil(steps / outer)
    length = math.ceil(len(a) / (outer * inner))

    def cut(x: jax.Array, mode: str) -> jax.Array:
        padding = [(0, outer * inner * length - len(x))] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, padding, mode).reshape(outer, inner, length, *x.shape[1:])

    @jax.checkpoint
    def total(rows: tuple[jax.Array, ...]) -> jax.Array:
        weights, a, b = rows
        if weights.ndim == 1:
            return unrolled_sum(lambda i: weights[i] * term(a[i, :, None], b[i]), length)
        zero = jnp.zeros_like(a, shape=(a.shape[-1], b.shape[-1]))
        return jax.lax.scan(lambda done, part: (done + total(part), None), zero, rows)[0]

    rows = cut(weights, "constant"), cut(a, "edge"), cut(b, "edge")
    return total(rows if outer > 1 else tuple(x[0] for x in rows))
