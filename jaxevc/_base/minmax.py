"""Maxima and minima whose derivatives do not find the argmax by equality.

JAX's own ask which operand equals the result. XLA may compute one value twice and round the two
differently, and then none does. Here, whatever is within rounding of the best shares with it.
"""

import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from .arrays import AnyArray, standard_promotion

TIED_WITHIN = 8  # units of rounding


def _reaches(x: jax.Array, best: jax.Array) -> jax.Array:
    return x >= best * (1 - jnp.sign(best) * TIED_WITHIN * jnp.finfo(best.dtype).eps)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _better(is_larger: bool, a: jax.Array, b: jax.Array) -> jax.Array:
    return jax.lax.max(a, b) if is_larger else jax.lax.min(a, b)


@functools.partial(_better.defjvp, symbolic_zeros=True)
@standard_promotion()
def _better_jvp(is_larger: bool, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    a, b = primals if is_larger else primals[::-1]
    is_max = _reaches(a, b), _reaches(b, a)
    share = jnp.where(is_max[0] & is_max[1], 0.5, 1).astype(a.dtype)
    changes = [
        jnp.where(own, share, 0) * change
        for own, change in zip(is_max, tangents, strict=True)
        if not isinstance(change, jax.custom_derivatives.SymbolicZero)
    ]
    return _better(is_larger, *primals), functools.reduce(jnp.add, changes)


@functools.partial(jax.jit, static_argnums=0, inline=True)  # traced once for each shape
def _better_of(is_larger: bool, a: ArrayLike, b: ArrayLike) -> jax.Array:
    dtype = jnp.result_type(a, b)
    return _better(is_larger, *(x.astype(dtype) for x in jnp.broadcast_arrays(a, b)))


maximum, minimum = functools.partial(_better_of, True), functools.partial(_better_of, False)


def clip(x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> jax.Array:
    return minimum(maximum(x, lower), upper)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _largest(x: jax.Array, axis: int) -> jax.Array:
    return jnp.max(x, axis)


@_largest.defjvp
@standard_promotion()
def _largest_jvp(axis: int, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    x, (change,) = jnp.asarray(primals[0]), tangents
    best, places = _largest(x, axis), jax.lax.broadcasted_iota(jnp.int32, x.shape, axis)
    # Near zero, rounding is not relative to the best. So one maximum is known by its place.
    is_max = _reaches(x, jnp.expand_dims(best, axis)) | (
        places == jnp.argmax(x, axis, keepdims=True)
    )
    shares = is_max.astype(x.dtype) / is_max.sum(axis, x.dtype, keepdims=True)
    return best, (shares * change).sum(axis)


def amax(x: AnyArray, axis: int | None = None, keepdims: bool = False) -> jax.Array:
    if axis is None:
        return _largest(jnp.ravel(x), 0)
    best = _largest(jnp.asarray(x), axis % x.ndim)
    return jnp.expand_dims(best, axis) if keepdims else best


def amin(x: AnyArray, axis: int | None = None, keepdims: bool = False) -> jax.Array:
    return -amax(-x, axis, keepdims)
