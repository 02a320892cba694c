"""xarray's objects as columns: time runs down the rows, and every other cell is a variable."""

import itertools
import re
from typing import Any

import numpy as np

from .._base.notices import counted, listing, notify
from .._base.table import Names, default_names
from .codes import without_codes
from .dates import holds_dates

_TIME_NAME = re.compile(
    r".*time.*|t|dates?|years?|months?|days?|blocks?|events?|obs.*", re.IGNORECASE
)
_NETCDF_FILL = 9.969209968386869e36  # what a cell holds that was never written


def is_labelled(x: object) -> bool:
    return hasattr(x, "dims") and hasattr(x, "coords")


def labelled_columns(data: Any) -> tuple[np.ndarray, Names, Any, dict[str, str]]:
    """Values, names, dates as they came, and what was set aside."""
    time, dates = _time_axis(data)
    set_aside: dict[str, str] = {}
    if hasattr(data, "data_vars"):
        arrays = {}
        for name, array in data.data_vars.items():
            if why := _why_no_variable(str(name), array, time):
                set_aside[str(name)] = why
            else:
                arrays[str(name)] = array
        if not arrays:
            raise ValueError(f"No variable of the dataset holds numbers along {time!r}.")
    else:
        arrays = {str(data.name or "x1"): data}

    blocks, names = [], list[str]()
    for name, array in arrays.items():
        array = array.transpose(time, ...)
        codes = [array.attrs[key] for key in ("_FillValue", "missing_value") if key in array.attrs]
        values = np.asarray(array.values, float).reshape(array.shape[0], -1)
        blocks.append(without_codes(values, np.hstack([*codes, _NETCDF_FILL])))
        cells = _cell_names(array)
        names += [f"{name} {x}".strip() if len(arrays) > 1 or not x else x for x in cells]
    values = np.hstack(blocks)
    if (is_empty := np.isnan(values).all(0)).any():
        empty = list(itertools.compress(names, is_empty))
        notify(
            f"Set aside {counted(len(empty), 'empty cell')} of {len(names):,}: {listing(empty)}."
        )
        set_aside |= dict.fromkeys(empty, "empty")
    return values[:, ~is_empty], tuple(itertools.compress(names, ~is_empty)), dates, set_aside


def _time_axis(data: Any) -> tuple[str, Any]:
    lines = [x for x in data.coords.values() if x.ndim == 1]
    for line in sorted(lines, key=lambda x: x.name not in data.dims):
        if holds_dates(line.values):
            return line.dims[0], line
    named = [dim for dim in data.dims if _TIME_NAME.fullmatch(str(dim))]
    if named:
        has_years = str(named[0]).lower().startswith("year") and named[0] in data.coords
        return named[0], data[named[0]] if has_years else None
    if not data.dims or len(data.dims) > 2:
        raise ValueError(
            f"None of the dimensions {listing(list(data.dims))} holds dates. Rename the one that "
            "runs over the observations to 'time'."
        )
    return next(iter(data.dims)), None


def _why_no_variable(name: str, array: Any, time: str) -> str | None:
    if name.endswith(("_bnds", "_bounds")) or {"bnds", "nv", "nbnds"} & set(array.dims):
        return "bounds"
    if time not in array.dims:
        return "not a series"
    if "flag_values" in array.attrs or "flag_masks" in array.attrs:
        return "flag"
    return None if array.dtype.kind in "fiu" else "not numeric"


def _cell_names(array: Any) -> list[str]:
    dims = [dim for dim in array.dims[1:] if array.sizes[dim] > 1]

    def labels(dim: str) -> list[str]:
        texts = [x for x in array.coords.values() if x.dims == (dim,) and x.dtype.kind in "OSUT"]
        if dim not in array.coords and not texts:
            size = array.sizes[dim]
            return (
                list(default_names(size)) if len(dims) == 1 else [f"{dim}={i}" for i in range(size)]
            )
        values = (array[dim] if dim in array.coords else texts[0]).values
        words = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values]
        return words if len(dims) == 1 else [f"{dim}={word}" for word in words]

    return [" ".join(parts) for parts in itertools.product(*map(labels, dims))]
