"""Newton's method, for the few parameters of a margin."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .._base.arrays import matmul

Loss = Callable[..., jax.Array]

_MOST_STEPS = 200
_MOST_HALVINGS = 40


def minimise(loss: Loss, start: jax.Array, *data: Any) -> tuple[jax.Array, jax.Array]:
    """The minimum of loss(theta, *data), which is NaN where theta is not allowed, and success."""
    start, fixed = jax.lax.stop_gradient((start, data))
    theta, has_converged = _search(lambda theta: loss(theta, *fixed), start)
    return with_implicit_derivative(lambda theta: loss(theta, *data), theta), has_converged


def with_implicit_derivative(loss: Loss, minimum: jax.Array) -> jax.Array:
    """The minimum, with its derivative from the score equation and not from the search."""

    def solve_linear(function: Callable, target: jax.Array) -> jax.Array:
        return jnp.linalg.solve(jax.jacfwd(function)(target), target)

    return jax.lax.custom_root(jax.jacfwd(loss), minimum, lambda _, root: root, solve_linear)


def _search(loss: Loss, start: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Turned downhill where the Hessian is indefinite, with step halving."""
    eps = float(jnp.finfo(start.dtype).eps)

    def score_twice(theta: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        value, score = jax.value_and_grad(loss)(theta)
        return score, (value, score)

    def step(state: tuple) -> tuple:
        theta, count, finishing, _ = state
        hessian, (value, score) = jax.jacfwd(score_twice, has_aux=True)(theta)
        curvature, axes = jnp.linalg.eigh(hessian)
        direction = matmul(axes, matmul(score, axes) / jnp.maximum(jnp.abs(curvature), eps))
        # This close, the loss is flat to rounding: take whole steps on trust.
        is_close = (matmul(score, direction) < 1000 * eps) & (curvature[0] > 0)

        def is_too_long(length: jax.Array) -> jax.Array:
            is_better = loss(theta - length * direction) < value + is_close
            return ~is_better & (length > 0.5**_MOST_HALVINGS)

        longest = jnp.minimum(1, 0.5 / jnp.abs(direction).max())
        length = jax.lax.while_loop(is_too_long, lambda length: length / 2, longest)
        is_stuck = ~(length > 0.5**_MOST_HALVINGS)
        return theta - length * direction, count + 1, (finishing + 1) * is_close, is_stuck

    def continues(state: tuple) -> jax.Array:
        _, count, finishing, is_stuck = state
        return (count < _MOST_STEPS) & (finishing < 2) & ~is_stuck

    state = start, jnp.int32(0), jnp.int32(0), jnp.bool_(False)
    theta, _, finishing, is_stuck = jax.lax.while_loop(continues, step, state)
    return theta, (finishing == 2) & ~is_stuck
