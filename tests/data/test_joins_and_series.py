"""Records as they come: many files, long tables, odd layouts, labelled arrays."""

import datetime
import io
import re
import zipfile

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import close
from numpy.testing import assert_array_equal

import jaxevc as evc

pytestmark = pytest.mark.filterwarnings("ignore:Skipped row", "ignore:Read sheet")

DAYS = pd.date_range("2000-01-01", "2002-12-31", name="date")
SERIES = pd.DataFrame(
    np.random.default_rng(0).gamma(4, size=(len(DAYS), 2)).round(2), DAYS, ["a", "b"]
)
MONTHLY = SERIES.resample("MS").max()


def read(content, **options):
    return evc.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def rows(template, series=SERIES):
    return "".join(
        template.format(t=t, a=a, b=b, i=i) + "\n"
        for i, (t, a, b) in enumerate(series.itertuples())
    )


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def assert_gives_the_maxima(data, **options):
    result = evc.block_maxima(data, "month", **options)
    assert_array_equal(result.values, MONTHLY)
    assert_array_equal(result.dates, MONTHLY.index.to_numpy())


LAYOUTS = {
    "commented header and units": "#YY MM DD hh mm a b\n#yr mo dy hr mn m/s m\n"
    + rows("{t:%Y %m %d} 00 50 {a} {b}"),
    "hour stamps": "STATIONS_ID;MESS_DATUM;QN_3;a;b;eor\n"
    + rows("  11;{t:%Y%m%d}06;10;{a};{b};eor"),
    "unnamed minute stamps": "when,a,b\n" + rows("{t:%Y%m%d}0630,{a},{b}"),
    "epoch seconds": "dt,a,b\n"
    + "".join(f"{t.value // 10**9},{a},{b}\n" for t, a, b in SERIES.itertuples()),
    "legend": "FROM: X\na = gust, m/s\nv = sight (0=a, 1=b, 2=c, 3=d)\n\n# STN,YYYYMMDD,a,b\n\n"
    + rows("7,{t:%Y%m%d},{a},{b}"),
    "three header rows": "Price,Close,Close\nTicker,a,b\nDate,,\n" + rows("{t:%F},{a},{b}"),
    "sections": "[Station]\n99\n[End]\n[Values]\ndate,a,b\n"
    + rows("{t:%d %b %Y},{a},{b}")
    + "[End]\n",
    "flags and constants": SERIES.assign(
        a_qc=np.arange(len(DAYS)) % 7, k=np.arange(len(DAYS)) % 2, height=12.5
    ).to_csv(),
    "a time column": "date,time,a,b\n" + rows("{t:%F},09:30,{a},{b}"),
    "stamps under the name time": "stn time a b\n" + rows("BAS {t:%Y%m%d} {a} {b}"),
    "days of the year": "YEAR,DOY,a,b\n" + rows("{t:%Y,%j},{a},{b}"),
    "hours with no minutes": "t,a,b\n" + rows("{t:%F}T06,{a},{b}"),
    "stamps with a time": "t,a,b\n" + rows("{t:%Y%m%d} 06:30,{a},{b}"),
    "dates in characters": "t,a,b\n" + rows("{t.year}年{t.month}月{t.day}日,{a},{b}"),
    "a logger's header": "TIMESTAMP,RECORD,a,b\nTS,RN,meters/second,mm\n,,Max,Tot\n"
    + rows("{t:%F %T},{i},{a},{b}"),
    "units for some columns": "date,k,a,b\n,,,mm\n" + rows("{t:%F},7,{a},{b}"),
    "rows that describe the stations": "name,a,b\nid,1001,1002\nlat,50.1,50.2\n"
    + rows("{t:%F},{a},{b}"),
    "a small table above": "lat,lon,height,zone\n52.5,13.4,38.0,GMT\n\ntime,a,b\n"
    + rows("{t:%F},{a},{b}"),
    "a station that was moved": SERIES.assign(lat=np.where(DAYS.year < 2001, 51.2, 51.25)).to_csv(),
    "periods": saved(SERIES.to_period("D").to_parquet),
    "a half-hour zone": saved(SERIES.tz_localize("+05:30").to_parquet),
}


