"""Profile-likelihood confidence intervals for a margin's exceedance rates and return levels.

A limit is the extreme of the quantity over {parameters: 2 (max log L - log L) <= critical^2}.
The best rate for a given scale and shape has a closed form. So one table of those two, which
covers that region, gives the limits of every rate and level, with no search of their own.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.arrays import Flags, Scalar, matmul, safe_sqrt, standard_promotion
from ..._base.minmax import amax, clip, maximum, minimum
from ..._base.validation import nan_unless
from ..._kernels import map_points
from ..inference.intervals import critical_value
from ..margins.gev import gev_log_y, gev_quantile
from .marginal import LEAST_LOG_RATE, MarginalModel, log_t

_DIRECTIONS, _RADII, _BISECTIONS = 64, 24, 11
_POLISHING_STEPS = 3
_FARTHEST = 4  # times the radius that a quadratic likelihood would have
# Log scales of candidates with shape 0. Having no end point, they keep an upper limit above 0.
_UNBOUNDED = np.linspace(-1, 0.5, 31)
_SPLITS = np.linspace(0, 1.5, 5)  # angles: cos^2 of the deviance is the margin's, sin^2 its slopes'


class Profile(NamedTuple):
    """Candidates (K,) for a marginal model's parameters."""

    marginal: MarginalModel
    critical: Scalar  # the square root of the deviance at a confidence limit
    log_scale: jax.Array  # relative to the model's
    shape: jax.Array
    log_rate: jax.Array
    deviance: jax.Array

    @classmethod
    def of(cls, marginal: MarginalModel, level: Scalar) -> "Profile":
        critical = critical_value(level, marginal.dof) * jnp.sqrt(marginal.inflation)
        unbounded = jnp.column_stack(jnp.broadcast_arrays(_UNBOUNDED, -marginal.shape))
        moves = _covering(*jax.lax.stop_gradient((marginal, critical)))
        moves = jnp.vstack([moves, unbounded.astype(moves.dtype)])
        return cls(
            marginal,
            critical,
            moves[:, 0],
            marginal.shape + moves[:, 1],
            *_profiled(marginal, moves),
        )

    def log_rate_limit(self, x: Scalar, side: Scalar) -> Scalar:
        """The lower or the upper limit of the log rate at x, for a `side` of -1 or 1."""
        centre = self.marginal.centre

        def with_slopes(share: Scalar, shift: jax.Array, stretch: jax.Array) -> Scalar:
            return self._log_rate(_extreme(centre + (x - centre - shift) / stretch, -side), share)

        return self._limit(self._log_rate, with_slopes, x, side)

    def value_limit(self, h: Scalar, side: Scalar) -> Scalar:
        """Its inverse: the same for the value whose log rate is h."""
        centre = self.marginal.centre

        def with_slopes(share: Scalar, shift: jax.Array, stretch: jax.Array) -> Scalar:
            return _extreme(centre + shift + stretch * (self._value(h, share) - centre), side)

        return self._limit(self._value, with_slopes, h, side)

    def _limit(
        self, stationary: Callable, with_slopes: Callable, at: Scalar, side: Scalar
    ) -> Scalar:
        if self.marginal.slopes is None:
            return stationary(at, side)
        angles = _SPLITS.astype(side.dtype)
        shifts, logs = (
            np.sin(angles)[:, None] * self.critical * _ellipse(self.marginal.slopes).T[:, None]
        )
        return _extreme(jax.vmap(with_slopes)(side * np.cos(angles), shifts, jnp.exp(logs)), side)

    def _log_rate(self, x: Scalar, share: Scalar) -> Scalar:
        """The extreme log rate at x, within a signed `share` of the critical value."""
        marginal = self.marginal
        h = _over_region(_log_rate_at, self, (x - marginal.centre) / marginal.scale, share)
        if marginal.bulk is None:
            return h
        own = marginal.log_rate_at(x)
        return jnp.where(x < marginal.centre, own + self._in_bulk(own, share), h)

    def _value(self, h: Scalar, share: Scalar) -> Scalar:
        marginal = self.marginal
        x = marginal.centre + marginal.scale * _over_region(_quantile_at, self, h, share)
        if marginal.bulk is None:
            return x
        own = h
        for _ in range(3):
            own = h - self._in_bulk(own, share)
        is_below = h > marginal.log_rate + self._in_bulk(marginal.log_rate, share)
        return jnp.where(is_below, minimum(marginal.value_at(own), marginal.centre), x)

    def _rate_shifts(self, share: Scalar) -> tuple[jax.Array, jax.Array]:
        """Which candidates are in the region, and how far each one's log rate can move within it.

        One of shape 0 outside it counts toward an upper limit, times its likelihood ratio.
        """
        left = (share * self.critical) ** 2 - self.deviance
        count = self.marginal.size * jnp.exp(self.marginal.log_rate)
        shift = _poisson_shift(jnp.sign(share) * safe_sqrt(left / count)) + minimum(left, 0) / 2
        is_unbounded = np.arange(len(left)) >= len(left) - len(_UNBOUNDED)
        return (left >= 0) | is_unbounded & (share > 0), shift

    def _in_bulk(self, h: Scalar, share: Scalar) -> Scalar:
        """The log rate's shift below the threshold: binomial, meeting the Poisson one at it."""
        marginal = self.marginal
        variance = (
            jnp.expm1(-maximum(h, marginal.log_rate))
            / -jnp.expm1(marginal.log_rate)
            / marginal.size
        )
        return _poisson_shift(share * self.critical * safe_sqrt(variance))


