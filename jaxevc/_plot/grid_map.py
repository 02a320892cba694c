"""The result of `fit_map`, on the grid's own coordinates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.notices import listing, shortened
from .._data.cf.align_coords import LATITUDE, LONGITUDE, is_known_as
from .style import AS_TEXT, add_legend, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection
    from xarray import DataArray, Dataset


# For the horizontal and the vertical, the surest first.
_AXES = (
    (LONGITUDE, r"projection_x_coordinate|x|r?lon.*|easting"),
    (LATITUDE, r"projection_y_coordinate|y|r?lat.*|northing"),
)


def map(result: "Dataset", ax: "Axes | None" = None) -> "Axes":
    """The extremal coefficient in each cell. Dots mark cells whose interval includes independence.

    Args:
        result: from `fit_map`, on two dimensions, or on one that runs over stations. Cells with
            no estimate are grey.
        ax: where to draw. By default, in a new figure.

    >>> import xarray
    >>> x = xarray.DataArray(maxima.reshape(50, 2, 2, 3), dims=("time", "y", "x", "kind"))
    >>> evc.plot.map(evc.fit_map({"rain": x[..., 0], "wind": x[..., 1]})).get_xlabel()
    'x'
    """
    if "independence" not in getattr(getattr(result, "coefficient", None), "attrs", ()):
        raise ValueError("plot.map takes the result of jaxevc.fit_map.")
    result = result[["coefficient", "upper"]].compute()
    single = [dim for dim in result.coefficient.dims if result.sizes[dim] == 1]
    result = result.squeeze(single[: max(result.coefficient.ndim - 2, 0)])
    theta, p = result.coefficient, int(result.coefficient.attrs["independence"])
    lines = horizontal_and_vertical(theta)
    x, y = (
        line.broadcast_like(theta).transpose(*theta.dims).values.astype(float) for line in lines
    )
    ax = axes(ax)
    colours: dict[str, Any] = {"vmin": 1, "vmax": p, "cmap": "viridis"}
    if theta.ndim == 2 and min(theta.shape) > 1 and np.isfinite(x + y).all():
        if is_known_as(lines[0], _AXES[0][0]):  # a grid may cross the date line
            x = np.unwrap(np.unwrap(x, period=360, axis=0), period=360, axis=1)
        corners = _corners(x), _corners(y)
        drawn: Collection = ax.pcolormesh(*corners, theta.values, rasterized=True, **colours)
    else:
        drawn = ax.scatter(x, y, c=theta.values, s=np.clip(2e4 / theta.size, 4, 120), **colours)
    is_open = result.upper.transpose(*theta.dims).values >= p * (1 - 1e-6)
    size = np.clip(6000 / theta.size, 0.05, 9)
    ax.scatter(x[is_open], y[is_open], s=size, c="black", linewidths=0, rasterized=True)
    key = ax.plot([], [], ".", color="black")
    add_legend(
        ax, key, ["the interval includes independence"], loc="lower right", bbox_to_anchor=(1, 0.99)
    )
    ax.set_facecolor("0.8")
    ax.set_xlabel(_label(lines[0]), **AS_TEXT)
    ax.set_ylabel(_label(lines[1]), **AS_TEXT)
    ax.set_title(
        shortened(str(result.attrs.get("jaxevc_variables", "")), 30), loc="left", **AS_TEXT
    )
    ax.figure.colorbar(
        drawn, ax=ax, label=f"extremal coefficient (1 = always together, {p} = independent)"
    )
    return ax


def horizontal_and_vertical(theta: "DataArray") -> list["DataArray"]:
    """Longitude and latitude if there are such, or else the dimensions' own coordinates."""
    if theta.ndim > 2 or not theta.ndim:
        raise ValueError(
            f"A map has one or two dimensions, and this has {listing(theta.dims) or 'none'}. Pool "
            "one with dim= (--pool), or select along it with .sel()."
        )
    numeric = [x for x in theta.coords.values() if x.ndim and x.dtype.kind in "fiu"]
    numeric += [theta[dim] for dim in theta.dims if dim not in theta.coords]
    for patterns in zip(*_AXES, strict=True):
        found: list = [
            next((x for x in numeric if is_known_as(x, each)), None) for each in patterns
        ]
        if all(x is not None for x in found) and {*found[0].dims, *found[1].dims} == set(
            theta.dims
        ):
            return found
    if theta.ndim == 1:
        raise ValueError(
            "A map of stations needs their coordinates, named lon and lat, or x and y."
        )
    plain = theta.drop_vars([dim for dim in theta.dims if theta[dim].dtype.kind not in "fiu"])
    return [plain[dim] for dim in theta.dims[::-1]]


def _label(line: "DataArray") -> str:
    units = f" ({line.attrs['units']})" if "units" in line.attrs else ""
    return shortened(f"{line.attrs.get('long_name', line.name)}{units}", 60)


def _corners(centres: np.ndarray) -> np.ndarray:
    x = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (x[1:, 1:] + x[1:, :-1] + x[:-1, 1:] + x[:-1, :-1]) / 4