@pytest.mark.filterwarnings("ignore:The file has sections", "ignore:.*time since 1970")
@pytest.mark.parametrize("kind", LAYOUTS)
def test_layouts(kind, capfd):
    table = read(LAYOUTS[kind])
    assert table.columns == ("a", "b") and not capfd.readouterr().err
    assert_gives_the_maxima(table)


def test_a_header_over_two_rows_and_names_that_look_like_patterns():
    assert read(",up,,down,\ndate,q,h,q,h\n" + rows("{t:%F},{a},{b},{b},{a}")).columns == (
        "up q",
        "up h",
        "down q",
        "down h",
    )
    assert read("date,*,^b$\n" + rows("{t:%F},{a},{b}")).columns == ("*", "^b$")


@pytest.mark.slow
def test_thousands_of_columns():
    values = np.random.default_rng(0).normal(size=(8, 5000))
    assert_array_equal(
        read(pd.DataFrame(values).add_prefix("c").to_csv(index=False)).values, values
    )


def test_flags_settle_any_date():
    assert_gives_the_maxima(
        read("k,a,b\n" + rows("{t:%Y/day %j},{a},{b}"), date="k", date_format="%Y/day %j")
    )
    assert_gives_the_maxima(
        read("a,T,M,J,b\n" + rows("{a},{t:%d,%m,%Y},{b}"), date=["J", "M", "T"])
    )
    assert_gives_the_maxima(
        read("made,date2,a,b\n" + rows("2020-01-01,{t:%F},{a},{b}"), date="date2")
    )
    with pytest.raises(ValueError, match=r"Row 2.*does not have the format"):
        read(SERIES.to_csv(), date_format="%d.%m.%Y")


def test_files_are_joined_on_their_dates_each_in_its_own_layout(tmp_path):
    (tmp_path / "up.csv").write_text("date,flow\n" + rows("{t:%F} 09:00,{a}", SERIES[:-61]))
    (tmp_path / "down.txt").write_text("Tag;Q\n" + rows("{t:%d.%m.%Y};{b}", SERIES[:30:-1]))
    table = evc.read_table([tmp_path / "up.csv", tmp_path / "down.txt"])
    expected = pd.concat([SERIES.a[:-61], SERIES.b[31:]], axis=1, sort=True)
    assert table.columns == ("up", "down")
    assert_array_equal(table.values, expected)
    assert_array_equal(evc.join_tables([SERIES.a[:-61], SERIES.b[31:]]).values, expected)
    with pytest.raises(ValueError, match="No column is named 'flw'"):
        evc.read_table([tmp_path / "up.csv", tmp_path / "down.txt"], ["flow", "Q", "flw"])
    (tmp_path / "bad.csv").write_text("flow,level\n1,2\n3,4\n")
    with pytest.raises(ValueError, match="bad: Joins need dates"):
        evc.read_table([tmp_path / "up.csv", tmp_path / "bad.csv"])


@pytest.mark.parametrize(("column", "labels"), [("STATION", ["A", "B"]), ("k", [310, 260])])
def test_a_long_table_is_never_pooled_in_silence(column, labels):
    long = SERIES.set_axis(labels, axis=1).melt(var_name=column, ignore_index=False)
    long["height"] = np.where(long[column] == labels[0], 3.5, 80.5)
    with (
        pytest.warns(evc.DataNotice, match=f"--by {column}"),
        pytest.raises(ValueError, match="long table"),
    ):
        evc.block_maxima(read(long.to_csv()), "month")
    for wide in (
        read(long.to_csv(), by=column),
        evc.widen(long, column),
        evc.widen(pl.from_pandas(long.astype({column: str}).reset_index()), column),
    ):
        assert wide.columns == tuple(map(str, labels))
        assert_gives_the_maxima(wide)
    with pytest.warns(evc.DataNotice, match="repeat an earlier date"):
        evc.block_maxima(long[["value", "height"]], "month")


