"""The order, the ranks and the range of each column (p, n), on the host or on any device.

Values are compared by keys: their bits as integers, flipped where the value is negative.
"""

import math
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._base import loops
from .._base.arrays import A, AnyArray, inverse_permutation, namespace
from .batching import per_platform, scan_blocks
from .ordered_sums import MOST_COUNTED_ROWS, Ordering, counted_below, counted_sums, sums_before

_MOST_PASSES = 3  # of packed sorts; beyond that, one sort of keys and places is as quick
_FEWEST_LANES = 16  # columns, below which NumPy reduces down the rows slowly


def keys_of(columns: AnyArray) -> tuple[AnyArray, ...]:
    """Integers in the same order, NaN last. Float64 gives two keys where JAX has no int64."""
    xp, kind = namespace(columns), np.iinfo(f"i{columns.dtype.itemsize}")
    if columns.dtype.kind == "i":
        return (columns,)
    bits = (
        jax.lax.stop_gradient(columns).view(kind.dtype) if xp is jnp else columns.view(kind.dtype)
    )
    key = xp.where(columns != columns, kind.max, xp.where(bits < 0, kind.min - bits, bits))
    if jax.dtypes.canonicalize_dtype(kind.dtype) == kind.dtype:
        return (key,)
    return _halves(key)


def _halves(key: AnyArray) -> tuple[Any, Any]:
    return (key >> 32).astype(np.int32), ((key & 2**32 - 1) - 2**31).astype(np.int32)


def ordering_of(*columns: AnyArray, below: int | None = None) -> Ordering:
    """Of values, or of several keys. Whole numbers from 0 to `below` sort sooner."""
    if namespace(columns) is np:
        return _with_spans(np.argsort(columns[0], axis=1), columns)
    keys = keys_of(columns[0]) if len(columns) == 1 else columns

    def run(on_cpu: bool) -> Ordering:
        if on_cpu and len(keys) == 1 and (n := keys[0].shape[1]) <= MOST_COUNTED_ROWS:
            smaller = counted_below(keys[0])
            return Ordering(packed_order(smaller), smaller, n - counted_below(~keys[0]))
        return _with_spans(_order(keys, below, on_cpu), keys)

    return per_platform(run)


def mid_ranks(columns: A, weights: AnyArray | None = None) -> A:
    """The weight, or the number, of the smaller values in a column. Equal ones count half."""

    def by_order(columns: AnyArray, weights: AnyArray | None) -> AnyArray:
        ordering = ordering_of(columns)
        if weights is None:
            return (ordering.below + ordering.up_to).astype(columns.dtype) / 2
        return sums_before(ordering, weights).astype(columns.dtype)

    def of_some(some: tuple[jax.Array, jax.Array | None]) -> tuple[AnyArray, None]:
        x, weights = jax.lax.stop_gradient(some[0]), some[1]
        is_short = x.shape[1] <= MOST_COUNTED_ROWS
        if weights is None:
            below = counted_below(x) if is_short else _searched_below(x)
            return (2 * below + _tie_counts(below)).astype(x.dtype) / 2, None
        return counted_sums(x, weights).astype(x.dtype) if is_short else by_order(x, weights), None

    def run(on_cpu: bool) -> AnyArray:
        if on_cpu:  # a few columns at a time stay in the cache
            return scan_blocks(of_some, (columns, weights), 8 * columns.shape[1])[0]
        return by_order(columns, weights)

    return cast(A, run(False) if namespace(columns, weights) is np else per_platform(run))


def lowest_mid_ranks(columns: jax.Array, count: int) -> jax.Array:
    """`mid_ranks` of the `count` least values of each column and their ties, and n for the rest."""
    (keys,), n = keys_of(columns), columns.shape[1]
    limit = _kth_least(keys, count)
    is_lower, is_tied = keys < limit, keys == limit
    lower = is_lower.sum(1, keepdims=True)
    places = jax.vmap(lambda flags: first_places(flags, count))(is_lower)
    is_used = jnp.arange(count) < lower
    own = mid_ranks(jnp.where(is_used, jnp.take_along_axis(columns, places, 1), jnp.inf))
    others = jnp.where(is_tied, lower + is_tied.sum(1, keepdims=True) / 2, n).astype(own.dtype)
    return others.at[jnp.arange(len(keys))[:, None], jnp.where(is_used, places, n)].set(
        own, mode="drop"
    )


