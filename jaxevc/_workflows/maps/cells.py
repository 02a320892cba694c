"""The fits of a grid's cells, a batch of one size at a time."""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from ..._base.arrays import T
from ..._base.jit import compiled
from ..._base.padding import standard_rows
from ..._base.programs import Threads, repeated
from ..._base.table import default_names
from ..._kernels import chunk_values_here, mid_ranks
from ..._preprocessing.observations import as_observations, scaled_covariates
from ..._preprocessing.order_statistics import TopK, kept_in_column, most_exceeding
from ..._preprocessing.ties import cuts_of_runs, dips_into_ties
from ..._statistics.estimators.methods import METHODS
from ..._statistics.margins.location_scale import design_matrix, fitted_residuals
from ..._statistics.margins.margin import scaled
from ..._statistics.margins.quantile_regression import tail_fit
from ..._statistics.sample import FEWEST_EXCEEDANCES, Sample
from ..fit import Fit, fit_of, inference
from .reductions import Reduced
from .status import Status, have_codes, have_copied_members, have_copied_rows, with_status

FIELDS = ("coefficient", "lower", "upper", "stderr", "n", "status")
_MOST_VALUES = 2**24  # of a batch, which the host must hold a few times over
_THREADS = 2
_DEVICE = "jax_default_device"


class Plan(NamedTuple):
    method: str
    groups: bytes | None  # static, since their number sets a shape
    mesh: Mesh | None


def _each_cell(function: Callable[..., jax.Array], mesh: Mesh | None) -> Callable[..., jax.Array]:
    """Of a cell's data, and two arguments that all share."""
    run = jax.vmap(function, (0, None, None))
    split, whole = PartitionSpec("cells"), PartitionSpec()
    if mesh is None:
        return run
    return jax.shard_map(
        run, mesh=mesh, in_specs=(split, whole, whole), out_specs=split, check_vma=False
    )


@compiled()
def moving_excesses(
    x: jax.Array, covariates: jax.Array, share: jax.Array, *, most: int, mesh: Mesh | None
) -> jax.Array:
    def of_cell(x: jax.Array, covariates: jax.Array, share: jax.Array) -> jax.Array:
        is_used = ~jnp.isnan(x).any(0)
        design = design_matrix(jnp.asarray(scaled_covariates(covariates, is_used)), x.T)
        mass = jnp.broadcast_to(is_used.astype(x.dtype) / is_used.sum(dtype=x.dtype), x.shape)
        fit = functools.partial(tail_fit, share=share, most=most)
        z = fitted_residuals(fit, jnp.where(is_used, x, 0).T, design, mass.T)[0].T
        return jnp.where(is_used, z, jnp.nan)

    return _each_cell(of_cell, mesh)(x, covariates, share)


@compiled()
def fit_cells(
    x: jax.Array | Sample, covariates: jax.Array | None, level: jax.Array, *, plan: Plan
) -> jax.Array:
    return _each_cell(functools.partial(_fit_cell, plan), plan.mesh)(x, covariates, level)


def _fit_cell(
    plan: Plan, x: jax.Array | Sample, covariates: jax.Array | None, level: jax.Array
) -> jax.Array:
    """From x (p, n), or its top rows. An incomplete row gets weight zero, as if it were dropped."""
    if isinstance(x, Sample):
        fit = Fit(x, default_names(x.y.shape[1]), plan.method, True)
    else:
        groups = None if plan.groups is None else np.frombuffer(plan.groups, np.int32)
        data = as_observations(x.T, "drop", ~jnp.isnan(x).any(0), groups, covariates)
        fit = fit_of(data, plan.method, "rank", True)
    a, stderr, limits = inference(fit, np.full(fit.dim, 1 / fit.dim, level.dtype), level)
    return fit.dim * jnp.stack([a, *limits, stderr])


