"""Powers of zero, whose derivatives on a face of the simplex may be zero, finite or infinite."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from .arrays import standard_promotion
from .versions import elementwise_linear


def is_zero(x: jax.Array) -> jax.Array:
    return x < jnp.finfo(x.dtype).tiny


def power_at_zero(x: jax.Array, exponent: jax.Array) -> jax.Array:
    """x^exponent where x is 0, and 0 elsewhere. Its derivatives in x are 0, finite or infinite."""
    exponent = jax.lax.stop_gradient(jnp.where(is_zero(x), exponent, 0)).astype(x.dtype)
    return jnp.where(is_zero(x), _power(x, exponent), 0)


@jax.custom_jvp
def _power(x: jax.Array, exponent: jax.Array) -> jax.Array:
    return jnp.where(exponent == 0, 1, jnp.zeros_like(x))


@_power.defjvp
@standard_promotion()
def _power_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    (x, a), dx = primals, tangents[0]
    slope = jnp.where(a >= 1, a * _power(x, jnp.maximum(a - 1, 0)), 0)
    return _power(x, a), jnp.where((a > 0) & (a < 1), _times_infinity(dx), slope * dx)


def _infinite_unless_zero(x: jax.Array) -> jax.Array:
    return jnp.where(x == 0, 0, jnp.where(x > 0, jnp.inf, -jnp.inf)).astype(x.dtype)


# A plain product would be NaN for a tangent of zero, and so spoil the derivatives along the face.
_times_infinity: Callable = elementwise_linear(
    "jaxevc_times_infinity", _infinite_unless_zero, lambda dy: _times_infinity(dy)
)
