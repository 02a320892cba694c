"""For each row, the sum over the rows that come before it in a column's order."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, matmul, namespace
from .counting import MOST_COUNTED_ROWS, counted_sums
from .platforms import per_platform
from .terms import over_columns

# From a table (k, n) of rows, and a column's number, to values (n, L).
ColumnValues = Callable[[jax.Array, jax.Array], jax.Array]

_RADIX = 8
_STEPS = 16
_MOST_PRESORTED_COLUMNS = 16  # each column computes the values anew
_MOST_DENSE_ROWS = 256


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

    return per_platform(
        lambda on_cpu: (_total_by_loop if on_cpu else _total_at_once)(ordering, values)
    )


def _total_at_once(ordering: Ordering, values: jax.Array) -> jax.Array:
    return _at_rows(ordering, jax.vmap(_rows_at)(values, ordering.order))


def _total_by_loop(ordering: Ordering, values: jax.Array) -> jax.Array:
    if values.shape[2] == 1 and values.shape[1] <= MOST_COUNTED_ROWS:
        return over_columns(jnp.add, counted_sums(ordering.below, values[..., 0]))[:, None]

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
    numbers, rows = jnp.arange(len(scales)), jax.vmap(_in_blocks)(ordering.order)
    columns = (
        numbers,
        ordering,
        jax.vmap(_rows_at)(scales, rows),
        jnp.moveaxis(table[:, rows], 0, 2),
    )
    in_order = jax.vmap(_rows_at)(scales, ordering.order), table[:, ordering.order].swapaxes(0, 1)

    def at_once(values: ColumnValues, start: jax.Array) -> jax.Array:
        return start + _at_rows(
            ordering, in_order[0][..., None] * jax.vmap(values)(in_order[1], numbers)
        )

    def by_loop(values: ColumnValues, start: jax.Array) -> jax.Array:
        def add(done: jax.Array, column: tuple) -> tuple[jax.Array, None]:
            j, ordering, *steps = column

            def of_step(step: list[jax.Array]) -> jax.Array:
                return step[0][:, None] * values(step[1], j)

            return done + _from_blocks(ordering, of_step, steps, start), None

        return jax.lax.scan(add, start, columns)[0]

    return lambda *parts: per_platform(lambda on_cpu: (by_loop if on_cpu else at_once)(*parts))


def pays_to_presort(ordering: Ordering) -> bool:
    dim, n = ordering.order.shape
    return n > _MOST_DENSE_ROWS and dim <= _MOST_PRESORTED_COLUMNS and n * dim**2 <= 2**24


def _in_one_column(
    ordering: Ordering, values: jax.Array, most_dense: int = _MOST_DENSE_ROWS
) -> jax.Array:
    lanes = values.reshape(len(values), -1)

    def run(on_cpu: bool) -> jax.Array:
        if on_cpu:
            return _from_blocks(
                ordering, functools.partial(_rows_at, lanes), _in_blocks(ordering.order), lanes
            )
        return _total_at_once(*jax.tree.map(lambda x: x[None], (ordering, lanes)))

    if len(values) <= most_dense:
        shares = (1 + jnp.sign(ordering.below[:, None] - ordering.below)).astype(values.dtype) / 2
        return matmul(shares, lanes).reshape(values.shape)
    return per_platform(run).reshape(values.shape)


def _at_rows(ordering: Ordering, in_order: jax.Array) -> jax.Array:
    """For an accelerator: `total_sums_before`, from values (p, n, L) in each column's order."""
    through = jnp.cumsum(in_order, 1)
    low, high = (
        jnp.where(end[..., None] > 0, jax.vmap(_rows_at)(through, jnp.maximum(end - 1, 0)), 0)
        for end in ordering[1:]
    )
    return (low + high).sum(0) / 2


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
