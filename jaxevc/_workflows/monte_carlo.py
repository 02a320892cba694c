"""Monte Carlo studies of estimators' errors and of coverage."""

import math
from collections.abc import Mapping
from typing import Generic, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from .._base.arrays import AnyArray, ArrayLike, T, is_readable, standard_promotion
from .._base.jit import compiled
from .._base.notices import notify, quoted
from .._base.placement import as_array, device_memory, in_working_precision
from .._base.validation import as_level, guard
from .._statistics.models.model import Model
from .replicates import Draw, Experiment, Method, Methods, Replicates, Summary

ByMethod = dict[str, jax.Array]

_SLACK = 0.05  # of a truth beyond the bounds, since it may come from a simulation


class MonteCarloResult(NamedTuple):
    """Each statistic maps a method's name to an array over the points. `_se` is Monte Carlo error.

    `mise` is one number per method: the plain mean of the MSE over the points. On a coarse grid,
    many of whose points lie on faces, that is a little below the integral over the simplex.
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


class MonteCarloLimits(NamedTuple):
    """Each statistic maps a method's name to an array over the points. `_se` is Monte Carlo error.

    `failed` is the share of limits that are NaN. They count as misses, and have no `width`.
    `joint_coverage` is one number per method: the share of samples that cover every point.
    """

    truth: jax.Array
    coverage: ByMethod
    coverage_se: ByMethod
    width: ByMethod
    failed: ByMethod
    joint_coverage: ByMethod


@standard_promotion()
def monte_carlo(
    key: jax.Array,
    model: Model | Draw,
    w: ArrayLike,
    n: int,
    replicates: int = 1000,
    methods: Methods = ("ols", "cfg"),
    *,
    truth: ArrayLike | None = None,
    margins: Literal["known", "rank"] | None = None,
    clip: bool = False,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
    threshold: float = 0.95,
    jit: bool = True,
) -> MonteCarloResult:
    """Draw `replicates` samples of size n from `model`, and estimate A(w) from each.

    A model's margins are taken as known by default; `monte_carlo_limits` ranks them.

    Args:
        key: a JAX random key.
        model: one of `jaxevc.models`, or a JAX function draw(key, n) that gives (n, p) values.
        w: points (..., p) of the unit simplex.
        n: the number of rows.
        replicates: the number of samples.
        methods: names from `jaxevc.estimators`, or JAX functions f(y, w), which are reported under
            their `__name__`; or a mapping from names to either. All see the same samples.
        truth: A at w, shape (...). A function needs it; a model has its own.
        margins: "known", a model's default, or "rank". A function's values are always ranked.
        clip: clip each estimate to [max w, 1].
        chunk_size: replicates vmapped at a time. It affects speed and memory, not the result.
        mesh: spread the replicates over these devices, with the same result.
        progress: show a bar when a run is long and standard error is a terminal.
        threshold: for the methods of `fit_tail`, "censored" and "empirical", which always rank.
        jit: False calls the methods on concrete arrays, one replicate at a time and on the same
            samples. It is for methods that JAX cannot trace, such as NumPy code or `project()`.

    >>> model, w = evc.models.Logistic(r=3.0, dim=3), evc.simplex_grid(3, 5)
    >>> result = evc.monte_carlo(jax.random.key(0), model, w, n=100, replicates=500)
    >>> bool(result.mise["ols"] < result.mise["cfg"])
    True
    """
    named = _by_name(methods)
    experiment = Experiment(model, w, n, [*named.values()], margins, threshold, jit, clip)
    runs = Replicates.of(key, experiment, replicates, chunk_size, mesh, progress, jit)
    truth = _truth(model, truth, experiment.w)
    statistics, failed = _of_errors(runs.summary(experiment, _errors, truth))
    _notify_of_failures(named, failed, runs.total, "Its statistics are NaN at those points.")
    return MonteCarloResult(truth, *(dict(zip(named, x, strict=True)) for x in statistics))


@standard_promotion()
def monte_carlo_estimates(
    key: jax.Array,
    model: Model | Draw,
    w: ArrayLike,
    n: int,
    replicates: int = 1000,
    methods: Methods = ("ols", "cfg"),
    *,
    margins: Literal["known", "rank"] | None = None,
    clip: bool = False,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
    threshold: float = 0.95,
    jit: bool = True,
) -> ByMethod:
    """Every replicate's estimate of A(w), on the samples that `monte_carlo` would draw.

    All methods see the same samples, so their differences can be taken replicate by replicate.

    Args:
        key: a JAX random key.
        model, methods, margins, clip, chunk_size, mesh, progress, threshold, jit: as for
            `monte_carlo`.
        w: points (..., p) of the unit simplex.
        n: the number of rows.
        replicates: the number of samples.

    Returns:
        For each method's name, an array (replicates, ...).

    >>> model, w = evc.models.Logistic(r=3.0, dim=3), evc.simplex_grid(3, 5)
    >>> evc.monte_carlo_estimates(jax.random.key(0), model, w, 100, 50, "cfg")["cfg"].shape
    (50, 21)
    """
    named = _by_name(methods)
    experiment = Experiment(model, w, n, [*named.values()], margins, threshold, jit, clip)
    runs = Replicates.of(key, experiment, replicates, chunk_size, mesh, progress, jit)
    size = runs.total * len(named) * math.prod(experiment.shape) * experiment.w.dtype.itemsize
    if size > (most := device_memory() // 4):  # joining the chunks takes copies
        raise ValueError(
            f"The estimates would take {size / 1e9:,.1f} GB, and {most / 1e9:,.1f} GB fit. Use "
            "fewer replicates or points, or monte_carlo, which keeps only their statistics."
        )
    estimates, failed = _by_method(runs.results(experiment))
    _notify_of_failures(named, failed, runs.total, "They are kept as they are.")
    return dict(zip(named, estimates, strict=True))


@standard_promotion()
def monte_carlo_limits(
    key: jax.Array,
    model: Model | Draw,
    w: ArrayLike,
    n: int,
    replicates: int = 1000,
    methods: Methods = ("ols", "cfg"),
    level: ArrayLike = 0.95,
    truth: ArrayLike | None = None,
    *,
    margins: Literal["known", "rank"] = "rank",
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
    threshold: float = 0.95,
    jit: bool = True,
) -> MonteCarloLimits:
    """How often limits hold the true A(w), on the samples that `monte_carlo` would draw.

    The margins are ranked by default, where `monte_carlo` takes a model's as known.

    Args:
        key: a JAX random key.
        model, truth, chunk_size, mesh, progress, threshold, jit: as for `monte_carlo`.
        w: points (..., p) of the unit simplex.
        n: the number of rows.
        replicates: the number of samples.
        methods: names, for the limits of `Fit.interval`, or JAX functions f(y, w) that give the
            lower and the upper limits; or a mapping from names to either.
        level: the confidence level of the named methods.
        margins: "rank", or for a model also "known".

    >>> model = evc.models.Logistic(r=2.0)
    >>> result = evc.monte_carlo_limits(jax.random.key(0), model, [0.5, 0.5], 50, 200, "cfg")
    >>> bool(result.coverage["cfg"] > 0.9)
    True
    """
    named, margins = _by_name(methods), margins or "rank"
    options = margins, threshold, jit, False, as_level(level)
    experiment = Experiment(model, w, n, [*named.values()], *options)
    runs = Replicates.of(key, experiment, replicates, chunk_size, mesh, progress, jit)
    truth = _truth(model, truth, experiment.w)
    statistics, failed = _of_coverage(runs.summary(experiment, _coverage, truth), runs.total)
    _notify_of_failures(named, failed, runs.total, "They count as misses.")
    return MonteCarloLimits(truth, *(dict(zip(named, x, strict=True)) for x in statistics))


def _by_name(methods: Methods) -> dict[str, Method]:
    if not isinstance(methods, Mapping):
        listed = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
        methods = {getattr(m, "__name__", str(m)): m for m in listed}
        if len(methods) < len(listed):
            raise ValueError("Two methods have the same name; pass a dict from names to methods.")
    if not methods:
        raise ValueError("Name at least one method.")
    return dict(methods)


def _truth(model: Model | Draw, truth: ArrayLike | None, w: AnyArray) -> jax.Array:
    if truth is None:
        if not isinstance(model, Model):
            raise ValueError("A function draw(key, n) must come together with truth=, its A at w.")
        return model.pickands(w)
    a = in_working_precision(truth)
    if a.shape != w.shape[:-1]:
        raise ValueError(f"truth must have one value per point, {w.shape[:-1]}; got {a.shape}.")
    message = (
        "truth is A at w, which lies between max w and 1. Divide an extremal coefficient by p."
    )
    return as_array(guard(a, (a >= w.max(-1) - _SLACK) & (a <= 1 + _SLACK), message))


def _notify_of_failures(
    named: dict[str, Method], shares: jax.Array, total: int, result: str
) -> None:
    for name, share in zip(named, np.asarray(shares) if is_readable(shares) else (), strict=False):
        if count := round(float(share) * total):
            notify(
                f"Method {quoted(name)} failed in {count:,} of {total:,} replicates, with values "
                f"that are NaN or infinite. {result}"
            )


class _Errors(NamedTuple, Generic[T]):
    """Of one replicate, or their `Summary`. The first axis is that of the methods."""

    error: T
    mean_square: T  # over the points
    has_failed: T


class _Coverage(NamedTuple, Generic[T]):
    holds: T
    width: T
    has_failed: T
    holds_everywhere: T
    has_failed_anywhere: T


def _errors(estimates: jax.Array, truth: jax.Array) -> _Errors[jax.Array]:
    error = estimates - truth[None]
    square = (error**2).reshape(len(error), -1).mean(1)
    return _Errors(error, square, ~jnp.isfinite(square))


def _coverage(limits: jax.Array, truth: jax.Array) -> _Coverage[jax.Array]:
    (lower, upper), points = limits.swapaxes(0, 1), range(1, 1 + truth.ndim)
    slack = 8 * jnp.finfo(truth.dtype).eps  # where A is at a bound, and so is a limit
    holds = (lower <= truth[None] + slack) & (truth[None] - slack <= upper)
    has_failed = jnp.isnan(upper - lower)
    width = jnp.where(has_failed, 0, upper - lower)
    return _Coverage(holds, width, has_failed, holds.all(points), has_failed.any(points))


@compiled()
def _by_method(estimates: jax.Array) -> tuple[list[jax.Array], jax.Array]:
    has_failed = ~jnp.isfinite(estimates).reshape(*estimates.shape[:2], -1).all(2)
    return list(estimates.swapaxes(0, 1)), has_failed.mean(0)


@compiled()
def _of_errors(found: _Errors[Summary]) -> tuple[list[list[jax.Array]], jax.Array]:
    """In the order of `MonteCarloResult`, and the shares that failed."""
    statistics = *found.error, found.mean_square.mean, found.mean_square.mean_se
    return [list(x) for x in statistics], found.has_failed.mean


@compiled()
def _of_coverage(
    found: _Coverage[Summary], count: jax.Array
) -> tuple[list[list[jax.Array]], jax.Array]:
    shares = _Coverage(*(jnp.round(x.mean * count) / count for x in found))
    width = found.width.mean / (1 - shares.has_failed)
    pointwise = shares.holds, found.holds.mean_se, width, shares.has_failed
    return [list(x) for x in (*pointwise, shares.holds_everywhere)], shares.has_failed_anywhere
