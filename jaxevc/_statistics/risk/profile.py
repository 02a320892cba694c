"""Profile-likelihood limits for a law's rates and levels.

The best rate for a given scale and shape has a closed form. So one table of those two, which
covers the confidence region, gives the limits of every rate and level, with no search of their own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Scalar, matmul, safe_sqrt
from ..._base.winners import largest, maximum, minimum
from ..._kernels import map_points
from ..margins.gev import gev_log_y, gev_quantile
from .law import Law, log_t

_DIRECTIONS, _RADII, _BISECTIONS = 64, 24, 11
_FARTHEST = 4  # times the radius that a quadratic likelihood would have


class Profile(NamedTuple):
    """Candidates (K,) for the law's parameters."""

    law: Law
    reach: Scalar  # the root deviance of a full limit
    log_scale: jax.Array  # relative to the law's
    shape: jax.Array
    log_rate: jax.Array
    deviance: jax.Array

    @classmethod
    def of(cls, law: Law, reach: Scalar) -> "Profile":
        moves = _covering(*jax.lax.stop_gradient((law, reach)))
        return cls(law, reach, moves[:, 0], law.shape + moves[:, 1], *_profiled(law, moves))

    def log_rate_limit(self, x: Scalar, share: Scalar) -> Scalar:
        """The log rate at x, moved by a signed `share` of the way to its upper limit."""
        law, (is_allowed, shift) = self.law, self._rate_shifts(share)
        z = (x - law.centre) / law.scale * jnp.exp(-self.log_scale)
        h = _extreme(self.log_rate + shift + log_t(z, self.shape), is_allowed, share)
        own = law.log_rate_at(x)
        return (
            h if law.body is None else jnp.where(x < law.centre, own + self._in_body(own, share), h)
        )

    def value_limit(self, h: Scalar, share: Scalar) -> Scalar:
        """The same for the value whose log rate is h."""
        law, (is_allowed, shift) = self.law, self._rate_shifts(share)
        z = jnp.exp(self.log_scale) * gev_quantile(self.log_rate + shift - h, self.shape)
        x = law.centre + law.scale * _extreme(z, is_allowed, share)
        if law.body is None:
            return x
        in_body = law.value_at(h - self._in_body(maximum(h, law.log_rate), share))
        return jnp.where((h > law.log_rate) | (x < law.centre), in_body, x)

    def _rate_shifts(self, share: Scalar) -> tuple[jax.Array, jax.Array]:
        """Each candidate spends on its rate the deviance that it has left."""
        left = (share * self.reach) ** 2 - self.deviance
        count = self.law.size * jnp.exp(self.law.log_rate)
        return left >= 0, _poisson_shift(jnp.sign(share) * safe_sqrt(left / count))

    def _in_body(self, h: Scalar, share: Scalar) -> Scalar:
        return _poisson_shift(share * self.reach * safe_sqrt(jnp.expm1(-h) / self.law.size))


def _poisson_shift(root: jax.Array) -> jax.Array:
    """The d with 2 (exp(d) - 1 - d) = root^2, to third order."""
    return root - root**2 / 6 + root**3 / 36


def _extreme(values: jax.Array, is_allowed: jax.Array, share: Scalar) -> Scalar:
    sign = jnp.where(share < 0, -1, 1)
    return sign * largest(jnp.where(is_allowed, sign * values, -jnp.inf)) + 0 * values[0] * share


def _profiled(law: Law, moves: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The best log rate, and the deviance, at each move (K, 2) of log scale and shape."""

    def at(move: jax.Array) -> tuple[jax.Array, jax.Array]:
        z, shape = law.top * jnp.exp(-move[0]), law.shape + move[1]
        is_inside = (1 + shape * z > 0).all() & (shape > -1)
        log_t = gev_log_y(jnp.where(is_inside, z, 0), shape)
        gain = matmul(law.top_mass, (1 + shape) * log_t - move[0])
        log_rate = law.log_rate
        if law.body is None:
            log_rate = -jax.nn.logsumexp(log_t, b=law.top_mass)
        return log_rate, jnp.where(is_inside, gain + log_rate, -jnp.inf)

    log_rates, gains = map_points(at, jnp.pad(moves, ((1, 0), (0, 0))), len(law.top))
    deviances = jnp.where(moves.any(1), 2 * law.size * (gains[0] - gains[1:]), 0)
    return log_rates[1:], minimum(deviances, 1e6)


def _covering(law: Law, reach: Scalar) -> jax.Array:
    """Moves along rays from the optimum out to the region's edge, and the optimum itself first."""
    slopes = law.in_mass[:, 1:]
    covariance = matmul(slopes.T, slopes) / (len(slopes) * law.size)
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False, dtype=slopes.dtype)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rays = _FARTHEST * reach * matmul(circle, jnp.linalg.cholesky(covariance).T)

    def halve(low: jax.Array, stride: jax.Array) -> tuple[jax.Array, None]:
        is_inside = _profiled(law, (low + stride)[:, None] * rays)[1] <= reach**2
        return jnp.where(is_inside, low + stride, low), None

    strides = 0.5 ** np.arange(1, _BISECTIONS + 1, dtype=slopes.dtype)
    edge = jax.lax.scan(halve, jnp.zeros_like(rays[:, 0]), strides)[0][:, None] * rays
    radii = np.sin(np.linspace(0, np.pi / 2, _RADII + 1, dtype=slopes.dtype))[1:]
    return jnp.pad((radii[:, None, None] * edge).reshape(-1, 2), ((1, 0), (0, 0)))
