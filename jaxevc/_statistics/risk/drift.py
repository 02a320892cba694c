"""Margins that move with covariates, brought to where those have one value."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ..._base.arrays import PerRow, effective_count, matmul
from ..._base.minmax import maximum
from ..._base.validation import nan_unless
from ..margins.location_scale import location_and_log_scale, residuals
from .law import Law


def moved(
    fit: Callable, x: PerRow, weights: PerRow, design: jax.Array, at: jax.Array, units: jax.Array
) -> tuple[PerRow, jax.Array]:
    """One scaled column as it would be `at`, and `Law.slopes`. Both are NaN where `fit` fails.

    The covariates are centred on its own rows, so that the slopes' error is nearly independent of
    that which a steady law has. It comes from the influence of the `units`, numbered from 0.
    """
    is_present = (weights > 0).astype(x.dtype) / (weights > 0).sum()
    centre = matmul(design[1:], is_present)
    spread = jnp.sqrt(matmul((design[1:] - centre[:, None]) ** 2, is_present))
    design = design.at[1:].set((design[1:] - centre[:, None]) / spread[:, None])
    at = (at - centre) / spread

    def of_slopes(factors: PerRow) -> tuple[jax.Array, jax.Array]:
        theta, has_converged = fit(x, design, weights * factors / matmul(weights, factors))
        theta = nan_unless(has_converged, theta)
        return jnp.stack(location_and_log_scale(theta, jnp.append(0, at))), theta

    influence, theta = jax.jacrev(of_slopes, has_aux=True)(jnp.ones_like(x))
    influence, mass = (jax.ops.segment_sum(each, units, len(x)) for each in (influence.T, weights))
    count = effective_count(mass)
    covariance = matmul(influence.T, influence) * count / (count - len(theta))
    root = jnp.linalg.cholesky(covariance + 1e-6 * jnp.diag(jnp.diag(covariance) + 1e-12))
    loc, log_scale = location_and_log_scale(theta, jnp.append(1, at))
    return loc + jnp.exp(log_scale) * residuals(theta, x, design, weights)[0], root


def with_slopes(laws: Law, slopes: jax.Array, *, count: int) -> Law:
    """For `count` covariates. Moved rows fit their law too well, so its limits reach further, by
    the number of values over that which the parameters leave free."""
    values = laws.size * jnp.exp(laws.log_rate)
    excess = values / maximum(values - (2 * count + 3), 1)
    return laws._replace(slopes=slopes.astype(values.dtype), inflation=laws.inflation * excess**2)
