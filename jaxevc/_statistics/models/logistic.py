"""The symmetric logistic model, from which the asymmetric ones are built."""

import math
from typing import Self

import jax
import jax.numpy as jnp

from ..._base import loops
from ..._base.arrays import AnyArray, ArrayLike
from ..._base.minmax import amax, maximum, minimum
from ..._base.power import is_zero, power_at_zero
from ..._base.table import default_names
from ..._kernels import vector_log, vector_log1p
from .domains import Interval
from .model import Model, as_scalar, in_order, open_uniform

R_DOMAIN = Interval("r", 1, (1.25, 2, 4), includes_low=True)


class Logistic(Model):
    """The logistic model, in which all variables depend on each other alike.

    A(w) = (sum_j w_j^r)^(1 / r), for r >= 1: the Gumbel copula.

    r = 1 is independence, and dependence grows with r. R's `evd` has dep = 1 / r.

    Args:
        r: the strength of the dependence.
        dim: the number of variables, p.

    >>> print(f"{evc.models.Logistic(r=3.0, dim=3).extremal_coefficient():.4f}")
    1.4422
    """

    _domains = (R_DOMAIN,)
    _most_density_columns = math.inf
    r: jax.Array

    def __init__(self, r: ArrayLike, dim: int = 2) -> None:
        self._initialise(dim, r=as_scalar("r", r))

    def _marginal(self, columns: AnyArray) -> Self:
        return self._replaced(_names=default_names(len(columns)))

    def _face_cost(self, size: int) -> int:
        return 4 * size

    def _pickands(self, w: jax.Array) -> jax.Array:
        return r_norm(w, self.r)

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        """c = exp(sum y - l) prod_j (r y_j^(r - 1) / l^r) * a polynomial in l of degree p."""
        r, p = self.r, self.dim
        if p == 2:
            least, most = in_order(log_y)
            excess = vector_log1p(jnp.exp(r * (least - most))) / r  # of log l, over the largest
            stdf, y_sum = jnp.exp(most + excess), jnp.exp(least) + jnp.exp(most)
            powers = (r - 1) * (least - most) + (1 - 2 * r) * excess - most
            return y_sum - stdf + powers + vector_log(stdf + (r - 1))
        most = amax(log_y, 0)
        excess = jax.nn.logsumexp(r * (log_y - most), 0) / r
        stdf, degree = jnp.exp(most + excess), jnp.arange(p + 1)[:, None]

        # Each derivative of the generator turns the terms into others, all positive.
        def differentiate(terms: jax.Array, order: jax.Array) -> tuple[jax.Array, jax.Array]:
            terms = stdf * jnp.roll(terms, 1, 0) + (r * order - degree) * terms
            return terms / terms.sum(0), jnp.log(terms.sum(0))

        first = jnp.where(degree == 0, jnp.ones_like(stdf), 0)
        log_polynomial = loops.scan(differentiate, first, jnp.arange(p))[1].sum(0)
        powers = (r - 1) * (log_y - most).sum(0) - p * (most + r * excess)
        return jnp.exp(log_y).sum(0) - stdf + powers + log_polynomial

    def _log_slopes(self, log_y: jax.Array) -> jax.Array:
        """l_j = (y_j / l)^(r - 1)."""
        least, most = in_order(log_y)
        return (self.r - 1) * (
            log_y - most - vector_log1p(jnp.exp(self.r * (least - most))) / self.r
        )

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        return sample_logistic(key, self.r, n, self.dim)


def r_norm(x: jax.Array, r: jax.Array) -> jax.Array:
    """(sum_j x_j^r)^(1 / r) for x >= 0, scaled so that a large r cannot underflow."""
    scale = jax.lax.stop_gradient(x.max(-1, keepdims=True))
    is_origin = is_zero(scale)
    ratios = jnp.where(is_origin, 1, x / jnp.where(is_origin, 1, scale))
    is_face = is_zero(ratios)
    powers = jnp.where(is_face, power_at_zero(ratios, r), jnp.where(is_face, 1, ratios) ** r)
    norm = scale[..., 0] * powers.sum(-1) ** (1 / r)
    # At the origin the norm grows with slope 1 along each axis, as the sum does.
    return norm + jnp.where(is_origin[..., 0], x.sum(-1), 0)


def sample_logistic(key: jax.Array, r: jax.Array, n: int, dim: int) -> jax.Array:
    """y_j = (E_j / S)^(1 / r), with S positive stable of index 1 / r (Stephenson 2003).

    S comes from Kanter's representation, in logarithms because it overflows for large r.
    """
    alpha = 1 / r
    uniforms = open_uniform(key, (dim + 2, n), r.dtype)
    log_e = jnp.log(-jnp.log(uniforms[1:]))
    turns = jnp.stack([alpha, 1 - alpha, jnp.ones_like(alpha)])[:, None] * uniforms[0]
    # At r = 1 one sine is 0, and so is the factor in front of its logarithm.
    log_sin = jnp.log(maximum(jnp.sin(jnp.pi * minimum(turns, 1 - turns)), 1e-18))
    alpha_log_s = alpha * log_sin[0] + (1 - alpha) * (log_sin[1] - log_e[0]) - log_sin[2]
    return jnp.exp(alpha * log_e[1:] - alpha_log_s).T