class Fitter(NamedTuple):
    """It holds no data and no device, so that it can be sent to a Dask worker."""

    shape: tuple[int, int, int]  # the cells of the whole grid, the variables and the rows
    groups: np.ndarray | None
    covariates: np.ndarray | None
    method: str
    threshold: float | None
    level: float
    dtype: np.dtype
    sign: int = 1  # -1 for minima
    member_rows: int | None = None  # where members are pooled as independent, the rows of each
    repeats: np.ndarray | None = None  # of ungrouped maxima: (2, k) rows that share a date

    def fit(self, cells: Iterable[Reduced]) -> np.ndarray:
        """(cells, fields)."""
        size, plan, device = self._batch_size(), self._plan(), jax.config.values[_DEVICE]
        fewest = METHODS[self.method].fewest_rows(self.shape[1])

        def fitted(batch: Reduced) -> np.ndarray:
            mode, count = jax.enable_x64(self.dtype == np.float64), math.ceil(self.shape[0] / size)
            with mode, jax.default_device(device), repeated(count):
                kept, answers, causes = self._answers(batch, size, plan)
                # The host looks for these while the device fits.
                found = {
                    Status.COPIED_ROWS: self._have_copies(batch),
                    Status.SUSPECTED_MISSING_VALUE_CODE: have_codes(batch, self.sign),
                }
                return with_status(kept, answers, found | causes, fewest, self.threshold)

        results, running = list[np.ndarray](), deque[Future]()
        with Threads(_THREADS) as pool:
            for batch in _batches(cells, size):
                # The first batch compiles, and so runs alone.
                if len(running) > (_THREADS if results else 0):
                    results.append(running.popleft().result())
                running.append(pool.submit(fitted, batch))
        return np.vstack([*results, *(x.result() for x in running)])

    @property
    def keeps_top_rows(self) -> bool:
        """Whether the other rows can be dropped as they are read."""
        return self.threshold is not None and self.covariates is None

    def _have_copies(self, x: Reduced) -> np.ndarray:
        found = np.zeros(len(jax.tree.leaves(x)[0]), bool)
        if self.member_rows:
            found |= have_copied_members(x, self.member_rows)
        if self.repeats is not None:
            found |= have_copied_rows(np.asarray(x), self.repeats)
        return found

    def _batch_size(self) -> int:
        (cells, p, n), devices = self.shape, len(_devices())
        # A column has its own top rows, and then a value in those of all p columns.
        each = p * ((1 + p) * kept_in_column(n, self.threshold or 0) if self.keeps_top_rows else n)
        most = max(1, min(chunk_values_here() // each, _MOST_VALUES // devices // (p * n)))
        needed = math.ceil(cells / devices)
        needed += -needed % max(16, 1 << needed.bit_length() >> 3)
        return devices * min(1 << most.bit_length() - 1, needed)

    def _plan(self) -> Plan:
        mesh = (
            Mesh(_devices(), "cells", axis_types=(AxisType.Auto,)) if len(_devices()) > 1 else None
        )
        if self.groups is None or self.threshold is not None:
            return Plan(self.method, None, mesh)
        return Plan(self.method, self.groups.astype(np.int32).tobytes(), mesh)

    def _answers(
        self, x: Reduced, size: int, plan: Plan
    ) -> tuple[Reduced, jax.Array, dict[Status, np.ndarray]]:
        """The batch, its results, and the cells that fail for a known cause."""
        covariates = None if self.covariates is None else self.covariates.astype(self.dtype)
        (_, p, n), threshold, level = self.shape, self.threshold, self.dtype.type(self.level)
        if threshold is None:
            data = _placed(self._narrowed(np.asarray(x)), size, plan.mesh)
            return x, fit_cells(data, covariates, level, plan=plan), {}
        top, dips, causes = x, np.array(False), {}
        if not isinstance(top, TopK):
            if covariates is None:  # maxima of blocks, which are not cut down as they are read
                z = top.copy()
            else:
                z, causes[Status.COVARIATES_NOT_FITTED] = self._excesses(top, size, plan.mesh)
            top = TopK.of(z, np.arange(n), kept_in_column(n, threshold), self.groups)
        usual = min(n, p * (int(n * (1 - threshold)) + 3))  # one shape, but for ties
        sample, runs = top.sample(threshold, self.groups, self.dtype, usual)
        if covariates is None:
            x = top
        else:  # from here on, only their number matters
            shape = *sample.y.shape[:2], covariates.shape[1]
            sample = replace(sample, covariates=np.zeros(shape, self.dtype))  # type: ignore[arg-type]
            dips = _dips(np.asarray(x), z, top, threshold)
        is_cut = (cuts_of_runs(*runs, np.array([threshold]))[:, 0] | dips).reshape(-1, p).any(1)
        causes[Status.THRESHOLD_INSIDE_TIES] = np.asarray(is_cut)
        return x, fit_cells(_placed(sample, size, plan.mesh), None, level, plan=plan), causes

    def _excesses(
        self, x: np.ndarray, size: int, mesh: Mesh | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Over each series' moving threshold, in its scales, and the cells where its fit failed."""
        assert self.covariates is not None and self.threshold is not None
        most = standard_rows(most_exceeding(x.shape[2], self.threshold))
        x, shared = self._narrowed(x), self.covariates.astype(self.dtype)
        # A search that cannot succeed would keep its whole batch waiting.
        counts = np.count_nonzero((x > 0) & ~np.isnan(x).any(1, keepdims=True), 2)
        is_sound = (counts >= FEWEST_EXCEEDANCES // 2).all(1) & ~np.isinf(x).any((1, 2))
        z, share = np.full_like(x, np.nan), self.dtype.type(1 - self.threshold)
        if is_sound.any():
            found = moving_excesses(
                _placed(x[is_sound], size, mesh), shared, share, most=most, mesh=mesh
            )
            z[is_sound] = np.asarray(found)[: is_sound.sum()]
        return z, is_sound & np.isnan(z).all(2).any(1)

    def _narrowed(self, x: np.ndarray) -> np.ndarray:
        """In working precision, in a form that keeps all that the fit sees in them."""
        if x.dtype.itemsize <= self.dtype.itemsize and self.threshold is None:
            return x.astype(self.dtype, copy=False)
        series = x.reshape(-1, x.shape[2])
        is_finite = np.isfinite(series)
        finite = np.where(is_finite, series, 0)
        if self.covariates is None:
            kept = mid_ranks(finite)
        else:
            neg_log_threshold = None if self.threshold is None else -np.log(self.threshold)
            kept = np.asarray(scaled(finite.T, is_finite.T, neg_log_threshold)[0]).T
        return np.where(is_finite, kept, series).reshape(x.shape).astype(self.dtype, copy=False)


def _batches(parts: Iterable[Reduced], size: int) -> Iterator[Reduced]:
    """The same cells, `size` at a time but for the last."""
    held, count = [], 0
    for part in parts:
        held.append(part)
        if (count := count + len(jax.tree.leaves(part)[0])) >= size:
            whole = jax.tree.map(lambda *x: np.concatenate(x) if x[1:] else x[0], *held)
            *full, rest = (_cut(whole, i, size) for i in range(0, count + 1, size))
            yield from full
            held, count = [rest] * (count % size > 0), count % size
    if held:
        yield jax.tree.map(lambda *x: np.concatenate(x), *held)


def _cut(cells: Reduced, start: int, size: int) -> Reduced:
    return jax.tree.map(lambda x: x[start : start + size], cells)


def _devices() -> np.ndarray:
    chosen = jax.config.values[_DEVICE]
    return np.array([chosen] if hasattr(chosen, "platform") else jax.local_devices(backend=chosen))


def _placed(data: T, size: int, mesh: Mesh | None) -> T:
    """A full batch, on the devices."""
    data = jax.tree.map(lambda x: np.resize(x, (size, *x.shape[1:])) if len(x) < size else x, data)
    return jax.device_put(data, mesh and NamedSharding(mesh, PartitionSpec("cells")))


def _dips(x: np.ndarray, z: np.ndarray, top: TopK, threshold: float) -> Any:
    """For each series, from its values and its excesses."""
    above = (top.counts.sum(1) * (1 - threshold)).astype(int)[:, None, None]
    edge = np.take_along_axis(-np.sort(-top.values, 2), above, 2)
    return dips_into_ties(*(each.reshape(-1, x.shape[2]).T for each in (x, z > -np.inf, z > edge)))
