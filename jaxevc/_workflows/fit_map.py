"""From gridded variables to a map of their extremal coefficient."""

import functools
import importlib.metadata
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._base.notices import counted, held_notices, notify, progress_bar
from .._base.validation import as_count, as_level, check_choice
from .._data.cf.grids import Cube, as_grid
from .._data.inputs import label_numbers, stamps_of
from .._data.time.blocks import DEFAULT_COVERAGE, Blocks
from .._data.time.dates import MOST_REPEATS_OF_EVENTS, notify_of_repeats
from .._preprocessing.order_statistics import kept_in_column
from .._statistics.estimators.methods import MethodName, TailMethodName, check_method, method_names
from .._statistics.sample import FEWEST_EXCEEDANCES, leaves_enough
from .checks.rank_bias import FEWEST_BIASED, notify_if_too_low
from .maps.cells import FIELDS, Fitter
from .maps.reading import Reader, SampledCells, sizes_of
from .maps.reductions import BlockMaxima, Reduced, Reduction, TopRows
from .maps.status import REMEDIES, Status
from .preparation import Prepared, Steps, prepare

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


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
        dataset: an xarray Dataset, or a list or dict of xarray objects, whose values meet by
            their dates and places. The variables are broadcast against each other.
        method: by default, that of `fit` or `fit_tail`.
        dim: the time axis, or several axes to pool, such as ("member", "time").
        threshold: a probability level, such as 0.95. Without it the rows are maxima.
        block: first reduce each series to its maxima, as `block_maxima` does.
        level: the confidence level.
        columns: the variables. By default, all that run over time and hold measurements.
        months: use only these, such as (12, 1, 2).
        start_month, min_coverage: as for `block_maxima`.
        minima: low values are the extreme ones.
        trend: let the margins drift linearly in time.
        seasonal: let the margins follow the season.
        groups: "year", "quarter", "month", "week" or a number of rows, within which rows may
            depend on each other. With a threshold and dates, it is chosen for you.
        missing: further codes for a missing value.
        progress: show a bar when a run is long and standard error is a terminal.

    Returns:
        A Dataset on the other dimensions, with `coefficient`, `lower`, `upper`, `stderr`, the
        number of rows `n`, the share `dropped` as incomplete, and `status`, which says why a cell
        is NaN.

    Raises:
        ValueError: if the time axis is not certain, or the variables lie on different grids.

    >>> import xarray
    >>> x = xarray.DataArray(maxima.reshape(50, 4, 3), dims=("time", "cell", "kind"))
    >>> grid = xarray.Dataset({"rain": x[..., 0], "wind": x[..., 1]})
    >>> evc.fit_map(grid).coefficient.shape
    (4,)
    """
    level = float(as_level(level))
    threshold = None if threshold is None else float(as_level(threshold, "threshold"))
    if isinstance(groups, str):
        check_choice("groups", groups, ("year", "quarter", "month", "week"))
    elif groups is not None:
        groups = as_count("groups", groups, 1)
    block = block if block is None or isinstance(block, str) else as_count("block", block, 1)
    grid = as_grid(dataset, dim, columns, tuple(missing))
    steps = Steps(
        months, block, start_month, min_coverage, minima, threshold, trend, seasonal, groups
    )
    prepared = _prepared(grid, steps)
    grid, fitter = grid.at(prepared.series), _fitter(grid, prepared, method, level)
    reader = Reader(grid, _reduction(prepared, fitter))
    is_lazy = any(x.values.chunks is not None for x in grid.pieces)
    values = _lazily(reader, fitter) if is_lazy else _chunk_by_chunk(reader, fitter, progress)
    return as_dataset(values, grid, prepared, fitter, missing)


def _prepared(grid: Cube, steps: Steps) -> Prepared:
    """The grid's timeline goes through the steps that a table would, and gives their notices."""
    line = grid.timeline
    is_counted = line.dates is None and steps.trend and not steps.seasonal
    prepared = prepare(line, steps._replace(trend=steps.trend and not is_counted))
    if is_counted:
        covariates = np.arange(len(prepared.rows))[:, None]
        prepared = prepared._replace(steps=steps, covariates=covariates)
    for name, count in zip(grid.names, np.isnan(prepared.series.values).sum(0), strict=True):
        if count and steps.block is None:
            notify(
                f"{name} lacks {count:,} of the {counted(len(prepared.series), 'time')}, which are "
                "incomplete in every cell."
            )
    return prepared