def _log_rate_at(
    z: Scalar, log_scale: jax.Array, shape: jax.Array, log_rate: jax.Array
) -> jax.Array:
    return log_rate + log_t(z * jnp.exp(-log_scale), shape)


def _quantile_at(
    h: Scalar, log_scale: jax.Array, shape: jax.Array, log_rate: jax.Array
) -> jax.Array:
    g = clip(log_rate - h, 2 * LEAST_LOG_RATE, -2 * LEAST_LOG_RATE)
    return jnp.exp(log_scale) * gev_quantile(g, shape)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _over_region(quantity: Callable, profile: Profile, at: Scalar, share: Scalar) -> Scalar:
    is_allowed, shift = profile._rate_shifts(share)
    values = quantity(at, profile.log_scale, profile.shape, profile.log_rate + shift)
    return _extreme(values, share, is_allowed)


@_over_region.defjvp
@standard_promotion()
def _over_region_jvp(quantity: Callable, primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    """By the envelope theorem: that of quantity - multiplier x (deviance - its bound).

    The table's own derivative would follow its grid. So this is taken at the exact limit, which a
    few steps of Newton's method reach from the best candidate.
    """
    profile, at, share = primals
    is_allowed, shifts = profile._rate_shifts(share)
    values = quantity(at, profile.log_scale, profile.shape, profile.log_rate + shifts)
    best = jnp.argmax(jnp.where(is_allowed, jnp.where(share < 0, -values, values), -jnp.inf))
    is_inside = profile.deviance[best] <= (share * profile.critical) ** 2
    start = jnp.stack(
        [profile.log_scale[best], profile.shape[best] - profile.marginal.shape, shifts[best]]
    )

    def value_and_excess(
        move: jax.Array, marginal: MarginalModel, critical: Scalar, at: Scalar, share: Scalar
    ) -> jax.Array:
        # A candidate outside the region keeps its shape of 0.
        move = move.at[1].set(jnp.where(is_inside, move[1], -marginal.shape))
        (log_rate,), (deviance,) = _profiled(marginal, move[None, :2])
        for_rate = 2 * marginal.size * jnp.exp(marginal.log_rate) * (jnp.expm1(move[2]) - move[2])
        excess = deviance + jnp.where(is_inside, for_rate, 0) - (share * critical) ** 2
        log_rate += jnp.where(is_inside, move[2], -excess / 2)
        return jnp.stack([quantity(at, move[0], marginal.shape + move[1], log_rate), excess])

    given, changes = ((x[0].marginal, x[0].critical, *x[1:]) for x in (primals, tangents))
    move, multiplier = _stationary_point(value_and_excess, *jax.lax.stop_gradient((start, given)))
    move, multiplier = jnp.where(is_inside, move, start), jnp.where(is_inside, multiplier, 0)
    change = jax.jvp(functools.partial(value_and_excess, move), given, changes)[1]
    return _over_region(quantity, *primals), change[0] - multiplier * change[1]


def _stationary_point(both: Callable, start: jax.Array, given: tuple) -> tuple[jax.Array, Scalar]:
    """Of a value under a constraint, with its Lagrange multiplier; or the start, if far."""

    def conditions(state: jax.Array) -> jax.Array:
        (_, excess), pull_back = jax.vjp(lambda move: both(move, *given), state[:-1])
        return jnp.append(pull_back(jnp.append(1, -state[-1]))[0], excess)

    def step(state: jax.Array, _: None) -> tuple[jax.Array, None]:
        return state - jnp.linalg.solve(jax.jacfwd(conditions)(state), conditions(state)), None

    gain, cost = jax.jvp(lambda move: both(move, *given), (start,), (start,))[1]
    first = jnp.append(start, jnp.where(cost > 0, gain / cost, 0))
    last = loops.scan(step, first, length=_POLISHING_STEPS)[0]
    is_near = jnp.linalg.norm(last[:-1] - start) < jnp.linalg.norm(start) / 2
    found = jnp.where(is_near, last, first)
    return found[:-1], found[-1]


def _ellipse(root: jax.Array) -> jax.Array:
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False, dtype=root.dtype)
    return matmul(np.column_stack([np.cos(angles), np.sin(angles)]), root.T)


