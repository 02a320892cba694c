"""A threshold, and a scale for the excesses over it, that move with the covariates.

The threshold is a linear quantile regression, and the log scale is linear too. Each is fitted in
turn, given the other. A value below the threshold enters neither, so dry days do no harm.
"""

import jax
import jax.numpy as jnp

from ..._base.arrays import effective_count, matmul
from ..._base.winners import clip, maximum, minimum
from ..newton import minimise

# The regression's kink is rounded off over this many scales, upward only, for Newton's method.
_RAMP = 0.5
# Of the generalized Pareto loss. Any shape gives the scale up to a factor, which ranks ignore;
# this one is efficient for rain, and bounds the pull of a heavier tail.
_SHAPE = 0.25
_ROUNDS = 6  # each can shrink the scale about tenfold, and then takes a fifth of the error left


def scaled_excesses(
    x: jax.Array, design: jax.Array, mass: jax.Array, share: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """One column's (x - threshold) / scale, with `share` of the mass above 0, and success."""
    count = share * effective_count(mass)

    def refit(state: tuple, _: None) -> tuple[tuple, jax.Array]:
        excess, coefficients = state
        log_scale = matmul(coefficients, design)
        z, units = excess * jnp.exp(-log_scale), design * jnp.exp(coefficients[0] - log_scale)
        move, is_placed = minimise(_ramp_loss, jnp.zeros_like(coefficients), z, units, mass, share)
        z -= matmul(move, units)
        excess, above = z * jnp.exp(log_scale), mass * clip(z / _RAMP, 0, 1)
        data = maximum(excess, 0), design, above / above.sum(), count
        coefficients, is_scaled = minimise(_scale_loss, coefficients, *data)
        return (excess, coefficients), is_placed & is_scaled

    start = jnp.where(mass == 0, 0, x), jnp.zeros(len(design), x.dtype)
    (excess, coefficients), successes = jax.lax.scan(refit, start, length=_ROUNDS)
    return excess * jnp.exp(-matmul(coefficients, design)), successes[-1]


def _ramp_loss(
    move: jax.Array, z: jax.Array, units: jax.Array, mass: jax.Array, share: jax.Array
) -> jax.Array:
    """Koenker and Bassett's loss. An exponential excess counts `counted` on the ramp."""
    shift, counted = matmul(move, units), -jnp.expm1(-_RAMP) / _RAMP
    inside = clip(z - shift, 0, _RAMP)
    # The excess at move = 0 is taken off, since in a heavy tail it would swamp the digits.
    beyond = jnp.where(z - shift > _RAMP, minimum(z - _RAMP, 0) - shift, -maximum(z - _RAMP, 0))
    return (mass * ((inside**2 / (2 * _RAMP) + beyond) / (share * counted) + shift)).sum()


def _scale_loss(
    coefficients: jax.Array, excess: jax.Array, design: jax.Array, mass: jax.Array, count: jax.Array
) -> jax.Array:
    """A standard normal prior on the slopes keeps them finite among few exceedances."""
    log_scale = matmul(coefficients, design)
    each = log_scale + (1 + 1 / _SHAPE) * jnp.log1p(_SHAPE * excess * jnp.exp(-log_scale))
    return (mass * each).sum() + (coefficients[1:] ** 2).sum() / (2 * count)