def _fitter(grid: Cube, prepared: Prepared, method: str | None, level: float) -> Fitter:
    n, threshold = len(prepared.rows) * grid.members, prepared.steps.threshold
    method = method or ("ols" if threshold is None else "censored")
    if threshold is None:
        check_method(method, n, len(grid.names))
    else:
        check_choice("method", method, method_names(for_tails=True))
        if not leaves_enough(n, threshold):
            raise ValueError(
                f"The threshold {threshold:g} leaves fewer than {FEWEST_EXCEEDANCES} of "
                f"{counted(n, 'row')} above it. Lower it, or use the rows as maxima."
            )
    groups, covariates = prepared.groups, prepared.covariates
    groups = None if groups is None else label_numbers(groups)
    # A variable that lacks a pooled axis is copied along it, so all members of a time are one
    # group.
    are_copied = any(
        size > 1 and dim not in x.values.dims
        for x in grid.pieces
        for dim, size in grid.pooled.items()
    )
    if are_copied:
        groups = np.tile(np.arange(len(prepared.rows)) if groups is None else groups, grid.members)
    elif groups is not None:
        groups = (groups + (groups.max() + 1) * np.arange(grid.members)[:, None]).ravel()
    if covariates is not None:
        covariates = np.tile(covariates - covariates.mean(0), (grid.members, 1))
    shape = math.prod(grid.cells.values()), len(grid.names), n
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(float))
    member_rows = len(prepared.rows) if grid.members > 1 and not are_copied else None
    sign = -1 if prepared.steps.minima else 1
    repeats = None
    if prepared.groups is None and threshold is None:
        when = np.empty(0) if prepared.when is None else prepared.when
        order = np.argsort(when, kind="stable")
        pairs = np.stack([order[:-1], order[1:]])
        repeats = pairs[:, when[pairs[0]] == when[pairs[1]]]
        repeats = np.hstack([repeats + i * len(prepared.rows) for i in range(grid.members)])
    return Fitter(
        shape, groups, covariates, method, threshold, level, dtype, sign, member_rows, repeats
    )


def _reduction(prepared: Prepared, fitter: Fitter) -> Reduction:
    steps, length = prepared.steps, len(prepared.series)
    sign = fitter.sign
    if steps.block is not None:
        blocks = Blocks.of(prepared.series, steps.block, steps.start_month, steps.min_coverage)
        return BlockMaxima(length, sign, blocks, blocks.are_short(np.ones((length, 1), bool))[:, 0])
    if fitter.keeps_top_rows:
        count = kept_in_column(fitter.shape[2], steps.threshold or 0)
        return TopRows(length, sign, count, fitter.groups)
    return Reduction(length, sign)


def _chunk_by_chunk(reader: Reader, fitter: Fitter, progress: bool) -> np.ndarray:
    boxes = reader.boxes()
    witnesses = SampledCells(reader.grid, reader.reduction.sign, len(boxes))

    def cells() -> Iterator[Reduced]:
        for i, box in enumerate(boxes):
            first = 0

            def watch(stretch: Sequence[np.ndarray], i: int = i) -> None:
                witnesses.see(i, stretch)
                bar.update(stretch[0].size)

            for reduced in reader.reduced(box, watch):
                witnesses.see_reduced(box, first, reduced)
                first += len(jax.tree.leaves(reduced)[0])
                yield reduced

    total = fitter.shape[0] * reader.reduction.length * reader.grid.members
    with progress_bar(total, "row", progress) as bar, held_notices() as notices:
        results = fitter.fit(cells())
    for message in dict.fromkeys(notices):
        notify(message)
    witnesses.notify()
    values, done = np.empty((*reader.grid.cells.values(), len(FIELDS))), 0
    for box in boxes:
        shape = tuple(sizes_of(box).values())
        own = results[done : (done := done + math.prod(shape))]
        values[tuple(box.values())] = own.reshape(*shape, -1)
    _notify_of_failures(values[..., -1])
    counts = values[..., -2][values[..., -1] == Status.ESTIMATED]
    if counts.size and fitter.shape[1] >= FEWEST_BIASED:  # in a typical cell
        notify_if_too_low(fitter.method, np.nanmedian(values[..., 0]), np.median(counts))
    if counts.size and counts.min() < (n := fitter.shape[2]):
        notify(
            f"Dropped incomplete rows: {1 - counts.mean() / n:.1%} of those in the estimated "
            "cells, and "
            f"{1 - counts.min() / n:.1%} in the worst. The variable `dropped` has each cell's "
            "share."
        )
    return values


