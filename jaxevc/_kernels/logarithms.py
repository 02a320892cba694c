"""Logarithms that XLA vectorises. In float64 on a CPU its own are one library call per value."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import standard_promotion

_ROOT_HALF = np.float64(np.sqrt(0.5)).view(np.int64)
_MANTISSA_BITS = 52


@jax.custom_jvp
def vector_log(x: jax.Array) -> jax.Array:
    """log x for positive, finite x, to a few units in the last place. NaN stays NaN."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    exponent, mantissa = _split(x)
    return _from_parts(exponent, (mantissa - 1) / (mantissa + 1), x)


@jax.custom_jvp
def vector_log1p(x: jax.Array) -> jax.Array:
    """log(1 + x) for finite x >= 0."""
    if x.dtype != jnp.float64:
        return jnp.log1p(x)
    exponent, mantissa = _split(1 + x)
    is_near = exponent == 0
    ratio = jnp.where(is_near, x, mantissa - 1) / jnp.where(is_near, x + 2, mantissa + 1)
    return _from_parts(exponent, ratio, x)


@vector_log.defjvp
@standard_promotion()
def _log_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    return vector_log(*primals), tangents[0] / primals[0]


@vector_log1p.defjvp
@standard_promotion()
def _log1p_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    return vector_log1p(*primals), tangents[0] / (1 + primals[0])


def _split(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """x = 2^exponent * mantissa, with the mantissa between sqrt(1/2) and sqrt(2)."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), x.dtype)
    return exponent.astype(jnp.int32).astype(x.dtype), mantissa


def _from_parts(exponent: jax.Array, ratio: jax.Array, x: jax.Array) -> jax.Array:
    """log mantissa = 2 atanh(ratio), whose series has converged after ten terms."""
    series = functools.reduce(lambda tail, k: 1 / k + ratio**2 * tail, range(19, 0, -2), 0 * x)
    return exponent * np.log(2) + 2 * ratio * series
