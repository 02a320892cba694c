"""The symmetric logistic model, from which the asymmetric ones are built."""

from typing import Any, Self

import jax
import jax.numpy as jnp

from ..._base.arrays import AnyArray, ArrayLike
from ..._base.table import default_names
from .model import Constraints, Model, as_scalar, open_uniform


class Logistic(Model):
    """A(w) = (sum_j w_j^r)^(1 / r), for r >= 1: the Gumbel copula.

    r = 1 is independence, and dependence grows with r. R's `evd` has dep = 1 / r.

    >>> print(f"{evc.models.Logistic(r=3.0, dim=3).extremal_coefficient():.4f}")
    1.4422
    """

    r: jax.Array

    def __init__(self, r: ArrayLike, dim: int = 2) -> None:
        self._initialise(dim, r=as_scalar("r", r))

    def _constraints(self, xp: Any) -> Constraints:
        yield r_constraint(self.r, xp)

    def _marginal(self, columns: AnyArray) -> Self:
        return self._replaced(_names=default_names(len(columns)))

    def _face_cost(self, size: int) -> int:
        return 4 * size

    def _pickands(self, w: jax.Array) -> jax.Array:
        return r_norm(w, self.r)

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        return sample_logistic(key, self.r, n, self.dim)


def r_constraint(r: jax.Array, xp: Any) -> tuple[jax.Array, str]:
    return (r >= 1) & xp.isfinite(r), "a finite r >= 1"


def r_norm(x: jax.Array, r: jax.Array) -> jax.Array:
    """(sum_j x_j^r)^(1 / r) for x >= 0, scaled so that a large r cannot underflow."""
    largest = jax.lax.stop_gradient(x.max(-1, keepdims=True))
    is_zero = largest < jnp.finfo(x.dtype).tiny
    ratios = jnp.where(is_zero, 1, x / jnp.where(is_zero, 1, largest))
    norm = largest[..., 0] * (ratios**r).sum(-1) ** (1 / r)
    # At the origin the norm grows with slope 1 along each axis, as the sum does.
    return norm + jnp.where(is_zero[..., 0], x.sum(-1), 0)


def sample_logistic(key: jax.Array, r: jax.Array, n: int, dim: int) -> jax.Array:
    """y_j = (E_j / S)^(1 / r), with S positive stable of index 1 / r (Stephenson 2003).

    S comes from Kanter's representation, in logarithms because it overflows for large r.
    """
    alpha = 1 / r
    uniforms = open_uniform(key, (dim + 2, n), r.dtype)
    log_e = jnp.log(-jnp.log(uniforms[1:]))
    turns = jnp.stack([alpha, 1 - alpha, jnp.ones_like(alpha)])[:, None] * uniforms[0]
    # At r = 1 one sine is 0, and so is the factor in front of its logarithm.
    log_sin = jnp.log(jnp.maximum(jnp.sin(jnp.pi * jnp.minimum(turns, 1 - turns)), 1e-18))
    alpha_log_s = alpha * log_sin[0] + (1 - alpha) * (log_sin[1] - log_e[0]) - log_sin[2]
    return jnp.exp(alpha * log_e[1:] - alpha_log_s).T
