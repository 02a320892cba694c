"""From gridded variables to a map of their extremal coefficient."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._base.notices import counted, notify
from .._base.progress import progress_bar
from .._base.validation import as_count, as_level, check_choice
from .._records.blocks import DEFAULT_COVERAGE
from .._records.grids import Grid, as_grid
from .._statistics.estimators.methods import MethodName, TailMethodName, check_method, method_names
from .._statistics.sample import FEWEST_EXCEEDANCES, leaves_enough
from .maps.cells import FIELDS, Fitter, Status
from .maps.rows import shared_rows

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_SLAB_BYTES = 2**28
UNCHECKED = (
    "The assumptions were not checked cell by cell. A trend, a season, a shift, a lag, heavy ties "
    "or dependence that fades can mislead in any cell: run jaxevc estimate on a few of them. The "
    "limits hold for each cell alone, so among many cells some will miss."
)


def fit_map(
    dataset: "Dataset | Sequence[Dataset | DataArray] | Mapping[str, DataArray]",
    method: MethodName | TailMethodName | None = None,
    dim: str | Sequence[str] | None = None,
    threshold: float | None = None,
    block: str | int | None = None,
    level: float = 0.95,
    *,
    columns: Sequence[str] | None = None,
    months: Sequence[int] | None = None,
    start_month: int = 1,
    min_coverage: float = DEFAULT_COVERAGE,
    minima: bool = False,
    trend: bool = False,
    seasonal: bool = False,
    groups: str | int | None = None,
    missing: Sequence[float] = (),
    progress: bool = True,
) -> "Dataset":
    """The extremal coefficient of the variables, with its limits, in every cell of a grid.

    Each cell drops its own incomplete rows, and gets what `fit` or `fit_tail` would give it alone.
    Dask-backed input gives a lazy result.

    Args:
        dataset: an xarray Dataset, or a list or dict of xarray objects, which are joined on their
            dates. The variables are broadcast against each other.
        method: by default, that of `fit` or `fit_tail`.
        dim: the time axis, or several axes to pool, such as ("member", "time").
        threshold: a probability level, such as 0.95. Without it the rows are maxima.
        block: first reduce each series to its maxima, as `block_maxima` does.
        level: the confidence level.
        columns: the variables. By default, all that run over time and hold measurements.
        months: use only these, such as (12, 1, 2).
        start_month: as for `block_maxima`.
        min_coverage: as for `block_maxima`.
        minima: low values are the extreme ones.
        trend: let the margins drift linearly in time.
        seasonal: let the margins follow the season.
        groups: "year", "quarter", "month", "week" or a number of rows, within which rows may
            depend on each other. With a threshold and dates, it is chosen for you.
        missing: further codes for a missing value.
        progress: show a bar when a run is long and standard error is a terminal.

    Returns:
        A Dataset on the other dimensions, with `coefficient`, `lower`, `upper`, the number of rows
        `n`, and `status`, which says why a cell is NaN.

    Raises:
        ValueError: if the time axis is not certain, or the variables lie on different grids.

    >>> import xarray
    >>> x = xarray.DataArray(maxima.reshape(50, 4, 3), dims=("time", "cell", "kind"))
    >>> grid = xarray.Dataset({"rain": x[..., 0], "wind": x[..., 1]})
    >>> evc.fit_map(grid).coefficient.shape
    (4,)
    """
    level = float(as_level(level))
    grid = as_grid(dataset, dim, columns, tuple(missing))
    blocks = {"block": block, "start_month": start_month, "min_coverage": min_coverage}
    if block is None and (start_month, min_coverage) != (1, DEFAULT_COVERAGE):
        raise ValueError("A start month and a minimum coverage apply to blocks; give a block.")
    if isinstance(groups, str):
        check_choice("groups", groups, ("year", "quarter", "month", "week"))
    elif groups is not None:
        groups = as_count("groups", groups, 1)
    rows = shared_rows(
        grid.series,
        None if block is None else blocks,
        threshold is not None,
        months,
        minima,
        trend,
        seasonal,
        groups,
    )
    method = method or ("ols" if threshold is None else "censored")
    if threshold is None:
        check_method(method, rows.size, len(grid.series.names))
    else:
        check_choice("method", method, method_names(for_tails=True))
        threshold = float(as_level(threshold, "threshold"))
        if not leaves_enough(rows.size, threshold):
            raise ValueError(
                f"The threshold {threshold:g} leaves fewer than {FEWEST_EXCEEDANCES} of "
                f"{counted(rows.size, 'row')} above it. Lower it, or use the rows as maxima."
            )
    has_float64 = bool(jax.config.values["jax_enable_x64"])
    fitter = Fitter(
        grid.series, rows, method, threshold, level, math.prod(grid.cells.values()), has_float64
    )
    is_lazy = any(x.chunks is not None for x in grid.arrays)
    values = _lazily(grid, fitter) if is_lazy else _slab_by_slab(grid, fitter, progress)
    if not is_lazy:
        _notify_of_failures(values[..., -1])
    return _as_dataset(values, grid, fitter)


def _slab_by_slab(grid: Grid, fitter: Fitter, progress: bool) -> np.ndarray:
    values = np.empty((*grid.cells.values(), len(FIELDS)))
    with progress_bar(fitter.cells, "cell", progress) as bar:
        for box in grid.slabs(_SLAB_BYTES):
            values[tuple(box.values())] = fitter.fit(
                *grid.arranged(box), axes=len(box), advance=bar.update
            )
    return values


def _lazily(grid: Grid, fitter: Fitter) -> Any:
    """Each task gets whole series. Chunks that hold whole series already are kept as they are."""
    import dask.array

    axes = len(grid.cells)
    arrays = [dask.array.asarray(x) for x in grid.arranged({})]
    lead = next(
        x
        for x, own in sorted(zip(arrays, grid.arrays, strict=True), key=lambda x: -x[1].ndim)
        if own.chunks
    )
    if (
        lead.npartitions > math.prod(lead.numblocks[:axes])
        or lead.nbytes > _SLAB_BYTES * lead.npartitions
    ):
        lead = lead.rechunk(("auto",) * axes + (-1,) * (lead.ndim - axes))
    cells, operands = tuple(map(str, range(axes))), list[object]()
    for j, x in enumerate(arrays):
        own = [f"{j}.{i}" for i in range(axes, x.ndim)]
        operands += [x.rechunk(lead.chunks[:axes] + (-1,) * len(own)), (*cells, *own)]
    return dask.array.blockwise(
        functools.partial(fitter.fit, axes=axes),
        (*cells, "field"),
        *operands,
        new_axes={"field": len(FIELDS)},
        concatenate=True,
        meta=np.empty((0,) * (axes + 1)),
    )


def _notify_of_failures(status: np.ndarray) -> None:
    codes, counts = np.unique(status[status > 0].astype(int), return_counts=True)
    causes = [
        f"{count:,} {Status(x).name.lower().replace('_', ' ')}"
        for x, count in zip(codes, counts, strict=True)
    ]
    if causes:
        notify(
            f"{counts.sum():,} of {counted(status.size, 'cell')} have no estimate, and are NaN: "
            f"{'; '.join(causes)}."
        )


def _as_dataset(values: Any, grid: Grid, fitter: Fitter) -> "Dataset":
    names, percent = grid.series.names, f"{100 * fitter.level:g}%"
    described: dict[str, dict[str, object]] = {
        "coefficient": {
            "long_name": f"extremal coefficient of {', '.join(names)}",
            "comment": f"1 = always together, {len(names)} = independent",
            "ancillary_variables": "lower upper n status",
            "independence": np.int32(len(names)),
        },
        "lower": {"long_name": f"lower {percent} confidence limit"},
        "upper": {"long_name": f"upper {percent} confidence limit"},
        "n": {"long_name": "complete rows"},
        "status": {
            "long_name": "why a cell has no estimate",
            "flag_values": np.array(list(Status), np.int8),
            "flag_meanings": " ".join(x.name.lower() for x in Status),
        },
    }
    mappings = [k for k, x in grid.frame.variables.items() if "grid_mapping_name" in x.attrs]
    shared = {"units": "1"} | ({"grid_mapping": mappings[0]} if mappings else {})
    dtypes = ["float64" if fitter.has_float64 else "float32"] * 3 + ["int32", "int8"]
    result = grid.frame.assign(
        {
            name: (tuple(grid.cells), values[..., i].astype(dtypes[i]), shared | described[name])
            for i, name in enumerate(FIELDS)
        }
    )
    settings = {
        "variables": ", ".join(names),
        "method": fitter.method,
        "level": fitter.level,
        "threshold": fitter.threshold,
        "block": fitter.rows.block and str(fitter.rows.block["block"]),
        "groups": fitter.rows.grouping and str(fitter.rows.grouping),
        "pooled": " ".join([*grid.pooled, grid.times[0]]),
        "checks": UNCHECKED,
    }
    return result.assign_attrs(
        {f"jaxevc_{name}": x for name, x in settings.items() if x is not None}
    )
