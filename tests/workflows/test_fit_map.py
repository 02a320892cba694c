"""Maps, each cell against the fit to that cell alone; and the CF conventions."""

import runpy

import jax
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import EXAMPLES, close, gumbel_maxima
from matplotlib.figure import Figure

import jaxevc as evc
from jaxevc._workflows.maps import reading

DAYS = pd.date_range("2001-01-01", "2002-12-31")


def grid(times=DAYS, shape=(2, 3)):
    x = gumbel_maxima(0, len(times) * np.prod(shape), 2).T.reshape(2, len(times), *shape)
    dims = "time", "lat", "lon"
    coords = {
        "time": times,
        "lat": ("lat", 50.0 + np.arange(shape[0]), {"units": "degrees_north"}),
        "lon": np.arange(shape[1]),
    }
    return xr.Dataset({"rain": (dims, x[0]), "wind": (dims, x[1])}, coords, {"title": "invented"})


def numbers(result):
    return result[["coefficient", "lower", "upper", "n"]].to_dataarray().values


def alone(fit):
    return [fit.extremal_coefficient(), *fit.extremal_coefficient_interval(), fit.n]


@pytest.mark.filterwarnings("ignore:Dropped incomplete rows")
def test_each_cell_drops_its_own_rows_and_failures_are_counted():
    data = grid(DAYS[::20])
    data.rain[:5, 0, 0], data.rain[:, 0, 1], data.wind[:, 0, 2], data.wind[3:, 1, 0] = (
        np.nan,
        np.nan,
        1,
        np.nan,
    )
    with pytest.warns(evc.DataNotice, match="3 of 6 cells.*1 no data; 1 too few rows; 1 constant"):
        result = evc.fit_map(data)
    close(numbers(result)[:, 0, 0], alone(evc.fit(data.isel(lat=0, lon=0, time=slice(5, None)))))
    close(numbers(result)[:, 1, 2], alone(evc.fit(data.isel(lat=1, lon=2))))
    assert np.isnan(numbers(result)[:3, 0, 1:]).all() and result.n[1, 0] == 3
    assert result.lat.units == "degrees_north" and result.title == "invented"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Dropped incomplete rows")
def test_a_threshold_groups_the_rows_as_the_command_does():
    data = grid()
    data.rain[:100, 0, 0], data.rain[:, 1, 1] = np.nan, data.rain[:, 1, 1] > 0
    with pytest.warns(evc.DataNotice, match="1 threshold inside ties"):
        result = evc.fit_map(data, threshold=0.9)
    weeks = DAYS.to_period("W").start_time[100:]
    cell = data.isel(lat=0, lon=0, time=slice(100, None))
    close(numbers(result)[:, 0, 0], alone(evc.fit_tail(cell, 0.9, groups=weeks)), 1e-10)


@pytest.mark.slow
def test_blocks_months_minima_trends_and_members():
    data = xr.concat([grid(), 2 * grid().roll(time=99)], "member")
    options = {"months": [1, 2, 3, 4, 5, 6], "minima": True}
    result = evc.fit_map(data, "cfg", ("member", "time"), block="month", trend=True, **options)
    parts = [
        evc.block_maxima(data.isel(member=i, lat=1, lon=0), "month", **options) for i in (0, 1)
    ]
    covariates = np.vstack([evc.time_covariates(x) for x in parts])
    close(
        numbers(result)[:, 1, 0],
        alone(evc.fit(np.vstack(parts), "cfg", covariates=covariates)),
        1e-8,
    )