def first_places(flags: AnyArray, count: int) -> AnyArray:
    """Where the first `count` true flags are. The last place stands for any that are lacking."""
    xp = namespace(flags)
    places = xp.searchsorted(
        xp.cumsum(flags, dtype=np.int32), xp.arange(1, count + 1, dtype=np.int32)
    )
    return xp.minimum(places, len(flags) - 1)


def tie_runs(columns: AnyArray) -> tuple[AnyArray, AnyArray]:
    """For each place in a sorted column, where its run of equal values starts and ends."""
    if namespace(columns) is np:
        return _runs(np.sort(columns, axis=1))
    return _runs(jax.lax.sort(keys_of(columns)[0], is_stable=False))


def packed_order(keys: jax.Array) -> jax.Array:
    """`argsort` of integers along the last axis, where they leave bits free for their places.

    XLA's CPU sort is five times as fast for one operand of integers as for anything else.
    """
    bits = (keys.shape[-1] - 1).bit_length()
    packed = keys << bits | jnp.arange(keys.shape[-1], dtype=keys.dtype)
    return (jax.lax.sort(packed, is_stable=False) & (2**bits - 1)).astype(jnp.int32)


def _order(keys: tuple[AnyArray, ...], below: int | None, on_cpu: bool) -> jax.Array:
    """On a CPU, by one packed sort for each stretch of the key's bits, from the lowest up."""
    key, width = jnp.asarray(keys[0]), 8 * keys[0].dtype.itemsize
    wide = key.astype(jax.dtypes.canonicalize_dtype(np.int64))
    room = 8 * wide.dtype.itemsize - 1 - (key.shape[1] - 1).bit_length()
    shifts = range(0, width if below is None else below.bit_length(), max(room, 1))
    if not on_cpu or len(keys) > 1 or len(shifts) > _MOST_PASSES:
        places = jax.lax.broadcasted_iota(jnp.int32, key.shape, 1)
        return jax.lax.sort((*keys, places), num_keys=len(keys), is_stable=False)[-1]
    order = None
    for shift in shifts:
        digits = wide >> shift if shift == shifts[-1] else wide >> shift & 2**room - 1
        step = packed_order(digits if order is None else _taken(digits, order))
        order = step if order is None else _taken(order, step)
    return jnp.asarray(order)


def _searched_below(columns: jax.Array) -> jax.Array:
    """On a CPU, sorting the keys alone and finding each again takes half as long as their order."""
    keys, n = jnp.asarray(keys_of(jnp.asarray(columns))[0]), columns.shape[1]
    ordered = jax.lax.sort(keys, is_stable=False)

    def step(below: jax.Array, stride: jax.Array) -> tuple[jax.Array, None]:
        trial = jnp.minimum(below + stride, n)
        return jnp.where(_taken(ordered, trial - 1) < keys, trial, below), None

    strides = 2 ** np.arange(n.bit_length(), dtype=np.int32)[::-1]
    return loops.scan(step, jnp.zeros_like(keys, jnp.int32), strides)[0]


