"""Gridded variables, from one dataset or several, as series on one time axis in every cell."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.notices import counted, listing, notify
from .._base.table import Names, column_indices
from .cf_layout import first_present, variables_of, without_ragged_stations
from .cf_time import dates_along, time_axis
from .cf_values import Coding
from .joins import on_common_unit
from .labelled import is_labelled

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, Variable


class Piece(NamedTuple):
    """How one array enters: a variable may come in several, one for each period."""

    column: int
    rows: np.ndarray | slice  # where its times stand on the common axis
    coding: Coding
    has_versions: bool  # along `expver`


class Series(NamedTuple):
    """All that is needed to turn the arrays' values into series. It holds no data."""

    names: Names
    pieces: tuple[Piece, ...]
    dates: np.ndarray | None
    length: int
    members: int  # that are pooled

    def of_cells(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """(cells, p, members, length), from arrays (cells, [versions,] members, times)."""
        parts = [piece.coding(x) for piece, x in zip(self.pieces, arrays, strict=True)]
        shape = len(parts[0]), len(self.names), self.members, self.length
        series = np.empty(shape, np.result_type(*parts))
        if not all(isinstance(piece.rows, slice) for piece in self.pieces):
            series.fill(np.nan)
        for piece, x in zip(self.pieces, parts, strict=True):
            series[:, piece.column][..., piece.rows] = (
                first_present(x, 1) if piece.has_versions else x
            )
        return series


class Grid(NamedTuple):
    series: Series
    arrays: list["Variable"]  # as yet unread
    times: list[str]  # each one's time axis
    pooled: dict[str, int]  # the other axes that are pooled, and their sizes
    cells: dict[str, int]  # the axes of the result
    frame: "Dataset"  # with their coordinates, and the attributes

    def slabs(self, most_bytes: int) -> Iterator[dict[str, slice]]:
        """Boxes of cells that together cover the grid."""
        each = sum(
            x.dtype.itemsize * x.size // math.prod(x.sizes.get(dim, 1) for dim in self.cells)
            for x in self.arrays
        )
        room, cuts = max(1, most_bytes // each), list[list[slice]]()
        for size in reversed(self.cells.values()):
            step = math.ceil(size / math.ceil(size / room))
            cuts.insert(0, [slice(i, min(i + step, size)) for i in range(0, size, step)])
            room = max(1, room // size)
        return (dict(zip(self.cells, box, strict=True)) for box in itertools.product(*cuts))

    def arranged(self, box: Mapping[str, slice]) -> list[Any]:
        """Each array's values in the box, broadcast to (*cells, [versions,] *pooled, times)."""
        sizes = {
            dim: len(range(size)[box.get(dim, slice(None))]) for dim, size in self.cells.items()
        }
        parts = [x.isel({dim: box[dim] for dim in box if dim in x.dims}) for x in self.arrays]
        return [
            (x.compute() if box else x)
            .set_dims(
                sizes
                | {k: x.sizes[k] for k in ["expver"] if k in x.dims}
                | self.pooled
                | {time: x.sizes[time]}
            )
            .data
            for x, time in zip(parts, self.times, strict=True)
        ]


def as_grid(
    data: object,
    dim: str | Sequence[str] | None,
    columns: Sequence[str | int] | None,
    missing: np.ndarray | tuple = (),
) -> Grid:
    datasets = [without_ragged_stations(x) for x in _datasets(data)]
    asked = [dim] if isinstance(dim, str) else list(dim or ())
    if absent := [x for x in asked if not any(x in each.dims for each in datasets)]:
        time_axis(datasets[0], absent[0])
    own = tuple(dict.fromkeys(str(name) for each in datasets for name in each.data_vars))
    chosen = () if columns is None else tuple(own[j] for j in column_indices(columns, own))
    found = []
    for each in datasets:
        time = _time_among(each, [x for x in asked if x in each.dims])
        dates = dates_along(each, time)
        found += [(name, x, time, dates) for name, x in variables_of(each, time, chosen)[0].items()]
    names = chosen or tuple(dict.fromkeys(name for name, *_ in found))
    if len(names) < 2:
        raise ValueError(
            "A map needs at least two variables over time, and there is "
            f"{listing(names) or 'none'}."
        )
    labels, arrays, times, dates_of_each = map(list, zip(*found, strict=True))
    sizes = _common_sizes(labels, arrays, times)
    pooled = {x: sizes.pop(x) for x in asked if x in sizes}
    dates, length, rows = _on_one_axis(
        labels, dates_of_each, [x.sizes[t] for x, t in zip(arrays, times, strict=True)]
    )
    pieces = tuple(
        Piece(names.index(name), places, Coding.of(x, missing), "expver" in x.dims)
        for name, x, places in zip(labels, arrays, rows, strict=True)
    )
    if not all(x.size for x in arrays):
        raise ValueError("The variables hold no values.")
    series = Series(names, pieces, dates, length, math.prod(pooled.values()))
    return Grid(
        series, [x.variable for x in arrays], times, pooled, sizes, _frame(datasets, arrays, sizes)
    )


def _datasets(data: Any) -> list["Dataset"]:
    if isinstance(data, Mapping) and not is_labelled(data):
        data = [x.rename(name) if is_labelled(x) else x for name, x in data.items()]
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not items or not all(map(is_labelled, items)):
        raise ValueError(
            "A map takes an xarray Dataset, or a list or dict of xarray objects. For a table, use "
            "jaxevc.fit."
        )
    return [
        x if hasattr(x, "data_vars") else x.to_dataset(name=x.name or f"x{j + 1}")
        for j, x in enumerate(items)
    ]


def _time_among(data: "Dataset", dims: list[str]) -> str:
    """Of several axes that are pooled, the one with dates, or else the last."""
    dated = [dim for dim in dims if dates_along(data, dim) is not None]
    return time_axis(data, (dated or dims)[-1] if dims else None)


def _common_sizes(names: list[str], arrays: list["DataArray"], times: list[str]) -> dict[str, int]:
    seen: dict[str, tuple[str, np.ndarray]] = {}
    for name, array, time in sorted(
        zip(names, arrays, times, strict=True), key=lambda x: -x[1].ndim
    ):
        for dim in (str(x) for x in array.dims if x not in (time, "expver")):
            own = array[dim].values
            first, line = seen.setdefault(dim, (name, own))
            is_close = (
                own.shape == line.shape
                and own.dtype.kind == line.dtype.kind == "f"
                and np.allclose(own, line, 1e-6, 0)
            )
            if not is_close and not np.array_equal(own, line):
                raise ValueError(
                    f"{first} and {name} differ along {dim!r}. Put them on one grid first, as with "
                    "xarray's interp_like."
                )
    if not any(set(seen) <= set(x.dims) for x in arrays):
        notify(
            f"No variable has all of the dimensions {listing(list(seen), 9)}, so every cell of one "
            "meets every cell of another."
        )
    return {dim: len(line) for dim, (_, line) in seen.items()}


def _on_one_axis(
    names: list[str], dates: list[np.ndarray | None], lengths: list[int]
) -> tuple[np.ndarray | None, int, Sequence[np.ndarray | slice]]:
    is_alike = len(set(lengths)) == 1 and all(
        x is dates[0] or np.array_equal(np.asarray(x), np.asarray(dates[0])) for x in dates
    )
    if is_alike and len(set(names)) == len(names):
        return dates[0], lengths[0], [slice(None)] * len(names)
    known = [x for x in dates if x is not None and len(np.unique(x[~np.isnat(x)])) == len(x)]
    if len(known) < len(dates):
        raise ValueError(
            "Several files are joined on their dates, so each needs dates that do not repeat."
        )
    keys = [f"{name} ({i + 1})" for i, name in enumerate(names)]
    unit = next(
        iter(on_common_unit(dict(zip(keys, map(np.sort, known), strict=True))).values())
    ).dtype
    every = np.unique(np.concatenate([x.astype(unit) for x in known]))
    rows = [np.searchsorted(every, x.astype(unit)) for x in known]
    for name in dict.fromkeys(names):
        counts = np.bincount(
            np.concatenate([x for x, own in zip(rows, names, strict=True) if own == name]),
            minlength=len(every),
        )
        if counts.max() > 1:
            raise ValueError(
                f"Several files give {name} for {every[counts.argmax()]}. Members of an ensemble "
                "belong along a dimension of their own, and other variables need other names."
            )
        if lacking := int((counts == 0).sum()):
            notify(
                f"{name} lacks {lacking:,} of the {counted(len(every), 'time')}, which are "
                "incomplete in every cell."
            )
    return every, len(every), rows


def _frame(
    datasets: list["Dataset"], arrays: list["DataArray"], cells: dict[str, int]
) -> "Dataset":
    """The cells' coordinates with their bounds, the grid's projection, and the attributes."""
    import xarray

    frame = xarray.Dataset(attrs=datasets[0].attrs)
    ordered = sorted(arrays, key=lambda x: -x.ndim)
    for array in ordered:
        new = {
            k: x.variable
            for k, x in array.coords.items()
            if set(x.dims) <= set(cells) and k not in frame.coords
        }
        frame = frame.assign_coords(new)
    for array in (*frame.coords.values(), ordered[0]):
        for key in ("bounds", "grid_mapping"):
            name = (array.encoding | array.attrs).get(key)
            for each in (
                x for x in datasets if name in x.variables and name not in frame.variables
            ):
                frame[name] = each[name].variable
    return frame
