"""Array types and the few operations that must treat host and device arrays alike."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

# Whatever NumPy or JAX can turn into an array: arrays, nested lists, data frames.
ArrayLike: TypeAlias = Any
# A NumPy array on the host, or a JAX array or tracer.
AnyArray: TypeAlias = Any


def is_traced(*values: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def namespace(*arrays: AnyArray) -> Any:
    """`jax.numpy` if any array is JAX's, else `numpy`, which keeps float64 in float32 mode."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def as_floats(values: ArrayLike) -> AnyArray:
    """Real numbers in at least single precision, left on the side where they are."""
    on_device = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values))
    array = jnp.asarray(values) if on_device else np.asarray(values)
    if jnp.iscomplexobj(array):
        raise ValueError("Got complex numbers; pass real ones.")
    if not jnp.issubdtype(array.dtype, jnp.floating):
        return array.astype(float)
    return array.astype("float32") if array.dtype.itemsize < 4 else array


def to_device(values: ArrayLike) -> jax.Array:
    """Real numbers as a JAX array. A Python scalar stays weakly typed, as in JAX."""
    if type(values) in (int, float):
        return jnp.asarray(float(values))
    array = as_floats(values)
    if isinstance(array, jax.Array):
        return array
    with np.errstate(over="ignore"):
        return jax.device_put(array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=True))


def matmul(a: jax.Array, b: jax.Array) -> jax.Array:
    """a @ b. By default GPUs would round float32 factors to TF32, and TPUs to bfloat16."""
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def inverse_permutation(permutation: jax.Array) -> jax.Array:
    position = jnp.arange(len(permutation), dtype=permutation.dtype)
    return jnp.zeros_like(permutation).at[permutation].set(position, unique_indices=True)


def safe_log(x: jax.Array) -> jax.Array:
    """log x, which is -inf with derivative zero at x = 0."""
    is_zero = x < jnp.finfo(x.dtype).tiny
    return jnp.where(is_zero, -jnp.inf, jnp.log(jnp.where(is_zero, 1, x)))


def safe_reciprocal(x: jax.Array) -> jax.Array:
    """1 / x for x >= 0, with derivative zero where x is so small that 1 / x^2 would overflow."""
    is_zero = x < jnp.finfo(x.dtype).tiny
    is_small = x < np.sqrt(jnp.finfo(x.dtype).tiny)
    flat = jnp.where(is_zero, jnp.inf, 1 / jax.lax.stop_gradient(x))
    return jnp.where(is_small, flat, 1 / jnp.where(is_small, 1, x))


def safe_product(x: jax.Array, reciprocal: jax.Array) -> jax.Array:
    """x * reciprocal for x > 0, with derivative zero where the reciprocal is infinite."""
    is_infinite = jnp.isinf(reciprocal)
    return jnp.where(is_infinite, jnp.inf, x * jnp.where(is_infinite, 0, reciprocal))


def safe_sqrt(x: jax.Array) -> jax.Array:
    """sqrt(max(x, 0)), with derivative zero at zero. NaN stays NaN."""
    is_zero = x <= 0
    return jnp.where(is_zero, 0, jnp.sqrt(jnp.where(is_zero, 1, x)))
