"""The negative logistic (Galambos) model."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from ..._base.arrays import AnyArray, ArrayLike, inner
from ..._base.minmax import minimum
from ..._base.power import is_zero, power_at_zero
from ..._base.table import default_names
from ..._kernels import map_points
from .domains import Interval
from .model import Model, as_scalar, draw_exponential, sample_by_extremal_functions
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
        is_face = is_zero(w)
        log_w = jnp.log(jnp.where(is_face, 1, w))
        if self.dim == 2:
            overlap = jnp.exp(-jax.nn.logsumexp(-self.r * log_w, -1) / self.r)
            inside = jnp.where(is_face, 0, w).sum(-1) - jnp.where(is_face.any(-1), 0, overlap)
        else:
            inside = self._by_quadrature(w)
        # Beside a face with q positive coordinates, A grows as w_j^(1 + q r).
        q, shape = (~is_face).sum(-1).astype(w.dtype), 1 + 1 / self.r
        log_factor = gammaln(shape + q) - gammaln(shape) - self.r * log_w.sum(-1)
        factor = jnp.exp(jnp.where(q * self.r <= 2, minimum(log_factor, 60), 0)) / (1 + q * self.r)
        return inside + factor * power_at_zero(w, 1 + q[..., None] * self.r).sum(-1)

    def _by_quadrature(self, w: jax.Array) -> jax.Array:
        shape = 1 + 1 / self.r
        offsets, node_weights = gamma_rule(shape, _NODES, jnp.result_type(w, self.r))
        log_t = jnp.log(shape) + offsets

        def at_point(w: jax.Array) -> jax.Array:
            is_rival = ~jnp.eye(self.dim, dtype=bool) & ~is_zero(w)
            log_w = jnp.log(jnp.where(is_zero(w), 1, w))
            log_ratio = self.r * (log_w[:, None] - log_w)
            beats = -jnp.expm1(-jnp.exp(minimum(log_ratio[..., None] + log_t, 10)))
            wins = jnp.where(is_rival[..., None], beats, 1).prod(1)
            return inner(jnp.where(is_zero(w), 0, w), inner(wins, node_weights))

        return map_points(at_point, w, cost=self._face_cost(self.dim))

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        rates = self._rates(log_y)
        log_m = log_y[0] - rates[0] / (1 + self.r)
        mixed = jnp.log1p(self.r) - rates.sum(0) - log_m
        return jnp.exp(log_m) + jnp.logaddexp(self._log_slopes(log_y).sum(0), mixed)

    def _rates(self, log_y: jax.Array) -> jax.Array:
        """With m = y1 + y2 - l, l_j = 1 - (m / y_j)^(1 + r) = 1 - exp(-rate_j)."""
        return (1 + self.r) / self.r * jax.nn.softplus(self.r * (log_y - log_y[::-1]))

    def _log_slopes(self, log_y: jax.Array) -> jax.Array:
        gaps = self.r * (log_y - log_y[::-1])
        is_tiny = gaps < np.log(jnp.finfo(gaps.dtype).eps) - 8
        slopes = jnp.log(-jnp.expm1(-jnp.where(is_tiny, 1, self._rates(log_y))))
        return jnp.where(is_tiny, jnp.log1p(1 / self.r) + gaps, slopes)

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        def log_profiles(key: jax.Array, site: jax.Array) -> jax.Array:
            site_key, others_key = jax.random.split(key)
            at_site = jax.random.gamma(site_key, 1 + 1 / self.r, (n, 1), self._dtype)
            others = draw_exponential(others_key, (n, self.dim), self._dtype)
            return (jnp.log(others / at_site) / self.r).at[:, site].set(0)

        return sample_by_extremal_functions(key, n, self.dim, self._dtype, log_profiles)
