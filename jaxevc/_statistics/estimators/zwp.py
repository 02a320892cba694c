"""Zhang, Wells and Peng's form of CFG, computed through their Z_ij."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import safe_log
from ..._base.winners import minimum
from ..._kernels import sum_over_rows
from ..sample import Rows


def zwp(rows: Rows, w: jax.Array, weights: jax.Array) -> jax.Array:
    return jnp.exp(sum_over_rows(_zwp_term, rows.mass, (-rows.g,), (w, weights), loops=True))


def _zwp_term(log_y: jax.Array, w: jax.Array, weights: jax.Array) -> jax.Array:
    """sum_j weights_j * int_0^{1 - w_j} (1[Z_j <= z] - z) / (z (1 - z)) dz, for one row."""
    log_rest = safe_log(_of_the_others(jnp.sum, w, 0))  # log(1 - w_j), without cancellation
    is_vertex = jnp.isinf(log_rest)  # where the range of integration is empty
    log_rest = jnp.where(is_vertex, 0, log_rest)
    log_others = _of_the_others(jnp.min, log_y - safe_log(w), np.inf)
    logit_z = jnp.where(is_vertex, 0, log_others - (log_y - log_rest))
    logit_limit = log_rest - safe_log(w)
    logit_capped = jnp.where(is_vertex, 0, minimum(logit_z, logit_limit))
    return (weights * (log_rest - logit_capped)).sum(0)


def _of_the_others(reduce: Callable[..., jax.Array], x: jax.Array, neutral: float) -> jax.Array:
    """For each coordinate j, `reduce` over the coordinates k != j."""

    def without(j: jax.Array) -> jax.Array:
        is_own = (jnp.arange(len(x)) == j).reshape(-1, *[1] * (x.ndim - 1))
        return reduce(jnp.where(is_own, neutral, x), axis=0)

    return jax.lax.map(jax.checkpoint(without), jnp.arange(len(x)))