def _kth_least(keys: jax.Array, count: int) -> jax.Array:
    """(p, 1): each column's `count`-th least key, by bisection on its bits."""
    kind = jnp.iinfo(keys.dtype)
    if kind.bits == 64:  # memory sets the pace, so each pass reads only the half that it decides
        high, low = _halves(keys)
        first, ends = _kth_least(high, count), np.iinfo(np.int32)
        low = jnp.where(high == first, low, jnp.where(high < first, ends.min, ends.max))
        second = _kth_least(low.astype(jnp.int32), count)
        return (first.astype(keys.dtype) << 32) + (second.astype(keys.dtype) + 2**31)

    def step(low: jax.Array, stride: jax.Array) -> tuple[jax.Array, None]:
        trial = low + stride  # the first stride wraps around to zero
        return jnp.where(
            (keys < trial).sum(1, keepdims=True, dtype=jnp.int32) < count, trial, low
        ), None

    strides = np.left_shift(np.ones(1, kind.dtype), np.arange(kind.bits, dtype=kind.dtype)[::-1])
    return loops.scan(step, jnp.full_like(keys[:, :1], kind.min), strides)[0]


def _with_spans(order: AnyArray, keys: tuple[AnyArray, ...]) -> Ordering:
    """With each value's counts of the values below it, and of those up to it."""
    if namespace(order) is np:
        position = np.empty_like(order)
        np.put_along_axis(position, order, np.arange(order.shape[1]), axis=1)
    else:
        position = jax.vmap(inverse_permutation)(order)
    spans = _runs(*(_taken(key, order) for key in keys))
    return Ordering(order, *(_taken(count, position) for count in spans))


def _runs(*ordered: AnyArray) -> tuple[AnyArray, AnyArray]:
    xp, n = namespace(ordered), ordered[0].shape[1]
    differs = sum(x[:, 1:] != x[:, :-1] for x in ordered) > 0
    is_edge, places = (
        xp.pad(differs, ((0, 0), (1, 1)), constant_values=True),
        np.arange(n + 1, dtype=np.int32),
    )
    starts, ends = xp.where(is_edge, places, 0)[:, :-1], xp.where(is_edge, places, n)[:, 1:]
    if xp is np:
        return np.maximum.accumulate(starts, 1), np.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1]
    first = jax.lax.cummax(starts, 1)
    return first, first + _tie_counts(first)


def _tie_counts(below: jax.Array) -> AnyArray:
    counts = jax.vmap(lambda x: jnp.zeros_like(x).at[x].add(1, mode="promise_in_bounds"))(below)
    return _taken(counts, below)


def _taken(x: AnyArray, places: AnyArray) -> AnyArray:
    if namespace(x, places) is np:
        return np.take_along_axis(x, places, 1)
    return jnp.take_along_axis(x, places, 1, mode="promise_in_bounds")


class Ranges(NamedTuple):
    """Of the values that are not NaN."""

    lowest: AnyArray
    highest: AnyArray
    size: AnyArray

    @property
    def is_constant(self) -> AnyArray:
        """Several values, all equal."""
        return (self.lowest == self.highest) & (self.size > 1)


def ranges_of(x: AnyArray) -> Ranges:
    """Along the first axis."""
    if namespace(x) is np:
        x = np.asfortranarray(x) if x.shape[-1] < _FEWEST_LANES else x
        size = (~np.isnan(x)).sum(0)
        return Ranges(np.fmin.reduce(x, initial=np.inf), np.fmax.reduce(x, initial=-np.inf), size)

    def joined(a: Ranges, b: Ranges) -> Ranges:
        return Ranges(
            jnp.minimum(a.lowest, b.lowest), jnp.maximum(a.highest, b.highest), a.size + b.size
        )

    # On a CPU, three separate reductions would each copy x, and take ten times as long. Devices
    # can only share the plain ones, so those join the shards that the rows may have.
    shards = math.gcd(len(x), jax.device_count())
    x = jax.lax.stop_gradient(x).reshape(shards, len(x) // shards, *x.shape[1:])
    empty = Ranges(np.array(np.inf, x.dtype), np.array(-np.inf, x.dtype), np.array(0, np.int32))
    cells = Ranges(*(jnp.where(x == x, *pair) for pair in zip((x, x, 1), empty, strict=True)))
    lowest, highest, size = jax.lax.reduce(cells, empty, joined, (1,))
    return Ranges(lowest.min(0), highest.max(0), size.sum(0))
