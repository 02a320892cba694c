"""The command's checks name the right cause, and the remedy that they name works."""

import re
import shlex

import literal
import numpy as np
import pandas as pd
import pytest
from helpers import KEY, close, gumbel_maxima, numbers_in, warnings_in, write
from scipy.signal import lfilter

import jaxevc as evc
from jaxevc._statistics.diagnostics.copula_tests import some_pairs
from jaxevc._workflows.checks.clustering import better_lags
from jaxevc._workflows.checks.run import check
from jaxevc._workflows.checks.stationarity import in_time

YEARS = pd.Index(np.arange(1920, 2020), name="year")
DAYS = pd.date_range("2000-01-01", "2009-12-31", name="date")
MONTHS = pd.date_range("1990-01-01", periods=360, freq="MS", name="date")


def noise(n, seed=0):
    return np.random.default_rng(seed).gumbel(size=(n, 2))


def advice(warning):
    return shlex.split(re.search(r"--(groups|lag) .*(?=\.$)", warning)[0])


def coefficient(printed):
    return numbers_in(re.search(r"[\d.]+  \[.*\]", printed.out)[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "flags"),
    [
        (YEARS, []),
        (YEARS, ["--groups", "year"]),
        (YEARS, ["--groups", 10]),
        (MONTHS, ["--groups", "year"]),
        (DAYS, ["--threshold", 0.95]),
    ],
)
def test_groups_do_not_hide_a_shared_shift(run, index, flags):
    n = len(index)
    x = noise(n) + 2.5 * (np.arange(n) >= 0.6 * n)[:, None]
    (warning,) = warnings_in(run("estimate", write(x, index), *flags))
    year = int(str(index[int(0.6 * n)])[:4])
    assert "shifts" in warning and "No flag" in warning and abs(numbers_in(warning)[0] - year) <= 1


@pytest.mark.slow
def test_groups_of_a_year_do_not_hide_the_season(run):
    x = noise(360) + np.cos(MONTHS.month.to_numpy() * np.pi / 6)[:, None]
    assert "--seasonal" in warnings_in(run("estimate", write(x, MONTHS), "--groups", "year"))[0]


@pytest.mark.slow
def test_serial_dependence_gets_groups_that_widen_the_interval(run):
    write(lfilter([1], [1, -0.7], gumbel_maxima(0, 100, 2), 0), YEARS)
    plain = run("estimate", "x.csv")
    for printed in (plain, *(run("estimate", "x.csv", "--groups", k) for k in ("year", 2))):
        (warning,) = warnings_in(printed)
        assert "serial dependence" in warning
    mended = run("estimate", "x.csv", *advice(warning))
    assert not warnings_in(mended) and np.ptp(coefficient(mended)) > 1.3 * np.ptp(
        coefficient(plain)
    )
    write(lfilter([1], [1, -0.95], noise(100) - 0.58, 0), YEARS)
    assert "No flag mends this" in warnings_in(run("estimate", "x.csv"))[0]


@pytest.mark.slow
def test_each_cause_is_told_from_the_others():
    years, t = np.datetime64("1900") + np.arange(100), np.linspace(0, 1, 100)[:, None]
    makers = {
        "": lambda x: x,
        "serial": lambda x: lfilter([1], [1, -0.7], x - 0.58, 0),
        "trend": lambda x: x + 5 * t,
        "step": lambda x: x + 3 * (np.abs(t - 0.4) < 0.2),
        "changing": lambda x: np.where(t < 0.5, x, x[:, :1]),
    }
    for cause, make in makers.items():
        found = (in_time(literal.ranked(make(noise(100, i))), years, None, None) for i in range(40))
        assert np.mean(["".join(each.failed) == cause for each in found]) >= 0.9, cause


