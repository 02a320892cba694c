"""Tables and grids as people hold them: one record in many forms gives one answer."""

import os
import re
import signal
import subprocess
import sys
import warnings

import jax
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, numbers_in
from matplotlib.figure import Figure

import jaxevc as evc
from jaxevc._cli.arguments import parse_arguments
from jaxevc._data.time.frequency import Timeline

YEARS = pd.date_range("1981", periods=40, freq="YS")
DAYS = pd.date_range("1981", "2020-12-31", name="date")
pytestmark = pytest.mark.filterwarnings("ignore:.*successive periods")


def rows_a_year(stamps):
    return Timeline(stamps, np.ones(len(stamps), bool)).rows_a_year()


def pair(*shape, seed=0):
    """Gumbel margins and logistic dependence, with an extremal coefficient of 1.414."""
    rng = np.random.default_rng(seed)
    shared = 0.5 / rng.normal(size=shape) ** 2
    return [0.5 * np.log(shared / rng.exponential(size=shape)) for _ in "ab"]


def grid(time, size=None):
    rain, wind = pair(size or len(time), 2, 3)
    axes, places = ("time", "lat", "lon"), {"lat": [50.0, 50.5], "lon": [-0.1, 0.0, 0.1]}
    return xr.Dataset({"rain": (axes, rain), "wind": (axes, wind)}, {"time": time} | places)


ANNUAL, DAILY = grid(YEARS), grid(DAYS.values)
RAIN, WIND = ANNUAL[["rain"]], ANNUAL[["wind"]]
STATIONS = (
    ANNUAL.isel(lat=0, drop=True)
    .rename(lon="station")
    .drop_vars("station")
    .assign(name=("station", ["Alder", "Birch", "Cedar"], {"cf_role": "timeseries_id"}))
)
NUMBERED = ANNUAL.assign_coords(time=("time", YEARS.year, {"units": "year"}))
COUNTED = ANNUAL.assign_coords(time=np.arange(40))
CURVED = ANNUAL.rename(lat="y", lon="x").drop_vars(["y", "x"])
CURVED = CURVED.assign_coords(
    lat=(("y", "x"), [[50, 50.1, 50.2], [51, 51.1, 51.2]]),
    lon=(("y", "x"), [[-1, 0, 1], [-0.9, 0.1, 1.1]]),
)


@pytest.fixture
def mapped(run):
    """The command's result and notices, or its refusal, for datasets saved as files."""

    def mapped(*words, status=0):
        words = list(words)
        for i, data in enumerate(words):
            if isinstance(data, xr.Dataset):
                words[i] = f"file{i}.nc"
                data.to_netcdf(words[i])
        err = run("map", *words, "--out", "map.nc", status=status).err
        return err if status else (xr.load_dataset("map.nc"), err)

    return mapped


def halves(data, rain=slice(None), **wind):
    return [data.drop_vars("wind").isel(time=rain), data.drop_vars("rain").isel(wind)]


MEETINGS = {
    "stations": (halves(STATIONS, station=[2, 0, 1]), STATIONS),
    "years": (halves(NUMBERED, slice(30), time=slice(10, 40)), ANNUAL.isel(time=slice(10, 30))),
    "an index": (halves(COUNTED, time=slice(None, None, -1)), ANNUAL),
    "decimal years": ([RAIN, WIND.assign_coords(time=YEARS.year + 0.5)], ANNUAL),
    "december": ([RAIN, WIND.assign_coords(time=YEARS + pd.offsets.YearEnd())], ANNUAL),
    "latitude": ([RAIN, WIND.rename(lat="latitude", lon="longitude")], ANNUAL),
    "north first": (halves(ANNUAL, lat=[1, 0]), ANNUAL),
    "rounded": ([RAIN, WIND.assign_coords(lon=np.arange(-0.3, 0.11, 0.1)[2:])], ANNUAL),
    "to 360": ([RAIN, WIND.assign_coords(lon=WIND.lon % 360).sortby("lon")], ANNUAL),
    "heights": ([RAIN.expand_dims(height=[2]), WIND.expand_dims(height=[10])], ANNUAL),
    "curved": (halves(CURVED, y=[1, 0]), CURVED),
    "one step": ([ANNUAL.isel(time=[39]), ANNUAL.isel(time=slice(39))], ANNUAL),
    "an overlap": ([ANNUAL.isel(time=slice(22)), ANNUAL.isel(time=slice(20, 40))], ANNUAL),
}


