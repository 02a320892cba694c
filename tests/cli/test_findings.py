"""Records that could be thinned or pooled unseen. Each named remedy is followed to its value."""

import io
import re
import shlex
import zipfile
from pathlib import Path

import literal
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import close, gumbel_maxima, write

import jaxevc as evc

X = (gumbel_maxima(0, 240, 2) + 20).round(3)
MONTHS = pd.date_range("1981-01-01", periods=240, freq="MS", name="date")
YEARLY = X.reshape(20, 12, 2).max(1)


def theta(x):
    return (
        f" {2 * min(literal.estimate('ols', literal.ranked(x), np.full((1, 2), 0.5))[0], 1):.3f} "
    )


def advised(run, *words):
    """What the command prints once it is given the flags that its refusal names."""
    error = run("estimate", *words, status=1).err.splitlines()[-1]
    flags = shlex.split(re.search(r"with (--.*?) \(", error)[1])
    return run("estimate", *words, *flags, "--no-checks").out


def read(text, **options):
    return evc.read_table(io.StringIO(text), **options)


def test_unlike_time_steps(run):
    hours, days = (
        pd.date_range("2001", periods=n, freq=f, name="time") for n, f in ((240, "6h"), (60, "D"))
    )
    files = write(X[:, 0], hours, "a.csv"), write(X[:60, 1], days, "b.csv")
    assert theta(np.column_stack([X[:, 0].reshape(60, 4).max(1), X[:60, 1]])) in advised(
        run, *files
    )
    with pytest.raises(ValueError, match="every 6 hours"):
        evc.fit(evc.read_table(files))


def test_dated_peaks(run):
    offsets = np.random.default_rng(0).integers(0, 365, (2, 20))
    offsets[1, :8] = offsets[0, :8]
    starts = pd.date_range("1980-10-01", periods=20, freq="12MS", name="date")
    files = [
        write(YEARLY[:, j], (starts + pd.to_timedelta(offsets[j], "D")).rename("date"), f"{j}.csv")
        for j in (0, 1)
    ]
    assert theta(YEARLY) in advised(run, *files)


def test_a_second_key(run):
    rows = [
        (f"S{j}", day, kind, x[j] if kind == "rain fall" else 99 - x[0])
        for j in (0, 1)
        for day, x in zip(MONTHS, X, strict=True)
        for kind in ("rain fall", "heat")
    ]
    pd.DataFrame(rows, columns=["ID", "date", "kind", "value"]).to_csv("x.csv", index=False)
    assert theta(YEARLY) in advised(run, "x.csv", "--block", "year")
    assert theta(YEARLY) in advised(run, "x.csv", "--block", "year", "--by", "id")
    close(evc.read_table("x.csv", by="id", where={"KIND": "Rain Fall"}).values, X)
    assert (
        "there are 'rain fall', 'heat'"
        in run("estimate", "x.csv", "--where", "kind=x", status=1).err
    )


@pytest.mark.parametrize("slip", ["A,flow.", "A,FLOW", "a,flow"])
def test_a_label_that_looks_like_a_slip_gets_a_notice(slip):
    rows = [
        f"{x},{kind},{1981 + i},{X[i, 0]}\n"
        for x in "AB"
        for kind in ("flow", "heat")
        for i in range(9)
    ]
    text = f"station,kind,year,q\n{slip},1980,1.5\n{''.join(rows)}"
    with pytest.warns(evc.DataNotice, match="looks like"):
        read(text, by="station", where={"kind": "flow"})


def test_stations_keep_their_order_whatever_their_layouts(tmp_path):
    for name, header in (("x", "year,q"), ("y", "year,flow"), ("z", "year,q")):
        (tmp_path / name).write_text(f"{header}\n" + lines(X, range(1981, 2001), "{},{}\n"))
    assert evc.read_table([tmp_path / name for name in "xyz"]).columns == ("x", "y", "z")


def test_periods_of_one_record_are_appended(run):
    spans = {"1991": slice(119, None), "1981": slice(120)}
    with pytest.warns(evc.DataNotice, match="appended. 1 row that"):
        close(
            evc.read_table([write(X[x], MONTHS[x], f"{k}.csv") for k, x in spans.items()]).values, X
        )
    files = [
        write(X[x, j], MONTHS[x], f"{name}_{k}.csv")
        for j, name in enumerate("ab")
        for k, x in spans.items()
    ]
    with pytest.warns(evc.DataNotice, match="appended"):
        table = evc.read_table(files)
    assert table.columns == ("a", "b") and np.array_equal(table.values, X)


def lines(x, keys, form="{},{},{}\n"):
    return "".join(form.format(key, *row) for key, row in zip(keys, x, strict=False))


def test_repeated_headers_and_second_tables():
    stamps = MONTHS.strftime("%Y%m")
    first = "month,a,b\n" + lines(X[:120], stamps)
    with pytest.warns(evc.DataNotice, match="header repeats"):
        close(read(first + "month,a,b\n" + lines(X[120:], stamps[120:])).values, X)
    years = lines(YEARLY, range(1981, 2001))
    wider = "\nyear,a,b,c\n" + lines(YEARLY, range(1981, 2001), "{},{},{},1\n")
    for second in (
        "\nSums\nmonth,a,b\n" + years,
        "month,a,b\n" + years,
        "year,c,d\n" + years,
        wider,
        first,
    ):
        with pytest.warns(evc.DataNotice, match="second table"):
            close(read(first + second).values, X[:120])


@pytest.mark.parametrize("mark", ["*", "E", " e", "(A)"])
def test_a_mark_after_a_number_is_dropped(mark):
    with pytest.warns(evc.DataNotice, match="mark after the number was dropped in 1 cell"):
        assert (
            read("a,b\n" + lines(X[:9], X[:, 0], "{},{}\n") + f"1.5,2.5{mark}\n").values[-1, 1]
            == 2.5
        )


