"""The replicates of a Monte Carlo study: drawn, estimated and summed in chunks, on any devices.

The errors' running moments give the bias and the MSE, each with a standard error of its own.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from .._base import loops
from .._base.arrays import AnyArray, ArrayLike, as_floats, safe_sqrt
from .._base.closures import Closure
from .._base.jit import compiled
from .._base.minmax import maximum
from .._base.notices import progress_bar
from .._base.placement import as_array, for_cpu, runs_on_cpu
from .._base.programs import repeated
from .._base.pytree import PyTree
from .._base.table import default_names
from .._base.validation import as_count, as_points, as_threefry_key, check_choice
from .._base.versions import is_eager
from .._kernels import chunk_values_here
from .._preprocessing.standardise import ranked
from .._statistics.dependence import clip_to_bounds
from .._statistics.estimators.methods import (
    TailMethodName,
    check_margins,
    check_method,
    method_names,
)
from .._statistics.models.model import Model
from .._statistics.sample import Sample
from .fit import Fit
from .fit_tail import fit_tail

Draw = Callable[[jax.Array, int], ArrayLike]
Method = str | Callable[[jax.Array, jax.Array], ArrayLike]
Methods = Method | Sequence[Method] | Mapping[str, Method]
# From one replicate's results, and the true A, to what is averaged over the replicates.
Statistic = Callable[[jax.Array, jax.Array], Any]  # of results and truth: a pytree of arrays

_COPIES_OF_INFLUENCE = 2  # that a program holds at once, beyond those that a chunk allows for


class Summary(NamedTuple):
    mean: jax.Array
    mean_se: jax.Array
    variance: jax.Array
    variance_se: jax.Array
    mean_square: jax.Array
    mean_square_se: jax.Array


def power_sums(values: jax.Array, counts: jax.Array, pivot: jax.Array) -> jax.Array:
    """Sums of the first four powers of values - pivot over the rows that count.

    They add across chunks. A pivot near the mean keeps the central moments from cancelling.
    """
    shifted = jnp.where(counts.reshape(-1, *[1] * pivot.ndim), values - pivot, 0)
    return jnp.stack([(shifted**power).sum(0) for power in (1, 2, 3, 4)])


def summarise(sums: jax.Array, pivot: jax.Array, count: jax.Array) -> Summary:
    shift, raw2, raw3, raw4 = sums / count
    mean = pivot + shift
    central2 = maximum(raw2 - shift**2, 0)
    central3 = raw3 - 3 * shift * raw2 + 2 * shift**3
    central4 = raw4 - 4 * shift * raw3 + 6 * shift**2 * raw2 - 3 * shift**4
    spread_of_deviation2 = central4 - central2**2
    spread_of_square = spread_of_deviation2 + 4 * mean * central3 + 4 * mean**2 * central2
    return Summary(
        mean=mean,
        mean_se=safe_sqrt(central2 / (count - 1)),
        variance=central2 * count / (count - 1),
        variance_se=safe_sqrt(spread_of_deviation2 / (count - 1)),
        mean_square=central2 + mean**2,
        mean_square_se=safe_sqrt(spread_of_square / (count - 1)),
    )


class Experiment(PyTree):
    """What is done in one replicate. With a confidence `level`, the results are intervals."""

    _static = ("n", "margins", "named", "threshold", "clip")
    draw: Model | Callable[[jax.Array], jax.Array]
    w: AnyArray
    level: AnyArray | None
    functions: tuple[Callable | None, ...]  # for each method, unless it is named
    named: tuple[str | None, ...]
    n: int
    margins: str
    threshold: float
    clip: bool

    def __init__(
        self,
        model: Model | Draw,
        w: ArrayLike,
        n: int,
        methods: Sequence[Method],
        margins: str | None,
        threshold: float,
        jit: bool,
        clip: bool = False,
        level: AnyArray | None = None,
    ) -> None:
        n, is_model = as_count("n", n, 2), isinstance(model, Model)
        margins = margins or ("known" if is_model else "rank")
        check_choice("margins", margins, ("known", "rank") if is_model else ("rank",))
        draw, like = _sampler(model, n, jit)
        w = model._points(w) if isinstance(model, Model) else as_points(w, like.shape[1])
        self._set(draw=draw, w=w, level=level, n=n, margins=margins)
        self._set(threshold=float(threshold), clip=bool(clip))
        functions: list[Callable | None] = []
        for method in methods:
            if not callable(method) and method not in method_names(for_tails=True):
                check_method(method, *like.shape)
                check_margins(method, margins == "rank")
            if callable(method) and jit:
                method = _traced("A method f(y, w)", method, like, w)
            functions.append(method if callable(method) else None)
        self._set(
            functions=tuple(functions), named=tuple(None if callable(x) else x for x in methods)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one method's results."""
        return (2,) * (self.level is not None) + self.w.shape[:-1]

    def results(self, key: jax.Array, number: jax.Array | int) -> jax.Array:
        """(methods, *shape). The key follows the replicate's number, not its chunk or device."""
        key = jax.random.fold_in(key, number)
        y = _draw(self.draw, key, n=self.n) if isinstance(self.draw, Model) else -self.draw(key)
        sample = Sample(
            as_array(ranked(-y, None)) if self.margins == "rank" else y, margins=self.margins
        )
        return jnp.stack(
            [self._result(sample, *x) for x in zip(self.named, self.functions, strict=True)]
        )

    def _result(self, sample: Sample, name: str | None, function: Callable | None) -> jax.Array:
        w, has_limits = jnp.asarray(self.w), self.level is not None
        if function is not None:
            values = function(sample.y, w)
        else:
            fit = Fit(sample, default_names(w.shape[-1]), str(name), has_limits)
            if name in method_names(for_tails=True):
                fit = fit_tail(
                    -sample.y, self.threshold, cast(TailMethodName, name), clip=has_limits
                )
            values = fit.pickands(w) if self.level is None else fit.interval(w, self.level)
        if (values := as_array(values)).shape != self.shape:
            wanted = (
                "the lower and the upper limit for each point"
                if has_limits
                else "one value per point"
            )
            raise ValueError(
                f"A method must return {wanted}, shape {self.shape}; got {values.shape}."
            )
        return clip_to_bounds(values, w) if self.clip else values


