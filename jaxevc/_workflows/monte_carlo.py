"""Monte Carlo studies: the errors of estimators, and the coverage of their limits."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from .._base.arrays import ArrayLike
from .._base.boundary import entry, standard_promotion
from .._base.table import default_names
from .._base.validation import as_level
from .._statistics.dependence import clip_to_bounds
from .._statistics.estimators.methods import TailMethodName, check_method, method_names
from .._statistics.models.model import Model
from .._statistics.moments import Summary
from .._statistics.sample import Sample
from .fit import Fit
from .fit_tail import fit_tail
from .replicates import Design, Draw

Method = str | Callable[[jax.Array, jax.Array], Any]
Methods = Method | Sequence[Method] | Mapping[str, Method]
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
) -> MonteCarloResult:
    """Draw `replicates` samples of size n from `model`, and estimate A(w) from each.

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

    Returns:
        A `MonteCarloResult`.

    >>> model, w = evc.models.Logistic(r=3.0, dim=3), evc.simplex_grid(3, 5)
    >>> result = evc.monte_carlo(jax.random.key(0), model, w, n=100, replicates=500)
    >>> bool(result.mise["ols"] < result.mise["cfg"])
    True
    """
    design = Design.of(model, w, n, truth, margins, "known")
    named = _by_name(methods, design)
    measure = _Errors(tuple(named.values()), float(threshold), bool(clip))
    summary = design.summary(key, measure, None, replicates, chunk_size, mesh, progress)
    statistics = _errors(summary, design.truth)
    return MonteCarloResult(design.truth, *(dict(zip(named, x, strict=True)) for x in statistics))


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
) -> MonteCarloLimits:
    """How often limits hold the true A(w), on the samples that `monte_carlo` would draw.

    Args:
        key: a JAX random key.
        model: as for `monte_carlo`.
        w: points (..., p) of the unit simplex.
        n: the number of rows.
        replicates: the number of samples.
        methods: names, for the limits of `Fit.interval`, or JAX functions f(y, w) that give the
            lower and the upper limits; or a mapping from names to either.
        level: the confidence level of the named methods.
        truth: as for `monte_carlo`.
        margins: "rank", or for a model also "known".
        chunk_size: as for `monte_carlo`.
        mesh: as for `monte_carlo`.
        progress: as for `monte_carlo`.
        threshold: as for `monte_carlo`.

    Returns:
        A `MonteCarloLimits`.

    >>> model = evc.models.Logistic(r=2.0)
    >>> result = evc.monte_carlo_limits(jax.random.key(0), model, [0.5, 0.5], 50, 200, "cfg")
    >>> bool(result.coverage["cfg"] > 0.9)
    True
    """
    design = Design.of(model, w, n, truth, margins, "rank")
    named = _by_name(methods, design)
    measure = _Coverage(tuple(named.values()), float(threshold))
    summary = design.summary(key, measure, as_level(level), replicates, chunk_size, mesh, progress)
    statistics = _coverage(summary, design.truth, replicates)
    return MonteCarloLimits(design.truth, *(dict(zip(named, x, strict=True)) for x in statistics))


def _by_name(methods: Methods, design: Design) -> dict[str, Method]:
    if not isinstance(methods, Mapping):
        listed = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
        methods = {getattr(m, "__name__", str(m)): m for m in listed}
        if len(methods) < len(listed):
            raise ValueError("Two methods have the same name; pass a dict from names to methods.")
    if not methods:
        raise ValueError("Name at least one method.")
    for method in methods.values():
        if not callable(method) and method not in method_names(for_tails=True):
            check_method(method, design.n, design.w.shape[-1])
    return dict(methods)


def _fit(sample: Sample, method: str, threshold: float, clip: bool) -> Fit:
    if method in method_names(for_tails=True):
        return fit_tail(-sample.y, threshold, cast(TailMethodName, method), clip=clip)
    return Fit(sample, default_names(sample.y.shape[1]), method, clip)


def _shaped(values: Any, shape: tuple[int, ...], wanted: str) -> jax.Array:
    if (values := jnp.asarray(values)).shape != shape:
        raise ValueError(f"{wanted}, shape {shape}; got {values.shape}.")
    return values


class _Errors(NamedTuple):
    methods: tuple[Method, ...]
    threshold: float
    clip: bool

    def __call__(self, sample: Sample, w: jax.Array, truth: jax.Array, _: None) -> jax.Array:
        """For each method, the error at every point and then its mean square."""

        def error(method: Method) -> jax.Array:
            if callable(method):
                wanted = "An estimator must return one value per point"
                a = _shaped(method(sample.y, w), truth.shape, wanted)
            else:
                a = _fit(sample, method, self.threshold, False)._checked()._pickands(w)
            return ((clip_to_bounds(a, w) if self.clip else a) - truth).ravel()

        errors = jnp.stack([error(method) for method in self.methods])
        return jnp.concatenate([errors, (errors**2).mean(1, keepdims=True)], 1)

    def shape(self, points: int) -> tuple[int, ...]:
        return len(self.methods), points + 1


class _Coverage(NamedTuple):
    methods: tuple[Method, ...]
    threshold: float

    def __call__(
        self, sample: Sample, w: jax.Array, truth: jax.Array, level: jax.Array
    ) -> jax.Array:
        def limits(method: Method) -> jax.Array:
            if not callable(method):
                return jnp.stack(_fit(sample, method, self.threshold, True).interval(w, level))
            wanted = "A method must return the lower and the upper limit for each point"
            return _shaped(method(sample.y, w), (2, *truth.shape), wanted)

        lower, upper = jnp.stack([limits(x).reshape(2, -1) for x in self.methods], 1)
        slack = 8 * jnp.finfo(truth.dtype).eps  # where A is at a bound, and so is a limit
        holds = (lower <= truth.ravel() + slack) & (truth.ravel() - slack <= upper)
        has_failed = jnp.isnan(upper - lower)
        parts = holds, jnp.where(has_failed, 0, upper - lower), has_failed
        return jnp.stack(jnp.broadcast_arrays(*parts, holds.all(1, keepdims=True)))

    def shape(self, points: int) -> tuple[int, ...]:
        return 4, len(self.methods), points


@entry()
def _errors(summary: Summary, truth: jax.Array) -> list[list[jax.Array]]:
    pointwise = [list(each[:, :-1].reshape(-1, *truth.shape)) for each in summary]
    return [*pointwise, list(summary.mean[:, -1]), list(summary.mean_se[:, -1])]


@entry()
def _coverage(summary: Summary, truth: jax.Array, count: jax.Array) -> list[list[jax.Array]]:
    holds, _, failed, jointly = jnp.round(summary.mean * count) / count
    pointwise = holds, summary.mean_se[0], summary.mean[1] / (1 - failed), failed
    return [*(list(x.reshape(-1, *truth.shape)) for x in pointwise), list(jointly[:, 0])]