def test_pooling_gets_a_notice_without_labels_without_dates_and_in_a_frame():
    long = pd.concat({"up": SERIES, "down": 2 * SERIES}, names=["river"])
    for message, call in (
        ("repeat an earlier date", lambda: read(long.droplevel("river").to_csv())),
        ("repeat an earlier date", lambda: evc.fit(long.droplevel("river"))),
        ("'up', 'down' in column 'river'", lambda: read(long.droplevel("date").to_csv())),
        ("index level 'river'", lambda: evc.fit(long)),
        ("month is being used as a variable", lambda: evc.fit(SERIES.assign(month=DAYS.month))),
    ):
        with pytest.warns(evc.DataNotice) as caught:
            call()
        assert re.search(message, str(caught[0].message))
    assert evc.widen(long, "river").columns == ("up_a", "up_b", "down_a", "down_b")


def test_a_short_record_named_like_a_flag_is_a_variable():
    assert read("q_max,peak_q\n310,12\n270,19\n455,14\n380,11\n").columns == ("q_max", "peak_q")


def test_a_fill_value_in_an_array_gets_a_notice():
    series = SERIES.copy()
    series.iloc[5, 0] = 1e20
    for call in (lambda: evc.block_maxima(series, "month"), lambda: evc.fit(series.to_xarray())):
        with pytest.warns(evc.DataNotice, match="1e.20 looks like a code"):
            call()


@pytest.mark.parametrize(
    ("code", "count"), [(99, 4), (-1, 4), (777, 5), (9.96921e36, 1), (-9999, 1)]
)
def test_codes_are_found_by_their_behaviour_and_matched_as_stored(code, count):
    series = SERIES.astype("float32")
    series.iloc[10 : 10 + count, 0] = code
    for content in (saved(series.to_parquet), series.astype(float).to_csv()):
        with pytest.warns(evc.DataNotice, match="looks like a code") as caught:
            read(content)
        declared = str(caught[0].message).split("--missing ")[1].split()[0]
        assert np.isnan(read(content, missing=declared).values).sum() == count


def test_heavy_tails_and_dry_days_are_no_codes():
    rng = np.random.default_rng(0)
    frechet = 1 / rng.exponential(size=(300, 40))
    rain = np.maximum(rng.gamma(0.7, 8, (300, 40)) - 3, 0)
    assert read(
        pd.DataFrame(np.hstack([frechet, rain]).round(1)).add_prefix("c").to_csv()
    ).values.shape == (300, 80)


def workbook(change):
    book = openpyxl.Workbook()
    for row in (("date", "a", "b"), *SERIES[:40].itertuples()):
        book.active.append(row)
    change(book)
    return saved(book.save)


def test_workbooks():
    def hide_a_sheet(book):
        book.create_sheet("old", 0).sheet_state = "hidden"
        for i in range(9):
            book["old"].append((i, 2, 3))

    def count_days_from_1904(book):
        book.epoch = datetime.datetime(1904, 1, 1)
        for i in range(40):
            book.active.cell(i + 2, 1, 35064 + i).number_format = "0"

    assert_array_equal(read(workbook(hide_a_sheet)).values, SERIES[:40])
    with pytest.warns(evc.DataNotice, match="from 2000-01-01"):
        read(workbook(count_days_from_1904))
    with pytest.raises(ValueError, match="B3 holds a formula with no saved value"):
        read(workbook(lambda book: book.active.cell(3, 2, "=1+1")))
    source, damaged = zipfile.ZipFile(io.BytesIO(workbook(id))), io.BytesIO()
    with zipfile.ZipFile(damaged, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b"</fills>", b"<fill/></fills>"))
    with pytest.raises(ValueError, match="save it as"):
        read(damaged.getvalue())


def test_every_kind_of_date_stays_local():
    zoned = DAYS.tz_localize("Asia/Tokyo")
    for dates in (
        list(DAYS.strftime("%Y%m%d")),
        DAYS.strftime("%Y%m%d").astype(int),
        list(zoned.to_pydatetime()),
        [t.isoformat() for t in zoned],
        pa.array(zoned),
        pl.Series(zoned),
        list(DAYS.date),
        DAYS.to_period("D"),
    ):
        assert_gives_the_maxima(SERIES.to_numpy(), dates=dates)
    for frame in (
        SERIES.to_period("D"),
        SERIES.reset_index(drop=True).assign(day=DAYS.date),
        SERIES.reset_index().astype({"date": str}),
        SERIES.tz_localize("Asia/Tokyo")
        .reset_index()
        .astype({"date": "timestamp[s, tz=Asia/Tokyo][pyarrow]"}),
        pa.Table.from_pandas(SERIES.reset_index()),
    ):
        assert_gives_the_maxima(frame)
    with pytest.warns(evc.DataNotice, match="those of the index, not column made"):
        assert_gives_the_maxima(SERIES.assign(made=DAYS[0]))


