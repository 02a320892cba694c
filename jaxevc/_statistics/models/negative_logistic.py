"""The negative logistic (Galambos) model."""

from typing import Self

import jax
import jax.numpy as jnp

from ..._base.arrays import AnyArray, ArrayLike, safe_log
from ..._base.table import default_names
from ..._base.winners import maximum, minimum
from ..._kernels import map_points
from .density import floored_log
from .domains import Interval
from .extremal_functions import sample_by_extremal_functions
from .model import Model, as_scalar, exponential
from .normal_cdf import gamma_rule

_NODES = 320


class NegativeLogistic(Model):
    """The negative logistic model, or Galambos copula.

    A(w) = sum_B (-1)^(|B| + 1) (sum_{j in B} w_j^-r)^(-1 / r), over non-empty sets B; r > 0.

    Dependence grows with r, and r -> 0 is independence. The sum has 2^p terms that cancel, so A
    is computed from an equivalent one-dimensional integral, in O(p^2) and to about 1e-12.

    Args:
        r: the strength of the dependence.
        dim: the number of variables, p.

    Raises:
        ValueError: if the parameters break their constraints.

    >>> print(f"{evc.models.NegativeLogistic(r=1.0, dim=2).extremal_coefficient():.4f}")
    1.5000
    """

    _has_cheap_faces = True
    _domains = (Interval("r", 0, (0.5, 1.3, 3.3)),)
    r: jax.Array

    def __init__(self, r: ArrayLike, dim: int = 2) -> None:
        self._initialise(dim, r=as_scalar("r", r))

    def _marginal(self, columns: AnyArray) -> Self:
        return self._replaced(_names=default_names(len(columns)))

    def _face_cost(self, size: int) -> int:
        return 8 if size == 2 else _NODES * size**2

    def _pickands(self, w: jax.Array) -> jax.Array:
        """sum_j w_j E[prod_{k != j} (1 - exp(-T (w_j / w_k)^r))], with T ~ Gamma(1 + 1 / r)."""
        if self.dim == 2:
            log_w = maximum(safe_log(w), -1000)
            return w.sum(-1) - jnp.exp(-jax.nn.logsumexp(-self.r * log_w, -1) / self.r)
        shape = 1 + 1 / self.r
        offsets, node_weights = gamma_rule(shape, _NODES, jnp.result_type(w, self.r))
        log_t = jnp.log(shape) + offsets

        def at_point(w: jax.Array) -> jax.Array:
            log_w = safe_log(w)
            is_rival = ~jnp.eye(self.dim, dtype=bool) & ~jnp.isinf(log_w)
            log_w = jnp.where(jnp.isinf(log_w), -1000, log_w)
            log_ratio = self.r * (log_w[:, None] - log_w)
            beats = -jnp.expm1(-jnp.exp(minimum(log_ratio[..., None] + log_t, 10)))
            wins = jnp.where(is_rival[..., None], beats, 1).prod(1)
            return (w[:, None] * wins * node_weights).sum()

        return map_points(at_point, w, cost=self._face_cost(self.dim))

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        """With m = y1 + y2 - l, the derivatives are l_j = 1 - (m / y_j)^(1 + r)."""
        log_ratios = -jax.nn.softplus(self.r * (log_y - log_y[::-1])) / self.r
        log_m, powers = log_y[0] + log_ratios[0], (1 + self.r) * log_ratios
        mixed = (1 + self.r) * jnp.exp(powers[0] + powers[1] - log_m)
        return jnp.exp(log_m) + floored_log(jnp.expm1(powers[0]) * jnp.expm1(powers[1]) + mixed)

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        def log_profiles(key: jax.Array, site: jax.Array) -> jax.Array:
            site_key, others_key = jax.random.split(key)
            at_site = jax.random.gamma(site_key, 1 + 1 / self.r, (n, 1), self._dtype)
            others = exponential(others_key, (n, self.dim), self._dtype)
            return (jnp.log(others / at_site) / self.r).at[:, site].set(0)

        return sample_by_extremal_functions(key, n, self.dim, self._dtype, log_profiles)
