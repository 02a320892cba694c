"""Chi-bar, which tends to 1 if dependence lasts into the far tail, and to less if it fades."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from ..._base.jit import compiled
from ..._kernels import map_points


class ChiBar(NamedTuple):
    """Each has the shape of the thresholds. The limits assume independent rows."""

    estimate: jax.Array
    lower: jax.Array
    upper: jax.Array


@compiled()
def chi_bar_at(thresholds: jax.Array, y: jax.Array, level: jax.Array) -> ChiBar:
    n, dim = y.shape
    # Rounded back to the ranks from the top, since `log` is far from exact on older TPUs.
    places = jnp.round(-2 * (n + 1) * jnp.expm1(-y)) / 2

    def at(u: jax.Array) -> ChiBar:
        limit = (n + 1) * (1 - u - jnp.finfo(y.dtype).eps)
        exceeds = places < limit
        count = exceeds.sum(1).astype(y.dtype)
        # Ties change how many exceed in a column. A row or two is noise, and stays as in evd.
        own, untied = exceeds.sum(0).astype(y.dtype), jnp.ceil(limit) - 1
        surplus = jnp.where(abs(own - untied) > 2, jnp.maximum(own, 1) / jnp.maximum(untied, 1), 1)
        both = count * (count - 1) / (dim * (dim - 1)) + 0 * y.sum(1)
        share, log_rest = both.mean(), jnp.log1p(-u[0]) + jnp.log(surplus).mean().astype(y.dtype)
        estimate = jnp.where(share > 0, 2 * log_rest / jnp.log(share) - 1, jnp.nan)
        slope = 2 * log_rest / (share * jnp.log(share) ** 2)
        margin = slope * ndtri((1 - level) / 2) * jnp.sqrt(both.var() / n)
        return ChiBar(estimate, estimate - margin, estimate + margin)

    return map_points(at, thresholds[..., None], y.size)