def _poisson_shift(root: jax.Array) -> jax.Array:
    """The d with 2 (exp(d) - 1 - d) = root^2, to third order."""
    return root - root**2 / 6 + root**3 / 36


def _extreme(values: jax.Array, side: Scalar, is_allowed: Flags = True) -> Scalar:
    sign = jnp.where(side < 0, -1, 1)
    found = sign * amax(jnp.where(is_allowed, sign * values, -jnp.inf))
    return nan_unless(~jnp.isnan(values[0]), found)


def _profiled(marginal: MarginalModel, moves: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The best log rate, and the deviance, at each move (K, 2) of log scale and shape."""

    def at(move: jax.Array) -> tuple[jax.Array, jax.Array]:
        z, shape = marginal.top * jnp.exp(-move[0]), marginal.shape + move[1]
        is_inside = (1 + shape * z > 0).all() & (shape > -1)
        log_t = gev_log_y(jnp.where(is_inside, z, 0), shape)
        gain = matmul(marginal.top_mass, (1 + shape) * log_t - move[0])
        log_rate = marginal.log_rate
        if marginal.bulk is None:
            log_rate = -jax.nn.logsumexp(log_t, b=marginal.top_mass)
        return log_rate, jnp.where(is_inside, gain + log_rate, -jnp.inf)

    log_rates, gains = map_points(at, jnp.pad(moves, ((1, 0), (0, 0))), len(marginal.top))
    deviances = jnp.where(moves.any(1), 2 * marginal.size * (gains[0] - gains[1:]), 0)
    return log_rates[1:], minimum(deviances, 1e6)


def _covering(marginal: MarginalModel, critical: Scalar) -> jax.Array:
    """Moves along rays from the optimum out to the region's edge, and the optimum itself first."""
    rays = _FARTHEST * critical * _ellipse(jnp.linalg.cholesky(marginal.covariance))

    def is_inside(share: jax.Array) -> jax.Array:
        return _profiled(marginal, share[:, None] * rays)[1] <= critical**2

    start = jnp.zeros_like(rays[:, 0])
    edge = loops.bisect(is_inside, start, start + 1, _BISECTIONS)[0][:, None] * rays
    radii = np.sin(np.linspace(0, np.pi / 2, _RADII + 1, dtype=rays.dtype))[1:]
    return jnp.pad((radii[:, None, None] * edge).reshape(-1, 2), ((1, 0), (0, 0)))
