"""Which axis of an xarray object runs over time, and its dates by the CF conventions."""

import re
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..._base.notices import listing, quoted
from ..time.dates import as_dates, holds_dates
from ..time.stamps import DAY, from_decimal_years, from_stamps, with_time
from .align_coords import LATITUDE, LONGITUDE, is_known_as
from .encoding import Encoding

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


Labelled: TypeAlias = "DataArray | Dataset"

_TIME_NAME = re.compile(
    r".*time.*|t|(.*[_ ])?(dates?|years?|months?|days?)|blocks?|events?|obs.*", re.I
)
_PLACE_NAME = re.compile(
    r".*(station|site|gauge|location|variable|column|series|cell|point|asset).*", re.I
)
_UNITS = re.compile(
    r"\s*(?P<step>\w+)\s+since\s+(?P<start>.*?\d)"
    r"(?:(?<=:\d)|(?<=:\d\d)|(?<=\.\d)|(?=\s|Z|$))\s*"
    r"(?:Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\s*",
    re.I,
)
_ABSOLUTE = re.compile(r"\w+ as %Y(%m(?P<day>%d)?)?(\.%f)?")  # as CDO writes it
_MONTHS_IN = {"month": 1, "year": 12, "common_year": 12}
_ASK = "Name it with --time-axis; in Python with time_axis= or dim=, or rename it to 'time'."


def time_axis(data: Labelled, named: str | None = None) -> str:
    """It is never guessed: each rule here must leave exactly one dimension."""
    dims = [str(dim) for dim in data.dims]
    if named is not None:
        if named not in dims:
            raise ValueError(
                f"No dimension is named {quoted(named)}; there are {listing(dims, 12)}."
            )
        return named
    long = [
        dim for dim in dims if data.sizes[dim] > 1 and not is_bounds_dimension(dim, data)
    ] or dims
    others = [dim for dim in long if not _runs_over_places(data, dim)]
    single = [dim for dim in dims if data.sizes[dim] == 1 and len(others) != 1]
    for found in (
        [dim for dim in long if dim in data.coords and _is_dated(data[dim])],
        [dim for dim in long if _TIME_NAME.fullmatch(dim)],
        [dim for dim in others if _line_of_dates(data, dim) is not None],
        [dim for dim in single if _line_of_dates(data, dim) is not None],  # a file of one step
        others if len(long) == 2 else long,
        ["dim_0"] * (long == ["dim_0", "dim_1"]),  # a plain array, whose rows are observations
    ):
        if len(found) == 1:
            return found[0]
        if found and found not in (others, long):
            break
    raise ValueError(
        f"It is not certain which of the dimensions {listing(long, 12)} runs over time. {_ASK}"
    )


def is_bounds_dimension(dim: str, data: Labelled) -> bool:
    return (
        dim in ("bnds", "nv", "nbnds", "bounds", "nvertices", "vertices")
        and dim not in data.indexes
    )


def dates_along(data: Labelled, dim: str) -> np.ndarray | None:
    """A stamp at the end of its time bounds is moved to their start."""
    if (line := _line_of_dates(data, dim)) is None:
        if any(
            _is_dated(x) and x.ndim > 1 and dim in x.dims and str(x.name) == "time"
            for x in _all(data)
        ):
            raise ValueError(
                "The file gives each station times of its own (an incomplete multidimensional "
                "array), which is not read. Give the stations one time axis."
            )
        return None
    dates = _decoded(line, line)
    name = (line.encoding | line.attrs).get("bounds")
    for bounds in (x for x in _all(data) if x.name == name and x.shape == (len(line), 2)):
        first, second = (_decoded(bounds[:, i], line) for i in (0, 1))
        dates = as_dates(
            np.where(dates >= np.maximum(first, second), np.minimum(first, second), dates)
        )
    return dates


def _all(data: Labelled) -> list["DataArray"]:
    return [*data.coords.values(), *getattr(data, "data_vars", {}).values()]


def _line_of_dates(data: Labelled, dim: str) -> "DataArray | None":
    lines = [x for x in _all(data) if x.dims == (dim,) and _is_dated(x)]
    lines = [x for x in lines if x.name in data.coords or _TIME_NAME.fullmatch(str(x.name))]
    return min(lines, key=lambda x: (x.name != dim, x.name != "time"), default=None)


