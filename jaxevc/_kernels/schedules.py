"""The ways to run one operation, and the choice among them by shapes, platform and devices.

Operands have shape (batch, k, n) and (batch, k, m).
"""

import functools
import math
import os
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from .._base import loops
from .operation import MAX_UNROLLED, Arrays, Operation
from .register_blocking import fit_one_kernel

Run = Callable[[Arrays, Arrays], jax.Array]

_STREAM_LENGTH = 2**15  # running sums per step: enough to occupy threads, few enough for the cache
_STREAM_LOADS = 48  # row coordinates per step; more would spill out of the registers
_UNTHREADED_PAIRS = 2**12
_TILE_PAIRS = 2**18
_TILE_ROWS = 2**12  # a longer dot product loses digits in float32
_DEVICE_TILE_VALUES = 2**25
_FUSED_PAIRS = 2**30  # dwarfs a launch, yet would fit in memory if a compiler did not fuse it
_FUSED_ROWS = 2**20
# For tests and benchmarks: `with forced_schedule("sweep")` uses it wherever it applies, and
# "dense" is the best CPU schedule short of a sweep. It is part of jit's cache key.
forced_schedule = jax.make_user_context(None)

# Dense pairs that cost as much as one level of a sweep, per row and per point, by dimension.
# benchmarks/speed/schedules.py checks the choices that follow.
_SWEEP_COST = {2: (80, 25), 3: (350, 120)}
_ACCELERATOR_DENSE_ADVANTAGE = 30  # a cautious guess: sorts and gathers gain less from a GPU
_FEWEST_STREAM_POINTS = 16
_FEWEST_STREAM_PAIRS = 2**17  # below this a tile is as quick, and compiles sooner


