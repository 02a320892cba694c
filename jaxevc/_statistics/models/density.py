"""What the models' log densities share. For p = 2, c = exp(y1 + y2 - l) (l_1 l_2 - l_12).

Here l is the stable tail dependence function, and subscripts are its derivatives. Under strong
dependence the last factor underflows off the diagonal, so it is worked out in logarithms.
"""

import jax
import jax.numpy as jnp

from ..._base.minmax import minimum


def in_order(pair: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The lesser and the greater. At a tie, a symmetric function keeps all its derivatives."""
    is_ordered = pair[0] <= pair[1]
    return jnp.where(is_ordered, pair[0], pair[1]), jnp.where(is_ordered, pair[1], pair[0])


def log_weighted_sum(weights: jax.Array, logs: jax.Array) -> jax.Array:
    """log sum_i weights_i exp(logs_i), over the first axis. A zero weight has a derivative."""
    shift = jax.lax.stop_gradient(jnp.where(weights > 0, logs, -jnp.inf).max(0))
    return shift + jnp.log((weights * jnp.exp(minimum(logs - shift, 60))).sum(0))
