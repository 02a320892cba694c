"""The whole regression behind OLS: its slopes and residual variance too."""

import jax
import jax.numpy as jnp

from ..._base.arrays import matmul, safe_log
from ..._base.minmax import maximum
from ..._kernels import fold, sum_neg_log_xi, sum_over_rows
from ..sample import Rows
from .design import factor_design
from .formulas import GAMMA, OLSRegression


def ols_regression(rows: Rows, w: jax.Array) -> OLSRegression:
    design = factor_design(rows, least_norm=True)
    pseudo_inverse = matmul((design.orthonormal * rows.mass).T, design.basis)
    log_a = sum_neg_log_xi(pseudo_inverse[:, 0], rows.y, w) - GAMMA
    slopes = sum_neg_log_xi(pseudo_inverse[:, 1:], rows.y, w)
    offset = log_a[..., None] + GAMMA * (1 - slopes.sum(-1, keepdims=True))
    # Squared directly: expanding the square cancels badly next to a vertex.
    mean_square = sum_over_rows(
        _squared_residual, rows.mass, (rows.g,), (safe_log(w), slopes, offset)
    )
    rank = design.basis.any(1).sum()
    return OLSRegression(log_a, slopes, mean_square * rows.size / (rows.size - rank))


def _squared_residual(
    g: jax.Array, log_w: jax.Array, slopes: jax.Array, offset: jax.Array
) -> jax.Array:
    fitted = offset[0] + fold(jnp.add, jnp.multiply, g, slopes)
    return (fold(maximum, jnp.add, g, log_w) - fitted) ** 2