@pytest.mark.parametrize("kind", MEETINGS)
def test_values_meet_by_their_labels(kind, mapped):
    parts, whole = MEETINGS[kind]
    actual, expected = mapped(*parts)[0].squeeze(), evc.fit_map(whole)
    close(actual.coefficient, expected.coefficient)
    close(actual.n, expected.n)


def test_places_and_units_that_differ_are_refused_by_name(mapped):
    renamed = STATIONS.assign(name=STATIONS.name.copy(data=["Alder", "Birch", "Elm"]))
    assert "'Elm'" in mapped(STATIONS.drop_vars("wind"), renamed.drop_vars("rain"), status=1)
    moved = CURVED[["wind"]].assign_coords(lat=CURVED.lat + 0.3)
    assert "rain in file0.nc and wind in file1.nc" in mapped(CURVED[["rain"]], moved, status=1)
    assert "different values of rain" in mapped(ANNUAL, ANNUAL + 1, status=1)

    def periods(*units):
        parts = ANNUAL.isel(time=slice(20)), ANNUAL.isel(time=slice(20, 40))
        return [
            x.assign(rain=x.rain.assign_attrs(units=u)) for x, u in zip(parts, units, strict=True)
        ]

    assert (mapped(*periods("mm/day", "mm d**-1"))[0].n == 40).all()
    assert re.search("mm/day.*kg m-2 s-1", mapped(*periods("mm/day", "kg m-2 s-1"), status=1))
    with pytest.raises(ValueError, match=r"mm/day.*kg m-2 s-1"):
        evc.read_table(["file0.nc", "file1.nc"])


def test_unlike_steps_meet_only_in_blocks(mapped):
    hourly = grid(pd.date_range("1981", periods=24 * 400, freq="h"))
    days = hourly.resample(time="D").max()
    parts = hourly[["rain"]], days[["wind"]], "--threshold", 0.9
    assert "--block day" in mapped(*parts, status=1)
    result, notices = mapped(*parts, "--block", "day")
    close(result.coefficient, evc.fit_map(days, threshold=0.9).coefficient)
    assert not notices


@pytest.mark.slow
def test_days_meet_on_the_day_in_any_calendar(mapped):
    said = {"units": "days since 1981-01-01", "calendar": "360_day"}
    noon, midnight = (grid(("time", np.arange(len(DAYS)) + x, said), len(DAYS)) for x in (0.5, 0))
    result = mapped(noon[["rain"]], midnight[["wind"]], "--threshold", 0.95)[0]
    close(result.coefficient, evc.fit_map(DAILY, threshold=0.95).coefficient)


STAMPS = DAYS.strftime("%Y%m%d").astype(int).values
SPELLINGS = {
    "CDO": DAILY.assign_coords(time=("time", STAMPS + 0.5, {"units": "day as %Y%m%d.%f"})),
    "integers": DAILY.assign_coords(time=STAMPS),
    "decimal": DAILY.assign_coords(
        time=np.array(DAYS.year + (DAYS.day_of_year - 1) / (365 + DAYS.is_leap_year))
    ),
    "WRF": DAILY.drop_vars("time")
    .assign(Times=("time", np.array(DAYS.strftime("%Y-%m-%d_%H:%M:%S"), "S")))
    .rename(time="Time"),
} | {
    origin: DAILY.assign_coords(
        time=("time", np.arange(len(DAYS)), {"units": f"days since {origin}"})
    )
    for origin in ("1981/01/01", "01-JAN-1981 00:00:00", "19810101")
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SPELLINGS)
def test_dates_in_other_spellings(kind, mapped):
    result = mapped(SPELLINGS[kind], "--block", "year")[0]
    close(result.coefficient, evc.fit_map(DAILY.resample(time="YS").max()).coefficient)
    np.testing.assert_equal(evc.read_table("file0.nc").dates, DAYS.values)


