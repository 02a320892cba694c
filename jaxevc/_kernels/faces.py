"""Points grouped by the face of the simplex that they lie on, for work that depends on the face."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, T, is_traced
from .._base.minmax import amax
from .maps import Peak, scan_blocks

_LONGEST_BLOCK = 64


class Faces(NamedTuple):
    """For each size k of face: column numbers (blocks, k), and points (blocks, length, k).

    The points of a block are positive in the same coordinates.
    """

    groups: tuple[tuple[AnyArray, AnyArray], ...]
    places: AnyArray  # (...): where each point went, counting through all the groups


def by_face(w: AnyArray | Faces) -> Faces:
    """Concrete points keep only their faces' coordinates. Traced ones each stand alone."""
    if isinstance(w, Faces):
        return w
    dim = w.shape[-1]
    if is_traced(w) or not w.size:
        each = w.reshape(-1, 1, dim)
        columns = np.broadcast_to(np.arange(dim), (len(each), dim))
        return Faces(((columns, each),), np.arange(len(each)).reshape(w.shape[:-1]))
    flat = np.asarray(w).reshape(-1, dim)
    counts = (flat > 0).sum(1)
    # A few sizes only, since each compiles apart.
    sizes = np.where(counts <= 4, np.maximum(counts, 2), 2 ** np.ceil(np.log2(counts)).astype(int))
    sizes = np.full_like(sizes, max(sizes)) if dim <= 4 else sizes
    groups, index, used = [], np.empty(len(flat), int), 0
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        columns, points, place = _blocks(flat[chosen], min(size, dim))
        groups.append((columns, points))
        index[chosen], used = used + place, used + points[..., 0].size
    return Faces(tuple(groups), index.reshape(w.shape[:-1]))


def _blocks(w: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    _, face, counts = np.unique(
        np.packbits(w > 0, 1), axis=0, return_inverse=True, return_counts=True
    )
    order = np.argsort(face.ravel(), kind="stable")
    length = min(_LONGEST_BLOCK, 1 << (len(w) // len(counts)).bit_length() - 1)
    padded = -(-counts // length) * length
    place = np.empty(len(w), int)
    place[order] = np.arange(len(w)) + np.repeat(
        np.cumsum(padded - counts) - padded + counts, counts
    )
    source = np.repeat(order[np.cumsum(counts) - 1], padded)
    source[place] = np.arange(len(w))
    points = w[source].reshape(-1, length, w.shape[1])
    columns = np.sort(np.argsort(points[:, 0] <= 0, axis=1, kind="stable")[:, :size], axis=1)
    return columns, np.take_along_axis(points, columns[:, None], 2), place


def map_faces(
    function: Callable[[jax.Array, jax.Array], tuple[T, Peak]],
    faces: Faces,
    cost: Callable[[int], int],
) -> tuple[T, Peak]:
    """As `map_blocks`, for function(columns, points). `cost(k)` is for one point."""
    parts, peaks = [], []
    for columns, points in faces.groups:
        values, peak = scan_blocks(
            lambda blocks: _with_common_peak(jax.vmap(function)(*blocks)),
            (jnp.asarray(columns), jnp.asarray(points)),
            cost(points.shape[2]) * points.shape[1],
        )
        parts.append(jax.tree.map(jnp.ravel, values))
        peaks.append(peak)
    values = jax.tree.map(lambda *x: jnp.concatenate(x)[faces.places], *parts)
    return values, jax.tree.map(lambda *x: amax(jnp.stack(x), 0), *peaks)


def _with_common_peak(results: tuple[T, Peak]) -> tuple[T, Peak]:
    return results[0], jax.tree.map(lambda x: amax(jnp.pad(x, ((0, 1), (0, 0))), 0), results[1])
