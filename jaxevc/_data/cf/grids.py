"""Gridded variables, from one dataset or several, on one time axis and one set of cells."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._base.notices import held_notices, listing, notify
from ..._base.table import Names, Table, column_indices
from ..inputs import dated_table
from ..time.align import Alignment, check_units, concat, outer_join
from .align_coords import on_places_of
from .encoding import Encoding, values_of
from .time_axis import dates_along, no_dates, time_axis
from .variables import first_present, flags_of, is_labelled, tidied, variables_of

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, Variable


SpatialChunk = Mapping[str, slice | int]


class SourceArray(NamedTuple):
    """One array, as yet unread. A variable may come in several, one for each period."""

    column: int
    values: "Variable"  # on the cells' dimensions and in their order
    time: str
    coding: Encoding
    source: str  # its file, for messages
    flags: dict[str, "Variable"]  # of its quality
    rows: np.ndarray = np.empty(0, int)  # where each step stands in the grid's time, or -1

    def part(
        self, steps: np.ndarray, box: SpatialChunk, of: "Variable | None" = None
    ) -> "Variable":
        is_run = (np.diff(steps) == 1).all()
        where = {**box, self.time: slice(steps[0], steps[-1] + 1) if is_run else steps}
        return (self.values if of is None else of).isel(where, missing_dims="ignore")

    def decoded(self, part: "Variable", sizes: Mapping[str, int]) -> np.ndarray:
        """(steps, *sizes), and a view where it can be."""
        x, dims = self.coding(values_of(part, self.source)), list(map(str, part.dims))
        if "expver" in dims:
            x = first_present(x, dims.index("expver"))
            dims.remove("expver")
        every = [self.time, *sizes]
        x = x.transpose([dims.index(dim) for dim in every if dim in dims])
        x = np.expand_dims(x, [i for i, dim in enumerate(every) if dim not in dims])
        return np.broadcast_to(x, (len(x), *sizes.values()))


class Cube(NamedTuple):
    pieces: list[SourceArray]
    timeline: Table  # for each variable, the number of the row where it has one, and else NaN
    pooled: dict[str, int]  # the other axes that are pooled, and their sizes
    cells: dict[str, int]  # the axes of the result
    frame: "Dataset"  # with their coordinates, and the attributes

    @property
    def names(self) -> Names:
        return self.timeline.columns

    @property
    def members(self) -> int:
        return math.prod(self.pooled.values())

    def at(self, timeline: Table) -> "Cube":
        """With only those rows of its own timeline, in their order."""
        places = np.full(len(self.timeline) + 1, -1)
        places[np.fmax.reduce(timeline.values, 1).astype(int)] = np.arange(len(timeline))
        pieces = [x._replace(rows=places[x.rows]) for x in self.pieces]
        return self._replace(pieces=pieces, timeline=timeline)


def as_grid(
    data: object,
    dim: str | Sequence[str] | None,
    columns: Sequence[str | int] | None,
    missing: np.ndarray | tuple = (),
) -> Cube:
    datasets = list(map(tidied, _datasets(data)))
    asked = [dim] if isinstance(dim, str) else list(dim or ())
    if absent := [x for x in asked if not any(x in each.dims for each in datasets)]:
        time_axis(datasets[0], absent[0])
    own = tuple(dict.fromkeys(str(name) for each in datasets for name in each.data_vars))
    chosen = () if columns is None else tuple(own[j] for j in column_indices(columns, own))
    found = []
    for each, source in zip(datasets, _sources(datasets), strict=True):
        time = _time_among(each, [x for x in asked if x in each.dims])
        dates = dates_along(each, time)
        arrays = variables_of(each, time, chosen)[0]
        found += [_Found(name, x, time, dates, source, each) for name, x in arrays.items()]
    names = chosen or tuple(dict.fromkeys(x.name for x in found))
    if len(names) < 2:
        raise ValueError(
            "A map needs at least two variables over time, and there is "
            f"{listing(names) or 'none'}."
        )
    if not all(x.array.size for x in found):
        raise ValueError("The variables hold no values.")
    pieces, sizes, frame = _on_common_places(found, names, missing)
    pooled = {x: sizes.pop(x) for x in asked if x in sizes}
    frame = frame.drop_dims(list(pooled), errors="ignore").assign_attrs(datasets[0].attrs)
    return Cube(*_in_common_time(found, pieces, names, sizes | pooled), pooled, sizes, frame)


class _Found(NamedTuple):
    name: str
    array: "DataArray"
    time: str
    dates: np.ndarray | None
    source: str
    dataset: "Dataset"


def _datasets(data: Any) -> list["Dataset"]:
    if isinstance(data, Mapping) and not is_labelled(data):
        data = [_named(x, name, data.values()) if is_labelled(x) else x for name, x in data.items()]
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


def _named(x: Any, name: str, every: Iterable) -> "Dataset | DataArray":
    """An array takes its key for a name. So do a dataset's variables, if another has them too."""
    if not hasattr(x, "data_vars"):
        return x.rename(name)
    others = {k for each in every if each is not x for k in getattr(each, "data_vars", ())}
    shared = [
        k for k in x.data_vars if k in others and x[k].ndim and not k.endswith(("_bnds", "_bounds"))
    ]
    return x.rename({k: name if len(shared) == 1 else f"{name} {k}" for k in shared})


