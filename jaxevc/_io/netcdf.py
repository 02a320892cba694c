"""netCDF files, through xarray."""

import io
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._base.table import Table, matching_name
from .._data.cf.time_axis import no_dates, time_axis
from .._data.cf.variables import check_length, labelled_columns
from .._data.inputs import dated_table
from .._data.sentinels import notify_of_codes, without_codes
from .._data.time.dates import MOST_REPEATS_OF_EVENTS, notify_of_repeats
from .interpret import Wanted
from .options import MAX_CELLS, Options

if TYPE_CHECKING:
    from xarray import Dataset


_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_CHUNK_CACHE_BYTES = 2**20
_READ_AHEAD = 2**16  # bytes: the library reads a classic header in blocks, even past the end


def is_netcdf(data: bytes) -> bool:
    return data.startswith(_MAGIC)


def open_netcdf(name: str, data: bytes | None = None) -> "Dataset":
    """Nothing is read yet, and values and times stay as they are stored."""
    try:
        import netCDF4
        import xarray
    except ImportError:
        raise ValueError(
            "Reading netCDF needs xarray and netCDF4. Install them: pip install xarray netCDF4"
        ) from None
    if data is not None:
        check_length(io.BytesIO(data), name)
        data += bytes(_READ_AHEAD * data.startswith(b"CDF"))
    else:
        with open(name, "rb") as file:
            check_length(file, name)
    try:
        path = "memory" if data else os.path.abspath(name)  # never taken for an address
        root = netCDF4.Dataset(path, memory=data)
        if root.data_model.startswith("NETCDF4"):
            for variable in root.variables.values():  # each chunk is read once, so keep few
                variable.set_var_chunk_cache(_CHUNK_CACHE_BYTES)
        store = xarray.backends.NetCDF4DataStore(root)
        dataset = xarray.open_dataset(
            store, decode_times=False, decode_timedelta=False, mask_and_scale=False, cache=False
        )
    except (OSError, RuntimeError) as error:
        raise ValueError(
            f"{name} is damaged or cut short ({getattr(error, 'strerror', error)}). Download or "
            "copy it again."
        ) from None
    dataset.encoding["source"] = name
    for each in dataset.variables.values():
        each.encoding["source"] = name
    return dataset


def read_netcdf(
    name: str, data: bytes, wanted: Wanted, options: Options
) -> tuple[Table, Sequence[str | int]]:
    """The table, and those of `wanted` that named the file's own variables."""
    if options.by or options.date or options.date_format or options.sheet or options.where:
        raise ValueError(
            "A netCDF file describes itself; drop --by, --where, --date, --date-format and --sheet."
        )
    with open_netcdf(name, data) as dataset:
        own = tuple(map(str, dataset.data_vars))
        found = {key: x for key in wanted or () if (x := matching_name(key, own)) is not None}
        if sum(dataset[x].size for x in found.values() or own) > MAX_CELLS:
            raise ValueError(
                f"The file has more than the limit of {MAX_CELLS:,} cells. For a fit in each cell "
                "of a grid, use jaxevc map."
            )
        values, names, dates, set_aside = labelled_columns(
            dataset, options.time_axis, tuple(found.values())
        )
        problem = no_dates(time_axis(dataset, options.time_axis)) if dates is None else None
        # A column is named after its variable, unless there is only one.
        stated = {x: dataset[x].attrs.get("units") for x in own if x not in set_aside}
        units = {x: stated.get(x.split(" ")[0], next(iter(stated.values()), None)) for x in names}
    if not values.size:
        raise ValueError("The file holds no values.")
    values = without_codes(values, options.missing_numbers)
    notify_of_codes(values, names)
    if dates is not None:
        notify_of_repeats(dates, MOST_REPEATS_OF_EVENTS, values)
    rest = {"set_aside": set_aside, "_units": units, "_date_problem": problem}
    return dated_table(values, names, dates, **rest), list(found)