def test_coverage_counts_time_column_by_column():
    hours = pd.date_range("2003-01-01", "2003-07-04", freq="h")
    hourly = pd.DataFrame(np.random.default_rng(1).random((len(hours), 2)), hours, ["a", "b"])
    series = pd.concat([SERIES, hourly])
    series.loc[(series.index.hour > 0) | (series.index.day_of_week > 4), "b"] = np.nan
    series.loc[(series.index.strftime("%Y-%m") == "2001-04") & (series.index.day % 2 == 0), "a"] = (
        np.nan
    )
    with pytest.warns(evc.DataNotice, match="2001-04, 2003-07"):
        values = evc.block_maxima(series, "month").values
    assert np.argwhere(np.isnan(values)).tolist() == [[15, 0], [42, 0], [42, 1]]


def test_seasons_weeks_and_returns():
    winters = SERIES[DAYS.month.isin([12, 1, 2])]
    with pytest.warns(evc.DataNotice, match="--start-month 12"):
        evc.block_maxima(winters, "year")
    result = evc.block_maxima(SERIES, "year", months=[12, 1, 2], start_month=12, min_coverage=0)
    assert_array_equal(result.values, winters.resample("YS-DEC").max())
    assert_array_equal(
        evc.block_maxima(SERIES, "week", min_coverage=0).values, SERIES.resample("W").max()
    )
    returns = evc.log_returns(SERIES[::-1])
    close(returns.values, np.log(SERIES).diff()[1:])
    assert_array_equal(returns.dates, DAYS[1:].to_numpy())
    close(evc.log_returns([[1, 1], [np.nan, 1], [np.e, 1]], across_gaps=True).values[1], [1, 0])
    with pytest.raises(ValueError, match="above zero"):
        evc.log_returns(SERIES - 3)


def test_masks_and_odd_dtypes_survive_every_way_in(tmp_path):
    masked = np.ma.masked_greater(SERIES.to_numpy()[:50], 7)
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("t", 50), file.createDimension("s", 2)
        variable = file.createVariable("v", "f8", ("t", "s"))
        variable[:] = masked
        for x in (variable, list(masked), [list(row) for row in masked]):
            with pytest.warns(evc.DataNotice, match="Dropped"):
                assert evc.fit(x).n == (~masked.mask.any(1)).sum() < 50
    with pytest.raises(ValueError, match="positive and finite"):
        evc.estimators.cfg(masked, [0.5, 0.5])
    x, w = SERIES.to_numpy()[:50], np.array([0.3, 0.7])
    close(evc.fit(x.astype(np.longdouble)).pickands(w.astype(">f8")), evc.fit(x).pickands(w))


def test_labelled_arrays_bring_their_time_and_names():
    array = xr.DataArray(
        SERIES.to_numpy().T, {"site": ["a", "b"], "when": DAYS.rename("when")}, ("site", "when")
    )
    for data in (array, array.T, array.to_dataset("site")):
        assert_gives_the_maxima(data)
        assert evc.fit(data).names == ("a", "b")


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "standard"])
def test_a_grid_in_netcdf(tmp_path, calendar):
    time = xr.date_range("2000-01-01", "2003-01-01", calendar=calendar, use_cftime=True)[:-1]
    values = np.random.default_rng(0).random((2, len(time), 2))
    values[1, :, 0] = np.nan
    grid = xr.DataArray(
        values, {"lat": [50.5, 51.0], "time": time, "lon": [3, 4]}, ("lat", "time", "lon"), "rain"
    )
    grid.to_netcdf(tmp_path / "grid.nc")
    with pytest.warns(evc.DataNotice, match="1 empty cell of 4: lat=51.0 lon=3"):
        maxima = evc.block_maxima(evc.read_table(tmp_path / "grid.nc"), "month", min_coverage=0.95)
    assert maxima.columns == ("lat=50.5 lon=3", "lat=50.5 lon=4", "lat=51.0 lon=4")
    assert_array_equal(maxima.values[:, 2], grid.resample(time="MS").max()[1, :, 1])
