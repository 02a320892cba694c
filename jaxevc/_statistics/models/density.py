"""The density of a bivariate extreme-value copula: exp(y1 + y2 - l) (l_1 l_2 - l_12)."""

import jax
import jax.numpy as jnp

from ..._base.winners import maximum
from ..._kernels import vector_log
from ..dependence import DependenceFunction


def log_density(dependence: DependenceFunction, log_y: jax.Array) -> jax.Array:
    """At points (p, n). A model may have a closed form, which keeps its digits in the corners."""
    if hasattr(dependence, "_log_density"):
        return dependence._log_density(log_y)
    return by_differentiation(dependence, log_y)


def by_differentiation(dependence: DependenceFunction, log_y: jax.Array) -> jax.Array:
    y = jnp.exp(log_y).T
    first, second = (jnp.broadcast_to(unit, y.shape) for unit in jnp.eye(2, dtype=y.dtype))
    (value, in_first), (in_second, in_both) = jax.jvp(
        lambda y: jax.jvp(dependence._stdf, (y,), (first,)), (y,), (second,)
    )
    return y.sum(1) - value + floored_log(in_first * in_second - in_both)


def floored_log(x: jax.Array) -> jax.Array:
    """Of a density's factor, which may have underflowed or cancelled."""
    return vector_log(maximum(x, jnp.finfo(x.dtype).tiny))
