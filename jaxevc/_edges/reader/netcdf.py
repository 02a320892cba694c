"""netCDF files, through xarray."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._base.table import Table, matching_name
from ..._records.codes import notify_of_codes, without_codes
from ..._records.inputs import dated_table
from ..._records.labelled import labelled_columns
from .interpret import Wanted
from .options import MAX_CELLS, Options

if TYPE_CHECKING:
    from xarray import Dataset

_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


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
    store = xarray.backends.NetCDF4DataStore(netCDF4.Dataset(name, memory=data))
    return xarray.open_dataset(
        store, decode_times=False, decode_timedelta=False, mask_and_scale=False, cache=False
    )


def read_netcdf(data: bytes, wanted: Wanted, options: Options) -> tuple[Table, Sequence[str | int]]:
    """The table, and those of `wanted` that named the file's own variables."""
    if options.by or options.date or options.date_format or options.sheet or options.where:
        raise ValueError(
            "A netCDF file describes itself; drop --by, --where, --date, --date-format and --sheet."
        )
    with open_netcdf("file", data) as dataset:
        own = tuple(map(str, dataset.data_vars))
        found = {name: x for name in wanted or () if (x := matching_name(name, own)) is not None}
        if sum(dataset[name].size for name in found.values() or own) > MAX_CELLS:
            raise ValueError(
                f"The file has more than the limit of {MAX_CELLS:,} cells. For a fit in each cell "
                "of a grid, use jaxevc map."
            )
        values, names, dates, set_aside = labelled_columns(
            dataset, options.time_axis, tuple(found.values())
        )
    if not values.size:
        raise ValueError("The file holds no values.")
    values = without_codes(values, options.missing_numbers)
    notify_of_codes(values, names)
    return dated_table(values, names, dates, set_aside=set_aside), list(found)
