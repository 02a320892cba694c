"""A file of sites: their names, and coordinates in a plane or in degrees."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.notices import listing, notify
from . import numbers
from .formats import open_sheet
from .interpret import distinct_names
from .options import Options
from .read import read_bytes

_EARTH_RADIUS = 6371.0088  # km
_LATITUDE = re.compile(r"(.*[ _.])?(lat|latitude|breite)([\W_].*)?", re.IGNORECASE)
_LONGITUDE = re.compile(r"(.*[ _.])?(lon|long|lng|longitude|l[aä]e?nge)([\W_].*)?", re.IGNORECASE)


class Sites(NamedTuple):
    names: tuple[str, ...]
    coordinates: np.ndarray  # Euclidean; degrees become points in space, in km
    unit: str | None

    def named(self, names: Sequence[str]) -> "Sites":
        place = {name: i for i, name in enumerate(self.names)}
        if absent := [name for name in names if name not in place]:
            raise ValueError(
                f"The sites file has no row for {listing(absent)}; it names {listing(self.names)}. "
                "Give each variable's name and two coordinates."
            )
        return Sites(tuple(names), self.coordinates[[place[name] for name in names]], self.unit)


def read_sites(path: str) -> Sites:
    options, data = Options(), read_bytes(path)
    sheet = open_sheet(data.encode() if isinstance(data, str) else data, options)
    columns = numbers.columns_of(sheet, distinct_names(sheet), options)
    degrees = [x for name in (_LATITUDE, _LONGITUDE) for x in columns if name.fullmatch(x.name)]
    is_spherical = len(degrees) == 2
    rest = [x for x in columns if x.is_present.any() and not any(x is y for y in degrees)]
    if not rest or (not is_spherical and len(rest) != 3):
        raise ValueError(
            f"{path} must have a name and two coordinates in each row. Head them latitude and "
            "longitude if they are degrees."
        )
    label = next((x for x in rest if np.isnan(x.numbers).all()), rest[0])
    axes = degrees if is_spherical else [x for x in rest if x is not label]
    decimal = numbers.find_decimal(axes, sheet.lines, sheet.delimiter)
    values = numbers.read_variables(axes, decimal, sheet.lines, np.zeros(0))
    if len(gaps := np.flatnonzero(np.isnan(values).any(1) | ~label.is_present)):
        raise ValueError(
            f"Row {sheet.lines[gaps[0]]} of {path} lacks a name or a coordinate; fill it in."
        )
    names = tuple(x if isinstance(x, str) else f"{x:.15g}" for x in label.cells)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{path} names {listing(repeated)} more than once; keep one row for each.")
    if is_spherical:
        return Sites(names, _in_space(*values.T), "km")
    if [x.name.lower() for x in axes] != ["x", "y"] and np.abs(values).max() <= 360:
        notify(
            f"The coordinates in {path} were taken as plane ones. If they are degrees, head them "
            "latitude and longitude."
        )
    return Sites(names, values, None)


def _in_space(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Chords give a valid variogram at any smoothness, and up to 3,000 km are within 1% of arcs."""
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360:
        raise ValueError(
            "Latitudes must be within 90 degrees and longitudes within 360; check the headings."
        )
    north, east = np.radians(latitude), np.radians(longitude)
    return _EARTH_RADIUS * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
