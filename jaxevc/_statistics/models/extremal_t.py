"""The extremal-t model."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, ArrayLike, as_array, matmul, safe_log
from ..._base.table import default_names
from ..._base.winners import minimum
from ..._kernels import map_points
from ..student import student_cdf, student_log_density
from .density import floored_log
from .domains import Correlation, DegreesOfFreedom
from .extremal_functions import sample_by_extremal_functions
from .model import Model, as_scalar
from .normal_cdf import scale_mixture_cdf, scale_mixture_cost


class ExtremalT(Model):
    """The extremal-t model.

    A(w) = sum_j w_j T_j((w_j / w_k)^(1 / df) - correlation_jk, for k != j).

    It is the limit of Student's t law. T_j is a t distribution function with df + 1 degrees of
    freedom and scale matrix (correlation_kl - correlation_jk correlation_jl) / (df + 1). For
    p = 2, `correlation` may be one number. For p >= 3, A is integrated numerically.

    Args:
        correlation: (p, p), positive definite.
        df: the degrees of freedom, above 0.

    Raises:
        ValueError: if the parameters break their constraints.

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

    def _pickands(self, w: jax.Array) -> jax.Array:
        if self.dim == 2:
            is_vertex = (w == 0).any(-1)
            log_w = jnp.log(jnp.where(is_vertex[..., None], 1, w))
            z = self._limits(jnp.moveaxis(log_w, -1, 0))[0]
            inside = (jnp.moveaxis(w, -1, 0) * student_cdf(z, self.df + 1)).sum(0)
            return jnp.where(is_vertex, w.sum(-1), inside)
        matrix = (self.correlation + self.correlation.T).astype(
            jnp.result_type(w, self.df, self.correlation)
        ) / 2
        others = np.array([np.delete(np.arange(self.dim), j) for j in range(self.dim)])

        def at_point(w: jax.Array) -> jax.Array:
            log_w = jnp.log(jnp.where(w == 0, 1, w))

            def share(j: jax.Array, k: jax.Array) -> jax.Array:
                upper = jnp.exp(minimum((log_w[j] - log_w[k]) / self.df, 30)) - matrix[j, k]
                covariance = matrix[k][:, k] - jnp.outer(matrix[j, k], matrix[j, k])
                return w[j] * scale_mixture_cdf(upper, w[k] == 0, covariance, self.df + 1)

            return jax.vmap(share)(jnp.arange(self.dim), jnp.asarray(others)).sum()

        return map_points(at_point, w, cost=self._face_cost(self.dim))

    def _limits(self, log_y: jax.Array) -> tuple[jax.Array, jax.Array]:
        """For p = 2: the arguments of the two t probabilities, and their slopes in log y."""
        rho = (self.correlation[0, 1] + self.correlation[1, 0]) / 2
        scale = jnp.sqrt((self.df + 1) / ((1 - rho) * (1 + rho)))
        excess = jnp.expm1(minimum((log_y - log_y[::-1]) / self.df, 30))  # of the ratios, over 1
        return scale * (excess + (1 - rho)), scale * (1 + excess) / self.df

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        (z, slopes), y = self._limits(log_y), jnp.exp(log_y)
        shares = student_cdf(z, self.df + 1)
        mixed = jnp.exp(student_log_density(z[0], self.df + 1)) * slopes[0] / y[1]
        return (y * (1 - shares)).sum(0) + floored_log(shares[0] * shares[1] + mixed)

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        root = jnp.linalg.cholesky(self.correlation)

        def log_profiles(key: jax.Array, site: jax.Array) -> jax.Array:
            normal_key, scale_key = jax.random.split(key)
            gaussian = matmul(jax.random.normal(normal_key, (n, self.dim), self._dtype), root.T)
            chi_square = 2 * jax.random.gamma(scale_key, (self.df + 1) / 2, (n, 1), self._dtype)
            rho = self.correlation[site]
            t = rho + (gaussian - rho * gaussian[:, site, None]) / jnp.sqrt(chi_square)
            return (self.df * safe_log(t)).at[:, site].set(0)

        return sample_by_extremal_functions(key, n, self.dim, self._dtype, log_profiles)
