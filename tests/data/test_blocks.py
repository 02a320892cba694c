import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxevc as evc

DAYS = pd.date_range("2000-01-01", "2004-12-31")
SERIES = pd.DataFrame(np.random.default_rng(0).normal(size=(len(DAYS), 2)), DAYS, ["a", "b"])


@pytest.mark.parametrize(("block", "rule"), [("year", "YS"), ("month", "MS")])
def test_calendar_blocks_match_pandas(block, rule):
    expected = SERIES.resample(rule).max()
    as_polars = pl.DataFrame(
        {"day": DAYS.to_numpy(), "a": SERIES.a.to_numpy(), "b": SERIES.b.to_numpy()}
    )
    for data in (
        SERIES,
        SERIES.sample(frac=1, random_state=0),
        SERIES.tz_localize("Asia/Tokyo"),
        as_polars,
    ):
        result = evc.block_maxima(data, block)
        np.testing.assert_array_equal(result.values, expected)
        np.testing.assert_array_equal(result.dates, expected.index.to_numpy())
        assert result.columns == ("a", "b")
    lows = evc.block_maxima(SERIES.to_numpy(), block, dates=DAYS.strftime("%Y-%m-%d"), minima=True)
    np.testing.assert_array_equal(lows.values, -SERIES.resample(rule).min())


def test_water_years_and_their_partial_ends():
    expected = SERIES.resample("YS-OCT").max().to_numpy(copy=True)
    np.testing.assert_array_equal(
        evc.block_maxima(SERIES, "year", start_month=10, min_coverage=0).values, expected
    )
    expected[[0, -1]] = np.nan
    with pytest.warns(evc.DataNotice, match="2 of 6 blocks have under 80%.*1999-10, 2004-10"):
        np.testing.assert_array_equal(
            evc.block_maxima(SERIES, "year", start_month=10).values, expected
        )


def test_gaps_count_whether_rows_are_blank_or_absent():
    series = SERIES.drop(DAYS[40:50])
    series.loc["2001-03-01":"2001-03-10", "b"] = np.nan
    with pytest.warns(evc.DataNotice, match="2000-02, 2001-03"):
        values = evc.block_maxima(series, "month").values
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 0], [1, 1], [14, 1]]


def test_working_days_and_weekly_series_are_complete():
    for series in (SERIES[DAYS.day_of_week < 5], SERIES[::7]):
        assert np.isfinite(evc.block_maxima(series, "month").values).all()


def test_events_with_only_a_year_keep_their_quiet_years():
    years = np.repeat(np.arange(2000, 2005), [9, 2, 14, 5, 7])
    result = evc.block_maxima(SERIES.to_numpy()[: len(years)], "year", dates=years)
    np.testing.assert_array_equal(result.values, SERIES[: len(years)].groupby(years).max())


def test_blocks_of_rows():
    with pytest.warns(evc.DataNotice, match="row 21"):
        values = evc.block_maxima(np.arange(46).reshape(23, 2), 10).values
    np.testing.assert_array_equal(values, [[18, 19], [38, 39], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SERIES.to_numpy(), {"block": "year"}, "need dates"),
        (SERIES, {"block": "decade"}, "block must be"),
        (SERIES, {"block": 0}, "at least 1"),
        (SERIES, {"block": "month", "start_month": 4}, "only to blocks of a"),
        (SERIES, {"block": "year", "min_coverage": 80}, "between 0 and 1"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(ValueError, match=message):
        evc.block_maxima(data, **options)
