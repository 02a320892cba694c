"""netCDF files, through xarray."""

import warnings
from collections.abc import Sequence

from ..._base.table import Table
from ..._records.codes import notify_of_codes, without_codes
from ..._records.dates import as_dates
from ..._records.inputs import dated_table
from ..._records.labelled import labelled_columns
from .interpret import Wanted
from .options import Options, check_cells

_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def is_netcdf(data: bytes) -> bool:
    return data.startswith(_MAGIC)


def read_netcdf(data: bytes, wanted: Wanted, options: Options) -> tuple[Table, Sequence[str | int]]:
    """The table, and those of `wanted` that named the file's own variables."""
    try:
        import netCDF4
        import xarray
    except ImportError:
        raise ValueError(
            "Reading netCDF needs xarray and netCDF4. Install them: pip install xarray netCDF4"
        ) from None
    if options.by or options.date or options.date_format or options.sheet:
        raise ValueError(
            "A netCDF file describes itself; drop --by, --date, --date-format and --sheet."
        )

    with netCDF4.Dataset("file", memory=data) as file:
        with warnings.catch_warnings(action="ignore"):  # about which type of date it chose
            dataset = xarray.open_dataset(
                xarray.backends.NetCDF4DataStore(file), decode_timedelta=False
            )
        found = [name for name in wanted or () if name in dataset.data_vars]
        dataset = dataset[found] if found else dataset
        check_cells(sum(array.size for array in dataset.data_vars.values()))
        values, names, dates, set_aside = labelled_columns(dataset)
        stamps = None if dates is None else as_dates(dates)
    if not values.size:
        raise ValueError("The file holds no values.")
    values = without_codes(values, options.missing_numbers)
    notify_of_codes(values, names)
    return dated_table(values, names, stamps, set_aside=set_aside), found
