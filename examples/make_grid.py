"""Invents 70 years of annual maxima of rain and wind on a grid, and maps their dependence.

They come together along a storm track, and are independent far from it. One corner is sea.

    python examples/make_grid.py grid.nc
    jaxevc map grid.nc --out map.nc --plot map.png
"""

import sys

import jax
import numpy as np
import xarray as xr

import jaxevc as evc


def invented_grid(rows=40, columns=60, years=70):
    """The dataset, and the true extremal coefficient of each cell."""
    lat, lon = np.linspace(40, 60, rows), np.linspace(-10, 25, columns)
    track = 50 + 4 * np.sin(lon / 7)
    r = 1 + 2.5 * np.exp(-(((lat[:, None] - track) / 3.5) ** 2))
    keys = jax.random.split(jax.random.key(0), r.size)
    draw = jax.vmap(lambda key, r: evc.models.Logistic(r).sample(key, years, "gumbel"))
    x = np.array(draw(keys, r.ravel())).T.reshape(2, years, rows, columns)
    x[..., np.hypot(lat[:, None] - 40, (lon + 10) / 1.5) < 5] = np.nan
    dims = "year", "lat", "lon"
    dataset = xr.Dataset(
        {
            "rain": (dims, 40 + 9 * x[0], {"units": "mm"}),
            "wind": (dims, 22 + 3 * x[1], {"units": "m s-1"}),
        },
        {
            "year": 1951 + np.arange(years),
            "lat": ("lat", lat, {"long_name": "latitude", "units": "degrees_north"}),
            "lon": ("lon", lon, {"long_name": "longitude", "units": "degrees_east"}),
        },
        {"title": "Invented annual maxima"},
    )
    return dataset, 2 ** (1 / r)


if __name__ == "__main__":
    invented_grid()[0].to_netcdf(sys.argv[1] if len(sys.argv) > 1 else "grid.nc")
