"""Powers of zero, whose derivatives on a face of the simplex may be zero, finite or infinite."""

import jax
import jax.numpy as jnp

from .arrays import standard_promotion
from .versions import Primitive, ad, batching, mlir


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
    return _power(x, a), jnp.where((a > 0) & (a < 1), _times_infinity.bind(dx), slope * dx)


def _infinite_unless_zero(x: jax.Array) -> jax.Array:
    return jnp.where(x == 0, 0, jnp.where(x > 0, jnp.inf, -jnp.inf)).astype(x.dtype)


# A plain product would be NaN for a tangent of zero, and so spoil the derivatives along the face.
_times_infinity = Primitive("jaxevc_times_infinity")
_times_infinity.def_impl(_infinite_unless_zero)
_times_infinity.def_abstract_eval(lambda x: x)
mlir.register_lowering(
    _times_infinity, mlir.lower_fun(_infinite_unless_zero, multiple_results=False)
)
ad.deflinear2(_times_infinity, lambda dy, _: [_times_infinity.bind(dy)])
batching.primitive_batchers[_times_infinity] = lambda x, axes: (_times_infinity.bind(*x), axes[0])
