"""Dates win over positions in every holder, and time is counted in steps, not rows."""

import io
import itertools

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import KEY, close, numbers_in
from matplotlib.figure import Figure
from records import DAILY, DAYS, STORMS, frame, gumbels

import jaxevc as evc
from jaxevc._base.notices import held_notices
from jaxevc._data.time.frequency import Timeline
from jaxevc._preprocessing.observations import as_observations

RNG, N = np.random.default_rng(0), 60
X, DATES = gumbels(N), pd.date_range("1950", periods=N, freq="YS", name="date")
SIDES = {"weights": RNG.random(N), "groups": np.arange(N) // 4.0, "covariates": RNG.normal(size=N)}


def labelled(columns, dates, dim="time"):
    return xr.Dataset({k: (dim, x) for k, x in columns.items()}, {dim: np.asarray(dates)})


HOLDERS = {
    "Table": lambda x, dates: evc.Table(np.column_stack([*x.values()]), tuple(x), dates.values),
    "index": lambda x, dates: pd.DataFrame(x, dates),
    "time zone": lambda x, dates: pd.DataFrame(x, dates.tz_localize("Asia/Tokyo")),
    "ends of years": lambda x, dates: pd.DataFrame(x, dates + pd.offsets.YearEnd()),
    "years": lambda x, dates: pd.DataFrame(x, pd.Index(dates.year, name="year")),
    "periods": lambda x, dates: pd.DataFrame(x, dates.to_period("Y")),
    "Dataset": labelled,
    "another dimension": lambda x, dates: labelled(x, dates, "valid_time"),
    "cftime": lambda x, dates: labelled(x, dates).convert_calendar("noleap"),
    "DataArray": lambda x, dates: labelled(x, dates).to_dataarray().squeeze(),
    "Series": lambda x, dates: pd.DataFrame(x, dates).squeeze(),
    "pandas column": lambda x, dates: pd.DataFrame({"date": dates.values} | x),
    "Polars column": lambda x, dates: pl.DataFrame({"date": dates.values} | x),
    "Arrow column": lambda x, dates: pa.table({"date": dates.values} | x),
}


def held(holder, values, rows=slice(None), dates=DATES):
    columns = dict(zip("ab", np.reshape(values, (len(values), -1))[rows].T, strict=False))
    return HOLDERS[holder](columns, dates[rows])


@pytest.mark.parametrize("side", SIDES)
def test_every_holder_of_the_data_meets_every_holder_of_an_option(side):
    rng = np.random.default_rng(1)
    for of_data, of_side in itertools.product(HOLDERS, HOLDERS):
        first, second = rng.permutation(N), rng.permutation(N)
        own = {side: held(of_side, SIDES[side], second)}
        found = as_observations(held(of_data, X, first), "drop", **own)
        expected = as_observations(X[first], "drop", **{side: SIDES[side][first]})
        close(found.values, expected.values)
        # A column of dates among the covariates is one of them.
        last = [getattr(x.options, side).reshape(N, -1)[:, -1] for x in (found, expected)]
        np.testing.assert_array_equal(*last, f"{of_data}, {of_side}")


@pytest.mark.slow
def test_every_holder_of_a_paired_sample():
    other, rng = X + RNG.normal(size=X.shape) * [0.2, 0.8], np.random.default_rng(2)
    expected = evc.diagnostics.equal_dependence(KEY, X, other, 50, paired=True)
    for first, second in itertools.product(HOLDERS, HOLDERS):
        pair = held(first, X), held(second, other, rng.permutation(N))
        close(evc.diagnostics.equal_dependence(KEY, *pair, 50, paired=True), expected)


@pytest.mark.parametrize("holder", ["Table", "index", "Dataset", "Polars column"])
def test_dates_that_overlap_in_part_or_not_at_all(holder):
    data, weights = held(holder, X), SIDES["weights"]
    with pytest.raises(ValueError, match="y lacks 1950"):
        later = held(holder, X, dates=DATES.shift(10))
        evc.diagnostics.equal_dependence(KEY, data, later, paired=True)
    with pytest.raises(ValueError, match="weights repeats 1950"):
        evc.fit(data, weights=held(holder, weights, np.r_[0, :N]))
    with pytest.warns(evc.DataNotice, match="matched by position"):
        fit = evc.fit(data, weights=held(holder, weights, dates=DATES.shift(100)))
    close(fit.y, evc.fit(X, weights=weights).y)


@pytest.mark.parametrize(("start", "end"), [("QS", "QE"), ("MS", "ME"), ("W-MON", "W-SUN")])
def test_the_start_of_a_step_meets_its_end(start, end):
    starts, ends = (pd.date_range("2024", periods=N, freq=x) for x in (start, end))
    fit = evc.fit(frame(X, starts), weights=pd.Series(SIDES["weights"], ends)[::-1])
    close(fit.y, evc.fit(X.round(3), weights=SIDES["weights"]).y)


def test_two_time_zones_meet_at_the_same_instant():
    hours = pd.date_range("2024-10-26", periods=N, freq="h", tz="Europe/Berlin")  # 2:00 repeats
    weights = pl.DataFrame({"t": hours.tz_convert("UTC"), "w": SIDES["weights"]})[::-1]
    close(
        evc.fit(frame(X, hours), weights=weights).y, evc.fit(X.round(3), weights=SIDES["weights"]).y
    )


SCHEDULES = {
    "hours": pd.date_range("2000", periods=900, freq="h"),
    "days": pd.date_range("2000", periods=900),
    "working days": pd.bdate_range("2000", periods=900),
    "office hours": pd.date_range("2000", periods=900, freq="bh"),
    "twice a month": pd.date_range("1980", periods=900, freq="SMS"),
    "months": pd.date_range("1940", periods=900, freq="ME"),
    "years": pd.date_range("1800", periods=300, freq="YS"),
    "10 Hz": pd.date_range("2000", periods=900, freq="100ms"),
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_an_absent_row_and_a_blank_row_give_the_same_lag(name):
    rng, dates = np.random.default_rng(3), SCHEDULES[name]
    for lost, steps in itertools.product((0, 0.1, 0.4), (1, 3, -2)):
        is_kept = (rng.random(len(dates)) >= lost) & (abs(np.arange(len(dates)) - 150) > 60)
        blank = frame(DAILY[: len(dates)], dates)[is_kept].reindex(dates)
        expected = blank.a.shift(steps)[is_kept]
        for same, rows in ((blank, is_kept), (blank[is_kept].sample(frac=1, random_state=0), ...)):
            np.testing.assert_array_equal(evc.lag(same, {"a": steps}).values[rows, 0], expected)


@pytest.mark.filterwarnings("ignore:Times with no values")
def test_rows_a_year_follow_the_schedule():
    def rows_a_year(dates):
        return Timeline(dates.values, np.ones(len(dates), bool)).rows_a_year()

    hours, working = pd.date_range("2020", "2021-12-31", freq="3h"), DAYS[DAYS.day_of_week < 5]
    close(rows_a_year(hours[hours.month.isin([6, 7, 8])]), 736, 4)
    close(rows_a_year(working[RNG.random(len(working)) > 0.15]), 260.9, 0.1)
    close(rows_a_year(DAYS[DAYS.day.isin([1, 15])]), 24, 0.01)
    close(rows_a_year(DAYS[np.r_[:150, 200:420]]), 365.25, 0.01)  # one outage is no season


@pytest.mark.slow
@pytest.mark.parametrize("end", ["2020-12-31", "2021-12-31"])
def test_chosen_months_are_a_season_in_a_short_record(run, end):
    hours = pd.date_range("2020", end, freq="3h", name="date")
    frame(DAILY[: len(hours)], hours).to_csv("x.csv")
    words = "--months", "6,7,8", "--threshold", 0.95, "--exceed", 0.99, "--no-checks"
    years = numbers_in(run("estimate", "x.csv", *words).out.split("at least one")[1])[1]
    close(years, 1 / (736 * 0.01414), 0.011)


def test_shuffled_rows_at_ten_hertz():
    rows = frame(STORMS[:2000], pd.date_range("2020", periods=2000, freq="100ms", name="time"))
    expected, shuffled = evc.decluster(rows.values, 0.95, 3), rows.sample(frac=1, random_state=0)
    for same in (shuffled, evc.read_table(io.BytesIO(shuffled.to_csv().encode()))):
        close(evc.decluster(same, 0.95, 3).values, expected.values)


def test_the_origin_does_not_matter_to_clusters_in_float32():
    with jax.enable_x64(False):
        near, far = (evc.decluster(STORMS[:2000] + shift, 0.95, 3) for shift in (0, 1e6))
    close(far.values - 1e6, near.values, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"threshold": 0.9, "separation": 2}, {"covariates": np.arange(900), "at": 9}]
)
def test_a_far_origin_does_not_matter_to_a_risk(options):
    def answers(shift):
        risk = evc.fit_risk(DAILY[:900] + shift, **options)
        levels = [risk.return_level(100.0), risk.return_curve(100.0).value, risk.margins[0]]
        return np.array(risk.probability([4.01 + shift] * 2)), [
            np.array(x, float) - shift for x in levels
        ]

    with jax.enable_x64(False), held_notices():
        (near, levels), (far, others) = answers(0.0), answers(1e6)
    close(far / near, 1, 2e-3)
    for found, expected in zip(others, levels, strict=True):
        close(found, expected, 0.04)  # half a step of float32 there


