"""The choice of schedule, from the shapes, the platform and the number of devices."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from . import schedules
from .operation import MAX_UNROLLED, Arrays, Operation
from .register_blocking import fit_one_kernel

# For tests and benchmarks: `with forced_schedule("sweep")` uses it wherever it applies, and
# "dense" is the best CPU schedule short of a sweep. It is part of jit's cache key.
forced_schedule = jax.make_user_context(None)

# Dense pairs that cost as much as one level of a sweep, per row and per point, by dimension.
# benchmarks/schedules.py checks the choices that follow.
_SWEEP_COST = {2: (80, 25), 3: (350, 120)}
_ACCELERATOR_DENSE_ADVANTAGE = 30  # a cautious guess: sorts and gathers gain less from a GPU
_FEWEST_STREAM_POINTS = 16
_FEWEST_STREAM_PAIRS = 2**17  # below this a tile is as quick, and compiles sooner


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
    (batch, _, n), m, p = rows[0].shape, points[0].shape[-1], schedules.coordinates(rows, points)
    on_cpu = on_cpu and forced != "accelerator"
    if operation.sweeps and p in _SWEEP_COST:
        per_row, per_point = _SWEEP_COST[p]
        cost = (per_row * n + per_point * m) * n.bit_length()
        pays = n * m > cost * (1 if on_cpu else _ACCELERATOR_DENSE_ADVANTAGE)
        if forced == "sweep" or (pays and forced is None):
            return schedules.sweep
    unrolls = operation.streams and p <= MAX_UNROLLED
    if not on_cpu:
        is_fused = unrolls and fit_one_kernel(rows[1:] + points)
        return schedules.fused if is_fused else schedules.device_tiles
    pays = m >= _FEWEST_STREAM_POINTS and n > 1 and batch * n * m >= _FEWEST_STREAM_PAIRS
    if unrolls and forced != "tiles" and (pays or forced == "stream"):
        return schedules.stream
    return schedules.tiles
