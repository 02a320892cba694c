"""xarray's objects as columns: time runs down the rows, and every other cell is a variable."""

import functools
import itertools
from typing import Any

import numpy as np

from .._base.notices import counted, listing, notify
from .._base.table import Names, default_names
from .cf_layout import first_present, flag_remedy, flags_of, tidied, variables_of
from .cf_time import dates_along, time_axis
from .cf_values import Coding, values_of
from .codes import notify_of_flags
from .places import names_along, words_of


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
        values = Coding.of(array)(values_of(array, array.encoding.get("source"))).astype(float)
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
