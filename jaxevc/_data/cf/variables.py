"""The variables of an xarray object or a netCDF file, and those as the columns of a table.

Time runs down the rows, and every other cell is a column.
"""

import functools
import itertools
import math
import os
from typing import IO, TYPE_CHECKING, Any, cast

import numpy as np

from ..._base.notices import counted, listing, notify
from ..._base.table import Names, default_names
from ..frames import STATION_NAME, role_by_name
from ..sentinels import notify_of_flags
from .align_coords import LATITUDE, LONGITUDE, is_known_as, names_along, words_of
from .encoding import Encoding, values_of
from .time_axis import Labelled, dates_along, is_bounds_dimension, time_axis

if TYPE_CHECKING:
    from xarray import DataArray

_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))  # by the number of a type


def check_length(file: IO[bytes], name: str) -> None:
    """Any other kind of file passes."""
    size, _, magic = file.seek(0, os.SEEK_END), file.seek(0), file.read(4)
    if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return
    try:
        is_whole = size >= _stated_length(file, magic[3])
    except (EOFError, LookupError, OverflowError, OSError):
        is_whole = False
    if not is_whole:
        raise ValueError(
            f"{name} is shorter than its header says: it was cut short at {size:,} bytes. "
            "Download or copy it again."
        )


def _stated_length(file: IO[bytes], version: int) -> int:
    """Where the last value ends."""
    wide = 8 if version == 5 else 4

    def number(width: int = wide) -> int:
        if len(data := file.read(width)) < width:
            raise EOFError
        return int.from_bytes(data)

    def skip(size: int) -> None:
        file.seek(size + -size % 4, os.SEEK_CUR)

    def entries() -> range:
        skip(4)  # the tag of the list
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip(number())
            skip(_SIZES[number(4)] * number())

    records, lengths = number(), []
    for _ in entries():
        skip(number())
        lengths.append(number())
    skip_attributes()
    ends, in_records = [0], []
    for _ in entries():
        skip(number())
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size, _ = _SIZES[number(4)] * math.prod(filter(None, shape)), number()
        start = number(4 if version == 1 else 8)
        if 0 in shape:  # along the unlimited dimension
            in_records.append((start, size))
        else:
            ends.append(start + size)
    stride = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
    if 0 < records < 256**wide - 1:  # the largest number means that the count was left open
        ends += [start + size + (records - 1) * stride for start, size in in_records]
    return max(ends)


def variables_of(
    data: Labelled, time: str, chosen: tuple[str, ...] = ()
) -> tuple[dict[str, "DataArray"], dict[str, str]]:
    """The series of numbers, or those `chosen`, and why each of the other arrays is none."""
    if not hasattr(data, "data_vars"):
        return {str(data.name or "x1"): cast("DataArray", data)}, {}
    roles = {
        name: role
        for array in data.variables.values()
        for key, role in (
            ("ancillary_variables", "ancillary"),
            ("bounds", "bounds"),
            ("climatology", "bounds"),
        )
        for name in str((array.encoding | array.attrs).get(key, "")).split()
    }

    def why_not(name: str, array: "DataArray") -> str | None:
        if name.endswith(("_bnds", "_bounds")) or any(
            is_bounds_dimension(str(x), data) for x in array.dims
        ):
            return "bounds"
        if time not in array.dims:
            return "not a series"
        if array.dtype.kind not in "fiu" or " since " in str(array.attrs.get("units")):
            return "not numeric"
        if chosen:
            return None if name in chosen else "not selected"
        return "flag" if _is_flag(array) else roles.get(name)

    reasons = {str(name): why_not(str(name), array) for name, array in data.data_vars.items()}
    for name in chosen:
        if reasons.get(name):
            raise ValueError(f"{name} cannot be a variable ({reasons[name]}); choose others.")
    names = [name for name in chosen or reasons if reasons.get(name, "absent") is None]
    return {name: data[name] for name in names}, {name: why for name, why in reasons.items() if why}


def _is_flag(array: "DataArray") -> bool:
    return "flag_values" in array.attrs or "flag_masks" in array.attrs


def flags_of(data: Labelled, name: str) -> dict[str, "DataArray"]:
    """The arrays that say how good each value of a variable is."""
    if name not in getattr(data, "data_vars", ()):
        return {}
    own = str(data[name].attrs.get("ancillary_variables", "")).split()
    return {
        str(key): x
        for key, x in data.data_vars.items()
        if set(x.dims) == set(data[name].dims) - {"expver"} and key != name
        if (key in own and role_by_name(str(key)) == "flag")
        or (_is_flag(x) and (key in own or not own))
    }


def flag_remedy(name: str, flag: str, mark: str) -> str:
    return f"mask it first, as with xarray's data[{name!r}].where(data[{flag!r}] != {mark})"