def test_slabs_dask_files_and_a_reference_cell_agree(monkeypatch):
    data = grid(DAYS[::20])
    expected = numbers(evc.fit_map(data))
    lazy = evc.fit_map(data.chunk(time=10, lon=2))
    assert lazy.coefficient.chunks is not None
    close(numbers(lazy), expected)
    pieces = [data.rain[20:], data.wind.transpose("lon", "time", "lat"), data.rain[:20]]
    monkeypatch.setattr(reading, "_KEPT_BYTES", 3000)
    with pytest.warns(evc.DataNotice, match="successive periods"):
        close(numbers(evc.fit_map(pieces)), expected)
    against = xr.Dataset({"rain": data.rain, "there": data.wind.isel(lat=0, lon=1, drop=True)})
    close(numbers(evc.fit_map(against))[:, 0, 1], expected[:, 0, 1])
    close(numbers(evc.fit_map(against.chunk(lon=1))), numbers(evc.fit_map(against)))
    with pytest.raises(ValueError, match="differ along 'lat'"):
        evc.fit_map([data.rain, data.wind.assign_coords(lat=[0, 1])])


def test_the_command_writes_what_other_tools_open(run):
    data = grid(DAYS[::20])
    data["crs"] = xr.Variable((), 0, {"grid_mapping_name": "latitude_longitude"})
    data.rain.attrs["grid_mapping"] = "crs"
    packed = {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32768}
    data.drop_vars("wind").to_netcdf("rain.nc", encoding={"rain": packed})
    data.wind.to_netcdf("wind.nc")
    out = run("map", "rain.nc", "wind.nc", "--out", "map.nc", "--plot", "map.png").out
    assert "6 of 6 estimated" in out and "not checked cell by cell" in out
    with netCDF4.Dataset("map.nc") as file:
        close(file["coefficient"][:], evc.fit_map(data.assign(rain=data.rain.round(3))).coefficient)
        assert file["upper"].grid_mapping == "crs" and "crs" in file.variables
    assert "never overwritten" in run("map", "rain.nc", "--out", "rain.nc", status=1).err


@pytest.mark.slow
@pytest.mark.optimised
def test_the_example_recovers_its_pattern_in_float32():
    data, truth = runpy.run_path(str(EXAMPLES / "make_grid.py"))["invented_grid"](20, 30)
    with jax.enable_x64(False), pytest.warns(evc.DataNotice, match="no data"):
        result = evc.fit_map(data.assign(rain=data.rain + 1e9))
    land = result.status.values == 0
    holds = (result.lower.values <= truth + 1e-6) & (truth - 1e-6 <= result.upper.values)
    assert holds[land].mean() >= 0.93
    assert np.corrcoef(result.coefficient.values[land], truth[land])[0, 1] > 0.9
    lon, lat = xr.broadcast(result.lon + 0.3 * result.lat, result.lat)
    curved = result.rename(lat="j", lon="i").drop_vars(["i", "j"])
    curved = curved.assign_coords(lon=(("i", "j"), lon.values), lat=(("i", "j"), lat.values))
    mesh, dots = evc.plot.map(curved, Figure().subplots()).collections
    is_open = result.upper.values >= 2
    close(dots.get_offsets()[:, 0], lon.values.T[is_open])
    assert "2 = independent" in mesh.colorbar.ax.get_ylabel()


def stored(tmp_path, variables, coords):
    xr.Dataset(variables, coords).to_netcdf(path := tmp_path / "x.nc")
    return path


def by_both_routes(path):
    """From the file, and from xarray's own decoding of it."""
    with xr.open_dataset(path) as data:
        return evc.read_table(path), evc.lag(data, {})


def test_valid_ranges_default_fills_packing_and_ancillaries(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "x.nc", "w") as file:
        file.createDimension("time", 4)
        for name, kind, values, said in (
            (
                "packed",
                "i2",
                [10, 20, 3000],
                {"scale_factor": 0.1, "add_offset": 5.0, "valid_max": np.int16(2000)},
            ),
            (
                "plain",
                "f4",
                [0.1, -5, 7, 1e3],
                {"valid_range": np.float32([0.1, 10]), "ancillary_variables": "error"},
            ),
            ("error", "f4", [1, 2, 3, 4], {}),
        ):
            file.createVariable(name, kind, "time")[: len(values)] = values
            file[name].setncatts(said)
    with pytest.warns(evc.DataNotice, match="outside its valid range"):
        tables = by_both_routes(path)
    for table in tables:
        np.testing.assert_allclose(
            table.values.T, [[6, 7, np.nan, np.nan], [0.1, np.nan, 7, np.nan]], 1e-6
        )
        assert table.set_aside == {"error": "ancillary"}


