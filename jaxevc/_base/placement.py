"""Where data live, and when they move. Every workflow asks here, at each call.

Small data stay on the host, where NumPy needs no compiling. Large data go to the default device,
but only in a form that keeps their order and their ties.
"""

import os
from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import AnyArray, ArrayLike, as_floats, is_traced
from .versions import is_eager, untraced

_MOST_HOST_VALUES = 2**18
_MOST_FOLDED_VALUES = 2**12
_ROWS_FOR_ORIGIN = 1024
_FAR = 8  # times a column's spread; nearer to zero, float32 loses under one digit of it

# True for a CPU, False for an accelerator, and None until it is known. It is part of jit's key.
for_cpu = jax.make_user_context(None)


def runs_on_cpu(arrays: Sequence[object] = ()) -> bool:
    """Whether a call made now would: where its arrays are tied, or else on the default device."""
    tied = (
        next(iter(x.sharding.device_set))
        for x in arrays
        if isinstance(x, jax.Array) and not is_traced(x) and x.committed
    )
    device = next(tied, jax.config.values["jax_default_device"])
    return (getattr(device, "platform", device) or jax.default_backend()) == "cpu"


def is_for_cpu() -> bool:
    """Of the program that is being traced, or else of a call made now."""
    return runs_on_cpu() if for_cpu.value is None else for_cpu.value


def is_small(x: AnyArray) -> bool:
    """Whether x is concrete, short and tied to no device, so that NumPy may handle it."""
    if isinstance(x, jax.Array) and (is_traced(x) or x.committed):
        return False
    return np.size(x) <= _MOST_HOST_VALUES


def on_host_if_small(x: AnyArray) -> AnyArray:
    """For checks and other light work, which on a device would compile for every shape."""
    return np.asarray(x) if is_small(x) else x


def is_on_accelerator(x: AnyArray) -> bool:
    return isinstance(x, jax.Array) and not runs_on_cpu([x])


def is_due_on_accelerator(x: AnyArray) -> bool:
    """Whether x is on the host, and so large that the default device should sort it."""
    return isinstance(x, np.ndarray) and not is_small(x) and not runs_on_cpu()


def keeps_its_digits(x: AnyArray) -> bool:
    """On a device. Float64 does so only in JAX's 64-bit mode."""
    return x.dtype == jax.dtypes.canonicalize_dtype(x.dtype)


def origin_of(x: AnyArray) -> np.ndarray | None:
    """What to subtract from the columns of host data that lie too far from zero for float32.

    It is their median, which float32 holds exactly, and 0 for the other columns. None if all are 0.
    """
    if not isinstance(x, np.ndarray) or keeps_its_digits(x):
        return None
    ordered = np.sort(x[:: -(-len(x) // _ROWS_FOR_ORIGIN)], 0)
    places = np.maximum((ordered < np.inf).sum(0) - 1, 0) * np.array([[1], [5], [9]]) // 10
    low, median, high = np.take_along_axis(ordered, places, 0)
    with np.errstate(all="ignore"):
        is_far = abs(median) > _FAR * (high - low)
        origin = np.nan_to_num(np.where(is_far, median, 0).astype(np.float32), posinf=0, neginf=0)
    return origin if origin.any() else None


def to_accelerator(x: AnyArray) -> AnyArray:
    """The same values, there if they are due and none would be rounded."""
    return to_device(x) if is_due_on_accelerator(x) and keeps_its_digits(x) else x


def to_device(x: AnyArray) -> jax.Array:
    """Concrete values stay concrete even under jit, so that they can still be checked."""
    with untraced():
        return x if isinstance(x, jax.Array) else jax.device_put(x.copy(order="K"))


def in_working_precision(values: ArrayLike) -> AnyArray:
    """Real numbers in the dtype that JAX would give them, on the host if they are small."""
    array = as_floats(values)
    if not is_small(array):
        return as_array(array)
    with np.errstate(over="ignore"):
        return np.asarray(array, jax.dtypes.canonicalize_dtype(array.dtype))


def as_array(values: ArrayLike) -> jax.Array:
    """Real numbers as a JAX array. A Python scalar stays weakly typed, as in JAX."""
    if type(values) in (int, float):
        return jnp.asarray(float(cast(float, values)))
    array = as_floats(values)
    if isinstance(array, jax.Array):
        return array
    with np.errstate(over="ignore"):
        array = array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=True)
    return jax.device_put(unfoldable(array))


def unfoldable(x: AnyArray) -> AnyArray:
    """Hide a large constant of the caller's program, or XLA would sort it slowly as it compiles."""
    is_large = isinstance(x, np.ndarray | jax.Array) and x.size > _MOST_FOLDED_VALUES
    return jax.lax.optimization_barrier(x) if is_large and not (is_traced(x) or is_eager()) else x


def host_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # on Windows
        return 2**33


def device_memory() -> int:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or host_memory()
