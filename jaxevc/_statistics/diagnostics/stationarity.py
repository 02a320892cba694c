"""Tests that the order of the rows does not matter."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import matmul
from ..._base.jit import compiled
from .calibration import TestResult, calibrated, random_order

_STEP_PLACES = np.arange(1, 12) / 12


def _contrasts(n: int) -> np.ndarray:
    """Unit rows: the trend, and then steps at several places, with the trend taken out."""
    rows = np.vstack([np.arange(n), np.arange(n) < n * _STEP_PLACES[:, None]]).astype(float)
    rows -= rows.mean(1, keepdims=True)
    rows[1:] -= np.outer(rows[1:] @ rows[0], rows[0]) / (rows[0] @ rows[0])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@compiled()
def in_row_order(key: jax.Array, y: jax.Array, *, draws: int) -> TestResult:
    (n, dim), u = y.shape, jnp.exp(-y)
    within_row = jnp.abs(u - u.mean(1, keepdims=True)).mean(1, keepdims=True)
    series = jnp.hstack([u, jnp.abs(u - 0.5), within_row])
    series -= series.mean(0)
    series *= jax.lax.rsqrt((series**2).mean(0) + 1e-10)
    contrasts = _contrasts(n).astype(y.dtype)
    # Averages over the levels, and over the spreads.
    means = np.array([np.arange(2 * dim + 1) < dim, np.arange(2 * dim + 1) >= dim], y.dtype).T
    means /= means.sum(0)

    def statistics(key: jax.Array, is_data: jax.Array) -> jax.Array:
        moved = series[jnp.where(is_data, jnp.arange(n), random_order(key, (n,)))]
        loadings = matmul(contrasts, moved)
        residuals = moved - matmul(contrasts[:1].T, loadings[:1])
        squares = matmul(loadings**2, means)
        serial = matmul((residuals[1:] * residuals[:-1]).mean(0), means)
        return jnp.concatenate([jnp.sqrt(squares[0]), jnp.sqrt(squares[1:].max(0)), serial])

    return calibrated(key, statistics, np.arange(6) >= 4, draws, 2 * series.size).overall()