@pytest.mark.slow
def test_codes_repeats_and_a_threshold_from_the_wrong_end(mapped, run):
    is_kept = ANNUAL.time.dt.year % 5 > 0
    assert "--missing 9999" in mapped(ANNUAL.where(is_kept, 9999), status=1)
    result = mapped("file0.nc", "--missing", 9999)[0]
    close(result.coefficient, evc.fit_map(ANNUAL.sel(time=is_kept)).coefficient)
    assert "40 whole rows repeat" in mapped(xr.concat([ANNUAL, ANNUAL], "time"), status=1)
    notices = run("estimate", "file0.nc", "--no-checks").err
    assert "40 whole rows repeat" in notices and "Heavy ties" not in notices
    assert "lowest 5%, give 0.95" in mapped(ANNUAL, "--minima", "--threshold", 0.05)[1]
    # In one cell of many, and in few rows of a long series.
    wide = xr.concat([DAILY.assign_coords(lat=DAILY.lat + i) for i in range(3)], "lat")
    wide.rain[::999, 2, 1] = 9999
    assert "--missing 9999" in mapped(wide, "--block", "year")[1]


@pytest.mark.slow
def test_no_message_advises_a_flag_that_the_command_lacks(mapped):
    twice = xr.concat([ANNUAL, ANNUAL + 0.01], "time")
    messages = [
        mapped(COUNTED, "--block", "year", status=1),
        mapped(twice)[1],
        mapped(twice[["rain"]], WIND)[1],
    ]
    assert "has no dates" in messages[0] and all("repeat" in x for x in messages[1:])
    assert not re.search("--(date|by|where)", "".join(messages))


def test_extremes_with_an_unusual_flag(mapped, run):
    a, b = pair(len(DAYS))
    rng = np.random.default_rng(2)
    for name, x in (("a", a), ("b", b)):
        is_bad = rng.random(len(DAYS)) < 0.002
        columns = {"level": x + 12 * is_bad, "qc_flag": np.where(is_bad, 4, 1)}
        pd.DataFrame(columns, DAYS).to_csv(f"{name}.csv")
        x[is_bad] = np.nan
    words = "estimate", "a.csv", "b.csv", "--block", "Year", "--no-checks"
    printed = run(*words, *re.search("(--where) (.*=1)", run(*words).err).groups())
    clean = evc.fit(evc.block_maxima(np.column_stack([a, b]), "year", dates=DAYS))
    assert not printed.err
    close(numbers_in(printed.out.split("a & b")[1])[0], clean.extremal_coefficient(), 5e-4)
    marks = xr.zeros_like(DAILY.rain, "int8").assign_attrs(flag_values=[0, 4])
    marks[is_bad, 1, 1] = 4
    data = DAILY.assign(rain=DAILY.rain + 3 * marks.values, qc=marks)
    assert "data['rain'].where(data['qc'] != 4)" in mapped(data, "--block", "year")[1]
    with pytest.warns(evc.DataNotice, match="unusual flag"):
        evc.read_table("file0.nc")
    assert not mapped(data.assign(rain=data.rain.where(data.qc != 4)), "--block", "year")[1]


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_file_that_is_cut_short_is_refused_by_name(form, unlimited, run):
    data = NUMBERED.assign_attrs(history="long " * 3000).assign_coords(time=np.int16(YEARS.year))
    data.to_netcdf("x.nc", format=form, engine="netcdf4", unlimited_dims=unlimited)
    assert len(evc.read_table("x.nc")) == 40  # though it is mostly header
    for size in (os.path.getsize("x.nc") - 4, 100):
        os.truncate("x.nc", size)
        for command in ("map", "estimate"):
            assert re.search("x.nc is .*cut short", run(command, "x.nc", status=1).err)


