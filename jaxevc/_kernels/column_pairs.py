"""Pairs of columns: all of them, one square tile at a time, or those in a list."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from .._base import loops
from .._base.arrays import T
from .._base.validation import nan_unless
from .batching import CPU_CHUNK, SupStatistic, chunk_values, map_items, per_platform
from .ordered_sums import used_once
from .points import Points, Term
from .schedules import loop_lengths, nested_sum
from .terms import unrolled_sum
from .tropical import TropicalProduct, extremum_of_two

_STREAM_ROWS = 20
_SHARING_GROUPS = 8
_FEWEST_STREAM_COLUMNS = 16


class PairMidpoints(Points):
    """The middle of the edge between each of the columns `first` and each of `second`."""

    def __init__(self, first: jax.Array, second: jax.Array, dtype: np.dtype) -> None:
        self.first, self.second, self.w = first, second, jnp.full(2, 0.5, dtype)

    def map(
        self, function: Callable[..., tuple[T, SupStatistic]], cost: int = 0
    ) -> tuple[T, SupStatistic]:
        each = jax.vmap(jax.vmap(function, (None, 0)), (0, None))
        return jax.tree.map(lambda x: x[..., 0], each(self.first, self.second)[0]), None

    def mix(self, values: jax.Array) -> jax.Array:
        return (values[self.first, None] + values[self.second]) / 2

    def sum(
        self, term: Term, weights: jax.Array, values: jax.Array, *operands: jax.Array
    ) -> jax.Array:
        a, b = values[:, self.first], values[:, self.second]
        is_number = ~jnp.isnan(a).any(0)[:, None] & ~jnp.isnan(b).any(0)
        if isinstance(term, TropicalProduct):
            # Both coordinates have the same operand, so it can go in before the pairs are formed.
            a, b = (term.candidate(x, operands[0][0]) for x in (a, b))
            of_pair: Term = functools.partial(extremum_of_two, term)
        else:

            def of_pair(first: jax.Array, second: jax.Array) -> jax.Array:
                return term((first, second), *operands)

        def run(on_cpu: bool) -> jax.Array:
            return (_stream if on_cpu else _in_groups)(of_pair, weights, a, b)

        if len(self.first) < _FEWEST_STREAM_COLUMNS:
            return nan_unless(is_number, _fused(of_pair, weights, a.T, b.T))
        return nan_unless(is_number, per_platform(run))


def map_pairs(
    function: Callable[[PairMidpoints], T],
    like: jax.ShapeDtypeStruct | jax.Array,
    cost: int,
    pairs: jax.Array | None,
) -> T:
    """Symmetric (p, p) matrices with 1 on the diagonal, for a sample `like` this, or their
    entries at `pairs` (k, 2).

    One pair holds about `cost` values, beside its sums over the rows.
    """
    n, dim = like.shape

    def of_pair(pair: jax.Array) -> T:
        j, k = pair.min(keepdims=True), pair.max(keepdims=True)
        values = function(PairMidpoints(j, k, like.dtype))
        return jax.tree.map(lambda x: jnp.where(j == k, 1, x[0])[0], values)

    if pairs is not None:
        with used_once(True):
            return map_items(of_pair, (pairs,), max(cost, 2 * n, 8))

    def run(on_cpu: bool) -> T:
        # Only an accelerator's gradient stores the rows of a sum.
        side = _side(dim, chunk_values(on_cpu) // max(cost, 8 if on_cpu else n // 4))
        offsets = np.arange(side, dtype=np.int32)
        # Jitted so that it is traced once, for the shapes and for the loop.
        tile = jax.jit(
            jax.checkpoint(
                lambda j, k: function(PairMidpoints(j + offsets, k + offsets, like.dtype))
            )
        )
        return _filled(tile, side, dim, on_cpu)

    return run(True) if dim**2 * max(cost, 8, n // 4) <= CPU_CHUNK else per_platform(run)


def _filled(tile: Callable[..., T], side: int, dim: int, on_cpu: bool) -> T:
    starts = _starts(dim, side)
    corners = starts[np.column_stack(np.triu_indices(len(starts)))]

    def fill(matrices: T, corner: jax.Array | np.ndarray) -> tuple[T, None]:
        j, k = corner
        if on_cpu:
            return jax.tree.map(lambda x, y: _mirrored(x, y, j, k), matrices, tile(j, k)), None
        write = functools.partial(jax.lax.dynamic_update_slice, start_indices=(j, k))
        return jax.tree.map(write, matrices, tile(j, k)), None

    like = jax.eval_shape(tile, *corners[0])
    empty = jax.tree.map(lambda x: jnp.zeros((dim, dim), x.dtype), like)
    filled = (
        fill(empty, corners[0])[0] if len(corners) == 1 else loops.scan(fill, empty, corners)[0]
    )
    # An accelerator would copy the whole matrix to mirror each tile.
    return filled if on_cpu else jax.tree.map(_symmetric, filled)


def _symmetric(upper: jax.Array) -> jax.Array:
    gap = jnp.arange(len(upper)) - jnp.arange(len(upper))[:, None]
    return jnp.where(gap == 0, 1, jnp.where(gap > 0, upper, upper.T))


def _mirrored(matrix: jax.Array, values: jax.Array, j: jax.Array, k: jax.Array) -> jax.Array:
    """In place. The upper triangle decides, so that the result is symmetric to the last digit."""
    gap = (k + jnp.arange(len(values))) - (j + jnp.arange(len(values)))[:, None]
    values = jnp.where(gap == 0, 1, values)
    for corner, new, counts in (((j, k), values, gap), ((k, j), values.T, gap.T)):
        old = jax.lax.dynamic_slice(matrix, corner, values.shape)
        matrix = jax.lax.dynamic_update_slice(matrix, jnp.where(counts >= 0, new, old), corner)
    return matrix


def _side(dim: int, pairs: int) -> int:
    side = math.ceil(dim / math.ceil(dim / max(1, math.isqrt(pairs))))
    return min(dim, side + -side % (8 if side > 8 else 1))  # whole vectors


def _starts(size: int, side: int) -> np.ndarray:
    """The last tile overlaps the one before, so nothing needs padding."""
    return np.minimum(np.arange(0, size, side), size - side).astype(np.int32)


def _fused(term: Term, weights: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    return (weights * term(a[:, None], b[None])).sum(-1)


def _in_groups(term: Term, weights: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    """On an accelerator, the sums of several groups of columns share their loads of `b`."""
    (n, size), groups = a.shape, _SHARING_GROUPS
    a = jnp.pad(a, ((0, 0), (0, -size % groups)), "edge").T.reshape(groups, -1, n)
    weights, a, b = jax.lax.optimization_barrier((weights, a, b.T))
    return jnp.concatenate([_fused(term, weights, own, b) for own in a])[:size]


def _stream(term: Term, weights: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    """Adds a few rows at a time to a tile that stays in the cache."""
    lengths = loop_lengths(math.ceil(len(a) / _STREAM_ROWS), a.dtype)
    length = math.ceil(len(a) / math.prod(lengths))

    def cut(x: jax.Array, mode: str) -> jax.Array:
        padding = [(0, math.prod(lengths) * length - len(x))] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, padding, mode).reshape(*lengths, length, *x.shape[1:])

    @jax.checkpoint
    def of_step(rows: tuple[jax.Array, ...]) -> jax.Array:
        weights, a, b = rows
        return unrolled_sum(lambda i: weights[i] * term(a[i, :, None], b[i]), length)

    rows = cut(weights, "constant"), cut(a, "edge"), cut(b, "edge")
    return nested_sum(
        of_step, rows, len(lengths), jnp.zeros_like(a, shape=(a.shape[1], b.shape[1]))
    )
