"""Array types and the few operations that must treat host and device arrays alike."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, Protocol, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .versions import Tracer

T = TypeVar("T")


class HoldsArray(Protocol):
    def __array__(self) -> np.ndarray: ...


# What users may pass: numbers, nested lists, arrays, data frames, labelled arrays, a `Table`.
ArrayLike: TypeAlias = HoldsArray | Sequence[object] | float
# A NumPy array on the host, or a JAX array or tracer.
AnyArray: TypeAlias = jax.Array | np.ndarray
A = TypeVar("A", bound=AnyArray)
Flags: TypeAlias = AnyArray | np.bool_ | bool

Scalar: TypeAlias = Float[jax.Array, ""]
PerRow: TypeAlias = Float[jax.Array, " n"]
PerCell: TypeAlias = Float[jax.Array, "n p"]
PerPair: TypeAlias = Float[jax.Array, "p p"]
PerPoint: TypeAlias = Float[jax.Array, "*points"]
OnSimplex: TypeAlias = Float[jax.Array, "*points p"]

_MOST_UNROLLED = 12


@contextmanager
def standard_promotion() -> Iterator[None]:
    """NumPy's rules of promotion, which our formulas assume, whatever the caller has set."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def is_traced(*values: object) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(values))


def is_readable(x: object) -> bool:
    """Whether this process can read x now."""
    leaves = jax.tree.leaves(x)
    return not is_traced(leaves) and all(getattr(y, "is_fully_addressable", True) for y in leaves)


def stop_gradient(x: A) -> A:
    return x if namespace(x) is np else jax.lax.stop_gradient(x)


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any array is JAX's, else `numpy`, which keeps float64 in float32 mode."""
    return jnp if any(isinstance(array, jax.Array) for array in jax.tree.leaves(arrays)) else np


def as_floats(values: ArrayLike) -> AnyArray:
    """Real numbers in at least single precision, left on the side where they are."""
    on_device = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values))
    array = _stacked(values) if on_device else unmasked(values)
    if jnp.iscomplexobj(array):
        raise ValueError("Got complex numbers; pass real ones.")
    if not jnp.issubdtype(array.dtype, jnp.floating):
        return array.astype(float)
    if array.dtype.itemsize < 4:
        return array.astype("float32")
    # Long doubles and a foreign byte order, which JAX does not take.
    return array if on_device else array.astype(f"f{min(array.dtype.itemsize, 8)}", copy=False)


def _stacked(values: ArrayLike) -> jax.Array:
    with jax.numpy_dtype_promotion("standard"):
        return values if isinstance(values, jax.Array) else jnp.asarray(values)


def unmasked(values: Any) -> np.ndarray:
    """A NumPy array, with NaN for whatever is masked: in an array, a list or a netCDF variable."""
    if isinstance(values, list | tuple) and _holds_masks(values):
        return np.array([unmasked(each) for each in values])
    array = np.asanyarray(values[...] if hasattr(values, "ncattrs") else values)
    if np.ma.is_masked(array):
        return np.where(np.ma.getmaskarray(array), np.nan, np.ma.getdata(array))
    return np.asarray(array)


def _holds_masks(values: Sequence[object]) -> bool:
    return any(
        _holds_masks(each)
        if isinstance(each, list | tuple)
        else isinstance(each, np.ma.MaskedArray) or hasattr(each, "ncattrs")
        for each in values
        if type(each) is not float
    )


def common_dtype(*arrays: object) -> np.dtype:
    """Of the floating-point leaves."""
    leaves = [
        x for x in jax.tree.leaves(arrays) if jnp.issubdtype(jnp.result_type(x), jnp.floating)
    ]
    with jax.numpy_dtype_promotion("standard"):
        return jnp.result_type(*leaves)


def cast_floats(tree: T, dtype: np.dtype) -> T:
    def converted(x: AnyArray) -> AnyArray:
        return x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(converted, tree)


def promoted(*trees: Any) -> Any:
    return cast_floats(trees, common_dtype(trees))


def effective_count(weights: A, squares: A | None = None) -> A:
    """Kish's number of equal weights that would give the same variance, along the last axis."""
    return cast(A, weights.sum(-1) ** 2 / (weights**2 if squares is None else squares).sum(-1))


def matmul(a: AnyArray, b: AnyArray) -> jax.Array:
    """a @ b. By default GPUs would round float32 factors to TF32, and TPUs to bfloat16."""
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def inner(a: jax.Array, b: jax.Array) -> jax.Array:
    """sum_j a[..., j] * b[..., j]. jaxlib 0.10.2 miscompiles it as a sum of a broadcast product."""
    if (size := a.shape[-1]) > _MOST_UNROLLED:
        return jnp.einsum("...j,...j->...", a, b, precision=jax.lax.Precision.HIGHEST)
    return functools.reduce(jnp.add, (a[..., j] * b[..., j] for j in range(size)))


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


@jax.custom_jvp
def safe_product(x: jax.Array, reciprocal: jax.Array) -> jax.Array:
    """x * reciprocal for x > 0, with derivative zero where the reciprocal is infinite."""
    return x * reciprocal


@safe_product.defjvp
@jax.numpy_rank_promotion("allow")
def _safe_product_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    def where_finite(x: jax.Array, reciprocal: jax.Array) -> jax.Array:
        is_infinite = jnp.isinf(reciprocal)
        return jnp.where(is_infinite, jnp.inf, x * jnp.where(is_infinite, 0, reciprocal))

    return jax.jvp(where_finite, primals, tangents)


def safe_sqrt(x: jax.Array) -> jax.Array:
    """sqrt(max(x, 0)), with derivative zero at zero. NaN stays NaN."""
    is_zero = x <= 0
    return jnp.where(is_zero, 0, jnp.sqrt(jnp.where(is_zero, 1, x)))
