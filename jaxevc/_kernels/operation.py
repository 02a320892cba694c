"""What a schedule needs to know of a sum over rows x points, and how to differentiate any such sum.

Operands are coordinate-major: (k, n) for the rows and (k, m) for the points. The result is
(width, m). The derivative of a sum over pairs is again one, so derivatives of every order run
under the same schedules and in the same memory as the sum itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp

Arrays = tuple[jax.Array, ...]
# Evaluates (operation, rows, points, width).
Evaluate = Callable[["Operation", Arrays, Arrays, int], jax.Array]

MAX_UNROLLED = 32  # coordinates; beyond this, compile time outweighs the gain


@dataclass(frozen=True)
class Operation:
    """A sum over rows, for each point. It is linear in `rows[0]`, so zeros there pad it."""

    streams: ClassVar[bool] = False  # has `stream`, and XLA fuses `fused` whole
    sweeps: ClassVar[bool] = False  # has `sweep`, for p = 2 and 3
    finds_argmax: ClassVar[bool] = False  # so that schedules differ at a tie
    most_fused: ClassVar[int] = MAX_UNROLLED  # coordinates; with more, XLA stores a part

    def tile(self, rows: Arrays, points: Arrays) -> jax.Array:
        """The sum over a block whose pairs may all be held in memory."""
        raise NotImplementedError

    def fused(self, rows: Arrays, points: Arrays) -> jax.Array:
        """`tile` as elementwise work and reductions, which an accelerator never stores."""
        raise NotImplementedError

    def stream(self, rows: Arrays, points: Arrays) -> jax.Array:
        """The sum over a handful of rows, unrolled, with shape (m, width)."""
        raise NotImplementedError

    def sweep(self, rows: Arrays, points: Arrays) -> jax.Array:
        """The whole sum in O((n + m) log n)."""
        raise NotImplementedError

    def tangent(
        self, run: Evaluate, rows: Arrays, points: Arrays, width: int, index: int, dx: jax.Array
    ) -> jax.Array:
        """The derivative along `dx` in operand `index` of rows + points."""
        if index == 0:
            return run(self, (dx, *rows[1:]), points, width)
        if index < len(rows):
            return run(_Tangent(self, index, in_rows=True), (dx, *rows), points, width)
        return run(_Tangent(self, index, in_rows=False), rows, (*points, dx), width)

    def cotangent(
        self, run: Evaluate, rows: Arrays, points: Arrays, width: int, index: int, dy: jax.Array
    ) -> jax.Array:
        """The transpose in the linear operand `index`, which has `width` coordinates."""
        if index < len(rows):
            others = rows[:index] + rows[index + 1 :]
            return run(_RowCotangent(self, index, width), (dy, *points), others, width)
        index -= len(rows)
        others = points[:index] + points[index + 1 :]
        return run(_PointCotangent(self, index, width), rows, (*others, dy), width)


@dataclass(frozen=True)
class _Tangent(Operation):
    inner: Operation
    index: int
    in_rows: bool

    def tile(self, rows: Arrays, points: Arrays) -> jax.Array:
        if self.in_rows:
            dx, rows = rows[0], rows[1:]
        else:
            dx, points = points[-1], points[:-1]
        operands = rows + points

        def along(x: jax.Array) -> jax.Array:
            moved = (*operands[: self.index], x, *operands[self.index + 1 :])
            return self.inner.tile(moved[: len(rows)], moved[len(rows) :])

        return jax.jvp(along, (operands[self.index],), (dx,))[1]


@dataclass(frozen=True)
class _RowCotangent(Operation):
    """Sums over the inner operation's points, so rows and points change places."""

    inner: Operation
    index: int
    width: int

    def tile(self, rows: Arrays, points: Arrays) -> jax.Array:
        def linear(x: jax.Array) -> jax.Array:
            return self.inner.tile((*points[: self.index], x, *points[self.index :]), rows[1:])

        return _transpose(linear, (self.width, points[0].shape[-1]), rows[0])


@dataclass(frozen=True)
class _PointCotangent(Operation):
    inner: Operation
    index: int
    width: int

    def tile(self, rows: Arrays, points: Arrays) -> jax.Array:
        def linear(x: jax.Array) -> jax.Array:
            return self.inner.tile(rows, (*points[: self.index], x, *points[self.index : -1]))

        return _transpose(linear, (self.width, points[0].shape[-1]), points[-1])


def _transpose(linear: Callable, shape: tuple[int, int], dy: jax.Array) -> jax.Array:
    return jax.vjp(linear, jnp.zeros(shape, dy.dtype))[1](dy)[0]
