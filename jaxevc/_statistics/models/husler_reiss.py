"""The Husler-Reiss model."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, ArrayLike, matmul, safe_log
from ..._base.placement import as_array
from ..._base.table import default_names
from ..._kernels import map_points, vector_log
from .domains import Variogram, increment_covariance
from .model import Model, in_order, sample_by_extremal_functions
from .normal_cdf import integration_rule, normal_cdf, semidefinite_cholesky

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_FAR = 0.6  # of the way to where Phi underflows: its derivatives do so sooner
# The asymptotic series, whose k-th coefficient is (-1)^k (2k - 1)!!, from the highest power down.
_MILLS_SERIES = -945, 105, -15, 3, -1, 1  # z Phi(-z) / phi(z), in powers of 1 / z^2


class HuslerReiss(Model):
    """The Husler-Reiss model, with a parameter for each pair.

    A(w) = sum_j w_j Phi_j(log(w_j / w_k) + variogram_jk / 2, for k != j).

    variogram_jk = var(G_j - G_k) for a Gaussian vector G, and Phi_j is the distribution function
    of the G_k - G_j. Small entries mean strong dependence. For p = 2, R's `evd` has
    dep = 2 / sqrt(variogram_12). For p >= 3, A is integrated numerically: docs/models.md gives
    the accuracy.

    Args:
        variogram: (p, p), symmetric and strictly conditionally negative definite.

    >>> print(f"{evc.models.HuslerReiss([[0.0, 4.0], [4.0, 0.0]]).extremal_coefficient():.4f}")
    1.6827
    """

    _has_cheap_faces = True
    _domains = (Variogram("variogram"),)
    variogram: jax.Array

    def __init__(self, variogram: ArrayLike) -> None:
        variogram = as_array(variogram)
        if variogram.ndim != 2 or not variogram.shape[0] == variogram.shape[1] >= 2:
            raise ValueError(
                f"HuslerReiss requires a (p, p) variogram with p >= 2; got {variogram.shape}."
            )
        self._initialise(len(variogram), variogram=variogram)

    def _is_stacked(self) -> bool:
        return self.variogram.ndim > 2

    def _marginal(self, columns: AnyArray) -> Self:
        part = self.variogram[columns[:, None], columns]
        return self._replaced(variogram=part, _names=default_names(len(columns)))

    def _face_cost(self, size: int) -> int:
        return face_cost(size)

    @property
    def _matrix(self) -> jax.Array:
        """The variogram, with a symmetric derivative that is zero on the diagonal."""
        return jnp.where(np.eye(self.dim, dtype=bool), 0, (self.variogram + self.variogram.T) / 2)

    def _pickands(self, w: jax.Array) -> jax.Array:
        variogram = self._matrix.astype(jnp.result_type(w, self.variogram))
        others = np.array([np.delete(np.arange(self.dim), j) for j in range(self.dim)])

        def at_point(w: jax.Array) -> jax.Array:
            log_w = safe_log(w)

            def share(j: jax.Array, k: jax.Array) -> jax.Array:
                upper = jnp.where(jnp.isinf(log_w[j]), -1000, log_w[j]) - log_w + variogram[j] / 2
                return w[j] * normal_cdf(upper[k], increment_covariance(variogram, j)[k][:, k])

            return jax.vmap(share)(jnp.arange(self.dim), jnp.asarray(others)).sum()

        return map_points(at_point, w, cost=self._face_cost(self.dim))

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        """With a^2 the variogram, z_j = a / 2 + log(y_j / y_k) / a and l_j = Phi(z_j),

            log c = sum_j y_j (1 - l_j) + log(l_1 l_2 + phi(z_1) / (a y_2)).

        Here y_1 is the lesser. Both terms of the last sum may underflow, so where z_1 < 0 their
        factor exp(-z_1^2 / 2) is taken out. Far out, what is left of l_1 is Mills' ratio.
        """
        a, (least, most) = jnp.sqrt(self._matrix[0, 1]), in_order(log_y)
        low, high = a / 2 - (most - least) / a, a / 2 + (most - least) / a
        first, second, negative = _phi(low), _phi(high), jnp.where(low < 0, low, 0)
        mixed = jnp.exp(-((low - negative) ** 2) / 2 - most) / (a * _ROOT_TWO_PI)
        overlap = jnp.exp(least) * (1 - first) + jnp.exp(most) * (1 - second)
        return overlap - negative**2 / 2 + vector_log(_scaled_phi(low, first) * second + mixed)

    def _log_slopes(self, log_y: jax.Array) -> jax.Array:
        a = jnp.sqrt(self._matrix[0, 1])
        z = a / 2 + (log_y - log_y[::-1]) / a
        return vector_log(_scaled_phi(z, _phi(z))) - jnp.where(z < 0, z, 0) ** 2 / 2

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        factor = _increment_factor(self._matrix)

        def log_profiles(key: jax.Array, site: jax.Array) -> jax.Array:
            increments = matmul(jax.random.normal(key, (n, self.dim - 1), self._dtype), factor.T)
            gaussian = jnp.hstack([jnp.zeros_like(increments[:, :1]), increments])
            return gaussian - gaussian[:, site, None] - self._matrix[site] / 2

        return sample_by_extremal_functions(key, n, self.dim, self._dtype, log_profiles)


def _increment_factor(variogram: jax.Array) -> jax.Array:
    """The Cholesky factor of the covariance of G_k - G_1, for k > 1.

    It is built from each site's increment over its nearest earlier one. Otherwise two neighbours
    that are far from the first site would lose their small variogram to rounding.
    """
    dim = len(variogram)
    parent = jnp.where(np.tri(dim, k=-1, dtype=bool), variogram, jnp.inf).argmin(1)[1:]
    steps = variogram[parent] - variogram[1:]
    factor = semidefinite_cholesky((steps[:, 1:] - steps[:, parent]) / 2)
    differences = jnp.eye(dim - 1, dtype=factor.dtype) - (parent[:, None] == np.arange(1, dim))
    return jax.lax.linalg.triangular_solve(differences, factor, left_side=True, lower=True)


def face_cost(size: int) -> int:
    return 8 if size == 2 else size * integration_rule(size - 2)[0].size


def _scaled_phi(z: jax.Array, phi: jax.Array) -> jax.Array:
    """From phi = Phi(z): that times exp(z^2 / 2) where z < 0."""
    is_far = z < -_FAR * math.sqrt(-2 * math.log(jnp.finfo(z.dtype).tiny))
    near, far = jnp.where(is_far | (z >= 0), 0, z), jnp.where(is_far, -z, 1)
    mills_ratio = jnp.polyval(jnp.array(_MILLS_SERIES, z.dtype), far**-2) / far
    return jnp.where(is_far, mills_ratio / _ROOT_TWO_PI, phi * jnp.exp(near**2 / 2))


def _phi(z: jax.Array) -> jax.Array:
    """The normal distribution function, by one special function where `ndtr` takes two."""
    return jax.lax.erfc(-z * math.sqrt(0.5)) / 2