def no_dates(dim: str) -> str:
    return (
        f"The time axis {quoted(dim)} has no dates. Give it a coordinate with units such as 'days "
        "since 1981-01-01'."
    )


def _is_dated(array: "DataArray") -> bool:
    units = str(array.attrs.get("units"))
    if _UNITS.fullmatch(units) or _ABSOLUTE.fullmatch(units) or "datetime" in str(array.dtype):
        return True
    if array.ndim != 1 or array.dtype.kind in "iuf":
        return array.ndim == 1 and _from_numbers(array) is not None
    # The index, because older xarray gives zoned times as bare integers.
    return holds_dates(array.astype(str).values if array.dtype.kind == "S" else array.to_index())


def _from_numbers(line: "DataArray") -> np.ndarray | None:
    """Years, plain or decimal, or stamps such as 19910101, on an axis that is named for time."""
    units = str(line.attrs.get("units", ""))
    if line.name not in line.dims or not _TIME_NAME.fullmatch(str(line.name)) or not line.size:
        return None
    x, says_year = line.values.astype(float), re.search("year|^yr", f"{units} {line.name}", re.I)
    if (says_year and x.min() > 0 and x.max() < 1e4) or (x.min() >= 1700 and x.max() <= 2300):
        return from_decimal_years(x)
    dates = from_stamps(x) if x.min() >= 170001 else None
    return None if dates is None or np.isnat(dates).any() else dates


def _runs_over_places(data: Labelled, dim: str) -> bool:
    lines = [x for x in _all(data) if x.dims == (dim,)]
    return bool(_PLACE_NAME.fullmatch(dim)) or any(
        "cf_role" in x.attrs
        or is_known_as(x, f"{LATITUDE}|{LONGITUDE}")
        or (x.name == dim and x.dtype.kind in "OSUT" and not _is_dated(x))
        for x in lines
    )


def _decoded(array: "DataArray", line: "DataArray") -> np.ndarray:
    """Local times, as the units write them. `line` is the coordinate that describes `array`."""
    said = line.encoding | line.attrs | array.attrs
    units = _UNITS.fullmatch(str(said.get("units")))
    if units is None and array.dtype.kind in "iuf":
        if not (absolute := _ABSOLUTE.fullmatch(str(said.get("units")))):
            return as_dates(_from_numbers(array))
        whole, part = np.divmod(array.values.astype(float), 1)
        return as_dates(with_time(as_dates(whole), (part * DAY).round() * bool(absolute["day"])))
    if units is None:
        return as_dates(array.values if array.dtype.kind == "S" else array)
    if array.dtype.kind not in "iuf":  # xarray has decoded them, into UTC
        offset = int(f"{units['sign'] or ''}1") * (
            60 * int(units["hours"] or 0) + int(units["minutes"] or 0)
        )
        return (
            as_dates(as_dates(array) + np.timedelta64(offset, "m")) if offset else as_dates(array)
        )
    counts, calendar = (
        Encoding.of(array)(array.values).astype(float),
        str(said.get("calendar", "standard")),
    )
    start = units["start"]
    if not re.match(r"-?\d{1,4}(-\d\d?){0,2}($|[ T])", start):
        start = str(as_dates([start], lambda _: "The origin of the time axis")[0].astype("M8[s]"))
    if months := _MONTHS_IN.get(units["step"].lower().removesuffix("s")):
        year, month, *_ = *map(int, re.findall(r"\d+", start)), 1
        elapsed = np.floor(months * counts + 1e-6) + 12 * (year - 1970) + month - 1
        return (np.datetime64("1970-01") + elapsed.astype("timedelta64[M]")).astype("datetime64[D]")
    import cftime

    try:
        dates = cftime.num2date(
            np.ma.masked_invalid(counts), f"{units['step']} since {start}", calendar
        )
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"The time units {quoted(said['units'])} cannot be read ({error}). Correct them."
        ) from None
    return as_dates(np.where(np.isnan(counts), np.array(None), np.ma.getdata(dates)))
