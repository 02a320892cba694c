"""Newton's method, for the parameters of a margin or of a model."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._base import loops
from .._base.arrays import T, matmul, standard_promotion
from .._kernels import map_points

# loss(theta, *data), which is NaN where theta is not allowed. It must close over no array.
Loss = Callable[..., jax.Array]

_MOST_STEPS = 200
_SHORTEST = 0.5**40


class Stopping(NamedTuple):
    """In the units of the loss."""

    decrement: float | jax.Array  # a step that promises less than this is a finishing one
    rounding: float | jax.Array  # a step may seem this much worse
    longest: float = 0.5  # step along any axis of the Hessian
    finishing: int = 2  # steps


class Minimum(NamedTuple):
    theta: jax.Array
    hessian: jax.Array
    has_converged: jax.Array


@dataclass(frozen=True)
class ByRows:
    """A loss that sums a function of theta @ design over the rows, and adds a penalty."""

    of_rows: Loss
    penalty: Loss

    def __call__(
        self, theta: jax.Array, design: jax.Array, rows: tuple, other: jax.Array
    ) -> jax.Array:
        return self.of_rows(matmul(theta, design), *rows).sum() + self.penalty(theta, other)

    def expansion(
        self, theta: jax.Array, design: jax.Array, rows: tuple, other: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """In one pass over the rows, and not one for each coefficient."""
        both = jax.value_and_grad(lambda x: self.of_rows(x, *rows).sum())
        x = matmul(theta, design)
        (value, slopes), (_, curvatures) = jax.jvp(both, (x,), (jnp.ones_like(x),))
        own = value, matmul(design, slopes), matmul(design * curvatures, design.T)
        return jax.tree.map(jnp.add, own, expansion(self.penalty, theta, (other,)))


def minimise(loss: Loss, start: jax.Array, *data: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The minimum of a mean loss, differentiable in the data, and whether it is a strict one."""
    eps = float(jnp.finfo(start.dtype).eps)
    found = search(loss, start, data, Stopping(1000 * eps, 1000 * eps))
    theta = with_implicit_derivative(loss, found.theta, jnp.zeros_like(found.hessian), data)
    return theta, found.has_converged


def search(loss: Loss, start: jax.Array, data: tuple, stopping: Stopping, cost: int = 1) -> Minimum:
    """Turned downhill where the Hessian is indefinite, with step halving. It has no derivative.

    One evaluation of the loss holds about `cost` values.
    """
    start, data, stopping = jax.lax.stop_gradient((start, data, stopping))
    least = stopping.decrement / 100

    def step(state: tuple) -> tuple:
        theta, _, count, finishing, _ = state
        value, score, hessian = expansion(loss, theta, data, cost)
        curvature, axes = jnp.linalg.eigh(hessian)
        slopes = matmul(score, axes)
        moves = slopes / jnp.maximum(jnp.abs(curvature), least)
        moves = jnp.clip(moves, -stopping.longest, stopping.longest)
        direction, promise = matmul(axes, moves), matmul(slopes, moves)
        allowed = value + stopping.rounding

        def is_too_long(length: jax.Array) -> jax.Array:
            return ~(loss(theta - length * direction, *data) < allowed) & (length > _SHORTEST)

        length = loops.while_loop(is_too_long, lambda x: x / 2, jnp.ones_like(value))
        # The two need not follow each other: in a flat valley, steps can go round in a circle.
        finishing += promise < stopping.decrement
        return theta - length * direction, hessian, count + 1, finishing, length <= _SHORTEST

    def continues(state: tuple) -> jax.Array:
        _, _, count, finishing, is_stuck = state
        return (count < _MOST_STEPS) & (finishing < stopping.finishing) & ~is_stuck

    state = start, jnp.diag(start), jnp.int32(0), jnp.int32(0), jnp.bool_(False)
    theta, hessian, _, finishing, is_stuck = loops.while_loop(continues, step, state)
    return Minimum(theta, hessian, (finishing == stopping.finishing) & ~is_stuck)


def expansion(
    loss: Loss, theta: jax.Array, data: tuple, cost: int = 1
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The loss, its gradient and its Hessian."""
    theta, data, axes = loops.varying_alike((theta, data, jnp.eye(len(theta), dtype=theta.dtype)))
    if isinstance(loss, ByRows):
        return loss.expansion(theta, *data)

    def along(direction: jax.Array) -> tuple[jax.Array, ...]:
        both = jax.value_and_grad(lambda theta: loss(theta, *data))
        (value, score), (_, curvature) = jax.jvp(both, (theta,), (direction,))
        return value, score, curvature

    value, score, hessian = map_points(along, axes, cost)
    return value[0], score[0], hessian


def influence_on_optimum(
    losses: Callable[[jax.Array], tuple[jax.Array, T]], mass: jax.Array, size: int
) -> tuple[jax.Array, T]:
    """(n, size): a row's mass moves the parameters by minus its score over the Hessian.

    `losses` takes a move from the optimum to each row's loss, and to other values, whose
    derivatives are returned too.
    """

    def scores(move: jax.Array) -> tuple[jax.Array, tuple[jax.Array, T]]:
        each, others = jax.jacfwd(losses)(move)
        return matmul(mass, each), (each, others)

    hessian, (each, others) = jax.jacfwd(scores, has_aux=True)(jnp.zeros(size, mass.dtype))
    return -matmul(each, jnp.linalg.inv(hessian)), others


def solve_along(free: jax.Array, hessian: jax.Array, target: jax.Array) -> jax.Array:
    """hessian^-1 target, within the space that `free` projects onto."""
    held = jnp.eye(len(free), dtype=free.dtype) - free
    inverse = jnp.linalg.inv(matmul(matmul(free, hessian), free) + held)
    return matmul(matmul(inverse, free), target)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_implicit_derivative(
    loss: Loss, theta: jax.Array, held: jax.Array, data: tuple
) -> jax.Array:
    """A minimum, with the derivative that the score equation gives it.

    It stays put in the directions that `held` projects onto.
    """
    return theta


@with_implicit_derivative.defjvp
@standard_promotion()
def _implicit_jvp(loss: Loss, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    theta, (_, held, data) = with_implicit_derivative(loss, *primals), primals
    change = jax.jvp(lambda data: jax.grad(loss)(theta, *data), (data,), (tangents[2],))[1]
    free = jnp.eye(len(theta), dtype=theta.dtype) - held
    return theta, -solve_along(free, expansion(loss, theta, data)[2], change)