def _lazily(reader: Reader, fitter: Fitter) -> Any:
    import dask.array

    if reader.grid.timeline.dates is not None:
        notify_of_repeats(stamps_of(reader.grid.timeline), MOST_REPEATS_OF_EVENTS)
    boxes, fit = reader.boxes(), dask.delayed(functools.partial(fitter.fit), traverse=False)
    layout = [len({box[dim].start for box in boxes}) for dim in reader.grid.cells]
    blocks = np.empty(len(boxes), object)
    for i, box in enumerate(boxes):
        shape = (*sizes_of(box).values(), len(FIELDS))
        blocks[i] = dask.array.from_delayed(fit(reader.delayed(box)).reshape(shape), shape, float)
    return dask.array.block(blocks.reshape(*layout, 1).tolist())


def _notify_of_failures(status: np.ndarray) -> None:
    codes, counts = np.unique(status[status > 0].astype(int), return_counts=True)
    causes = [
        f"{count:,} {Status(x).name.lower().replace('_', ' ')}"
        for x, count in zip(codes, counts, strict=True)
    ]
    if causes:
        notify(
            f"{counts.sum():,} of {counted(status.size, 'cell')} have no estimate, and are NaN: "
            f"{'; '.join(causes)}." + "".join(REMEDIES.get(x, "") for x in codes)
        )


def as_dataset(
    values: Any, grid: Cube, prepared: Prepared, fitter: Fitter, missing: Sequence[float]
) -> "Dataset":
    names, percent = grid.names, f"{100 * fitter.level:g}%"
    described: dict[str, dict[str, object]] = {
        "coefficient": {
            "long_name": f"extremal coefficient of {', '.join(names)}",
            "comment": f"1 = always together, {len(names)} = independent",
            "ancillary_variables": "lower upper stderr n dropped status",
            "independence": np.int32(len(names)),
        },
        "lower": {"long_name": f"lower {percent} confidence limit"},
        "upper": {"long_name": f"upper {percent} confidence limit"},
        "stderr": {"long_name": "standard error of the coefficient"},
        "n": {"long_name": "complete rows"},
        "status": {
            "long_name": "why a cell has no estimate",
            "flag_values": np.array(list(Status), np.int8),
            "flag_meanings": " ".join(x.name.lower() for x in Status),
        },
    }
    mappings = [
        k
        for k, x in grid.frame.variables.items()
        if {"grid_mapping_name", "crs_wkt"} & set(x.attrs)
    ]
    shared = {"units": "1"} | ({"grid_mapping": mappings[0]} if mappings else {})
    dtypes = [fitter.dtype.name] * 4 + ["int32", "int8"]
    result = grid.frame.assign(
        {
            name: (tuple(grid.cells), values[..., i].astype(dtypes[i]), shared | described[name])
            for i, name in enumerate(FIELDS)
        }
    )
    result["dropped"] = (1 - result.n / fitter.shape[2]).astype(fitter.dtype)
    result.dropped.attrs = shared | {"long_name": "share of the rows that were incomplete"}
    steps = prepared.steps
    settings = {
        "variables": ", ".join(names),
        "method": fitter.method,
        "level": fitter.level,
        "threshold": steps.threshold,
        "block": steps.block and str(steps.block),
        "start_month": steps.block and steps.start_month,
        "min_coverage": steps.block and steps.min_coverage,
        "months": None if steps.months is None else " ".join(map(str, np.ravel(steps.months))),
        **{name: int(getattr(steps, name)) for name in ("minima", "trend", "seasonal")},
        "missing": " ".join(map(str, missing)) or None,
        "groups": prepared.grouping and str(prepared.grouping),
        "pooled": " ".join([*grid.pooled, grid.pieces[0].time]),
        "version": importlib.metadata.version("jaxevc"),
        "checks": UNCHECKED,
    }
    for name in set(grid.frame.variables):
        line = result.variables[name].copy(deep=False)
        if line.isnull().any() or np.any(line.values == line.attrs.get("_FillValue")):
            continue
        # The conventions allow an axis no fill value, and xarray would write one.
        line.attrs.pop("_FillValue", None)
        line.encoding["_FillValue"] = None
        result[name] = line
    return result.assign_attrs(
        {f"jaxevc_{name}": x for name, x in settings.items() if x is not None}
    )
