"""Margins whose location and log scale are linear in the covariates."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ..._base.arrays import AnyArray, matmul, namespace, stop_gradient
from ..._base.validation import nan_unless
from ..newton import minimise

_ROBUST_DOF = 4  # as Lange, Little and Taylor (1989) advise for robust regression


def design_matrix(covariates: jax.Array | None, like: jax.Array) -> jax.Array:
    """(1 + k, n): an intercept and the covariates."""
    ones = jnp.ones((1, len(like)), like.dtype)
    return ones if covariates is None else jnp.vstack([ones, covariates.T.astype(like.dtype)])


def location_and_log_scale(theta: jax.Array, design: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Of each row. `theta` starts with the two sets of coefficients."""
    loc, log_scale = matmul(theta[: 2 * len(design)].reshape(2, -1), design)
    return loc, log_scale


def residuals(
    theta: jax.Array, x: jax.Array, design: jax.Array, mass: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """(x - loc) / scale, and log scale. Absent rows get 0, which is inside every support."""
    loc, log_scale = location_and_log_scale(theta, design)
    return jnp.where(mass == 0, 0, (x - loc) * jnp.exp(-log_scale)), log_scale


def fitted_residuals(
    fit: Callable, x: jax.Array, design: jax.Array, mass: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Of each column under `fit`: the residuals, the coefficients, and success."""
    theta, has_converged = jax.vmap(fit, (1, None, 1))(x, design, mass)
    theta = nan_unless(has_converged[:, None], theta)
    return jax.vmap(residuals, (0, 1, None, 1), 1)(theta, x, design, mass)[0], theta, has_converged


def robust_fit(x: jax.Array, design: jax.Array, mass: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One column's coefficients under Student's t4 distribution, and success. Least squares would
    chase the heavy tail."""
    return minimise(_student_loss, jnp.zeros(2 * len(design), x.dtype), x, design, mass)


def _student_loss(theta: jax.Array, x: jax.Array, design: jax.Array, mass: jax.Array) -> jax.Array:
    z, log_scale = residuals(theta, x, design, mass)
    return (mass * (log_scale + (_ROBUST_DOF + 1) / 2 * jnp.log1p(z**2 / _ROBUST_DOF))).sum()


def centre_and_spread(
    x: AnyArray, is_present: AnyArray | None, neg_log_threshold: AnyArray | None
) -> tuple[AnyArray, AnyArray]:
    """Of each column's present values: the median, and a third of the 10 to 90% range.

    With a threshold they are that quantile, and the median excess over it.
    """
    xp, x = namespace(x, is_present, neg_log_threshold), stop_gradient(x)
    if is_present is None:
        ordered, last = xp.sort(x, axis=0), xp.full(x.shape[1], len(x) - 1)
    else:
        is_present = xp.broadcast_to(is_present, x.shape)
        ordered = xp.sort(xp.where(is_present, x, x.max(0)), axis=0)
        last = xp.maximum(is_present.sum(0) - 1, 0)
    low, centre, high, parts = last // 10, last // 2, last - last // 10, 3
    if neg_log_threshold is not None:
        low = centre = (last * xp.exp(-stop_gradient(neg_log_threshold))).astype(last.dtype)
        high, parts = (centre + last + 1) // 2, 1
    places = xp.stack([last * 0, low, centre, high, last])
    least, low, centre, high, most = xp.take_along_axis(ordered, places, axis=0)
    fallback = xp.where(most > least, (most - least) / 6, 1)
    return centre, xp.where(high > low, (high - low) / parts, fallback)