def _sources(datasets: list["Dataset"]) -> list[str]:
    paths = [str(x.encoding.get("source", "")) for x in datasets]
    for names in ([Path(x).name for x in paths], paths):
        if all(names) and len(set(names)) == len(names):
            return names
    return [f"dataset {i + 1}" for i in range(len(paths))]


def _time_among(data: "Dataset", dims: list[str]) -> str:
    """Of several axes that are pooled, the one with dates, or else the last."""
    dated = [dim for dim in dims if dates_along(data, dim) is not None]
    return time_axis(data, (dated or dims)[-1] if dims else None)


def _on_common_places(
    found: list[_Found], names: Names, missing: np.ndarray | tuple
) -> tuple[list[SourceArray], dict[str, int], "Dataset"]:
    """The pieces, the sizes of their dimensions, and a frame with what describes those."""
    import xarray

    pieces, sizes, frame = dict[int, SourceArray](), dict[str, int](), xarray.Dataset()
    seen = list[tuple[str, "DataArray"]]()
    for i, each in sorted(enumerate(found), key=lambda x: -x[1].array[{x[1].time: 0}].size):
        one_step = each.array.isel({each.time: 0, "expver": 0}, drop=True, missing_dims="ignore")
        here, moves = f"{each.name} in {each.source}", dict[str, tuple]()
        for there, leader in seen:
            moves = on_places_of(leader, one_step, f"{there} and {here}") | moves
        new = [str(dim) for dim in one_step.dims if dim not in moves and dim not in sizes]
        order = {dim: moves[dim][1] if dim in moves else 0 for dim in map(str, one_step.dims)}
        order |= dict.fromkeys(new, slice(None))
        marks = flags_of(each.dataset, each.name)
        values, *flags = (
            _renamed(x.variable.isel(order, missing_dims="ignore"), moves)
            for x in (each.array, *marks.values())
        )
        coding, marked = Encoding.of(each.array, missing), dict(zip(marks, flags, strict=True))
        pieces[i] = SourceArray(
            names.index(each.name), values, each.time, coding, each.source, marked
        )
        if new or not seen:
            if any(one_step.sizes[dim] > 1 for dim in new) and seen:
                notify(
                    f"No variable has all of the dimensions {listing([*sizes, *new], 9)}, so "
                    "every cell of one meets every cell of another."
                )
            part = one_step.isel({dim: 0 for dim in one_step.dims if dim not in new}, drop=True)
            seen.append((here, part))
            sizes |= {dim: part.sizes[dim] for dim in new}
            frame = _described(frame, part, each.dataset)
    return [pieces[i] for i in range(len(found))], sizes, frame