@pytest.mark.parametrize(
    ("header", "form", "keys"),
    [
        ("water_year,a,b", "{},{},{}\n", [f"{y}/{(y + 1) % 100:02}" for y in range(2001, 2021)]),
        ("season,a,b", "{},{},{}\n", [f"{y}-{y + 1}" for y in range(2001, 2021)]),
        ("time;a;b", "{}-01-01-00;{};{}\n", range(2001, 2021)),
        ("Year Mnth Day Hr a b", "{} 01 01 12\t{}\t{}\n", range(2001, 2021)),
        ("NUM;date;a;b", "{};{};{}\n", [f"{91022000 + 60 * y};{y}0101" for y in range(2001, 2021)]),
    ],
)
def test_forms_of_dates_and_delimiters(header, form, keys):
    table = read(f"{header}\n" + lines(YEARLY, keys, form))
    close(table.values, YEARLY)
    assert table.dates.astype("M8[Y]").astype(int).tolist() == list(range(31, 51))


def test_coverage_follows_an_uneven_schedule():
    hours = pd.date_range("2001-01-01", "2001-12-31 23:00", freq="h")
    due = hours[np.where(hours.month < 7, hours.hour.isin([6, 12, 18]), hours.hour % 12 == 0)]
    assert not np.isnan(evc.block_maxima(np.ones((len(due), 1)), "month", dates=due).values).any()
    due = due[(due.month != 3) | (due.day < 20)]
    with pytest.warns(evc.DataNotice, match="1 of 12 blocks.*2001-03"):
        evc.block_maxima(np.ones((len(due), 1)), "month", dates=due)


def test_bookkeeping_spaces_and_a_false_code():
    days = np.where(np.arange(240) % 3, "", np.where(np.arange(240) % 30, "1", "2"))
    assert read("covers,a,b\n" + lines(X, days)).columns == ("a", "b")
    wide = evc.widen(
        [[1], [2], [3], [4]], ["Old Mill", "Old\xa0 Mill ", "b", "b"], dates=[2001, 2002] * 2
    )
    assert wide.columns == ("Old Mill", "b")
    stage = np.repeat(
        [3.12, 3.121, 3.122, 3.124, 3.125, 3.127, 3.13, 3.14, 3.15, 3.16],
        [2, 1, 1, 1, 1, 1, 6, 5, 4, 1],
    )
    assert len(read("a,b\n" + lines(X, stage, "{},{}\n"))) == 23  # a notice would fail the test


def test_refusals_say_what_a_file_is(run):
    with zipfile.ZipFile("x.zip", "w") as archive:
        archive.write(write(X))
    Path("x.dly").write_text(
        "".join(f"XXX000000011981{m:02}PRCP" + "  202  X" * 31 + "\n" for m in (1, 2))
    )
    wide = pd.DataFrame(np.resize(X, (12, 31)), MONTHS[:12], range(1, 32)).add_prefix("d")
    wide.to_csv("days.csv")
    for name, words in (
        ("x.zip", "Unpack it"),
        ("x.dly", "a month of days"),
        ("days.csv", "a month of days"),
    ):
        assert words in run("estimate", name, status=1).err


def test_arrow_tables():
    table = pa.Table.from_pandas(pd.DataFrame(X, np.arange(240) ** 2, ["a", "b"]))
    moving = evc.fit(table, covariates=pa.table({"t": np.arange(240)}))
    close(moving.y, evc.fit(X, covariates=np.arange(240)).y)


@pytest.mark.parametrize("frequency", ["W-WED", "B", "2D", "Q-MAR", "Y-SEP", "6h"])
def test_parquet_periods(tmp_path, frequency):
    periods = pd.period_range(
        "1968-03-04", periods=20, freq=frequency.replace("B", "D"), name="when"
    )
    if frequency == "B":  # pandas warns against making these, but old files hold them
        with pytest.warns(FutureWarning):
            periods = periods[periods.day_of_week < 5].asfreq("B")
            pd.DataFrame(YEARLY[: len(periods)], periods, ["a", "b"]).to_parquet(tmp_path / "x")
            starts = periods.start_time
    else:
        pd.DataFrame(YEARLY, periods, ["a", "b"]).to_parquet(tmp_path / "x")
        starts = periods.start_time
    assert (evc.read_table(tmp_path / "x").dates == starts.normalize()).all()


def test_each_parquet_column_keeps_its_own_zone(tmp_path):
    late = MONTHS + pd.Timedelta(hours=22)
    zoned = {
        name: pa.array(late.tz_localize(zone))
        for name, zone in (("a", "Europe/Paris"), ("b", "+05:30"), ("c", "UTC"))
    }
    pq.write_table(pa.table(zoned | {"x": X[:, 0]}), tmp_path / "x")
    for name in zoned:
        assert (evc.read_table(tmp_path / "x", date=name).dates == MONTHS).all()


def test_the_remedies_for_reading(run):
    Path("x.csv").write_text(
        "date;a;b\n"
        + lines(YEARLY, [f"01/02/{y}" for y in range(1981, 2001)], "{};{:.3f};{:.3f}\n")
        + "01/02/2001;-9999;1.500\n"
    )
    assert "--decimal" in run("estimate", "x.csv", status=1).err
    printed = run("estimate", "x.csv", "--block", "year", "--decimal", ".", status=1).err
    assert "--date-order" in printed and "--missing -9999" in printed
    words = "--decimal", ".", "--date-order", "dmy", "--missing", -9999, "--no-checks"
    assert theta(YEARLY) in run("estimate", "x.csv", "--block", "year", *words).out