def tidied(data: Any) -> Any:
    """With whatever labels the places as coordinates, unpacked, and the stations side by side."""
    if os.path.isfile(path := str(data.encoding.get("source"))):
        with open(path, "rb") as file:
            check_length(file, os.path.basename(path))
    data = _without_ragged_stations(data)
    labels = [
        name
        for name, x in getattr(data, "data_vars", {}).items()
        if "cf_role" in x.attrs
        or is_known_as(x, f"{LATITUDE}|{LONGITUDE}")
        or (
            x.ndim == 1
            and x.dtype.kind in "OSUTiu"
            and "instance_dimension" not in x.attrs
            and STATION_NAME.fullmatch(str(name))
        )
    ]
    data = data.set_coords(labels) if labels else data
    for name, line in data.coords.items():
        if packing := {"scale_factor", "add_offset"} & set(line.attrs):
            dropped = {*packing, "_FillValue", "missing_value", "valid_range", "_Unsigned"}
            rest = {k: x for k, x in line.attrs.items() if k not in dropped}
            data = data.assign_coords({name: (line.dims, Encoding.of(line)(line.values), rest)})
    return data


def first_present(values: np.ndarray, axis: int) -> np.ndarray:
    """ERA5 spreads one series along `expver`: final values first, and then preliminary ones."""
    return np.take_along_axis(values, np.isnan(values).argmin(axis, keepdims=True), axis).squeeze(
        axis
    )


def _without_ragged_stations(data: Any) -> Any:
    """A ragged file holds the stations' series one after another. This puts them side by side."""
    marks = [
        x
        for x in getattr(data, "variables", {}).values()
        if {"sample_dimension", "instance_dimension"} & set(x.attrs)
    ]
    if not marks:
        return data
    import xarray

    mark, numbers = marks[0], marks[0].values.astype(int)
    if "sample_dimension" in mark.attrs:
        rows, places, numbers = (
            mark.attrs["sample_dimension"],
            mark.dims[0],
            np.repeat(np.arange(len(numbers)), numbers),
        )
    else:
        rows, places = mark.dims[0], mark.attrs["instance_dimension"]
    dates = (
        dates_along(data, rows)
        if len(marks) == 1 and data.sizes.get(rows) == len(numbers)
        else None
    )
    stamps, moments = np.unique([] if dates is None else dates, return_inverse=True)
    if (
        dates is None
        or numbers.min() < 0
        or len(np.unique(moments * (numbers.max() + 1) + numbers)) < len(numbers)
    ):
        raise ValueError(
            "This ragged array is not one dated series for each station, and is not read."
        )
    result = (
        data.drop_dims(rows)
        .drop_vars("time", errors="ignore")
        .assign_coords(time=stamps.astype("datetime64[s]"))
    )
    for name, array in variables_of(data, rows)[0].items():
        if array.dims == (rows,) and "instance_dimension" not in array.attrs:
            values = np.full((len(stamps), data.sizes.get(places, numbers.max() + 1)), np.nan)
            values[moments, numbers] = Encoding.of(array)(array.values)
            result[name] = xarray.Variable(("time", places), values)
    notify(
        f"The file is a ragged array. Its {places} series were put side by side, on their dates."
    )
    return result


def is_labelled(x: object) -> bool:
    return hasattr(x, "dims") and hasattr(x, "coords")


def labelled_columns(
    data: Any, axis: str | None = None, chosen: tuple[str, ...] = ()
) -> tuple[np.ndarray, Names, np.ndarray | None, dict[str, str]]:
    """Values, names, dates, and what was set aside."""
    data = tidied(data)
    time = time_axis(data, axis)
    dates, (arrays, set_aside) = dates_along(data, time), variables_of(data, time, chosen)
    if not arrays:
        raise ValueError(f"No variable of the dataset holds numbers along {time!r}.")
    if any("expver" in array.dims for array in arrays.values()):
        notify("The versions along 'expver' were merged: each value is the first that is present.")

    blocks, names = [], list[str]()
    for name, array in arrays.items():
        array = array.transpose(time, ...)
        values = Encoding.of(array)(values_of(array, array.encoding.get("source"))).astype(float)
        if "expver" in array.dims:
            values, array = first_present(values, array.dims.index("expver")), array.isel(expver=0)
        blocks.append(values.reshape(len(values), -1))
        cells = _cell_names(array)
        names += [f"{name} {x}".strip() if len(arrays) > 1 or not x else x for x in cells]
        for flag, marks in flags_of(data, name).items():
            remedy = functools.partial(flag_remedy, name, flag)
            each = marks.transpose(*array.dims).values.reshape(blocks[-1].shape)
            notify_of_flags(blocks[-1], names[-len(cells) :], each, flag, remedy)
    values = np.hstack(blocks)
    if (is_empty := np.isnan(values).all(0)).any():
        empty = list(itertools.compress(names, is_empty))
        notify(
            f"Set aside {counted(len(empty), 'empty cell')} of {len(names):,}: {listing(empty)}."
        )
        set_aside |= dict.fromkeys(empty, "empty")
    return values[:, ~is_empty], tuple(itertools.compress(names, ~is_empty)), dates, set_aside


def _cell_names(array: Any) -> list[str]:
    dims = [dim for dim in array.dims[1:] if array.sizes[dim] > 1]

    def labels(dim: str) -> list[str]:
        line = array[dim] if dim in array.coords else names_along(array, dim)
        if line is None:
            size = array.sizes[dim]
            return (
                list(default_names(size)) if len(dims) == 1 else [f"{dim}={i}" for i in range(size)]
            )
        words = words_of(line)
        return words if len(dims) == 1 else [f"{dim}={word}" for word in words]

    return [" ".join(parts) for parts in itertools.product(*map(labels, dims))]