@compiled()
def _draw(model: Model, key: jax.Array, *, n: int) -> jax.Array:
    return model._sample_y(key, n)


def _sampler(
    model: Model | Draw, n: int, jit: bool
) -> tuple[Model | Callable, jax.ShapeDtypeStruct]:
    """With the shape and type of its samples."""
    if isinstance(model, Model):
        # A parameter given as a Python float would compile apart from one given as an array.
        dtype = model._dtype
        model = jax.tree.map(lambda x: jnp.asarray(x).astype(dtype), model._checked())
        return model, jax.ShapeDtypeStruct((n, model.dim), dtype)
    if not callable(model):
        raise ValueError(
            "model must be one of jaxevc.models, or a function draw(key, n). For a fit, pass "
            "fit.project()."
        )
    own = model if isinstance(model, jax.tree_util.Partial) else jax.tree_util.Partial(model)
    draw: Callable = jax.tree_util.Partial(lambda own, key: as_floats(own(key, n)), own)
    key = as_threefry_key(jax.random.key(0))
    draw = _traced("draw(key, n)", draw, key) if jit else draw
    like = draw.result if isinstance(draw, Closure) else draw(key)
    if len(like.shape) != 2 or like.shape[0] != n or like.shape[1] < 2:
        raise ValueError(f"draw(key, {n}) must give shape ({n}, p) with p >= 2; got {like.shape}.")
    return draw, jax.ShapeDtypeStruct(like.shape, jax.dtypes.canonicalize_dtype(like.dtype))


def _traced(what: str, function: Callable, *like: object) -> Closure:
    try:
        with for_cpu(runs_on_cpu() if is_eager() else for_cpu.value):
            return Closure(function, *like)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"{what} must be written with JAX. Pass jit=False for one that needs concrete arrays, "
            f"as NumPy and project() do. It raised: {str(error).splitlines()[0]}"
        ) from error


