"""The fits of a grid's cells, a batch of one size at a time."""

import enum
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from ..._base.boundary import entry
from ..._intake.maxima import as_maxima
from ..._kernels import chunk_values_here, ranges_of
from ..._records.grids import Series
from ..._statistics.estimators.methods import METHODS
from ..._statistics.sample import leaves_enough
from ..fit import fit_of, inference
from ..fit_tail import tail_fit_of
from .rows import Rows

FIELDS = ("coefficient", "lower", "upper", "n", "status")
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

    series: Series
    rows: Rows
    method: str
    threshold: float | None
    level: float
    cells: int  # in the whole grid
    has_float64: bool

    def fit(
        self, *arrays: np.ndarray, axes: int, advance: Callable[[int], object] = int
    ) -> np.ndarray:
        """(..., 5) `FIELDS`, from arrays whose first `axes` run over the cells."""
        shape = arrays[0].shape[:axes]
        count = math.prod(shape)
        flat = [
            x.reshape(count, *x.shape[axes : axes + piece.has_versions], -1, x.shape[-1])
            for x, piece in zip(arrays, self.series.pieces, strict=True)
        ]
        results = np.empty((count, len(FIELDS)))

        def collect(start: int, x: np.ndarray, values: jax.Array) -> None:
            results[start : start + len(x)] = self._with_status(x, np.asarray(values)[: len(x)])
            advance(len(x))

        with jax.enable_x64(self.has_float64):
            size, plan, waiting = self._batch_size(), self._plan(), None
            for start in range(0, count, size):
                x = self.rows.of(
                    self.series.of_cells([each[start : start + size] for each in flat])
                )
                # The host prepares one batch while the device works on the one before.
                running = start, x, self._fitted(x, size, plan)
                if waiting:
                    collect(*waiting)
                waiting = running
            if waiting:
                collect(*waiting)
        return results.reshape(*shape, len(FIELDS))

    def _batch_size(self) -> int:
        devices, each = (
            len(_devices()),
            len(self.series.names) * self.series.members * self.series.length,
        )
        most = max(1, min(chunk_values_here(), _MOST_VALUES // devices) // each)
        return devices * min(
            1 << most.bit_length() - 1, 1 << (math.ceil(self.cells / devices) - 1).bit_length()
        )

    def _plan(self) -> _Plan:
        mesh = (
            Mesh(_devices(), "cells", axis_types=(AxisType.Auto,)) if len(_devices()) > 1 else None
        )
        groups = None if self.rows.groups is None else self.rows.groups.astype(np.int32).tobytes()
        return _Plan(self.method, self.threshold, groups, mesh)

    def _fitted(self, x: np.ndarray, size: int, plan: _Plan) -> jax.Array:
        dtype = np.dtype(np.float64 if self.has_float64 else np.float32)
        if x.dtype.itemsize > dtype.itemsize:  # so that a large offset makes no ties
            x = x - np.fmax.reduce(np.where(np.isinf(x), 0, x), -1, keepdims=True)
        x = (x if len(x) == size else np.resize(x, (size, *x.shape[1:]))).astype(dtype, copy=False)
        where = plan.mesh and NamedSharding(plan.mesh, PartitionSpec("cells"))
        covariates = None if self.rows.covariates is None else self.rows.covariates.astype(dtype)
        return _fit_cells(jax.device_put(x, where), covariates, dtype.type(self.level), plan=plan)

    def _with_status(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        results = np.column_stack([values, np.zeros(len(values))])
        failed = np.flatnonzero(np.isnan(values).any(1))
        x, n = x[failed], values[failed, 3]
        used = np.where(np.isnan(x).any(1, keepdims=True), np.nan, x)
        has_enough = n >= METHODS[self.method].fewest_rows(x.shape[1])
        if self.threshold is not None:
            has_enough &= leaves_enough(n, self.threshold)
        causes = {
            Status.NO_DATA: np.isnan(x).all(2).any(1),
            Status.INFINITE_VALUES: np.isinf(used).any((1, 2)),
            Status.TOO_FEW_ROWS: ~has_enough | ~np.isnan(values[failed, 0]),  # as in one group
            Status.CONSTANT: ranges_of(used.T).is_constant.any(0),
            Status.THRESHOLD_INSIDE_TIES: np.full(len(x), self.threshold is not None),
        }
        results[failed, 4] = np.select(
            list(causes.values()), list(causes), Status.COVARIATES_NOT_FITTED
        )
        results[failed, :3] = np.nan
        return results


def _devices() -> np.ndarray:
    chosen = jax.config.values["jax_default_device"]
    return np.array([chosen] if hasattr(chosen, "platform") else jax.local_devices(backend=chosen))


@entry()
def _fit_cells(
    x: jax.Array, covariates: jax.Array | None, level: jax.Array, *, plan: _Plan
) -> jax.Array:
    run = jax.vmap(functools.partial(_fit_cell, plan), (0, None, None))
    if plan.mesh is not None:
        split, whole = PartitionSpec("cells"), PartitionSpec()
        run = jax.shard_map(
            run, mesh=plan.mesh, in_specs=(split, whole, whole), out_specs=split, check_vma=False
        )
    return run(x, covariates, level)


def _fit_cell(
    plan: _Plan, x: jax.Array, covariates: jax.Array | None, level: jax.Array
) -> jax.Array:
    """From x (p, n). Incomplete rows get weight zero, which is the same as dropping them."""
    is_complete = ~jnp.isnan(x).any(0)
    groups = None if plan.groups is None else np.frombuffer(plan.groups, np.int32)
    maxima = as_maxima(x.T, "drop", is_complete, groups, covariates)
    if plan.threshold is None:
        fit = fit_of(maxima, plan.method, "rank", True)
    else:
        fit = tail_fit_of(maxima, plan.threshold, plan.method, "rank", True)
    a, _, limits = inference(fit, np.full(len(x), 1 / len(x), x.dtype), level)
    return jnp.append(len(x) * jnp.stack([a, *limits]), is_complete.sum().astype(x.dtype))
