"""Maps over points in bounded memory, for work that is not a plain sum over rows.

The size of a batch depends on the platform. Work that depends on the face of the simplex that a
point lies on is batched by face.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base import loops
from .._base.arrays import AnyArray, T, is_traced
from .._base.minmax import amax, maximum
from .._base.placement import for_cpu, is_for_cpu
from .._base.versions import is_eager
from .schedules import forced_schedule

CPU_CHUNK = 2**19  # values to work on at a time: they fit the cache
_ACCELERATOR_CHUNK = 10**8
# The largest of some non-negative statistics over the points, where they are wanted.
SupStatistic = jax.Array | None

_LANES = 8
_WIDE_BLOCK = 16
_LONGEST_BLOCK = 64


def per_platform(function: Callable[[bool], T]) -> T:
    """function(on_cpu). Inside a user's jit both are traced, and lowering keeps the right one."""
    if forced_schedule.value == "accelerator":
        return function(False)
    if for_cpu.value is not None or is_eager():
        return function(is_for_cpu())

    def branch(on_cpu: bool) -> Callable[[], T]:
        def run() -> T:
            with for_cpu(on_cpu):
                return function(on_cpu)

        return run

    return jax.lax.platform_dependent(cpu=branch(True), default=branch(False))


def chunk_values(on_cpu: bool) -> int:
    return CPU_CHUNK if on_cpu else _ACCELERATOR_CHUNK


def chunk_values_here() -> int:
    """For a loop that the host drives, on the default device."""
    return chunk_values(is_for_cpu())


def map_points(function: Callable[[jax.Array], T], points: jax.Array, cost: int) -> T:
    """Apply `function` to each row of `points` (..., k). One call holds about `cost` values."""
    return map_blocks(lambda block: (jax.vmap(function)(block), None), points, cost)[0]


def map_blocks(
    function: Callable[[jax.Array], tuple[T, SupStatistic]], points: jax.Array, cost: int
) -> tuple[T, SupStatistic]:
    """The values at all the points (..., k), and the maximum of the blocks' sup statistics."""
    values, sup = scan_blocks(function, points.reshape(-1, points.shape[-1]), cost)
    return jax.tree.map(lambda x: x.reshape(points.shape[:-1] + x.shape[1:]), values), sup


def map_items(function: Callable[..., T], items: tuple, cost: int) -> T:
    """function(*item) along the first axis of a pytree."""
    return scan_blocks(lambda block: (jax.vmap(function)(*block), None), items, cost)[0]


def scan_blocks(
    function: Callable[..., tuple[T, SupStatistic]], items: object, cost: int
) -> tuple[T, SupStatistic]:
    """`map_blocks` along the first axis of a pytree."""
    if len(jax.tree.leaves(items)[0]) <= max(1, CPU_CHUNK // cost):
        return function(items)
    return per_platform(lambda on_cpu: _scan_blocks(function, items, cost, on_cpu))


def _scan_blocks(function: Callable, items: object, cost: int, on_cpu: bool) -> tuple:
    count, most = len(jax.tree.leaves(items)[0]), max(1, chunk_values(on_cpu) // cost)
    if count <= most:
        return function(items)
    if on_cpu:
        # Whole vectors matter more than the cache.
        most = max(most, min(_WIDE_BLOCK, 16 * CPU_CHUNK // cost // _LANES * _LANES))
    # Every step spans the shards that the items may have, and is no larger for that.
    spans = math.gcd(count, jax.device_count())
    shards = max(k for k in range(1, min(most, spans) + 1) if spans % k == 0)
    length = count // shards
    chunk = math.ceil(length / math.ceil(length / (most // shards)))
    chunk += -chunk % (_LANES // math.gcd(_LANES, shards)) if most >= _LANES else 0
    steps = math.ceil(length / chunk)

    def cut(x: jax.Array) -> jax.Array:
        padding = [(0, 0), (0, steps * chunk - length)] + [(0, 0)] * (x.ndim - 1)
        padded = jnp.pad(x.reshape(shards, length, *x.shape[1:]), padding, "edge")
        return padded.reshape(shards, steps, -1).swapaxes(0, 1).reshape(steps, -1, *x.shape[1:])

    def restore(x: jax.Array) -> jax.Array:
        rest = x.shape[2:]
        x = x.reshape(steps, shards, chunk, *rest).swapaxes(0, 1)
        return x.reshape(shards, -1, *rest)[:, :length].reshape(-1, *rest)

    run = jax.jit(jax.checkpoint(function))  # traced once for the shapes and the loop

    def step(top: SupStatistic, block: object) -> tuple:
        values, sup = run(block)
        return jax.tree.map(maximum, top, sup), values

    blocks = jax.tree.map(cut, items)
    like = jax.eval_shape(run, jax.tree.map(lambda x: x[0], blocks))[1]
    values: object
    top, values = loops.scan(step, jax.tree.map(jnp.zeros_like, like), blocks)
    return jax.tree.map(restore, values), top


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
    function: Callable[[jax.Array, jax.Array], tuple[T, SupStatistic]],
    faces: Faces,
    cost: Callable[[int], int],
) -> tuple[T, SupStatistic]:
    """As `map_blocks`, for function(columns, points). `cost(k)` is for one point."""
    parts, sups = [], []
    for columns, points in faces.groups:
        values, sup = scan_blocks(
            lambda blocks: _with_common_sup(jax.vmap(function)(*blocks)),
            (jnp.asarray(columns), jnp.asarray(points)),
            cost(points.shape[2]) * points.shape[1],
        )
        parts.append(jax.tree.map(jnp.ravel, values))
        sups.append(sup)
    values = jax.tree.map(lambda *x: jnp.concatenate(x)[faces.places], *parts)
    return values, jax.tree.map(lambda *x: amax(jnp.stack(x), 0), *sups)


def _with_common_sup(results: tuple[T, SupStatistic]) -> tuple[T, SupStatistic]:
    return results[0], jax.tree.map(lambda x: amax(jnp.pad(x, ((0, 1), (0, 0))), 0), results[1])
