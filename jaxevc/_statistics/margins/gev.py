"""The generalised extreme-value law, fitted by maximum likelihood.

F(x) = exp(-y) with y = (1 + shape (x - loc) / scale)^(-1 / shape). SciPy's `c` is -shape.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, matmul, namespace, to_device
from ..._base.checks import nan_unless, require
from ..._base.compilation import compiled
from .maxima import Maxima

_MOST_STEPS = 200
_MOST_HALVINGS = 40


class GEV(NamedTuple):
    """Parameters of the GEV law, one per column. A positive shape is a heavy tail."""

    loc: jax.Array
    scale: jax.Array
    shape: jax.Array


def gev_log_y(z: jax.Array, shape: jax.Array) -> jax.Array:
    """log y at z = (x - loc) / scale. The series keeps all derivatives exact near shape = 0."""
    t = shape * z
    is_small = jnp.abs(t) < 0.01
    small, large = jnp.where(is_small, t, 0), jnp.where(is_small, 1, t)
    series = functools.reduce(lambda tail, k: 1 / k - small * tail, range(8, 0, -1), 0 * t)
    return -z * jnp.where(is_small, series, jnp.log1p(large) / large)


def fitted_gev(maxima: Maxima) -> tuple[jax.Array, GEV]:
    """y under each column's fitted law, and the laws."""
    x = maxima.values
    # Scaled where the data are, so that float64 survives a large offset in float32 mode.
    centre, spread = _centre_and_spread(x if namespace(x) is np else jax.lax.stop_gradient(x))
    y, gev, has_converged = _fit_columns(*map(to_device, ((x - centre) / spread, centre, spread)))
    require(
        has_converged.all(),
        lambda: (
            f"The GEV fit failed for column {maxima.names_where(~has_converged)}: the likelihood "
            "has no maximum with shape > -1, as happens with few rows, heavy ties or a sharp "
            'upper bound. Use "rank" margins.'
        ),
    )
    return y, gev


def reweighted_gev(y: jax.Array, shape: jax.Array, mass: jax.Array) -> jax.Array:
    """GEV margins as they would be if row i had probability mass[i], to first order."""

    def column(y: jax.Array, shape: jax.Array) -> jax.Array:
        # On the scale of z the fitted location is 0 and the log scale is 0.
        divisor = jnp.where(shape == 0, 1, shape)
        z = jnp.where(shape == 0, -jnp.log(y), jnp.expm1(-shape * jnp.log(y)) / divisor)
        fitted = jnp.zeros(3, y.dtype).at[2].set(shape)
        hessian = jax.hessian(_loss)(fitted, z, jnp.ones_like(z) / len(z))
        moved = fitted - jnp.linalg.solve(hessian, jax.grad(_loss)(fitted, z, mass - 1 / len(z)))
        return jnp.exp(_log_y(moved, z))

    return jax.vmap(column, (1, 0), 1)(y, shape)


def _centre_and_spread(x: AnyArray) -> tuple[AnyArray, AnyArray]:
    xp = namespace(x)
    low, centre, high = xp.quantile(x, xp.asarray([0.1, 0.5, 0.9], x.dtype), axis=0)
    return centre, xp.where(high > low, (high - low) / 3, x.std(0))


def _log_y(theta: jax.Array, x: jax.Array) -> jax.Array:
    loc, log_scale, shape = theta
    return gev_log_y((x - loc) * jnp.exp(-log_scale), shape)


def _loss(theta: jax.Array, x: jax.Array, mass: jax.Array) -> jax.Array:
    """The mean negative log likelihood. It is NaN when a value lies outside the support."""
    log_y = _log_y(theta, x)
    return (mass * (theta[1] - (1 + theta[2]) * log_y + jnp.exp(log_y))).sum()


@compiled
def _fit_columns(
    x: jax.Array, centre: jax.Array, spread: jax.Array
) -> tuple[jax.Array, GEV, jax.Array]:
    theta, has_converged = jax.vmap(_maximise_likelihood, 1, (1, 0))(x)
    theta = nan_unless(has_converged, theta)
    gev = GEV(centre + spread * theta[0], spread * jnp.exp(theta[1]), theta[2])
    return nan_unless(has_converged.all(), jnp.exp(_log_y(theta, x))), gev, has_converged


def _maximise_likelihood(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    mass = jnp.ones_like(x) / len(x)
    theta, has_converged = _search(jax.lax.stop_gradient(x), mass)

    def solve_linear(function: Callable, target: jax.Array) -> jax.Array:
        return jnp.linalg.solve(jax.jacfwd(function)(target), target)

    # The derivative comes from the score equation, not from the search.
    theta = jax.lax.custom_root(
        lambda theta: jax.grad(_loss)(theta, x, mass), theta, lambda _, root: root, solve_linear
    )
    return theta, has_converged


def _search(x: jax.Array, mass: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Newton's method, turned downhill where the Hessian is indefinite, with step halving."""
    eps = float(jnp.finfo(x.dtype).eps)

    def score_twice(theta: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        loss, score = jax.value_and_grad(_loss)(theta, x, mass)
        return score, (loss, score)

    def step(state: tuple) -> tuple:
        theta, count, finishing, _ = state
        hessian, (loss, score) = jax.jacfwd(score_twice, has_aux=True)(theta)
        curvature, axes = jnp.linalg.eigh(hessian)
        direction = matmul(axes, matmul(score, axes) / jnp.maximum(jnp.abs(curvature), eps))
        # This close, the loss is flat to rounding: take whole steps on trust.
        is_close = (matmul(score, direction) < 1000 * eps) & (curvature[0] > 0)

        def is_too_long(length: jax.Array) -> jax.Array:
            trial = theta - length * direction
            is_better = (_loss(trial, x, mass) < loss + is_close) & (trial[2] > -1)
            return ~is_better & (length > 0.5**_MOST_HALVINGS)

        longest = jnp.minimum(1, 0.5 / jnp.abs(direction).max())
        length = jax.lax.while_loop(is_too_long, lambda length: length / 2, longest)
        is_stuck = ~(length > 0.5**_MOST_HALVINGS)
        return theta - length * direction, count + 1, (finishing + 1) * is_close, is_stuck

    def continues(state: tuple) -> jax.Array:
        _, count, finishing, is_stuck = state
        return (count < _MOST_STEPS) & (finishing < 2) & ~is_stuck

    state = _start(x, mass), jnp.int32(0), jnp.int32(0), jnp.bool_(False)
    theta, _, finishing, is_stuck = jax.lax.while_loop(continues, step, state)
    return theta, (finishing == 2) & ~is_stuck & (theta[2] > -0.999)


def _start(x: jax.Array, mass: jax.Array) -> jax.Array:
    """The likeliest of a few shapes, each with the quantiles matched and every value in support."""

    def candidate(shape: jax.Array) -> jax.Array:
        levels = np.array([0.1, 0.5, 0.9], x.dtype)
        low, middle, high = jnp.expm1(-shape * np.log(-np.log(levels))) / shape
        farthest = jnp.max(-shape * x)
        scale = jnp.maximum(3 / (high - low), 1.05 * farthest / (1 + shape * middle))
        return jnp.stack([-scale * middle, jnp.log(scale), shape])

    candidates = jax.vmap(candidate)(jnp.array([-0.4, -0.2, 0.01, 0.2, 0.5, 1, 2], x.dtype))
    losses = jax.vmap(_loss, (0, None, None))(candidates, x, mass)
    return candidates[jnp.argmin(jnp.where(jnp.isnan(losses), jnp.inf, losses))]
