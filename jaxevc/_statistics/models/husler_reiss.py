"""The Husler-Reiss model."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, ArrayLike, matmul, safe_log, to_device
from ..._kernels import map_points
from .extremal_functions import sample_by_extremal_functions
from ..._base.table import default_names
from .model import Constraints, Model
from .normal_cdf import integration_rule, normal_cdf


class HuslerReiss(Model):
    """A(w) = sum_j w_j Phi_j(log(w_j / w_k) + variogram_jk / 2, for k != j).

    variogram_jk = var(G_j - G_k) for a Gaussian vector G, and Phi_j is the distribution function
    of the G_k - G_j. Small entries mean strong dependence. For p = 2, R's `evd` has
    dep = 2 / sqrt(variogram_12). For p >= 3, A is integrated numerically: docs/models.md gives
    the accuracy.

    >>> print(f"{evc.models.HuslerReiss([[0.0, 4.0], [4.0, 0.0]]).extremal_coefficient():.4f}")
    1.6827
    """

    _has_cheap_faces = True
    variogram: jax.Array

    def __init__(self, variogram: ArrayLike) -> None:
        variogram = to_device(variogram)
        if variogram.ndim != 2 or not variogram.shape[0] == variogram.shape[1] >= 2:
            raise ValueError(
                f"HuslerReiss requires a (p, p) variogram with p >= 2; got {variogram.shape}."
            )
        self._initialise(len(variogram), variogram=variogram)

    def _is_stacked(self) -> bool:
        return self.variogram.ndim > 2

    def _constraints(self, xp: Any) -> Constraints:
        variogram = self.variogram
        yield xp.isfinite(variogram), "a finite variogram"
        yield xp.isclose(variogram, variogram.T), "a symmetric variogram"
        yield xp.abs(xp.diag(variogram)) <= 1e-8, "a variogram with zero diagonal"
        eigenvalues = xp.linalg.eigvalsh(_increment_covariance(variogram, 0)[1:, 1:])
        yield (
            eigenvalues[0] > 10 * xp.finfo(variogram.dtype).eps * eigenvalues[-1],
            "a strictly conditionally negative definite variogram: (v_1j + v_1k - v_jk) / 2, "
            "for j, k > 1, must be positive definite",
        )

    def _marginal(self, columns: AnyArray) -> Self:
        part = self.variogram[columns[:, None], columns]
        return self._replaced(variogram=part, _names=default_names(len(columns)))

    def _face_cost(self, size: int) -> int:
        return size * integration_rule(size - 2)[0].size

    def _pickands(self, w: jax.Array) -> jax.Array:
        variogram = (self.variogram + self.variogram.T).astype(
            jnp.result_type(w, self.variogram)
        ) / 2
        others = np.array([np.delete(np.arange(self.dim), j) for j in range(self.dim)])

        def at_point(w: jax.Array) -> jax.Array:
            log_w = safe_log(w)

            def share(j: jax.Array, k: jax.Array) -> jax.Array:
                upper = jnp.where(jnp.isinf(log_w[j]), -1000, log_w[j]) - log_w + variogram[j] / 2
                return w[j] * normal_cdf(upper[k], _increment_covariance(variogram, j)[k][:, k])

            return jax.vmap(share)(jnp.arange(self.dim), jnp.asarray(others)).sum()

        return map_points(at_point, w, cost=self._face_cost(self.dim))

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        factor = jnp.linalg.cholesky(_increment_covariance(self.variogram, 0)[1:, 1:])

        def log_profiles(key: jax.Array, site: jax.Array) -> jax.Array:
            increments = matmul(jax.random.normal(key, (n, self.dim - 1), self._dtype), factor.T)
            gaussian = jnp.pad(increments, ((0, 0), (1, 0)))
            return gaussian - gaussian[:, site, None] - self.variogram[site] / 2

        return sample_by_extremal_functions(key, n, self.dim, self._dtype, log_profiles)


def _increment_covariance(variogram: AnyArray, j: Any) -> AnyArray:
    """The covariance of G - G_j."""
    return (variogram[j][:, None] + variogram[j] - variogram) / 2