def test_a_damaged_file_is_refused_by_name(run):
    DAILY.to_netcdf("x.nc", encoding={name: {"zlib": True} for name in DAILY})
    with open("x.nc", "r+b") as file:
        file.seek(300_000)
        file.write(bytes(500))
    for command in ("map", "estimate"):
        assert "x.nc is damaged" in run(command, "x.nc", "--block", "year", status=1).err


def test_a_valid_range_of_other_units_or_another_packing_decides_nothing(tmp_path):
    expected = evc.fit_map(ANNUAL).coefficient
    scaled = (1000 * ANNUAL.rain).assign_attrs(valid_range=[-20.0, 20.0])
    with pytest.warns(evc.DataNotice, match="does not fit its values"):
        close(evc.fit_map(ANNUAL.assign(rain=scaled)).coefficient, expected)
    rising = ANNUAL.assign(rain=ANNUAL.rain.where(ANNUAL.time.dt.year < 2020, 15))
    for i, part in enumerate((rising.isel(time=slice(20)), rising.isel(time=slice(20, 40)))):
        part.rain.attrs["valid_range"] = np.int16([-32766, 32766])
        scale = float(abs(part.rain).max()) / 32766
        packing = {"dtype": "int16", "scale_factor": scale, "_FillValue": -32768}
        part.to_netcdf(tmp_path / f"{i}.nc", encoding={"rain": packing})
    with xr.open_mfdataset(tmp_path.glob("*.nc")) as joined:
        assert (evc.fit_map(joined).n == 40).all()


def test_a_code_in_more_digits_than_the_values():
    data = ANNUAL.astype("float32")
    data.rain[:5] = -99.9
    data.rain.encoding = {"missing_value": -99.9, "dtype": np.dtype("float32")}
    with pytest.warns(evc.DataNotice, match="12.5%"):
        assert (evc.fit_map(data).n == 35).all()


@pytest.mark.slow
def test_one_huge_value_ties_nothing_in_float32():
    data = ANNUAL.copy(deep=True)
    data.rain[7] = 1e8
    expected = evc.fit_map(data).coefficient
    with jax.enable_x64(False):
        close(evc.fit_map(data).coefficient, expected, 1e-5)


def test_a_saved_map_says_how_it_was_made_and_where_it_is(mapped):
    assert mapped(STATIONS)[0].name.values.tolist() == ["Alder", "Birch", "Cedar"]
    assert evc.read_table("file0.nc", ["rain"]).columns == ("Alder", "Birch", "Cedar")
    wrf = CURVED.reset_coords().rename(lat="XLAT", lon="XLONG")
    wrf = wrf.assign({x: wrf[x].expand_dims(time=wrf.time) for x in ("XLAT", "XLONG")})
    close(mapped(wrf)[0].XLAT, CURVED.lat)
    data = ANNUAL.assign(crs=xr.Variable((), 0, {"grid_mapping_name": "latitude_longitude"}))
    data = data.assign(rain=data.rain.assign_attrs(grid_mapping="crs: lat lon"))
    data = data.assign_coords(lat=("lat", np.int16([5000, 5050]), {"scale_factor": 0.01}))
    mapped(data, "--months", "DJF", "--minima")
    with netCDF4.Dataset("map.nc") as file:
        assert (file.jaxevc_months, file.jaxevc_minima, file.jaxevc_trend) == ("12 1 2", 1, 0)
        assert "_FillValue" not in file["lon"].ncattrs() and file["n"].grid_mapping == "crs"
    close(evc.plot.map(evc.fit_map(data), Figure().subplots()).get_ylim(), [49.75, 50.75])