@pytest.mark.slow
def test_a_far_origin_with_traced_weights_a_numpy_sampler_or_given_gev_margins():
    def results(shift):
        def draw(key, n):
            return gumbels(n, seed=int(jax.random.key_data(key)[1])) + shift

        def weighted(weights):
            return evc.fit(X + shift, weights=weights, covariates=SIDES["covariates"] + shift).y

        study = evc.monte_carlo_estimates(KEY, draw, [0.5, 0.5], 50, 3, "cfg", jit=False)
        given = evc.margins.gev(X + shift, evc.margins.GEV(shift, 1.0, 0.0))
        return np.hstack([study["cfg"], jax.jit(weighted)(SIDES["weights"]).ravel(), given.ravel()])

    with jax.enable_x64(False):
        close(results(1e6), results(0.0), 1e-4)


def grid_of(scale=1.0):
    x = scale * np.exp(gumbels(4, 30, 30)).reshape(2, 60, 30, 2)
    return xr.Dataset({k: (("y", "x", "time"), x[..., j]) for j, k in enumerate("ab")})


@pytest.mark.slow
def test_a_map_keeps_a_missing_height(run):
    heights = np.where(np.arange(120) == 1, np.nan, 10).reshape(2, 60)
    packing = {"height": {"dtype": "int16", "_FillValue": -999}}
    grid_of().assign_coords(height=(("y", "x"), heights)).to_netcdf("in.nc", encoding=packing)
    evc.fit_map(xr.load_dataset("in.nc")).to_netcdf("first.nc")
    run("map", "in.nc", "--out", "second.nc")
    for name in ("first.nc", "second.nc"):
        np.testing.assert_array_equal(xr.load_dataset(name).height, heights)


