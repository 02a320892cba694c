"""Tests that the order of the rows does not matter."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import ArrayLike, matmul
from ..._base.compilation import compiled
from .calibration import Departures, TestResult, calibrated, random_order, run_test

# The components of `departures_in_time`: of the levels, and then of the spreads.
KINDS = ("trend", "season", "step", "serial") * 2

_STEP_PLACES = np.arange(1, 12) / 12
_MOST_WAVES = 4


def stationarity(key: jax.Array, x: ArrayLike, draws: int = 1000) -> TestResult:
    """Test for a trend, a step or serial dependence in the order of the rows, by permuting them.

    It looks at each column's level and spread, and at the spread within each row.

    >>> drifting = maxima + np.linspace(0, 2, 200)[:, None]
    >>> bool(evc.diagnostics.stationarity(jax.random.key(0), drifting, draws=200).p_value < 0.01)
    True
    """
    return run_test(_in_row_order, key, x, draws)


def contrasts(time: np.ndarray, waves: np.ndarray | None = None) -> np.ndarray:
    """Unit rows: the trend, four seasonal ones (zero where absent), and steps at several places.

    Each kind is orthogonal to those before, so that a trend is not reported as a step too.
    """
    n = len(time)
    smooth = np.zeros((2 + _MOST_WAVES, n))
    given = [np.ones(n), time - time.mean(), *(() if waves is None else waves.T)]

    def unit_residual(row: np.ndarray) -> np.ndarray:
        rest = row - smooth.T @ (smooth @ row)
        norm = np.linalg.norm(rest)
        return rest / norm if norm > 1e-6 * np.linalg.norm(row) else 0 * rest

    for i, row in enumerate(given):
        smooth[i] = unit_residual(row)
    return np.vstack(
        [smooth[1:], *(unit_residual(1.0 * (np.arange(n) < n * x)) for x in _STEP_PLACES)]
    )


@compiled
def _in_row_order(key: jax.Array, y: jax.Array, *, draws: int) -> TestResult:
    return departures_in_time(key, y, contrasts(np.arange(len(y))), np.True_, draws=draws).overall()


@compiled
def departures_in_time(
    key: jax.Array, y: jax.Array, contrasts: ArrayLike, counts_alternation: ArrayLike, *, draws: int
) -> Departures:
    (n, dim), u = y.shape, jnp.exp(-y)
    within_row = jnp.abs(u - u.mean(1, keepdims=True)).mean(1, keepdims=True)
    series = jnp.hstack([u, jnp.abs(u - 0.5), within_row])
    series -= series.mean(0)
    series *= jax.lax.rsqrt((series**2).mean(0) + 1e-10)
    contrasts, smooth = contrasts.astype(y.dtype), 1 + _MOST_WAVES
    means = np.array([np.arange(2 * dim + 1) < dim, np.arange(2 * dim + 1) >= dim], y.dtype).T
    means /= means.sum(0)

    def statistics(key: jax.Array, is_data: jax.Array) -> jax.Array:
        moved = series[jnp.where(is_data, jnp.arange(n), random_order(key, (n,)))]
        loadings = matmul(contrasts, moved)
        residuals = moved - matmul(contrasts[:smooth].T, loadings[:smooth])
        squares = matmul(loadings**2, means)
        sizes = jnp.sqrt(jnp.stack([squares[0], squares[1:smooth].sum(0), squares[smooth:].max(0)]))
        serial = matmul((residuals[1:] * residuals[:-1]).mean(0), means)
        return jnp.vstack([sizes, serial]).T.ravel()

    return calibrated(
        key, statistics, counts_alternation & (np.array(KINDS) == "serial"), draws, 2 * series.size
    )
