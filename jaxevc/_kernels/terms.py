"""Sums of a weight times a term that is given for one pair."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from .._base import loops
from .._base.arrays import matmul
from .operation import MAX_UNROLLED, Arrays, Operation
from .register_blocking import MOST_OUTPUTS, PLAIN, SCALED, State, in_passes, sum_in_registers

Binary = Callable[[jax.Array, jax.Array], jax.Array]

_GROUP = 16


def fold(combine: Binary, leaf: Callable[..., jax.Array], *arrays: jax.Array) -> jax.Array:
    """Combine leaf(a[j], b[j], ...) over the coordinates j.

    Unrolled, because XLA vectorises elementwise work far better than a short reduction.
    """

    def unrolled(*arrays: jax.Array) -> jax.Array:
        return functools.reduce(combine, map(leaf, *arrays))

    if len(arrays[0]) <= MAX_UNROLLED:
        return unrolled(*arrays)
    head = len(arrays[0]) % _GROUP or _GROUP
    groups = tuple(x[head:].reshape(-1, _GROUP, *x.shape[1:]) for x in arrays)
    first = unrolled(*(x[:head] for x in arrays))
    return loops.scan(lambda done, group: (combine(done, unrolled(*group)), None), first, groups)[0]


def over_columns(combine: Any, x: jax.Array) -> jax.Array:
    """Reduce the first axis with a ufunc such as `jnp.add`, unrolled if it is short."""
    return functools.reduce(combine, x) if len(x) <= _GROUP else combine.reduce(x, axis=0)


def unrolled_sum(term: Callable[[int], jax.Array], count: int) -> jax.Array:
    return functools.reduce(jnp.add, map(term, range(count)))


@dataclass(frozen=True)
class WeightedSum(Operation):
    """sum_i rows[0][:, i] * term(*rows[1:], *points).

    The term's arguments have their coordinates first, and broadcast over the other axes.
    """

    term: Callable[..., jax.Array]

    streams = True

    def tile(self, rows: Arrays, points: Arrays) -> jax.Array:
        # The longer axis goes last, where it is vectorised.
        if rows[0].shape[-1] >= points[0].shape[-1]:
            return matmul(self._terms(rows, points), rows[0].T).T
        terms = self.term(*(x[:, :, None] for x in rows[1:]), *(x[:, None] for x in points))
        return matmul(rows[0], terms)

    def fused(self, rows: Arrays, points: Arrays) -> jax.Array:
        width = len(rows[0])
        if width > MOST_OUTPUTS:
            return in_passes(lambda weights: self.fused((weights, *rows[1:]), points), rows[0])

        def of_pairs(rows: Arrays, points: Arrays) -> State:
            term = getattr(self.term, "on_accelerator", self.term)(*rows[1:], *points)
            return [rows[0][0] * term] if width == 1 else [term, *rows[0]]

        return sum_in_registers(of_pairs, PLAIN if width == 1 else SCALED, width, rows, points)

    def stream(self, rows: Arrays, points: Arrays) -> jax.Array:
        def one_row(i: int) -> jax.Array:
            return rows[0][:, i] * self.term(*(x[:, i, None] for x in rows[1:]), *points)[:, None]

        return unrolled_sum(one_row, rows[0].shape[-1])

    def _terms(self, rows: Arrays, points: Arrays) -> jax.Array:
        return self.term(*(x[:, None] for x in rows[1:]), *(x[:, :, None] for x in points))
