"""The fits of a grid's cells, a batch of one size at a time."""

import enum
import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from ..._base.boundary import entry
from ..._base.table import default_names
from ..._intake.maxima import as_maxima
from ..._intake.tops import Tops, kept_in_column
from ..._kernels import chunk_values_here, mid_ranks, ranges_of
from ..._statistics.estimators.methods import METHODS
from ..._statistics.margins.location_scale import centre_and_spread
from ..._statistics.sample import Sample, leaves_enough
from ..fit import Fit, fit_of, inference
from ..fit_tail import tail_fit_of
from .reductions import Reduced

FIELDS = ("coefficient", "lower", "upper", "stderr", "n", "status")
_MOST_VALUES = 2**24  # of a batch, which the host must hold a few times over


class Status(enum.IntEnum):
    ESTIMATED = 0
    NO_DATA = 1
    TOO_FEW_ROWS = 2
    CONSTANT = 3
    INFINITE_VALUES = 4
    THRESHOLD_INSIDE_TIES = 5
    COVARIATES_NOT_FITTED = 6


class _Plan(NamedTuple):
    method: str
    threshold: float | None
    groups: bytes | None  # static, since their number sets a shape
    mesh: Mesh | None


class Fitter(NamedTuple):
    """It holds no data and no device, so that it can be sent to a Dask worker."""

    shape: tuple[int, int, int]  # the cells of the whole grid, the variables and the rows
    groups: np.ndarray | None
    covariates: np.ndarray | None
    method: str
    threshold: float | None
    level: float
    dtype: np.dtype

    def fit(self, cells: Iterable[Reduced]) -> np.ndarray:
        """(cells, fields)."""
        with jax.enable_x64(self.dtype == np.float64):
            size, plan, waiting = self._batch_size(), self._plan(), None
            results = list[np.ndarray]()
            for batch in _batches(cells, size):
                # The host prepares one batch while the device works on the one before.
                running = self._started(batch, size, plan)
                results += [self._finished(*waiting)] if waiting else []
                waiting = running
            return np.vstack([*results, self._finished(*waiting or ())])

    @property
    def takes_tops(self) -> bool:
        return self.threshold is not None and self.covariates is None

    def _batch_size(self) -> int:
        (cells, p, n), devices = self.shape, len(_devices())
        each = p * (p * kept_in_column(n, self.threshold or 0) if self.takes_tops else n)
        most = max(1, min(chunk_values_here() // each, _MOST_VALUES // devices // (p * n)))
        return devices * min(
            1 << most.bit_length() - 1, 1 << (math.ceil(cells / devices) - 1).bit_length()
        )

    def _plan(self) -> _Plan:
        mesh = (
            Mesh(_devices(), "cells", axis_types=(AxisType.Auto,)) if len(_devices()) > 1 else None
        )
        if self.takes_tops:
            return _Plan(self.method, None, None, mesh)
        groups = None if self.groups is None else self.groups.astype(np.int32).tobytes()
        return _Plan(self.method, self.threshold, groups, mesh)

    def _started(self, x: Reduced, size: int, plan: _Plan) -> tuple[Reduced, jax.Array, Any]:
        """The batch, its results to come, and which of its cells cut through ties."""
        _, p, n = self.shape
        data: Sample | np.ndarray
        is_cut: Any = False
        if self.takes_tops and self.threshold is not None:
            if not isinstance(x, Tops):
                x = Tops.of(x.copy(), np.arange(n), kept_in_column(n, self.threshold), self.groups)
            usual = min(n, p * (int(n * (1 - self.threshold)) + 3))  # one shape, but for ties
            data, ties = x.sample(self.threshold, self.groups, self.dtype, usual)
            is_cut = ties.is_cut.reshape(-1, p).any(1)
        else:
            data = self._narrowed(np.asarray(x))
        data = jax.tree.map(
            lambda x: np.resize(x, (size, *x.shape[1:])) if len(x) < size else x, data
        )
        where = plan.mesh and NamedSharding(plan.mesh, PartitionSpec("cells"))
        covariates = None if self.covariates is None else self.covariates.astype(self.dtype)
        level = self.dtype.type(self.level)
        return x, _fit_cells(jax.device_put(data, where), covariates, level, plan=plan), is_cut

    def _narrowed(self, x: np.ndarray) -> np.ndarray:
        """In working precision, in a form that keeps all that the fit sees in them."""
        if x.dtype.itemsize <= self.dtype.itemsize:
            return x.astype(self.dtype, copy=False)
        series = x.reshape(-1, x.shape[2])
        is_finite = np.isfinite(series)
        if self.covariates is None:
            kept = mid_ranks(np.where(is_finite, series, 0))
        else:
            centre, spread = centre_and_spread(np.where(is_finite, series, 0).T, is_finite.T, None)
            kept = (series - centre[:, None]) / spread[:, None]
        return np.where(is_finite, kept, series).reshape(x.shape).astype(self.dtype)

    def _finished(self, x: Reduced, answers: jax.Array, is_cut: Any) -> np.ndarray:
        values = np.array(answers)[: len(x[0] if isinstance(x, Tops) else x)]
        has_values: Any
        if isinstance(x, Tops):
            n, has_values, lowest, highest = (
                x.counts.sum(1),
                x.has_values,
                x.lowest,
                x.values.max(2),
            )
        else:
            is_absent = np.isnan(x)
            n, has_values = (~is_absent.any(1)).sum(1), ~is_absent.all(2)
            lowest, highest = np.zeros(x.shape[:2]), np.ones(x.shape[:2])
            failed = np.flatnonzero(np.isnan(values).any(1))
            used = np.where(is_absent[failed].any(1, keepdims=True), np.nan, x[failed])
            lowest[failed], highest[failed], _ = ranges_of(np.moveaxis(used, 2, 0))
        has_enough = n >= METHODS[self.method].fewest_rows(self.shape[1])
        if self.threshold is not None:
            has_enough &= leaves_enough(n, self.threshold)
        has_failed, has_estimate = np.isnan(values).any(1), ~np.isnan(values[:, 0])
        causes = {
            Status.NO_DATA: ~has_values.all(1),
            Status.INFINITE_VALUES: ((lowest == -np.inf) | (highest == np.inf)).any(1),
            Status.TOO_FEW_ROWS: ~has_enough,
            Status.CONSTANT: (lowest == highest).any(1),
            Status.THRESHOLD_INSIDE_TIES: is_cut | ~has_estimate & (self.threshold is not None),
            Status.COVARIATES_NOT_FITTED: ~has_estimate,
        }
        # An estimate with no limits has all its rows in one group.
        status = np.select(list(causes.values()), list(causes), has_failed * Status.TOO_FEW_ROWS)
        values[status > 0] = np.nan
        return np.column_stack([values, n, status])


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
    chosen = jax.config.values["jax_default_device"]
    return np.array([chosen] if hasattr(chosen, "platform") else jax.local_devices(backend=chosen))


@entry()
def _fit_cells(
    x: jax.Array | Sample, covariates: jax.Array | None, level: jax.Array, *, plan: _Plan
) -> jax.Array:
    run = jax.vmap(functools.partial(_fit_cell, plan), (0, None, None))
    if plan.mesh is not None:
        split, whole = PartitionSpec("cells"), PartitionSpec()
        run = jax.shard_map(
            run, mesh=plan.mesh, in_specs=(split, whole, whole), out_specs=split, check_vma=False
        )
    return run(x, covariates, level)


def _fit_cell(
    plan: _Plan, x: jax.Array | Sample, covariates: jax.Array | None, level: jax.Array
) -> jax.Array:
    """From x (p, n), or its top rows. An incomplete row gets weight zero, as if it were dropped."""
    if isinstance(x, Sample):
        fit = Fit(x, default_names(x.y.shape[1]), plan.method, True)
    else:
        groups = None if plan.groups is None else np.frombuffer(plan.groups, np.int32)
        maxima = as_maxima(x.T, "drop", ~jnp.isnan(x).any(0), groups, covariates)
        if plan.threshold is None:
            fit = fit_of(maxima, plan.method, "rank", True)
        else:
            fit = tail_fit_of(maxima, plan.threshold, plan.method, "rank", True)
    a, stderr, limits = inference(fit, np.full(fit.dim, 1 / fit.dim, level.dtype), level)
    return fit.dim * jnp.stack([a, *limits, stderr])
