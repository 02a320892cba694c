"""For each row, the sum over the rows that come before it in a column's order."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, inverse_permutation, matmul, namespace

# From a table (k, n) of rows, and a column's number, to values (n, L).
ColumnValues = Callable[[jax.Array, Any], jax.Array]

_RADIX = 8
_STEPS = 16
_MOST_PRESORTED_COLUMNS = 16  # each column computes the values anew
_MOST_DENSE_ROWS = 256


class Ordering(NamedTuple):
    """Each field is (p, n), or (n,) for one column."""

    order: AnyArray  # the rows, from the least value up
    below: AnyArray  # for each row, how many values are less
    up_to: AnyArray  # and how many are less or equal


def ordering_of(columns: AnyArray) -> Ordering:
    """Of each row of `columns` (p, n), on the host if they are there.

    Whole numbers must lie in 0 to 2n. Packed with their places, they sort five times as fast.
    """
    xp, n = namespace(columns), columns.shape[1]
    spans: tuple[AnyArray, AnyArray]
    if columns.dtype == jnp.int32 and (2 * n + 1) * n < 2**31:
        order = jax.lax.sort(columns * n + jnp.arange(n, dtype=jnp.int32), is_stable=False) % n
    else:
        order = xp.argsort(columns, axis=1)
    ordered = xp.take_along_axis(columns, order, axis=1)
    is_edge = xp.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    starts = xp.where(is_edge, xp.arange(n + 1, dtype=order.dtype), 0)[:, :-1]
    ends = xp.where(is_edge, xp.arange(n + 1, dtype=order.dtype), n)[:, 1:]
    if xp is np:
        position = np.empty_like(order)
        np.put_along_axis(position, order, np.arange(n), axis=1)
        spans = np.maximum.accumulate(starts, 1), np.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1]
    else:
        position = jax.vmap(inverse_permutation)(order)
        spans = jax.lax.cummax(starts, 1), jax.lax.cummin(ends, 1, reverse=True)
    return Ordering(order, *(xp.take_along_axis(count, position, axis=1) for count in spans))


def ordering_by_counting(columns: jax.Array) -> Ordering:
    """For few rows and no NaN. It compiles far sooner, but holds all n^2 comparisons.

    The values must be stored ones: XLA would compute others twice, and may round differently.
    """
    own, other = columns[:, :, None], columns[:, None]
    return Ordering(jnp.argsort(columns, axis=1), (other < own).sum(2), (other <= own).sum(2))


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
    return sum(np.take_along_axis(running, end, 1) for end in ordering[1:]) / 2


def total_sums_before(ordering: Ordering | list[Ordering], values: jax.Array) -> jax.Array:
    """`sums_before`, added up over the columns."""
    if isinstance(ordering, list):
        return functools.reduce(jnp.add, map(_in_one_column, ordering, values))

    # A loop, because XLA would fuse the gathers with their operands, and not vectorise them.
    def add(total: jax.Array, column: tuple[Ordering, jax.Array]) -> tuple[jax.Array, None]:
        return total + _in_one_column(*column, _MOST_DENSE_ROWS // 2), None

    return jax.lax.scan(add, jnp.zeros_like(values[0]), (ordering, values))[0]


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
        def add(done: jax.Array, column: tuple[Any, ...]) -> tuple[jax.Array, None]:
            j, ordering, *steps = column

            def of_step(step: list[jax.Array]) -> jax.Array:
                return step[0][:, None] * values(step[1], j)

            return done + _from_blocks(ordering, of_step, steps, start), None

        return jax.lax.scan(add, start, columns)[0]

    return total


def pays_to_presort(ordering: Any) -> bool:
    if not isinstance(ordering, Ordering):
        return False
    dim, n = ordering.order.shape
    return n > _MOST_DENSE_ROWS and dim <= _MOST_PRESORTED_COLUMNS and n * dim**2 <= 2**24


def _in_one_column(
    ordering: Ordering, values: jax.Array, most_dense: int = _MOST_DENSE_ROWS
) -> jax.Array:
    lanes = values.reshape(len(values), -1)
    if len(values) <= most_dense:
        shares = (1 + jnp.sign(ordering.below[:, None] - ordering.below)).astype(values.dtype) / 2
        return matmul(shares, lanes).reshape(values.shape)
    of_step = functools.partial(_rows_at, lanes)
    return _from_blocks(ordering, of_step, _in_blocks(ordering.order), lanes).reshape(values.shape)


def _in_blocks(order: jax.Array) -> jax.Array:
    """(steps, blocks): the order cut into an even number of stretches, which run side by side."""
    blocks = 2 * (len(order) // (2 * _STEPS) + 1)
    return jnp.pad(order, (0, blocks * _STEPS - len(order))).reshape(blocks, _STEPS).T


def _from_blocks(
    ordering: Ordering, of_step: Callable[[Any], jax.Array], steps: Any, like: jax.Array
) -> jax.Array:
    blocks, lanes = jax.tree.leaves(steps)[0].shape[1], like.shape[1]
    zero = jnp.zeros_like(like, shape=(blocks, lanes))
    totals, sums = jax.lax.scan(lambda done, step: (done + of_step(step), done), zero, steps)
    running = (sums + _exclusive_sums(totals)).reshape(-1, lanes)
    low, high = (_rows_at(running, end % _STEPS * blocks + end // _STEPS) for end in ordering[1:])
    return (low + high) / 2


def _rows_at(x: jax.Array, index: jax.Array) -> jax.Array:
    return x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _block_sums(x: jax.Array) -> jax.Array:
    """The sums of the first 0, 1, ..., all entries along the first axis."""
    triangle = np.tri(len(x) + 1, len(x), -1, x.dtype)
    return matmul(triangle, x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


def _exclusive_sums(x: jax.Array) -> jax.Array:
    """Along the first axis. XLA's own `cumsum` takes several times as long on a CPU."""
    if len(x) <= 4 * _RADIX:
        return _block_sums(x)[:-1]
    padded = jnp.pad(x, ((0, -len(x) % _RADIX), (0, 0)))
    sums = _block_sums(padded.reshape(-1, _RADIX, x.shape[1]).swapaxes(0, 1))
    return (sums[:-1] + _exclusive_sums(sums[-1])).swapaxes(0, 1).reshape(padded.shape)[: len(x)]
