"""For each row, the sum over the rows that come before it in a column's order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, inverse_permutation, matmul, namespace

_RADIX = 8
_MOST_DENSE_ROWS = 256


class Ordering(NamedTuple):
    """Each field is (p, n), or (n,) for one column."""

    order: AnyArray  # the rows, from the least value up
    below: AnyArray  # for each row, how many values are less
    up_to: AnyArray  # and how many are less or equal


def ordering_of(columns: AnyArray) -> Ordering:
    """Of each row of `columns` (p, n), on the host if they are there."""
    xp, n = namespace(columns), columns.shape[1]
    spans: tuple[AnyArray, AnyArray]
    if xp is jnp and n <= _MOST_DENSE_ROWS // 2 and len(columns) <= 32:
        return _by_comparing(columns)
    order = xp.argsort(columns, axis=1)
    ordered = xp.take_along_axis(columns, order, axis=1)
    is_edge = xp.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    starts = xp.where(is_edge, xp.arange(n + 1), 0)[:, :-1]
    ends = xp.where(is_edge, xp.arange(n + 1), n)[:, 1:]
    if xp is np:
        position = np.empty_like(order)
        np.put_along_axis(position, order, np.arange(n), axis=1)
        spans = np.maximum.accumulate(starts, 1), np.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1]
    else:
        position = jax.vmap(inverse_permutation)(order)
        spans = jax.lax.cummax(starts, 1), jax.lax.cummin(ends, 1, reverse=True)
    return Ordering(order, *(xp.take_along_axis(count, position, axis=1) for count in spans))


def _by_comparing(columns: jax.Array) -> Ordering:
    """Counting compiles far sooner than running maxima do, and for few rows it is as quick."""
    keys = jnp.where(jnp.isnan(columns), jnp.inf, columns)
    own, other = keys[:, :, None], keys[:, None]
    return Ordering(jnp.argsort(keys, axis=1), (other < own).sum(2), (other <= own).sum(2))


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


def _in_one_column(ordering: Ordering, values: jax.Array) -> jax.Array:
    n, lanes = len(values), values.reshape(len(values), -1)
    if n <= _MOST_DENSE_ROWS:
        shares = (1 + jnp.sign(ordering.below[:, None] - ordering.below)).astype(values.dtype) / 2
        return matmul(shares, lanes).reshape(values.shape)
    # Laid out with the position inside a block first, all the blocks are one matrix product.
    blocks = n // _RADIX + 1
    rows = jnp.pad(ordering.order, (0, blocks * _RADIX - n)).reshape(blocks, _RADIX).T
    sums = _block_sums(_rows_at(lanes, rows))
    running = (sums[:-1] + _exclusive_sums(sums[-1])).reshape(-1, lanes.shape[1])
    low, high = (_rows_at(running, end % _RADIX * blocks + end // _RADIX) for end in ordering[1:])
    return ((low + high) / 2).reshape(values.shape)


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
