"""Sums over rows on an accelerator, with several points in each thread's registers.

XLA gives each output of a reduction its own threads, which load every row again. One reduction with
several operands shares those loads. So the points are cut into groups, with operands for each.
A term that feeds two operands would be stored, n x m values. It is therefore passed once, and the
reducer applies it to all the outputs.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .operation import Arrays

State = Sequence[jax.Array]

_MOST_POINTS, _MOST_OPERANDS = 8, 32  # in a thread's registers
_MOST_ARGUMENTS = 90  # coordinates and results of one kernel; near 96, XLA splits it and stores
MOST_OUTPUTS, _OUTPUTS_A_PASS = 20, 8
_MOST_ROWS = 2**13  # in one running sum, which in float32 would otherwise drift


class Reducer(NamedTuple):
    """A state stands for some sums. It starts with the `neutral` values if it just holds them."""

    neutral: tuple[float, ...]
    sums: Callable[[State], State]


PLAIN = Reducer((), lambda state: state)
# (term, c_1, ..., c_k) stands for the sums term * c_j.
SCALED = Reducer((1,), lambda state: [state[0] * c for c in state[1:]])
# (label, value, c_1, ..., c_k) stands for the sums c_j, with the value added to that of the label.
LABELLED = Reducer(
    (-1, 0),
    lambda state: [jnp.where(state[0] == j, c + state[1], c) for j, c in enumerate(state[2:])],
)


def sum_in_registers(
    of_pairs: Callable[[Arrays, Arrays], State],
    reducer: Reducer,
    width: int,
    rows: Arrays,
    points: Arrays,
) -> jax.Array:
    """(width, m). `of_pairs` gives each pair's state, from operands that broadcast."""
    n, m, dtype = rows[0].shape[-1], points[0].shape[-1], rows[0].dtype
    neutral = [np.array(x, dtype) for x in (*reducer.neutral, *[0] * width)]
    size = len(neutral)
    room = (_MOST_ARGUMENTS - sum(map(len, rows))) // (sum(map(len, points)) + size)
    groups = min(m, _MOST_POINTS, _MOST_OPERANDS // size, room)
    groups, blocks = max(1, groups), math.ceil(n / _MOST_ROWS)
    length = math.ceil(n / blocks)
    length += -length % 2
    rows = tuple(_cut(x, blocks, length, "edge" if i else "constant") for i, x in enumerate(rows))
    points = tuple(_cut(x, groups, math.ceil(m / groups), "edge") for x in points)
    # The barrier keeps the work that made the operands out of the loop over the pairs.
    rows, points = jax.lax.optimization_barrier((rows, points))
    shape = points[0].shape[-1], blocks, length
    rows = tuple(x[:, None] for x in rows)
    operands = [
        jnp.broadcast_to(x, shape).astype(dtype)
        for group in range(groups)
        for x in of_pairs(rows, tuple(x[:, group, :, None, None] for x in points))
    ]

    def sums(states: State) -> list[State]:
        return [reducer.sums(states[i : i + size]) for i in range(0, len(states), size)]

    def combine(first: State, second: State) -> list:
        tags = neutral[: len(reducer.neutral)]
        pairs = zip(sums(first), sums(second), strict=True)
        return [x for a, b in pairs for x in (*tags, *map(jnp.add, a, b))]

    totals = jnp.array(sums(jax.lax.reduce(operands, neutral * groups, combine, (2,)))).sum(-1)
    return totals.swapaxes(0, 1).reshape(width, -1)[:, :m]


def in_passes(sums_of: Callable[[jax.Array], jax.Array], items: jax.Array) -> jax.Array:
    """For more outputs than one kernel can have: a sum for each item, a few items at a time."""
    padding = [(0, -len(items) % _OUTPUTS_A_PASS)] + [(0, 0)] * (items.ndim - 1)
    sums = jax.lax.map(
        sums_of, jnp.pad(items, padding).reshape(-1, _OUTPUTS_A_PASS, *items.shape[1:])
    )
    return sums.reshape(-1, sums.shape[-1])[: len(items)]


def fit_one_kernel(operands: Arrays) -> bool:
    """Of a sum's rows and points, apart from its weights."""
    return sum(x.shape[-2] for x in operands) < _MOST_ARGUMENTS - 2


def _cut(x: jax.Array, count: int, length: int, mode: str) -> jax.Array:
    padded = jnp.pad(x, ((0, 0), (0, count * length - x.shape[1])), mode)
    return padded.reshape(len(x), count, length)
