"""The samples of a Monte Carlo study: drawn, measured and summed in chunks, on any devices."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jax.tree_util import Partial

from .._base.arrays import AnyArray, ArrayLike, as_array, as_floats, in_working_precision
from .._base.boundary import entry
from .._base.keys import batchable
from .._base.progress import progress_bar
from .._base.validation import as_count, as_points, check_choice, guard
from .._base.versions import is_eager
from .._kernels import chunk_values_here
from .._statistics import moments
from .._statistics.margins.ranks import ranks_to_y
from .._statistics.models.model import Model
from .._statistics.sample import Sample

Draw = Callable[[jax.Array, int], ArrayLike]


class _Plan(NamedTuple):
    n: int
    margins: str
    measure: Any
    chunk: int
    mesh: Mesh | None


class Design(NamedTuple):
    source: Model | Partial
    w: AnyArray
    n: int
    truth: jax.Array
    margins: str

    @classmethod
    def of(
        cls, source: Any, w: ArrayLike, n: int, truth: Any, margins: str | None, usual: str
    ) -> "Design":
        """The `usual` margins are a model's default."""
        n, is_model = as_count("n", n, 2), isinstance(source, Model)
        margins = margins or (usual if is_model else "rank")
        check_choice("margins", margins, ("known", "rank") if is_model else ("rank",))
        if is_model:
            # A parameter given as a Python float would compile apart from one given as an array.
            dim, dtype = source.dim, source._dtype
            source = jax.tree.map(lambda x: jnp.asarray(x).astype(dtype), source._checked())
        elif not callable(source) or truth is None:
            raise ValueError(
                "model must be one of jaxevc.models, or a function draw(key, n) together with "
                "truth=, its A at w. For a fit, pass fit.project()."
            )
        else:
            source = source if isinstance(source, Partial) else Partial(source)
            dim = _columns_drawn(source, n)
        w = as_points(w, dim)
        return cls(source, w, n, source.pickands(w) if truth is None else _truth(truth, w), margins)

    def summary(
        self,
        key: jax.Array,
        measure: Any,
        extra: AnyArray | None,
        replicates: int,
        chunk_size: int | None,
        mesh: Mesh | None,
        progress: bool,
    ) -> moments.Summary:
        """Of measure(sample, w, truth, extra), which is hashable, and knows its `shape`."""
        replicates, shape = as_count("replicates", replicates, 2), measure.shape(self.truth.size)
        each = self.n * self.w.shape[-1] + math.prod(shape)
        chunk = _chunk_size(chunk_size, replicates, each, mesh)
        if mesh is not None:
            mesh = Mesh(mesh.devices.ravel(), "replicates", axis_types=(AxisType.Auto,))
        shared = batchable(key), self.source, self.w, self.truth, extra
        plan = _Plan(self.n, self.margins, measure, chunk, mesh)
        add_chunk = functools.partial(_add_chunk, shared, replicates, plan=plan)
        state = jnp.zeros((4, *shape), self.truth.dtype), jnp.zeros(shape, self.truth.dtype)
        if not is_eager():
            step = jax.checkpoint(lambda state, start: (add_chunk(start, state), None))
            state = jax.lax.scan(step, state, jnp.arange(0, replicates, chunk))[0]
            return _summarise(*state, replicates)
        if mesh is not None:
            state = jax.device_put(state, NamedSharding(mesh, PartitionSpec()))
        with progress_bar(replicates, "sample", progress) as bar:
            for start in range(0, replicates, chunk):
                # Waiting for the chunk before keeps one in flight and the bar honest.
                state, before = add_chunk(start, state), state
                jax.block_until_ready(before)
                bar.update(min(chunk, replicates - start))
        return _summarise(*state, replicates)


def _columns_drawn(draw: Partial, n: int) -> int:
    try:
        shape = jax.eval_shape(lambda key: as_floats(draw(key, n)), jax.random.key(0)).shape
    except TypeError as error:
        raise ValueError(
            "draw(key, n) must be written with JAX, and take its randomness from the key, as "
            f"jax.random.gumbel(key, (n, 2)) does. It raised: {str(error).splitlines()[0]}"
        ) from error
    if len(shape) != 2 or shape[0] != n or shape[1] < 2:
        raise ValueError(f"draw(key, {n}) must give shape ({n}, p) with p >= 2; got {shape}.")
    return shape[1]


def _truth(truth: ArrayLike, w: AnyArray) -> jax.Array:
    a = in_working_precision(truth)
    if a.shape != w.shape[:-1]:
        raise ValueError(f"truth must have one value per point, {w.shape[:-1]}; got {a.shape}.")
    message = (
        "truth is A at w, which lies between max w and 1. Divide an extremal coefficient by p."
    )
    return as_array(guard(a, (a >= w.max(-1) - 1e-4) & (a <= 1 + 1e-4), message))


def _chunk_size(asked: int | None, replicates: int, values_each: int, mesh: Mesh | None) -> int:
    devices = 1 if mesh is None else mesh.size
    most = devices * max(1, chunk_values_here() // values_each) if asked is None else asked
    chunks = math.ceil(replicates / as_count("chunk_size", most, 1))
    return devices * math.ceil(replicates / chunks / devices)


_summarise = entry()(moments.summarise)


@entry()
def _add_chunk(
    shared: tuple, replicates: int, start: int, state: tuple[jax.Array, jax.Array], *, plan: _Plan
) -> tuple[jax.Array, jax.Array]:
    index, (sums, pivot) = start + jnp.arange(plan.chunk), state
    each = jax.vmap(functools.partial(_measured, plan), (0, None))
    if plan.mesh is not None:
        split, whole = PartitionSpec("replicates"), PartitionSpec()
        each = jax.shard_map(
            each, mesh=plan.mesh, in_specs=(split, whole), out_specs=split, check_vma=False
        )
    values = each(index, shared).astype(sums.dtype)
    pivot = jax.lax.stop_gradient(jnp.where(start == 0, values.mean(0), pivot))
    return sums + moments.power_sums(values, index < replicates, pivot), pivot


def _measured(plan: _Plan, index: jax.Array, shared: tuple) -> jax.Array:
    key, source, *rest = shared
    # Keyed by the replicate's number, so that neither chunks nor devices change the sample.
    key = jax.random.fold_in(key, index)
    y = (
        source._sample_y(key, plan.n)
        if isinstance(source, Model)
        else -as_array(source(key, plan.n))
    )
    return plan.measure(
        Sample(ranks_to_y(-y) if plan.margins == "rank" else y, margins=plan.margins), *rest
    )
