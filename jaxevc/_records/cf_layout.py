"""Which arrays of a dataset are variables, and what must be rearranged first."""

import os
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._base.notices import notify
from .cf_length import check_length
from .cf_time import Labelled, dates_along, is_bounds_dimension
from .cf_values import Coding
from .places import LATITUDE, LONGITUDE, is_known_as
from .vocabulary import STATION_NAME, role_by_name

if TYPE_CHECKING:
    from xarray import DataArray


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
        or (x.ndim == 1 and x.dtype.kind in "OSUT" and STATION_NAME.fullmatch(str(name)))
    ]
    data = data.set_coords(labels) if labels else data
    for name, line in data.coords.items():
        if packing := {"scale_factor", "add_offset"} & set(line.attrs):
            dropped = {*packing, "_FillValue", "missing_value", "valid_range", "_Unsigned"}
            rest = {k: x for k, x in line.attrs.items() if k not in dropped}
            data = data.assign_coords({name: (line.dims, Coding.of(line)(line.values), rest)})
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
            values[moments, numbers] = Coding.of(array)(array.values)
            result[name] = xarray.Variable(("time", places), values)
    notify(
        f"The file is a ragged array. Its {places} series were put side by side, on their dates."
    )
    return result
