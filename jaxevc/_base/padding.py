"""Small eager calls are padded to a few sizes, so that they share their compiled programs.

The padding and the trimming are done in NumPy: on a device they would compile for every size.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .arrays import AnyArray, is_small
from .versions import is_eager

_FEWEST_ROWS, _MOST_ROWS = 128, 1024
_MOST_WORK = 2**22  # rows x points x coordinates, after padding


def padded_rows(n: int) -> int:
    return max(_FEWEST_ROWS, 1 << (n - 1).bit_length())


def padded_points(m: int) -> int:
    if m <= 256:
        return 16 if m <= 16 else 256
    grain = max(512, 1 << (m.bit_length() - 3))
    return grain * math.ceil(m / grain)


def can_pad(arrays: Any, n: int, work_per_row: int) -> bool:
    """Whether the job is small, and every array can be had on the host."""
    is_light = n <= _MOST_ROWS and 0 < padded_rows(n) * work_per_row <= _MOST_WORK
    return is_light and is_eager() and all(map(is_small, jax.tree.leaves(arrays)))


def lengthened(x: AnyArray, length: int, fill: float | None = None) -> np.ndarray:
    """x with more rows: `fill`, or copies of the last."""
    x = np.asarray(x)
    result = np.empty((length, *x.shape[1:]), x.dtype)
    result[: len(x)], result[len(x) :] = x, x[-1] if fill is None else fill
    return result


def on_padded_points(function: Callable[..., Any], *per_point: AnyArray) -> Any:
    """function(*per_point), with one entry per point in and out, by way of a standard count."""
    shape = per_point[0].shape[:-1]
    count = math.prod(shape)

    def trimmed(x: jax.Array) -> jax.Array:
        return jax.device_put(np.asarray(x)[:count].reshape(shape + x.shape[1:]))

    padded = (lengthened(np.asarray(x).reshape(count, -1), padded_points(count)) for x in per_point)
    return jax.tree.map(trimmed, function(*padded))