@pytest.mark.slow
def test_huge_units_are_no_codes():
    close(evc.fit_map(grid_of(1e16)).coefficient, evc.fit_map(grid_of()).coefficient)


@pytest.mark.slow
def test_peaks_of_a_variable_named_length(run):
    frame(STORMS).set_axis(["length", "length_max"], axis=1).to_csv("x.csv")
    run("estimate", "x.csv", "--threshold", 0.95, "--peaks", "p.csv", "--no-checks")
    header = list(pl.read_csv("p.csv", has_header=False, n_rows=1).row(0))
    assert header == ["date", "last_date", "length", "length_max_max", "length_max"]


@pytest.mark.slow
def test_a_declustered_curve_is_drawn_over_the_cluster_maxima():
    risk = evc.fit_risk(STORMS[:3000], 0.95, separation=3)
    drawn = evc.plot.return_curve(risk, 500, Figure().subplots()).collections[0].get_offsets()
    close(np.asarray(drawn), evc.decluster(STORMS[:3000], 0.95, 3).values)


@pytest.mark.parametrize("hold", [list, np.array, pd.Series, pl.Series])
def test_a_group_may_be_called_nan(hold):
    labels = ["nan", "None", "<NA>"] * 20
    assert len(set(as_observations(X, "drop", groups=hold(labels)).options.groups) - {-1}) == 3
    with pytest.raises(ValueError, match="no group"):
        evc.fit(X, groups=[*labels[1:], np.nan])
