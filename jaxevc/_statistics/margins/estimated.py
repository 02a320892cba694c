"""The margins that are estimated from the data, as one pure function."""

import jax
import jax.numpy as jnp

from ..._base.arrays import cast_floats
from ..._base.boundary import entry
from ..._base.validation import nan_unless
from .gev import GEV, gev_fit, gev_log_y
from .location_scale import design_matrix, location_and_log_scale, residuals, robust_fit
from .moving_tail import scaled_excesses
from .ranks import ranks_to_y, without_derivative
from .soft_ranks import with_soft_derivative


@entry(rows="x weights covariates", returns_rows=True)
def estimated_margins(
    x: jax.Array,
    weights: jax.Array | None,
    covariates: jax.Array | None,
    depth: jax.Array | None,
    *,
    margins: str,
) -> tuple[jax.Array, GEV | None, jax.Array]:
    """y, any GEV laws, and whether each column's fit converged. `weights` broadcast against x."""
    weights, covariates, depth = cast_floats((weights, covariates, depth), x.dtype)
    if margins == "rank":
        x, covariates = jax.tree.map(without_derivative, (x, covariates))
    cells = jnp.ones_like(x) if weights is None else jnp.broadcast_to(weights, x.shape)
    has_converged = jnp.ones(x.shape[1], bool)
    if covariates is not None and depth is not None:
        design, share = design_matrix(covariates, x), -jnp.expm1(-depth)
        x, has_converged = jax.vmap(scaled_excesses, (1, None, 1, None), (1, 0))(
            x, design, cells / cells.sum(0), share
        )
    elif margins == "gev" or covariates is not None:
        design, mass = design_matrix(covariates, x), cells / cells.sum(0)
        fit = gev_fit if margins == "gev" else robust_fit
        theta, has_converged = jax.vmap(fit, (1, None, 1))(x, design, mass)
        theta = nan_unless(has_converged[:, None], theta)
        x = jax.vmap(residuals, (0, 1, None, 1), 1)(theta, x, design, mass)[0]
    if margins == "gev":
        loc, log_scale = jax.vmap(location_and_log_scale, (0, None), 1)(theta, design)
        rows = 0 if covariates is None else slice(None)
        laws = GEV(loc[rows], jnp.exp(log_scale[rows]), theta[:, -1])
        y = nan_unless(has_converged.all(), jnp.exp(gev_log_y(x, laws.shape)))
        return y, laws, has_converged
    y = ranks_to_y(jax.lax.stop_gradient(x), weights)
    return (y if margins == "rank" else with_soft_derivative(y, x, cells != 0)), None, has_converged
