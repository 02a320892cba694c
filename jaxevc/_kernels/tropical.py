"""Sums of tropical products: sum_i f(max_j (a_ij + b_j)) and sum_i f(min_j (a_ij b_j)).

For each row and point, the coordinate that attains the extremum sets the term. Moving its score
moves the term at a `rate`, and moving any other does nothing. So every derivative is a sum by that
coordinate. At a tie, a tile shares the derivative evenly; the other schedules give it to the first.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from .._base.minmax import TIED_WITHIN, maximum, minimum
from .operation import Arrays, Evaluate, Operation
from .register_blocking import LABELLED, PLAIN, State, sum_in_registers
from .sweep import sum_by_argmax
from .terms import Binary, WeightedSum, fold, unrolled_sum


def _finite(x: jax.Array) -> jax.Array:
    """A coordinate that is infinite, as on a face, is never the argmax, and must not make NaN."""
    return jnp.where(jnp.isinf(x), 0, x)


def _rounding(x: jax.Array) -> float:
    return TIED_WITHIN / 2 * float(jnp.finfo(x.dtype).eps)


@dataclass(frozen=True)
class TropicalProduct:
    """A term that is the best of p candidates, and symmetric in the row and the point."""

    def candidate(self, a: jax.Array, b: jax.Array) -> jax.Array:
        raise NotImplementedError

    def beats(self, first: jax.Array, second: jax.Array) -> jax.Array:
        raise NotImplementedError

    def extremum(self, first: jax.Array, second: jax.Array) -> jax.Array:
        """The same as `better`, in one instruction on a GPU."""
        raise NotImplementedError

    def favoured(self, x: jax.Array) -> jax.Array:
        """An operand moved by more than rounding, so that a tied candidate still counts."""
        raise NotImplementedError

    def rate(self, term: jax.Array) -> jax.Array | float:
        """The term's derivative in the `move` of the argmax."""
        raise NotImplementedError

    def move(self, x: jax.Array, dx: jax.Array) -> jax.Array:
        """A tangent of either operand, on the scale of `rate`."""
        raise NotImplementedError

    def sweep_rates(self, values: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
        """out[j] = sum of values[j, i] * rate over the rows i whose argmax is j."""
        raise NotImplementedError

    def sweep_terms(self, weights: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
        """out[j] = sum of weights[i] * term over the rows i whose argmax is j."""
        raise NotImplementedError

    def __call__(self, a: jax.Array, b: jax.Array) -> jax.Array:
        return fold(self.better, self.candidate, a, b)

    def better(self, first: jax.Array, second: jax.Array) -> jax.Array:
        # One instruction on a CPU, but unlike `maximum` it drops NaN. `points.py` puts that back.
        return jnp.where(self.beats(first, second), first, second)

    def on_accelerator(self, a: jax.Array, b: jax.Array) -> jax.Array:
        return fold(self.extremum, self.candidate, a, b)

    def pick(
        self, a: jax.Array, b: jax.Array, labels: Sequence[Any], better: Binary | None = None
    ) -> tuple[jax.Array, Any]:
        """The label of the coordinate that attains the extremum, and the extremum."""
        best = self.candidate(a[0], b[0])
        label = jnp.zeros_like(best) + labels[0]  # a float, to share the candidates' vector lanes
        for j in range(1, len(a)):
            candidate = self.candidate(a[j], b[j])
            label = jnp.where(self.beats(candidate, best), labels[j], label)
            best = (better or self.better)(candidate, best)
        return label, best

    def shared_rates(self, a: jax.Array, b: jax.Array) -> jax.Array:
        """(p, m, n): the rate, divided among the coordinates that tie."""
        a, b = a[:, None], b[:, :, None]
        candidates = self.candidate(self.favoured(a), self.favoured(b))
        is_max = (~self.beats(self(a, b), candidates)).astype(a.dtype)
        shares = is_max / fold(jnp.add, jnp.multiply, is_max, is_max)
        return shares * self.rate(self.candidate(_finite(a), _finite(b)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def extremum_of_two(term: TropicalProduct, first: jax.Array, second: jax.Array) -> jax.Array:
    """`TropicalProduct.better`, where JAX differentiates it. A tie shares the derivative."""
    return term.better(first, second)


@extremum_of_two.defjvp
def _extremum_of_two_jvp(term: TropicalProduct, primals: tuple, tangents: tuple) -> tuple:
    return jax.jvp(maximum if isinstance(term, MaxPlus) else minimum, primals, tangents)


@dataclass(frozen=True)
class MaxPlus(TropicalProduct):
    """max_j (a[j] + b[j])."""

    def candidate(self, a: jax.Array, b: jax.Array) -> jax.Array:
        return a + b

    def beats(self, first: jax.Array, second: jax.Array) -> jax.Array:
        return first > second

    def extremum(self, first: jax.Array, second: jax.Array) -> jax.Array:
        return jnp.maximum(first, second)

    def favoured(self, x: jax.Array) -> jax.Array:
        return x + _rounding(x) * (1 + abs(_finite(x)))

    def rate(self, term: jax.Array) -> float:
        return 1.0

    def move(self, x: jax.Array, dx: jax.Array) -> jax.Array:
        return dx

    def sweep_rates(self, values: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
        return sum_by_argmax(values[None], a, b)[0]

    def sweep_terms(self, weights: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
        values = weights * jnp.stack([_finite(a), jnp.ones_like(a)])
        weighted_a, total_weight = sum_by_argmax(values, a, b)
        return weighted_a + total_weight * _finite(b)


@dataclass(frozen=True)
class MinTimes(TropicalProduct):
    """min_j (a[j] * b[j]), for positive a and b."""

    def candidate(self, a: jax.Array, b: jax.Array) -> jax.Array:
        return a * b

    def beats(self, first: jax.Array, second: jax.Array) -> jax.Array:
        return first < second

    def extremum(self, first: jax.Array, second: jax.Array) -> jax.Array:
        return jnp.minimum(first, second)

    def favoured(self, x: jax.Array) -> jax.Array:
        return x * (1 - _rounding(x))

    def rate(self, term: jax.Array) -> jax.Array:
        return term

    def move(self, x: jax.Array, dx: jax.Array) -> jax.Array:
        return dx * (1 / x)

    def sweep_rates(self, values: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
        return sum_by_argmax((values * _finite(a))[None], -jnp.log(a), -jnp.log(b))[0] * _finite(b)

    def sweep_terms(self, weights: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
        return self.sweep_rates(weights, a, b)


@dataclass(frozen=True)
class TropicalSum(WeightedSum):
    """sum_i weights[i] * term(a[:, i], b), for one set of weights."""

    term: TropicalProduct

    sweeps = True

    def sweep(self, rows: Arrays, points: Arrays) -> jax.Array:
        return self.term.sweep_terms(*rows, *points).sum(0, keepdims=True)

    def tangent(
        self, run: Evaluate, rows: Arrays, points: Arrays, width: int, index: int, dx: jax.Array
    ) -> jax.Array:
        if index == 0:
            return super().tangent(run, rows, points, width, index, dx)
        weights, a = rows
        if index == 1:
            return run(_ArgmaxGather(self.term), (weights * self.term.move(a, dx), a), points, 1)
        rates = run(_ArgmaxScatter(self.term), rows, points, a.shape[-2])
        return (rates * self.term.move(points[0], dx)).sum(-2, keepdims=True)

    def cotangent(
        self, run: Evaluate, rows: Arrays, points: Arrays, width: int, index: int, dy: jax.Array
    ) -> jax.Array:
        return run(self, (dy, *points), rows[1:], width)


@dataclass(frozen=True)
class _ByArgmax(Operation):
    product: TropicalProduct

    streams = True
    sweeps = True
    finds_argmax = True
    most_fused = 20

    def tile(self, rows: Arrays, points: Arrays) -> jax.Array:
        (values, a), (b,) = rows, points
        return (self.product.shared_rates(a, b) * values[:, None]).sum(-1)

    def sweep(self, rows: Arrays, points: Arrays) -> jax.Array:
        (values, a), (b,) = rows, points
        return self.product.sweep_rates(jnp.broadcast_to(values, a.shape), a, b)


@dataclass(frozen=True)
class _ArgmaxScatter(_ByArgmax):
    """out[j] = sum of weights[i] * rate over the rows i whose argmax is j."""

    def fused(self, rows: Arrays, points: Arrays) -> jax.Array:
        def of_pairs(rows: Arrays, points: Arrays) -> State:
            ((weights,), a), (b,) = rows, points
            argmax, term = self.product.pick(a, b, range(len(a)), self.product.extremum)
            # Adding minus zero changes nothing, so the compiler drops it.
            return [argmax, weights * self.product.rate(term), *[jnp.array(-0.0, a.dtype)] * len(a)]

        return sum_in_registers(of_pairs, LABELLED, len(points[0]), rows, points)

    def stream(self, rows: Arrays, points: Arrays) -> jax.Array:
        ((weights,), a), (b,) = rows, points

        # With the outputs innermost, the compiler finds the argmax once for all of them.
        def one_row(i: int) -> jax.Array:
            argmax, term = self.product.pick(a[:, i], b[:, :, None], range(len(a)))
            return jnp.where(argmax == jnp.arange(len(a)), weights[i] * self.product.rate(term), 0)

        return unrolled_sum(one_row, a.shape[-1])

    def cotangent(
        self, run: Evaluate, rows: Arrays, points: Arrays, width: int, index: int, dy: jax.Array
    ) -> jax.Array:
        return run(_ArgmaxGather(self.product), (dy, *points), rows[1:], width)


@dataclass(frozen=True)
class _ArgmaxGather(_ByArgmax):
    """sum_i values[argmax, i] * rate: the transpose of `_ArgmaxScatter`."""

    def tile(self, rows: Arrays, points: Arrays) -> jax.Array:
        return super().tile(rows, points).sum(0, keepdims=True)

    def sweep(self, rows: Arrays, points: Arrays) -> jax.Array:
        return super().sweep(rows, points).sum(0, keepdims=True)

    def fused(self, rows: Arrays, points: Arrays) -> jax.Array:
        def of_pairs(rows: Arrays, points: Arrays) -> State:
            (values, a), (b,) = rows, points
            value, term = self.product.pick(a, b, list(values), self.product.extremum)
            return [value * self.product.rate(term)]

        return sum_in_registers(of_pairs, PLAIN, 1, rows, points)

    def stream(self, rows: Arrays, points: Arrays) -> jax.Array:
        (values, a), (b,) = rows, points

        def one_row(i: int) -> jax.Array:
            value, term = self.product.pick(a[:, i], b[:, :, None], list(values[:, i]))
            return value * self.product.rate(term)

        return unrolled_sum(one_row, a.shape[-1])

    def cotangent(
        self, run: Evaluate, rows: Arrays, points: Arrays, width: int, index: int, dy: jax.Array
    ) -> jax.Array:
        return run(_ArgmaxScatter(self.product), (dy, *points), rows[1:], width)