def _renamed(x: "Variable", moves: dict[str, tuple]) -> "Variable":
    x = x.copy(deep=False)
    x.dims = tuple(moves[dim][0] if dim in moves else dim for dim in map(str, x.dims))
    return x


def _described(frame: "Dataset", array: "DataArray", dataset: "Dataset") -> "Dataset":
    """With the array's coordinates, their bounds, and its projection."""
    frame = frame.assign_coords({k: x.variable for k, x in array.coords.items() if k not in frame})
    for each, key in itertools.product((*array.coords.values(), array), ("bounds", "grid_mapping")):
        said = str((each.encoding | each.attrs).get(key, ""))
        for name in re.findall(r"([^\s:]+):", said) or said.split():  # as in "crs: x y"
            if name in dataset.variables and name not in frame.variables:
                frame[name] = dataset[name].variable
    return frame


def _in_common_time(
    found: list[_Found], pieces: list[SourceArray], names: Names, sizes: dict[str, int]
) -> tuple[list[SourceArray], Table]:
    stamps = _stamps(found)
    # The steps that have a date, in its order.
    steps = [np.argsort(x, kind="stable")[: np.count_nonzero(x == x)] for x in stamps]
    if undated := max(len(x) - len(own) for x, own in zip(stamps, steps, strict=True)):
        notify(f"Left out {undated:,} of the time steps, which have no date.")
    if not all(map(len, steps)):
        raise ValueError("Every date is missing; correct the time axis.")

    def whole(name: str) -> Alignment:
        own = {x.source: i for i, x in enumerate(found) if x.name == name}
        parts = {source: stamps[i][steps[i]] for source, i in own.items()}
        if len(parts) == 1:
            source, only = parts.popitem()
            return Alignment(only, {source: np.arange(len(only))})

        def values_at(source: str, rows: np.ndarray) -> np.ndarray:
            piece = pieces[own[source]]
            return piece.decoded(piece.part(steps[own[source]][rows], {}), sizes)

        check_units(name, {k: found[i].array.attrs.get("units") for k, i in own.items()})
        if (meeting := concat(parts, values_at)) is None:
            raise ValueError(
                f"{listing(list(own))} give different values of {name} for one time. Members of an "
                "ensemble belong along a dimension of their own, and other variables need other "
                "names."
            )
        return meeting

    with held_notices() as notices:
        wholes = {name: whole(name) for name in names}
    for message in dict.fromkeys(notices):
        notify(message)
    first = wholes[names[0]].stamps
    joined = Alignment(first, dict.fromkeys(names, np.arange(len(first))))
    if not all(np.array_equal(x.stamps, first) for x in wholes.values()):
        joined = outer_join({name: x.stamps for name, x in wholes.items()})

    numbers, placed = np.full((len(joined.stamps), len(names)), np.nan), []
    for each, piece, own, all_own in zip(found, pieces, steps, stamps, strict=True):
        rows = np.full(len(all_own), -1)
        rows[own] = joined.rows[each.name][wholes[each.name].rows[each.source]]
        numbers[rows[own], piece.column] = rows[own]
        placed.append(piece._replace(rows=rows))
    dates = joined.stamps if joined.stamps.dtype.kind == "M" else None
    problem = None if dates is not None else no_dates(found[0].time)
    return placed, dated_table(
        numbers, names, dates, _date_problem=problem, _mismatch=joined.mismatch
    )


def _stamps(found: list[_Found]) -> list[np.ndarray]:
    """Each array's dates. Without those, whole numbers that follow its labels or positions."""
    if len(dates := [x.dates for x in found if x.dates is not None]) == len(found):
        return dates
    lines = [x.array[x.time].values for x in found]
    if not dates and all(x.time in x.array.coords for x in found):
        if not all(np.array_equal(x, lines[0]) for x in lines):
            labels = np.unique(np.concatenate(lines))
            return [np.searchsorted(labels, x) for x in lines]
    elif dates or len(set(map(len, lines))) > 1:
        undated = next(x for x in found if x.dates is None)
        raise ValueError(f"{undated.source} cannot be joined. {no_dates(undated.time)}")
    return [np.arange(len(x)) for x in lines]