WRITER = """
import os, resource, signal, sys, threading, xarray
from jaxevc._cli import output, setup
def hang(self, path):
    path.write_text("half")
    os.kill(os.getpid(), int(sys.argv[1]))
    threading.Event().wait()
data = xarray.Dataset({"a": ("x", range(10**5))})
with setup.stopping_cleanly():
    if sys.argv[1:]:
        xarray.Dataset.to_netcdf = hang
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
    output.write_netcdf("map.nc", data)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals and limits")
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, None])
def test_an_interrupt_or_a_full_disk_leaves_nothing(sent, tmp_path):
    words = [sys.executable, "-B", "-c", WRITER, *([str(int(sent))] if sent else [])]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 128 + sent if sent else "File too large: 'map.nc'" in done.stderr
    assert not list(tmp_path.iterdir())


def with_outages(stamps, seed=2):
    rng, is_kept = np.random.default_rng(seed), np.ones(len(stamps), bool)
    year = len(stamps) // 40
    for start in year * np.arange(40) + rng.integers(year, size=40):
        is_kept[start : start + rng.integers(0.7 * year)] = False
    return is_kept


@pytest.mark.filterwarnings("ignore:Times with no values")
@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (DAYS, 365.25),
        (DAYS[DAYS.day_of_week < 5], 260.9),
        (DAYS[DAYS.month.isin([12, 1, 2])], 90.25),
        (pd.date_range("1981", "2021", freq="MS"), 12),
        (DAYS[(DAYS.day == 1) & DAYS.month.isin([6, 7, 8])], 3),
        (pd.date_range("1981", "2021", freq="6h"), 1461),
        (pd.date_range("1981", "2021", freq="W"), 52.18),
    ],
)
def test_an_outage_is_no_schedule_and_a_schedule_no_outage(stamps, expected):
    assert rows_a_year(stamps.values) == pytest.approx(expected, rel=0.005)
    assert rows_a_year(stamps.values[with_outages(stamps)]) == pytest.approx(expected, rel=0.02)


def test_events_holidays_and_years_apart():
    rng = np.random.default_rng(0)
    assert rows_a_year(rng.choice(DAYS.values, 400)) == pytest.approx(10, rel=0.03)
    trading = DAYS[(DAYS.day_of_week < 5) & (rng.random(len(DAYS)) > 9 / 261)]
    assert rows_a_year(trading.values) == pytest.approx(252, rel=0.01)
    assert rows_a_year(np.arange("1701", "2001", 5, "M8[Y]")) == 0.2


@pytest.mark.slow
def test_the_commands_clock(run):
    def period(frame, *words):
        frame.round(3).to_csv("x.csv")
        out = run("estimate", "x.csv", "--no-checks", *words).out
        return numbers_in(out.split("at least one")[1])[1]

    series, is_kept = (
        pd.DataFrame(dict(zip("ab", pair(len(DAYS)), strict=True)), DAYS),
        with_outages(DAYS),
    )
    words = "--threshold", 0.95, "--event", "b=7,a=7"
    assert period(series[is_kept], *words) == period(series[is_kept].reindex(DAYS), *words)
    close(period(series[is_kept], *words), np.exp(7) / 1.414 / 365.25, 0.7)
    years = pd.DataFrame(
        dict(zip("ab", pair(300), strict=True)), pd.Index(range(1701, 2001), name="year")
    )
    close(period(years, "--block", 5, "--event", "4,4"), 40, 5)
    short = np.add(pair(15, seed=35), 3).T.round(3)
    pd.DataFrame(short, pd.Index(range(2001, 2016), name="year"), ["a", "b"]).to_csv("x.csv")
    assert "73 [9.5, 1,500,000]" in run("estimate", "x.csv", "--period", 100, "--no-checks").out


def test_flags_as_people_type_them(capsys):
    def parsed(text):
        return parse_arguments(["estimate", "x.csv", *text.split()])

    for text, months in (("DJF", [12, 1, 2]), ("6-8", [6, 7, 8]), ("Nov-Jan,mar", [11, 12, 1, 3])):
        assert parsed(f"--months {text}").months == months
    repeated = parsed("--months 6 --months Oct --period 10y --period 100 --columns a --columns b")
    assert (repeated.months, repeated.period, repeated.columns) == ([6, 10], [10, 100], ["a", "b"])
    assert parse_arguments(["study", "-n", "7", "-n", "9"]).n == [7, 9]
    for text, advice in (("--period 1,000", "as 1000"), ("--event 6 20", "as in 6,20")):
        with pytest.raises(SystemExit):
            parsed(text)
        assert advice in capsys.readouterr().err


KINDS = "successive periods", "looks like a code", "whole rows repeat", "share only"


def outcome(call):
    """The coefficient and the rows, or None for a refusal; and the kinds of notice."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = call()
        except ValueError as error:
            answer, caught = None, [warnings.WarningMessage(error, Warning, "", 0)]
    return answer, {kind for kind in KINDS for x in caught if kind in str(x.message)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_record_in_any_form_is_the_same_as_a_table_and_as_a_grid(seed, tmp_path):
    rng = np.random.default_rng(seed)
    step, options = [("YS", {}), ("D", {"block": "month"}), ("D", {"threshold": 0.9})][seed % 3]
    n, calendar = 40 if step == "YS" else 1216, str(rng.choice(["standard", "noleap", "360_day"]))
    dtype, scale = rng.choice(["float32", "float64"]), rng.choice([1e-25, 1, 1e25])
    fault, is_decoded = rng.choice(["none", "none", "code", "twice", "thin"]), rng.random() < 0.5
    files = []
    for name, x in zip(("rain", "wind"), pair(n, 2, seed=seed), strict=True):
        times = xr.date_range("1981", periods=n, freq=step, calendar=calendar, use_cftime=True)
        times += pd.Timedelta(hours=rng.choice([0, 9, 12]))
        x = np.where(rng.random((n, 1)) < 0.02, np.nan, (x + 5) * scale)
        x[::9] = 9999 if fault == "code" and scale == 1 else x[::9]
        data = xr.Dataset(
            {name: (("time", "lon"), x.astype(dtype))}, {"time": times, "lon": [3, 4]}
        )
        data = data.isel(time=slice(None, None, 4 if (fault, name) == ("thin", "wind") else 1))
        cut = rng.choice([0, data.sizes["time"] // 2])
        for year, rows in ((1981, slice(cut + rng.integers(3))), (2001, slice(cut, None)))[
            not cut :
        ]:
            part = data.isel(time=rows, lon=rng.permutation(2) if files else [0, 1])
            part = xr.concat([part] * 2, "time") if fault == "twice" else part
            part = part.isel(time=rng.permutation(part.sizes["time"]))
            files.append(tmp_path / f"{name}_{year}.nc")
            part.transpose(*rng.permutation(["time", "lon"])).to_netcdf(files[-1])
            part.sel(lon=3).to_netcdf(tmp_path / f"{name}_{year}.cdf")

    def as_grid():
        parts = [xr.load_dataset(x, decode_cf=is_decoded) for x in files]
        result = evc.fit_map(parts, **options).sel(lon=3)
        return float(result.coefficient), int(result.n)

    def as_table():
        table = evc.read_table([x.with_suffix(".cdf") for x in files])
        table = evc.block_maxima(table, "month") if "block" in options else table
        fit = evc.fit_tail(table, 0.9) if "threshold" in options else evc.fit(table)
        return float(fit.extremal_coefficient()), fit.n

    (cell, of_grid), (fit, of_table) = outcome(as_grid), outcome(as_table)
    if fault == "twice" and not options:  # a lazy map gives no notice, so its status must tell
        assert np.isnan(cell[0])
        cell = fit[0], cell[1]
    assert cell == (fit and pytest.approx(fit, abs=1e-9)) and of_grid == of_table
    assert cell or fault != "none"
