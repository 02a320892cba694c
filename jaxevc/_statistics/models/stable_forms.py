"""Forms that keep the models' values and derivatives finite: log densities, and x^a at x = 0.

For p = 2 the copula's density is exp(y1 + y2 - l) (l_1 l_2 - l_12), where l is the stable tail
dependence function and subscripts are its derivatives. Under strong dependence the last factor
underflows, so it is worked out in logarithms. A has terms x^a on the faces of the simplex.
"""

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ..._base.jit import standard_promotion
from ..._base.minmax import minimum


def in_order(pair: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The lesser and the greater. At a tie, a symmetric function keeps all its derivatives."""
    is_ordered = pair[0] <= pair[1]
    return jnp.where(is_ordered, pair[0], pair[1]), jnp.where(is_ordered, pair[1], pair[0])


def log_weighted_sum(weights: jax.Array, logs: jax.Array) -> jax.Array:
    """log sum_i weights_i exp(logs_i), over the first axis. A zero weight has a derivative."""
    shift = jax.lax.stop_gradient(jnp.where(weights > 0, logs, -jnp.inf).max(0))
    return shift + jnp.log((weights * jnp.exp(minimum(logs - shift, 60))).sum(0))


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
