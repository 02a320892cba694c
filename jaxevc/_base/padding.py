"""Few rows and points are padded to standard counts, so that small calls share their programs.

The added rows have weight zero, and the added points repeat the last one.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .arrays import AnyArray
from .placement import is_small
from .versions import is_eager

_FEWEST_ROWS, _MOST_DOUBLED_ROWS, _MOST_PADDED_ROWS = 128, 1024, 4096
_MOST_PADDED_WORK = 2**22  # rows x points x coordinates


def run_padded(
    run: Callable, args: tuple, row_places: list[int], point_places: list[int], returns_rows: bool
) -> object:
    """run(*args), by way of standard shapes. The places are those of the arguments."""
    padded, n = list(args), _shape(args[row_places[0]])[0]
    for i in row_places:
        padded[i] = _with_absent_rows(args[i], standard_rows(n))
    shape = args[point_places[0]].shape[:-1] if point_places else (n,)
    count = math.prod(shape)
    for i in point_places:
        padded[i] = pad_rows(np.reshape(np.asarray(args[i]), (count, -1)), _standard_points(count))

    def trimmed(x: jax.Array) -> jax.Array:
        if not point_places and not (returns_rows and x.ndim > 1):
            return x
        return jax.device_put(np.asarray(x)[:count].reshape(shape + x.shape[1:]))

    return jax.tree.map(trimmed, run(*padded))


def pad_rows(x: AnyArray, length: int, fill: float | None = None) -> np.ndarray:
    """x with more rows: `fill`, or copies of the last. On a device, each length would compile."""
    x = np.asarray(x)
    result = np.empty((length, *x.shape[1:]), x.dtype)
    result[: len(x)], result[len(x) :] = x, x[-1] if fill is None else fill
    return result


def standard_rows(n: int) -> int:
    """A power of two, or for many rows at most an eighth more."""
    if n <= _MOST_DOUBLED_ROWS:
        return max(_FEWEST_ROWS, 1 << (n - 1).bit_length())
    return n + -n % (1 << n.bit_length() - 4)


def _standard_points(m: int) -> int:
    return 16 if m <= 16 else 256 if m <= 256 else m + -m % max(512, 1 << m.bit_length() - 3)


def _shape(rows: Any) -> tuple[int, int]:
    return rows.shape if hasattr(rows, "shape") else rows._shape


def _with_absent_rows(rows: Any, length: int) -> object:
    if hasattr(rows, "shape"):
        return pad_rows(rows, length, 0)
    return rows and rows._with_absent_rows(length)


def can_pad(args: tuple, row_place: int, point_places: list[int]) -> bool:
    n, dim = _shape(args[row_place])
    points = args[point_places[0]] if point_places else None
    if not 0 < n <= _MOST_PADDED_ROWS or (points is not None and not points.size):
        return False
    count = 16 * dim if points is None else _standard_points(points.size // points.shape[-1])
    is_light = standard_rows(n) * count * dim <= _MOST_PADDED_WORK
    return is_light and is_eager() and all(map(is_small, jax.tree.leaves(args)))
