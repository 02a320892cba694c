"""Exact O((n + m) log n) sums by argmax, for p = 2 and 3.

Coordinate j beats k when a[j] - a[k] > b[k] - b[j]. Once the rows are sorted by that difference,
the rows whose argmax is j are a suffix (p = 2), or the intersection of a suffix of one order with a
prefix of another (p = 3). No sum is formed by subtraction, since a caller may multiply a tiny one
by a huge 1 / w.
"""

import jax
import jax.numpy as jnp

from .._base import loops
from .._base.arrays import inverse_permutation
from .ordered_sums import prefix_sums
from .sorting import packed_order


def sum_by_argmax(values: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    """out[k, j] = sum of values[k, j, i] over the rows i where a[j, i] + b[j] is the largest."""
    a, b = _integer_scores(a, b)
    return (_sweep_two if len(a) == 2 else _sweep_three)(values, a, b)


def _sweep_two(values: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    order, cut = _sort_and_cut(a[0] - a[1], b[1] - b[0])
    values = jnp.pad(_take(values, order), ((0, 0), (0, 0), (1, 1)))
    level = values.shape[-1].bit_length()
    from_cut_on = prefix_sums(values[:, 0, ::-1], level)[:, ::-1][:, :-1]
    before_cut = prefix_sums(values[:, 1], level)[:, 1:]
    return _take(jnp.stack([from_cut_on, before_cut], axis=1), cut)


def _sweep_three(values: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    # In order[j], the rows from cut[j] on are those where j beats j + 1, cyclically.
    gaps = a - jnp.roll(a, -1, 0), jnp.roll(b, -1, 0) - b
    order, cut = jax.lax.map(lambda gap: _sort_and_cut(*gap), gaps)
    n = a.shape[-1]

    def one_coordinate(j: jax.Array) -> jax.Array:
        rows = order[j, ::-1]
        rank_in_previous = inverse_permutation(order[j - 1])[rows]
        # Queries with nearby bounds read nearby memory, which more than halves the time.
        queries = _rough_order(cut[j - 1], n)
        count, bound = n - cut[j][queries], cut[j - 1][queries]
        sums = _sum_of_dominated(count, bound, rank_in_previous, _take(values[:, j], rows))
        return _take(sums, inverse_permutation(queries))

    return jax.lax.map(one_coordinate, jnp.arange(3)).swapaxes(0, 1)


def _integer_scores(a: jax.Array, b: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Fixed-point scores that never tie.

    Rounded float differences can say that 0 beats 1, 1 beats 2 and 2 beats 0, which would lose
    the row. Integer differences are exact. The lowest two bits give ties to the first coordinate.
    """
    integer = jnp.int64 if a.dtype == jnp.float64 else jnp.int32
    spread = sum(jnp.max(jnp.where(jnp.isfinite(x), jnp.abs(x), 0)) for x in (a, b))
    never_wins = -2 * spread - 1
    scale = 2.0 ** (jnp.iinfo(integer).bits - 4) / (spread - never_wins)
    a, b = (
        4 * jnp.round(jnp.where(jnp.isfinite(x), x, never_wins) * scale).astype(integer)
        for x in (a, b)
    )
    return a - jnp.arange(len(a), dtype=integer)[:, None], b


def _sort_and_cut(keys: jax.Array, thresholds: jax.Array) -> tuple[jax.Array, jax.Array]:
    position = jnp.arange(len(keys), dtype=jnp.int32)
    keys, order = jax.lax.sort((keys, position), num_keys=1, is_stable=False)
    return order, jnp.searchsorted(keys, thresholds).astype(jnp.int32)


def _rough_order(keys: jax.Array, largest: int) -> jax.Array:
    """Sorted by the leading bits."""
    return packed_order(keys >> max(largest.bit_length() + len(keys).bit_length() - 31, 0))


def _sum_of_dominated(
    count: jax.Array, bound: jax.Array, ranks: jax.Array, values: jax.Array
) -> jax.Array:
    """For each query, the sum of values[:, i] over i < count with ranks[i] < bound.

    A wavelet tree, walked level by level. At each level the rows are grouped by the high bits of
    their rank, and keep their order within a group. `ranks` is a permutation, so a group starts
    at its own lowest rank. Each query follows the group that holds its bound.
    """
    n = len(ranks)
    position = jnp.arange(n, dtype=jnp.int32)

    def descend(state: tuple, level: jax.Array) -> tuple[tuple, None]:
        ranks, values, count, total = state
        half = 1 << level
        is_low = (ranks & half) == 0
        low_before = jnp.pad(jnp.cumsum(is_low, dtype=jnp.int32), (1, 0))

        start = position & -(2 * half)
        low = low_before[:-1] - (start >> 1)
        source = inverse_permutation(jnp.where(is_low, start + low, position - low + half))
        ranks, values = ranks[source], values[:, source]

        start = bound & -(2 * half)
        low = low_before[start + count] - (start >> 1)
        takes_low_half = (bound & half) != 0
        sums_through = prefix_sums(values, level) + values
        total += jnp.where(takes_low_half & (low > 0), sums_through[:, start + low - 1], 0)
        return (ranks, values, jnp.where(takes_low_half, count - low, low), total), None

    total = jnp.zeros_like(values, shape=(len(values), len(count)))
    levels = jnp.arange(n.bit_length(), dtype=jnp.int32)
    return loops.scan(descend, (ranks, values, count, total), levels, reverse=True)[0][-1]


def _take(x: jax.Array, index: jax.Array) -> jax.Array:
    """x[..., index] for a scattered index, with one cache miss for all the leading entries."""
    by_entry = jax.lax.optimization_barrier(jnp.moveaxis(x, -1, 0).reshape(x.shape[-1], -1))
    return by_entry[index].T.reshape(*x.shape[:-1], -1)