class Replicates(NamedTuple):
    """How many there are, and how they are run."""

    key: jax.Array
    total: int
    chunk: int
    mesh: Mesh | None
    progress: bool
    jit: bool

    @classmethod
    def of(
        cls,
        key: jax.Array,
        experiment: Experiment,
        replicates: int,
        chunk_size: int | None,
        mesh: Mesh | None,
        progress: bool,
        jit: bool,
    ) -> "Replicates":
        total, devices = as_count("replicates", replicates, 2), 1 if mesh is None else mesh.size
        if not jit and (mesh is not None or not is_eager()):
            raise ValueError(
                "jit=False runs on the host, so with no mesh, and outside jit and grad."
            )
        if mesh is not None:
            mesh = Mesh(mesh.devices.ravel(), "replicates", axis_types=(AxisType.Auto,))
        values = experiment.n * experiment.w.shape[-1]
        if experiment.level is not None:  # each point has its influence values
            values *= _COPIES_OF_INFLUENCE * math.prod(experiment.w.shape[:-1])
        values += len(experiment.named) * math.prod(experiment.shape)
        most = devices * max(1, chunk_values_here() // values) if chunk_size is None else chunk_size
        chunks = math.ceil(total / as_count("chunk_size", most, 1))
        chunk = devices * math.ceil(total / chunks / devices) if jit else 1
        return cls(as_threefry_key(key), total, chunk, mesh, progress, jit)

    def results(self, experiment: Experiment) -> jax.Array:
        """(replicates, methods, ...)."""
        if not is_eager():
            chunks = jax.lax.map(functools.partial(self._chunk, experiment), self._all_starts())
            return chunks.reshape(-1, *chunks.shape[2:])[: self.total]
        chunks = np.concatenate([self._chunk(experiment, start) for start in self._starts()])
        return jax.device_put(chunks[: self.total])

    def summary(self, experiment: Experiment, statistic: Statistic, truth: jax.Array) -> Any:
        """The statistic's pytree, with a `Summary` for each of its arrays."""

        def add(state: tuple, start: jax.Array | int) -> tuple:
            if self.jit:
                options = {"statistic": statistic, "chunk": self.chunk, "mesh": self.mesh}
                return _add_chunk(experiment, self.key, truth, state, start, self.total, **options)
            results = self._chunk(experiment, start)
            return _add(results, truth, state, start, self.total, statistic=statistic)

        like = jax.ShapeDtypeStruct((len(experiment.named), *experiment.shape), truth.dtype)
        shapes = jax.eval_shape(statistic, like, truth)
        zeros = [
            jax.tree.map(lambda x, k=k: np.zeros((*k, *x.shape), truth.dtype), shapes)
            for k in ((4,), ())
        ]
        state = jax.device_put(
            tuple(zeros),
            NamedSharding(self.mesh, PartitionSpec()) if self.mesh and is_eager() else None,
        )
        if not is_eager():
            step = jax.checkpoint(lambda state, start: (add(state, start), None))
            return _summarise(*loops.scan(step, state, self._all_starts())[0], self.total)
        with repeated(-(-self.total // self.chunk)):
            for start in self._starts():
                # Waiting for the chunk before keeps one in flight and the bar honest.
                state, before = add(state, start), state
                jax.block_until_ready(before)
        return _summarise(*state, self.total)

    def _chunk(self, experiment: Experiment, start: jax.Array | int) -> jax.Array:
        if not self.jit:
            return experiment.results(self.key, start)[None]
        return _results(experiment, self.key, start, chunk=self.chunk, mesh=self.mesh)

    def _all_starts(self) -> jax.Array:
        return jnp.arange(0, self.total, self.chunk)

    def _starts(self) -> Iterator[int]:
        with progress_bar(self.total, "sample", self.progress) as bar:
            for start in range(0, self.total, self.chunk):
                yield start
                bar.update(min(self.chunk, self.total - start))


@compiled()
def _summarise(sums: Any, pivots: Any, count: jax.Array) -> Any:
    return jax.tree.map(lambda x, pivot: summarise(x, pivot, count), sums, pivots)


@compiled()
def _results(
    experiment: Experiment, key: jax.Array, start: int, *, chunk: int, mesh: Mesh | None
) -> jax.Array:
    each = jax.vmap(Experiment.results, (None, None, 0))
    if mesh is not None:
        split, whole = PartitionSpec("replicates"), PartitionSpec()
        each = jax.shard_map(
            each, mesh=mesh, in_specs=(whole, whole, split), out_specs=split, check_vma=False
        )
    return each(experiment, key, start + jnp.arange(chunk))


@compiled()
def _add(
    results: jax.Array,
    truth: jax.Array,
    state: tuple,
    start: int,
    total: int,
    *,
    statistic: Statistic,
) -> tuple:
    values = jax.tree.map(
        lambda x: x.astype(truth.dtype), jax.vmap(statistic, (0, None))(results, truth)
    )
    counts = start + jnp.arange(len(results)) < total
    pivots = jax.tree.map(lambda x, old: jnp.where(start == 0, x.mean(0), old), values, state[1])
    pivots = jax.lax.stop_gradient(pivots)
    added = jax.tree.map(lambda x, pivot: power_sums(x, counts, pivot), values, pivots)
    return jax.tree.map(jnp.add, state[0], added), pivots


@compiled()
def _add_chunk(
    experiment: Experiment,
    key: jax.Array,
    truth: jax.Array,
    state: tuple,
    start: int,
    total: int,
    *,
    statistic: Statistic,
    chunk: int,
    mesh: Mesh | None,
) -> tuple:
    results = _results(experiment, key, start, chunk=chunk, mesh=mesh)
    return _add(results, truth, state, start, total, statistic=statistic)