@pytest.mark.parametrize(
    ("units", "counts", "expected"),
    [
        ("years since 1981-01-01", [0, 1.5], ["1981-01-01", "1982-07-01"]),
        ("months since 1960-03-01", [0.5, 12.5], ["1960-03-01", "1961-03-01"]),
        ("hours since 2001-01-01 00:00:00 +10:00", [0, 24], ["2001-01-01", "2001-01-02"]),
        ("days since 2001-01-01T23:00:00-05:00", [0, 1], ["2001-01-01", "2001-01-02"]),
    ],
)
def test_time_units(tmp_path, units, counts, expected):
    path = stored(tmp_path, {"q": ("time", [1.0, 2])}, {"time": ("time", counts, {"units": units})})
    for table in by_both_routes(path) if units[0] in "hd" else [evc.read_table(path)]:
        assert table.dates.astype(str).tolist() == expected


def test_time_bounds_and_a_zoned_axis(tmp_path):
    time = "time", [31, 59], {"units": "days since 2001-01-01", "bounds": "edges"}
    path = stored(
        tmp_path,
        {"q": ("time", [1.0, 2]), "edges": (("time", "d2"), [[0, 31], [31, 59]])},
        {"time": time},
    )
    for table in by_both_routes(path):
        assert table.dates.astype(str).tolist() == [
            "2001-01-01",
            "2001-02-01",
        ] and table.columns == ("q",)
    zoned = xr.DataArray(
        np.ones((2, 2)), {"time": DAYS[:2].tz_localize("Asia/Tokyo")}, ("time", "x")
    )
    assert str(evc.lag(zoned, {}).dates[0]) == "2001-01-01"


@pytest.mark.slow
def test_the_time_axis_is_never_guessed(tmp_path, run):
    x = gumbel_maxima(0, 20, 3)
    opened = "station", DAYS[:3]
    path = stored(
        tmp_path,
        {"q": (("station", "water_year"), x.T)},
        {"water_year": 1981 + np.arange(20), "opened": opened},
    )
    close(evc.read_table(path).values, x)
    path = stored(tmp_path, {"q": (("a", "b"), x.T)}, {})
    assert "--time-axis" in run("estimate", path, status=1).err
    out = run("estimate", path, "--time-axis", "b", "--no-checks").out
    assert f"{evc.fit(x).extremal_coefficient():.3f}" in out


def test_versions_and_ragged_stations(tmp_path):
    values = [[1, np.nan], [2, np.nan], [np.nan, 3]]
    with pytest.warns(evc.DataNotice, match="expver"):
        table = evc.read_table(
            stored(tmp_path, {"tp": (("time", "expver"), values)}, {"time": DAYS[:3]})
        )
    close(table.values, [[1], [2], [3]])
    common = {
        "q": ("obs", [1.0, 2, 3]),
        "time": ("obs", DAYS[[0, 1, 1]]),
        "name": ("station", ["a", "b"], {"cf_role": "timeseries_id"}),
    }
    for mark in (
        ("station", [2, 1], {"sample_dimension": "obs"}),
        ("obs", [0, 0, 1], {"instance_dimension": "station"}),
    ):
        with pytest.warns(evc.DataNotice, match="ragged"):
            table = evc.read_table(stored(tmp_path, common | {"mark": mark}, {}))
        np.testing.assert_equal(table.values, [[1, np.nan], [2, 3]])
        assert table.columns == ("a", "b")
        numbered = {"name": ("station", [0.5, 1.5]), "station_id": ("station", [701, 305])}
        with pytest.warns(evc.DataNotice, match="ragged"):
            table = evc.read_table(stored(tmp_path, common | numbered | {"mark": mark}, {}))
        assert table.columns == ("701", "305")