@pytest.mark.slow
def test_a_lag_is_named_and_following_the_advice_aligns_the_gauges(run):
    x = gumbel_maxima(0, len(DAYS), 3)
    late = pd.DataFrame(x, DAYS, ["upper", "a, b", "c"])
    late["a, b"] = late["a, b"].shift(2)
    late.drop(DAYS[100::50]).to_csv("x.csv")
    (warning,) = warnings_in(run("estimate", "x.csv", "--threshold", 0.95))
    assert advice(warning) == ["--lag", '"a, b=-2"']
    mended = run("estimate", "x.csv", "--threshold", 0.95, *advice(warning))
    is_kept = ~(DAYS.isin(DAYS[100::50]) | DAYS.isin(DAYS[98::50]))
    is_kept[-2:] = False
    expected = 3 * literal.censored(literal.ranked(x[is_kept]), np.full(3, 1 / 3), 0.95)
    assert not warnings_in(mended) and abs(coefficient(mended)[0] - expected) < 2e-3
    (warning,) = warnings_in(run("estimate", "x.csv", "--threshold", 0.95, "--lag", '"a, b=-1"'))
    assert advice(warning) == ["--lag", '"a, b=-2"']
    assert "No column is named 'd'" in run("estimate", "x.csv", "--lag", "d=1", status=1).err


def test_lasting_extremes_are_no_lag_and_lags_that_conflict_have_no_remedy():
    a, b, c = (np.random.default_rng(0).random((len(DAYS), 3)) > 0.97).T
    lasting = np.column_stack([a | np.roll(a, 1) | np.roll(a, 2), b | np.roll(b, 1)])
    assert better_lags(lasting, DAYS.to_numpy()) == {}
    ring = np.column_stack([a | np.roll(c, 1), b | np.roll(a, 1), c | np.roll(b, 1)])
    assert better_lags(ring, DAYS.to_numpy()) is None


def test_a_lag_counts_trading_days_by_rows_and_refuses_a_fraction():
    frame = pd.DataFrame(noise(50), pd.bdate_range("2020-01-01", periods=50), ["a", "b"])
    np.testing.assert_array_equal(evc.lag(frame, {"b": 1}).values[:, 1], frame["b"].shift(1))
    with pytest.raises(ValueError, match="whole number"):
        evc.lag(frame, {"b": 0.5})


@pytest.mark.slow
def test_weak_dependence_above_a_threshold_is_not_certain_independence(run):
    x = np.column_stack([np.arange(1825.0), np.roll(np.arange(1825.0), 900)])
    x = np.random.default_rng(0).permutation(x)
    printed = run("estimate", write(x, DAYS[:1825]), "--threshold", 0.99, "--exceed", 0.999)
    assert coefficient(printed)[1] < 1.878
    low, high = re.search(r"all together.*\[(.*), (.*)\]", printed.out).groups()
    assert float(low) < 8100 / 365.25 < float(high.replace(",", ""))


@pytest.mark.slow
def test_a_constant_column_is_called_so_when_gaps_are_allowed(run):
    x = np.column_stack([noise(40), np.ones(40)])
    x[0, 0] = np.nan
    with pytest.warns(evc.DataNotice, match="x3 is constant"):
        evc.fit(x, incomplete="available")
    words = "--incomplete", "available", "--columns", "s0,s1,s2"
    assert "a constant column" in run("estimate", write(x), *words).out


def test_the_tests_see_24_distinct_pairs_in_every_dimension():
    for p in (*range(2, 70), 1000):
        pairs = some_pairs(p)
        assert len(set(map(tuple, pairs))) == min(24, p * (p - 1) // 2)
        assert (pairs[:, 0] < pairs[:, 1]).all() and pairs.max() < p
    close(evc.diagnostics.independence(KEY, gumbel_maxima(0, 40, 8), 19).p_value, 0.05)


@pytest.mark.slow
@pytest.mark.optimised
def test_copies_of_rows_within_groups_are_no_evidence_against_max_stability(many_runs):
    def fails(x, groups):
        return "max-stability" in check(evc.fit(x, groups=groups), None, groups).failed

    rng, groups = np.random.default_rng(0), np.arange(240) // 6
    copies = [gumbel_maxima(i, 40, 2)[groups] + 1e-3 * rng.random((240, 2)) for i in range(12, 52)]
    assert sum(fails(x, None) for x in copies) >= 4 > 2 * sum(fails(x, groups) for x in copies)
    clayton = rng.gamma(0.3, size=(240, 1)) / rng.exponential(size=(240, 2))
    assert fails(clayton, groups)