def stream(operation: Operation, rows: Arrays, points: Arrays) -> jax.Array:
    """CPU, many points: add a few rows at a time to running sums that stay in the cache."""
    (batch, _, n), m = rows[0].shape, points[0].shape[-1]
    step = min(n, 8, max(3, _STREAM_LOADS // coordinates(rows, points)))
    m_block = _even_share(m, _STREAM_LENGTH)
    batch_block = _even_share(batch, _STREAM_LENGTH // m_block)
    # Too few points to fill a step: run several stretches of rows side by side.
    lanes = _even_share(-(-n // step), _STREAM_LENGTH // (m_block * batch_block) // 4)

    def over_lanes(rows: Arrays, points: Arrays) -> jax.Array:
        stretches = tuple(x.reshape(len(x), lanes, step).swapaxes(0, 1) for x in rows)
        return jax.vmap(operation.stream, (0, None))(stretches, points)

    def over_rows(rows: Arrays, points: Arrays) -> jax.Array:
        return _sum_row_blocks(over_lanes, lanes * step, rows, points).sum(0).T

    return _map_blocks(over_rows, batch_block, m_block, rows, points)


def tiles(operation: Operation, rows: Arrays, points: Arrays) -> jax.Array:
    """CPU, anything else: store a cache-sized block of terms, then reduce it."""
    pairs = _TILE_PAIRS * 4 // max(4, coordinates(rows, points) if not operation.streams else 0)
    return _tiled(operation.tile, pairs, _TILE_ROWS, rows, points)


def fused(operation: Operation, rows: Arrays, points: Arrays) -> jax.Array:
    """Accelerators: one fused multiply-and-sum, which stores no pairs."""
    p = coordinates(rows, points)
    pairs = _FUSED_PAIRS if p <= operation.most_fused else _DEVICE_TILE_VALUES // p
    return _tiled(operation.fused, pairs, _FUSED_ROWS, rows, points)


def device_tiles(operation: Operation, rows: Arrays, points: Arrays) -> jax.Array:
    """Accelerators, where XLA may not fuse: tiles as large as is safe to store."""
    pairs = _DEVICE_TILE_VALUES // coordinates(rows, points)
    return _tiled(operation.tile, pairs, _TILE_ROWS, rows, points)


def sweep(operation: Operation, rows: Arrays, points: Arrays) -> jax.Array:
    """p = 2 and 3, large n and m: sort instead of visiting the pairs."""
    (batch, _, n), m = rows[0].shape, points[0].shape[-1]
    return _map_blocks(operation.sweep, _even_share(batch, 2**16 // (n + m)), m, rows, points)


def coordinates(rows: Arrays, points: Arrays) -> int:
    return max(x.shape[-2] for x in rows + points)


def _tiled(tile: Run, pairs: int, most_rows: int, rows: Arrays, points: Arrays) -> jax.Array:
    (batch, _, n), m = rows[0].shape, points[0].shape[-1]
    if batch * n * m <= _UNTHREADED_PAIRS:
        return _map_blocks(tile, batch, m, rows, points)
    n_block = _even_share(n, min(most_rows, pairs))
    m_block = _even_share(m, pairs // n_block)
    batch_block = _even_share(batch, pairs // (n_block * m_block))
    over_rows = functools.partial(_sum_row_blocks, tile, n_block)
    return _map_blocks(over_rows, batch_block, m_block, rows, points)


def _even_share(size: int, most: int) -> int:
    """A block length of about `most` or less that leaves little padding.

    XLA divides a loop among threads, and does not vectorise it unless it divides evenly: an odd
    length is four times slower on two cores. So round up to suit as many thread counts as is cheap.
    """
    length, grain = math.ceil(size / math.ceil(size / max(most, 1))), 1
    for threads in range(2, min(os.cpu_count() or 1, length) + 1):
        if math.lcm(grain, threads) <= max(2, length // 8):
            grain = math.lcm(grain, threads)
    return grain * math.ceil(length / grain)


def _split(x: jax.Array, axis: int, blocks: int, length: int, mode: str = "edge") -> jax.Array:
    """Pad `axis` to blocks * length and cut it, with the blocks along a new first axis."""
    padding = [(0, blocks * length - x.shape[axis] if i == axis else 0) for i in range(x.ndim)]
    x = jnp.pad(x, padding, mode).reshape(*x.shape[:axis], blocks, length, *x.shape[axis + 1 :])
    return jnp.moveaxis(x, axis, 0)


def _map_blocks(
    run: Run, batch_block: int, m_block: int, rows: Arrays, points: Arrays
) -> jax.Array:
    batch, _, m = points[0].shape

    def over_points(rows: Arrays, points: Arrays) -> jax.Array:
        if m_block == m:
            return run(rows, points)
        blocks = tuple(_split(x, 1, -(-m // m_block), m_block) for x in points)
        results = jax.lax.map(lambda block: run(rows, block), blocks)
        return results.swapaxes(0, 1).reshape(results.shape[1], -1)[:, :m]

    if batch == 1:
        return over_points(*jax.tree.map(lambda x: x[0], (rows, points)))[None]
    if batch_block == batch:
        return jax.vmap(over_points)(rows, points)
    count = -(-batch // batch_block)
    blocks = jax.tree.map(lambda x: _split(x, 0, count, batch_block), (rows, points))
    results = jax.lax.map(lambda block: jax.vmap(over_points)(*block), blocks)
    return results.reshape(-1, *results.shape[2:])[:batch]


def _sum_row_blocks(run: Run, length: int, rows: Arrays, points: Arrays) -> jax.Array:
    """Sum `run` over blocks of rows."""
    lengths = loop_lengths(-(-rows[0].shape[-1] // length), rows[0].dtype)
    blocks = tuple(
        _split(x, 1, math.prod(lengths), length, "edge" if i else "constant").reshape(
            *lengths, -1, length
        )
        for i, x in enumerate(rows)
    )
    one_block = tuple(jax.ShapeDtypeStruct(x.shape[-2:], x.dtype) for x in blocks)
    run = jax.jit(run)  # traced once for the shape and the loop
    zero = jnp.zeros_like(points[0], shape=jax.eval_shape(run, one_block, points).shape)
    return nested_sum(lambda block: run(block, points), blocks, len(lengths), zero)


def nested_sum(
    run: Callable[[Arrays], jax.Array], blocks: Arrays, depth: int, zero: jax.Array
) -> jax.Array:
    """Over the first `depth` axes, a loop for each: one long running sum drifts in float32."""
    if not depth:
        return run(blocks)
    return loops.scan(
        lambda done, block: (done + nested_sum(run, block, depth - 1, zero), None), zero, blocks
    )[0]


def loop_lengths(steps: int, dtype: np.dtype) -> list[int]:
    depth, lengths = math.ceil(math.log(steps, 2**16 if dtype == jnp.float64 else 2**6)), []
    for remaining in range(depth, 0, -1):
        lengths.append(math.ceil(steps ** (1 / remaining)))
        steps = -(-steps // lengths[-1])
    return lengths[::-1]


def evaluate(
    operation: Operation,
    rows: Arrays,
    points: Arrays,
    on_cpu: bool,
    devices: int,
    forced: str | None,
) -> jax.Array:
    """Run `operation` so that an axis sharded over the devices is never gathered.

    Each axis is cut into as many blocks as it can have shards, and the blocks are vmapped. Loops
    then run inside blocks, and only the final sum over row blocks communicates.
    """

    def run(rows: Arrays, points: Arrays) -> jax.Array:
        return _choose(operation, rows, points, on_cpu, forced)(operation, rows, points)

    if devices == 1:
        return run(rows, points)

    def cut(x: jax.Array) -> jax.Array:
        batch, k, size = x.shape
        batch_blocks, blocks = math.gcd(batch, devices), math.gcd(size, devices)
        return jnp.moveaxis(x.reshape(batch_blocks, -1, k, blocks, size // blocks), 3, 1)

    over_blocks = jax.vmap(jax.vmap(jax.vmap(run, (None, 0)), (0, None)))
    result = over_blocks(tuple(map(cut, rows)), tuple(map(cut, points))).sum(1)
    return jnp.moveaxis(result, 1, 3).reshape(len(rows[0]), result.shape[3], -1)


def _choose(
    operation: Operation, rows: Arrays, points: Arrays, on_cpu: bool, forced: str | None
) -> Callable[[Operation, Arrays, Arrays], jax.Array]:
    (batch, _, n), m, p = rows[0].shape, points[0].shape[-1], coordinates(rows, points)
    on_cpu = on_cpu and forced != "accelerator"
    if operation.sweeps and p in _SWEEP_COST:
        per_row, per_point = _SWEEP_COST[p]
        cost = (per_row * n + per_point * m) * n.bit_length()
        pays = n * m > cost * (1 if on_cpu else _ACCELERATOR_DENSE_ADVANTAGE)
        if forced == "sweep" or (pays and forced is None):
            return sweep
    unrolls = operation.streams and p <= MAX_UNROLLED
    if not on_cpu:
        # At one point, as for a coefficient, ranks often tie. A tile shares their derivative.
        unrolls &= not (operation.finds_argmax and min(n, m) == 1)
        is_fused = unrolls and fit_one_kernel(rows[1:] + points)
        return fused if is_fused else device_tiles
    pays = m >= _FEWEST_STREAM_POINTS and n > 1 and batch * n * m >= _FEWEST_STREAM_PAIRS
    if unrolls and forced != "tiles" and (pays or forced == "stream"):
        return stream
    return tiles
