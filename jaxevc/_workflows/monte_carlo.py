"""Bias, variance and mean squared error of estimators under a model."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from .._base.arrays import ArrayLike
from .._base.boundary import entry, standard_promotion
from .._base.keys import batchable
from .._base.progress import progress_bar
from .._base.validation import as_count, as_points, check_choice
from .._base.versions import is_eager
from .._kernels import chunk_values_here
from .._statistics import moments
from .._statistics.dependence import clip_to_bounds
from .._statistics.estimators.methods import TailMethodName, check_method, method_names
from .._statistics.margins.ranks import ranks_to_y
from .._statistics.models.model import Model
from .._statistics.sample import Sample
from .estimators import estimate
from .fit_tail import fit_tail

Method = str | Callable[[jax.Array, jax.Array], jax.Array]
ByMethod = dict[str, jax.Array]


class MonteCarloResult(NamedTuple):
    """Each statistic maps a method's name to an array over the points. `_se` is Monte Carlo error.

    `mise` is one number per method: the mean of the MSE over the points.
    """

    truth: jax.Array
    bias: ByMethod
    bias_se: ByMethod
    variance: ByMethod
    variance_se: ByMethod
    mse: ByMethod
    mse_se: ByMethod
    mise: ByMethod
    mise_se: ByMethod


class _Plan(NamedTuple):
    n: int
    methods: tuple[Method, ...]
    margins: str
    clip: bool
    chunk: int
    mesh: Mesh | None
    threshold: float


@standard_promotion()
def monte_carlo(
    key: jax.Array,
    model: Model,
    w: ArrayLike,
    n: int,
    replicates: int = 1000,
    methods: Method | Sequence[Method] | Mapping[str, Method] = ("ols", "cfg"),
    *,
    margins: Literal["known", "rank"] = "known",
    clip: bool = False,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
    threshold: float = 0.95,
) -> MonteCarloResult:
    """Draw `replicates` samples of size n from `model`, and estimate A(w) from each.

    Args:
        key: a JAX random key.
        model: one of `jaxevc.models`.
        w: points (..., p) of the unit simplex.
        n: the number of rows.
        replicates: the number of samples.
        methods: names from `jaxevc.estimators`, or JAX functions f(y, w), which are reported under
            their `__name__`; or a mapping from names to either. All see the same samples.
        margins: "known" or "rank".
        clip: clip each estimate to [max w, 1].
        chunk_size: replicates vmapped at a time. It affects speed and memory, not the result.
        mesh: spread the replicates over these devices, with the same result.
        progress: show a bar when a run is long and standard error is a terminal.
        threshold: for the methods of `fit_tail`, "censored" and "empirical", which always rank.

    Returns:
        A `MonteCarloResult`.

    >>> model, w = evc.models.Logistic(r=3.0, dim=3), evc.simplex_grid(3, 5)
    >>> result = evc.monte_carlo(jax.random.key(0), model, w, n=100, replicates=500)
    >>> bool(result.mise["ols"] < result.mise["cfg"])
    True
    """
    if not isinstance(model, Model):
        raise ValueError("model must be one of jaxevc.models; for a fit, pass fit.project().")
    check_choice("margins", margins, ("known", "rank"))
    n, replicates = as_count("n", n, 2), as_count("replicates", replicates, 2)
    named, w = _by_name(methods, n, model.dim), as_points(w, model.dim)
    chunk = _chunk_size(chunk_size, replicates, n * model.dim + len(named) * w[..., 0].size, mesh)
    if mesh is not None:
        mesh = Mesh(mesh.devices.ravel(), "replicates", axis_types=(AxisType.Auto,))
    plan = _Plan(n, tuple(named.values()), margins, bool(clip), chunk, mesh, float(threshold))
    # A parameter given as a Python float would compile apart from one given as an array.
    model = jax.tree.map(lambda x: jnp.asarray(x).astype(model._dtype), model._checked())

    truth = model.pickands(w)
    add_chunk = functools.partial(
        _add_chunk, batchable(key), model, w, truth, replicates, plan=plan
    )
    shape = (len(named), truth.size + 1)
    state = jnp.zeros((4, *shape), truth.dtype), jnp.zeros(shape, truth.dtype)
    if mesh is not None and is_eager():
        state = jax.device_put(state, NamedSharding(mesh, PartitionSpec()))
    if is_eager():
        with progress_bar(replicates, "sample", progress) as bar:
            for start in range(0, replicates, chunk):
                # Waiting for the chunk before keeps one in flight and the bar honest.
                state, before = add_chunk(start, state), state
                jax.block_until_ready(before)
                bar.update(min(chunk, replicates - start))
    else:
        step = jax.checkpoint(lambda state, start: (add_chunk(start, state), None))
        state = jax.lax.scan(step, state, jnp.arange(0, replicates, chunk))[0]
    statistics = _statistics(state, truth, replicates)
    return MonteCarloResult(truth, *(dict(zip(named, each, strict=True)) for each in statistics))


def _by_name(
    methods: Method | Sequence[Method] | Mapping[str, Method], n: int, dim: int
) -> dict[str, Method]:
    if not isinstance(methods, Mapping):
        listed = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
        methods = {getattr(m, "__name__", str(m)): m for m in listed}
        if len(methods) < len(listed):
            raise ValueError("Two methods have the same name; pass a dict from names to methods.")
    if not methods:
        raise ValueError("Name at least one method.")
    for method in methods.values():
        if not callable(method) and method not in method_names(for_tails=True):
            check_method(method, n, dim)
    return dict(methods)


def _chunk_size(asked: int | None, replicates: int, values_each: int, mesh: Mesh | None) -> int:
    devices = 1 if mesh is None else mesh.size
    most = devices * max(1, chunk_values_here() // values_each) if asked is None else asked
    chunks = math.ceil(replicates / as_count("chunk_size", most, 1))
    return devices * math.ceil(replicates / chunks / devices)


@entry()
def _add_chunk(
    key: jax.Array,
    model: Model,
    w: jax.Array,
    truth: jax.Array,
    replicates: int,
    start: int,
    state: tuple[jax.Array, jax.Array],
    *,
    plan: _Plan,
) -> tuple[jax.Array, jax.Array]:
    index = start + jnp.arange(plan.chunk)
    errors_of = jax.vmap(functools.partial(_errors, plan), (0, None, None, None, None))
    if plan.mesh is not None:
        split, whole = PartitionSpec("replicates"), PartitionSpec()
        errors_of = jax.shard_map(
            errors_of,
            mesh=plan.mesh,
            in_specs=(split, *[whole] * 4),
            out_specs=split,
            check_vma=False,
        )
    errors = errors_of(index, key, model, w, truth)
    sums, pivot = state
    pivot = jax.lax.stop_gradient(jnp.where(start == 0, errors.mean(0), pivot))
    return sums + moments.power_sums(errors, index < replicates, pivot), pivot


def _errors(
    plan: _Plan, index: jax.Array, key: jax.Array, model: Model, w: jax.Array, truth: jax.Array
) -> jax.Array:
    """For each method, one replicate's error at every point and then its mean squared error."""
    # Keyed by the replicate's number, so that neither chunks nor devices change the sample.
    y = model._sample_y(jax.random.fold_in(key, index), plan.n)
    y = ranks_to_y(-y) if plan.margins == "rank" else y

    def error(method: Method) -> jax.Array:
        if callable(method):
            a = jnp.asarray(method(y, w))
        elif method in method_names(for_tails=True):
            a = (
                fit_tail(-y, plan.threshold, cast(TailMethodName, method), clip=False)
                ._checked()
                ._pickands(w)
            )
        else:
            a = estimate(Sample(y), w, method=method)
        if a.shape != truth.shape:
            raise ValueError(
                f"An estimator must return one value per point, shape {truth.shape}; got {a.shape}."
            )
        return ((clip_to_bounds(a, w) if plan.clip else a) - truth).ravel().astype(truth.dtype)

    errors = jnp.stack([error(method) for method in plan.methods])
    return jnp.concatenate([errors, (errors**2).mean(1, keepdims=True)], 1)


@entry()
def _statistics(
    state: tuple[jax.Array, jax.Array], truth: jax.Array, replicates: jax.Array
) -> list[list[jax.Array]]:
    summary = moments.summarise(*state, replicates)
    pointwise = [list(each[:, :-1].reshape(-1, *truth.shape)) for each in summary]
    return [*pointwise, list(summary.mean[:, -1]), list(summary.mean_se[:, -1])]
