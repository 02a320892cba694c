"""A threshold, and a scale for the excesses over it, that move with the covariates.

The threshold is a linear quantile regression, and the log scale is linear too. Each is fitted in
turn, given the other. A value below the threshold enters neither, so dry days do no harm.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.arrays import PerRow, Scalar, effective_count, matmul
from ..._base.minmax import clip, maximum, minimum
from ..._kernels import first_places
from ..newton import ByRows, Stopping, search
from .location_scale import residuals

# The regression's kink is rounded off over this many scales, upward only, for Newton's method.
_RAMP = 0.5
# Of the generalized Pareto loss. Any shape gives the scale up to a factor, which ranks ignore;
# this one is efficient for rain, and bounds the pull of a heavier tail.
_SHAPE = 0.25
_MOST_ROUNDS = 30  # each can shrink the scale about tenfold, and then takes a fifth of the error
_MOST_CHOICES = 6
_DEEPEST, _BISECTIONS = 16, 9  # of the search for the highest rows, in scales below the threshold
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no season


class _Rows(NamedTuple):
    x: PerRow
    design: jax.Array
    mass: PerRow


def tail_fit(
    x: PerRow, design: jax.Array, mass: PerRow, share: Scalar, most: int | None
) -> tuple[jax.Array, jax.Array]:
    """One column's coefficients, with `share` of the mass above the threshold, and success.

    At `most` so many rows exceed, if that is known.
    """
    rows = _Rows(x, design, mass)
    theta, has_converged = _solved(*jax.lax.stop_gradient((rows, share)), most)

    def scores(theta: jax.Array) -> jax.Array:
        slopes = theta[len(design) :]
        of_threshold = jax.grad(_ramp_loss)(0 * slopes, *_ramp_data(theta, rows, rows, share))
        of_scale = jax.grad(_scale_loss)(slopes, *_scale_data(theta, rows, rows, share))
        return jnp.concatenate([of_threshold, of_scale])

    theta = jax.lax.custom_root(
        scores, theta, lambda _, x: x, lambda f, y: matmul(jnp.linalg.inv(jax.jacfwd(f)(y)), y)
    )
    return theta, has_converged


def _solved(rows: _Rows, share: Scalar, most: int | None) -> tuple[jax.Array, jax.Array]:
    """A row below the threshold enters only through a linear term (Portnoy and Koenker, 1997).

    So the searches run on the highest rows, which are chosen again until no other exceeds.
    """
    start, exact = jnp.zeros(2 * len(rows.design), rows.x.dtype), jnp.finfo(rows.x.dtype).eps ** 0.5
    if most is None or 6 * most > len(rows.x):
        return _in_turns(start, rows, rows, share, exact)

    def refit(state: tuple) -> tuple:
        theta, z, choices, *_ = state
        part, is_high = _highest(rows, z, most)
        theta, is_found = _in_turns(theta, part, rows, share, jnp.where(choices, exact, 0.3))
        z = residuals(theta, *rows)[0]
        goes_on = (choices == 0) | is_found & (~is_high & (z > 0)).any()
        return theta, z, choices + 1, is_found, goes_on

    state = start, rows.x, jnp.int32(0), jnp.bool_(False), jnp.bool_(True)
    state = loops.while_loop(lambda x: x[4] & (x[2] < _MOST_CHOICES), refit, state)
    return state[0], state[3]


def _highest(rows: _Rows, z: PerRow, most: int) -> tuple[_Rows, jax.Array]:
    """With a few of the others, which stand for them all until the threshold is near its place."""
    z, n = jnp.where(rows.mass > 0, z, -jnp.inf), len(z)
    top = jnp.full_like(z[0], _DEEPEST)
    is_high = z > loops.bisect(lambda cut: (z > cut).sum() > 2 * most, -top, top, _BISECTIONS)[1]
    drawn = np.sort(np.arange(most) * _GOLDEN % 1 * n).astype(np.int32)
    places = jnp.concatenate([first_places(is_high, 2 * most), drawn])
    counts = np.repeat([1, n / most], [2 * most, most]).astype(z.dtype)
    is_used = jnp.append(jnp.arange(2 * most) < is_high.sum(dtype=int), ~is_high[drawn])
    mass = jnp.where(is_used, counts * rows.mass[places], 0)
    return _Rows(rows.x[places], rows.design[:, places], mass), is_high


def _in_turns(
    theta: jax.Array, part: _Rows, whole: _Rows, share: Scalar, tolerance: Scalar | float
) -> tuple[jax.Array, jax.Array]:
    # No search need be exact while the other's coefficients still move.
    roughly = Stopping(0.01, 1000 * float(jnp.finfo(theta.dtype).eps), finishing=1)

    def refit(state: tuple) -> tuple:
        theta, rounds, *_ = state
        threshold, scale = theta.reshape(2, -1)
        data = _ramp_data(theta, part, whole, share)
        move, _, is_placed = search(_ramp_loss, 0 * scale, data, roughly)
        threshold += move * jnp.exp(scale[0])
        data = _scale_data(jnp.append(threshold, scale), part, whole, share)
        new, _, is_scaled = search(_scale_loss, scale, data, roughly)
        is_moving = jnp.abs(jnp.append(move, new - scale)).max() > tolerance
        is_found = is_placed & is_scaled
        rounds += jnp.where(is_found, 1, _MOST_ROUNDS // 2).astype(
            rounds.dtype
        )  # a failure is slow
        return jnp.append(threshold, new), rounds, is_found, is_moving

    state = theta, jnp.int32(0), jnp.bool_(False), jnp.bool_(True)
    state = loops.while_loop(lambda x: x[3] & (x[1] < _MOST_ROUNDS), refit, state)
    return state[0], state[2]


def _ramp_data(theta: jax.Array, part: _Rows, whole: _Rows, share: Scalar) -> tuple:
    """An exponential excess counts `counted` on the ramp."""

    def relative(rows: _Rows) -> PerRow:
        return jnp.exp(-matmul(theta[len(rows.design) + 1 :], rows.design[1:]))

    counted, pull = -math.expm1(-_RAMP) / _RAMP, matmul(whole.design, whole.mass * relative(whole))
    z = residuals(theta, *part)[0]
    return part.design * relative(part), (z, part.mass / (share * counted)), pull


def _ramp(shift: PerRow, z: PerRow, mass: PerRow) -> PerRow:
    """With the linear term, Koenker and Bassett's loss."""
    inside = clip(z - shift, 0, _RAMP)
    # The excess at shift = 0 is taken off, since in a heavy tail it would swamp the digits.
    beyond = jnp.where(z - shift > _RAMP, minimum(z - _RAMP, 0) - shift, -maximum(z - _RAMP, 0))
    return mass * (inside**2 / (2 * _RAMP) + beyond)


def _scale_data(theta: jax.Array, part: _Rows, whole: _Rows, share: Scalar) -> tuple:
    z, log_scale = residuals(theta, *part)
    above, excess = part.mass * clip(z / _RAMP, 0, 1), maximum(z, 0) * jnp.exp(log_scale)
    return part.design, (excess, above / above.sum()), share * effective_count(whole.mass)


def _pareto(log_scale: PerRow, excess: PerRow, mass: PerRow) -> PerRow:
    return mass * (log_scale + (1 + 1 / _SHAPE) * jnp.log1p(_SHAPE * excess * jnp.exp(-log_scale)))


_ramp_loss = ByRows(_ramp, matmul)
# A standard normal prior on the slopes keeps them finite among few exceedances.
_scale_loss = ByRows(_pareto, lambda theta, count: (theta[1:] ** 2).sum() / (2 * count))
