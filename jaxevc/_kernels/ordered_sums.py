"""For each row, the sum over the rows that come before it in a column's order.

With few rows on a CPU, each row is compared with every other, which beats XLA's sort.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base import loops
from .._base.arrays import AnyArray, matmul, namespace
from .batching import per_platform
from .terms import over_columns, unrolled_sum

MOST_COUNTED_ROWS = 256
_STEP = 20  # rows
# From a table (k, n) of rows, and a column's number, to values (n, L).
ColumnValues = Callable[[jax.Array, jax.Array], jax.Array]

_RADIX_BITS = 4

# Whether each ordering serves one sum, so that a matrix for it would not pay.
used_once = jax.make_user_context(False)
_STEPS = 16
_MOST_PRESORTED_COLUMNS = 16  # each column computes the values anew
_MOST_DENSE_ROWS = 256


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


class Ordering(NamedTuple):
    """Each field is (p, n), or (n,) for one column."""

    order: AnyArray  # the rows, from the least value up
    below: AnyArray  # for each row, how many values are less
    up_to: AnyArray  # and how many are less or equal


def sums_before(ordering: Ordering | list[Ordering], values: AnyArray) -> AnyArray:
    """out[j, i] = sum of values[j, k] over the rows k before row i in column j; ties count half.

    `values` is (p, n, ...). A list of single columns keeps them apart under vmap, so that a column
    that many pairs share is handled once for all of them.
    """
    if isinstance(ordering, list):
        return jnp.stack([_in_one_column(*each) for each in zip(ordering, values, strict=True)])
    if namespace(ordering.order, values) is jnp:
        return jax.vmap(_in_one_column)(ordering, values)
    running = np.pad(np.take_along_axis(values, ordering.order, 1).cumsum(1), ((0, 0), (1, 0)))
    return np.add(*(np.take_along_axis(running, end, 1) for end in ordering[1:])) / 2


def total_sums_before(ordering: Ordering | list[Ordering], values: jax.Array) -> jax.Array:
    """`sums_before`, added up over the columns."""
    if isinstance(ordering, list):
        return functools.reduce(jnp.add, map(_in_one_column, ordering, values))

    def run(on_cpu: bool) -> jax.Array:
        if on_cpu and values.shape[2] == 1 and values.shape[1] <= MOST_COUNTED_ROWS:
            return over_columns(jnp.add, counted_sums(ordering.below, values[..., 0]))[:, None]
        most_dense = _MOST_DENSE_ROWS // 2 if on_cpu else 0
        return _added(
            lambda x: _in_one_column(x[0], x[1], most_dense),
            (ordering, values),
            jnp.zeros_like(values[0]),
            on_cpu,
        )

    return per_platform(run)


def presorted(
    ordering: Ordering, scales: jax.Array, table: jax.Array
) -> Callable[[ColumnValues, jax.Array], jax.Array]:
    """`total_sums_before` of scales[j] * values(table, j), added to a start (n, L).

    The values are made row by row from a narrow `table` (k, n). That is sorted once, here, so the
    wide values come out in order and need no gather.
    """
    rows = jax.vmap(_in_blocks)(ordering.order)
    scales = jax.vmap(_rows_at)(scales, rows)
    columns = jnp.arange(len(rows)), ordering, scales, jnp.moveaxis(table[:, rows], 0, 2)

    def total(values: ColumnValues, start: jax.Array) -> jax.Array:
        def of_column(on_cpu: bool, column: tuple) -> jax.Array:
            j, ordering, *steps = column
            return _from_blocks(
                ordering, lambda x: x[0][:, None] * values(x[1], j), steps, start, on_cpu
            )

        return per_platform(
            lambda on_cpu: _added(functools.partial(of_column, on_cpu), columns, start, on_cpu)
        )

    return total


def _added(
    of_column: Callable[[tuple], jax.Array], columns: tuple, start: jax.Array, on_cpu: bool
) -> jax.Array:
    if not on_cpu:
        return start + jax.vmap(of_column)(columns).sum(0)
    # A loop, because XLA would fuse the gathers with their operands, and not vectorise them.
    return loops.scan(lambda done, column: (done + of_column(column), None), start, columns)[0]


def pays_to_presort(ordering: Ordering) -> bool:
    dim, n = ordering.order.shape
    return n > _MOST_DENSE_ROWS and dim <= _MOST_PRESORTED_COLUMNS and n * dim**2 <= 2**24


def _in_one_column(
    ordering: Ordering, values: jax.Array, most_dense: int = _MOST_DENSE_ROWS
) -> jax.Array:
    lanes = values.reshape(len(values), -1)
    if len(values) <= most_dense and used_once.value and lanes.shape[1] == 1:
        return counted_sums(ordering.below[None], lanes.T).reshape(values.shape)
    if len(values) <= most_dense:
        shares = (1 + jnp.sign(ordering.below[:, None] - ordering.below)).astype(values.dtype) / 2
        return matmul(shares, lanes).reshape(values.shape)
    parts = ordering, functools.partial(_rows_at, lanes), _in_blocks(ordering.order), lanes
    return per_platform(lambda on_cpu: _from_blocks(*parts, on_cpu)).reshape(values.shape)


def _in_blocks(order: jax.Array) -> jax.Array:
    """(steps, blocks): the order cut into an even number of stretches, which run side by side."""
    blocks = 2 * (len(order) // (2 * _STEPS) + 1)
    return jnp.pad(order, (0, blocks * _STEPS - len(order))).reshape(blocks, _STEPS).T


def _from_blocks(
    ordering: Ordering,
    of_step: Callable[[Any], jax.Array],
    steps: Any,
    like: jax.Array,
    on_cpu: bool,
) -> jax.Array:
    blocks, lanes = jax.tree.leaves(steps)[0].shape[1], like.shape[1]
    zero = jnp.zeros_like(like, shape=(blocks, lanes))
    # Unrolled for an accelerator, all the steps are one kernel, which stores only the sums.
    totals, sums = loops.scan(
        lambda done, step: (done + of_step(step), done), zero, steps, unroll=not on_cpu
    )
    before = (
        prefix_sums(totals[None], blocks.bit_length())[0]
        if on_cpu
        else jnp.cumsum(totals, 0) - totals
    )
    running = (sums + before).reshape(-1, lanes)
    low, high = (_rows_at(running, end % _STEPS * blocks + end // _STEPS) for end in ordering[1:])
    return (low + high) / 2


def _rows_at(x: jax.Array, index: jax.Array) -> jax.Array:
    return x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def prefix_sums(values: jax.Array, level: jax.Array | int) -> jax.Array:
    """Exclusive prefix sums along the second axis that restart every 2^level entries.

    XLA's own `cumsum` takes several times as long on a CPU.
    """
    width, n, *lanes = values.shape
    radix = 1 << _RADIX_BITS
    digit = jnp.arange(radix, dtype=jnp.int32)
    segment = digit >> jnp.clip(level, 0, _RADIX_BITS)
    adds_to = (digit[:, None] < digit) & (segment[:, None] == segment)
    padding = (0, 0), (0, -n % radix), *[(0, 0)] * len(lanes)
    blocks = jnp.pad(values, padding).reshape(width, -1, radix, *lanes)
    sums = jnp.einsum(
        "wbr...,rs->wbs...", blocks, adds_to.astype(values.dtype), precision="highest"
    )
    if n > radix:
        totals = sums[:, :, -1] + blocks[:, :, -1]
        sums += prefix_sums(totals, level - _RADIX_BITS)[:, :, None]
    return sums.reshape(width, -1, *lanes)[:, :n]
