"""The extremal-t model."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, ArrayLike, cast_floats, matmul, safe_log
from ..._base.minmax import minimum
from ..._base.placement import as_array
from ..._base.power import is_zero, power_at_zero
from ..._base.table import default_names
from ..._kernels import map_points
from ..student import student_cdf, student_log_cdf, student_log_density
from .domains import Correlation, DegreesOfFreedom
from .model import Model, as_scalar, in_order, sample_by_extremal_functions
from .normal_cdf import scale_mixture_cdf, scale_mixture_cost


class ExtremalT(Model):
    """The extremal-t model.

    A(w) = sum_j w_j T_j((w_j / w_k)^(1 / df) - correlation_jk, for k != j).

    It is the limit of Student's t distribution. T_j is a t distribution function with df + 1
    degrees of freedom and scale matrix (correlation_kl - correlation_jk correlation_jl) / (df + 1).
    For p = 2, `correlation` may be one number. For p >= 3, A is integrated numerically.

    Args:
        correlation: (p, p), positive definite.
        df: the degrees of freedom, above 0.

    >>> print(f"{evc.models.ExtremalT(0.0, df=1.0).extremal_coefficient():.4f}")
    1.7071
    """

    _has_cheap_faces = True
    _domains = (Correlation("correlation"), DegreesOfFreedom("df", 0, (4, 4, 4)))
    correlation: jax.Array
    df: jax.Array

    def __init__(self, correlation: ArrayLike, df: ArrayLike) -> None:
        matrix = as_array(correlation)
        if matrix.ndim == 0:
            matrix = jnp.where(np.eye(2, dtype=bool), 1.0, matrix)
        if matrix.ndim != 2 or not matrix.shape[0] == matrix.shape[1] >= 2:
            raise ValueError(
                f"ExtremalT requires a (p, p) correlation matrix with p >= 2; got {matrix.shape}."
            )
        self._initialise(len(matrix), correlation=matrix, df=as_scalar("df", df))

    def _marginal(self, columns: AnyArray) -> Self:
        part = self.correlation[columns[:, None], columns]
        return self._replaced(correlation=part, _names=default_names(len(columns)))

    def _face_cost(self, size: int) -> int:
        return 32 if size == 2 else size * scale_mixture_cost(size - 1)

    @property
    def _matrix(self) -> jax.Array:
        """The correlation, with a symmetric derivative that is zero on the diagonal."""
        return jnp.where(
            np.eye(self.dim, dtype=bool), 1, (self.correlation + self.correlation.T) / 2
        )

    def _pickands(self, w: jax.Array) -> jax.Array:
        matrix, df = cast_floats((self._matrix, self.df), jnp.result_type(w, self._dtype))
        others = np.array([np.delete(np.arange(self.dim), j) for j in range(self.dim)])

        def at_point(w: jax.Array) -> jax.Array:
            is_face = is_zero(w)
            log_w = jnp.log(jnp.where(is_face, 1, w))

            def term(j: jax.Array, k: jax.Array) -> jax.Array:
                rho = matrix[j, k]
                # On a face the ratio is 0. With df = 1, its slope gives A's curvature there.
                on_face = jnp.where(df == 1, w[j] * jnp.exp(-log_w[k]) / 2, 0) - rho
                upper = jnp.where(is_face[j], on_face, _ratio_less(rho, (log_w[j] - log_w[k]) / df))
                if self.dim == 2:
                    return (
                        w[j]
                        * jnp.where(is_face[k], 1, student_cdf(_scale(rho, df) * upper, df + 1))[0]
                    )
                covariance = matrix[k][:, k] - jnp.outer(rho, rho)
                return w[j] * scale_mixture_cdf(upper, is_face[k], covariance, df + 1)

            terms = jax.vmap(term)(jnp.arange(self.dim), jnp.asarray(others))
            return (terms + power_at_zero(w, jnp.where(df > 1, 1 + 1 / df, 4))).sum()

        return map_points(at_point, w, cost=self._face_cost(self.dim))

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        """l_j = T(z_j), and -l_12 is the slope of the lesser in the other y."""
        (least, most), rho, df = in_order(log_y), self._matrix[0, 1], self.df
        log_ratio = (least - most) / df
        z = self._arguments(jnp.stack([least, most]))
        slopes = student_log_cdf(z, df + 1)
        mixed = student_log_density(z[0], df + 1) + jnp.log(_scale(rho, df) / df) + log_ratio - most
        overlap = -(jnp.exp(jnp.stack([least, most])) * jnp.expm1(slopes)).sum(0)
        return overlap + jnp.logaddexp(slopes.sum(0), mixed)

    def _arguments(self, log_y: jax.Array) -> jax.Array:
        rho = self._matrix[0, 1]
        return _scale(rho, self.df) * _ratio_less(rho, (log_y - log_y[::-1]) / self.df)

    def _log_slopes(self, log_y: jax.Array) -> jax.Array:
        return student_log_cdf(self._arguments(log_y), self.df + 1)

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        root = jnp.linalg.cholesky(self._matrix)

        def log_profiles(key: jax.Array, site: jax.Array) -> jax.Array:
            normal_key, scale_key = jax.random.split(key)
            gaussian = matmul(jax.random.normal(normal_key, (n, self.dim), self._dtype), root.T)
            chi_square = 2 * jax.random.gamma(scale_key, (self.df + 1) / 2, (n, 1), self._dtype)
            rho = self._matrix[site]
            t = rho + (gaussian - rho * gaussian[:, site, None]) / jnp.sqrt(chi_square)
            return (self.df * safe_log(t)).at[:, site].set(0)

        return sample_by_extremal_functions(key, n, self.dim, self._dtype, log_profiles)


def _scale(rho: jax.Array, df: jax.Array) -> jax.Array:
    return jnp.sqrt((df + 1) / ((1 - rho) * (1 + rho)))


def _ratio_less(rho: jax.Array, log_ratio: jax.Array) -> jax.Array:
    """exp(log_ratio) - rho, which keeps its digits where both are near 1."""
    return jnp.expm1(minimum(log_ratio, 20)) + (1 - rho)
