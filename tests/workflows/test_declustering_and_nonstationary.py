"""Return periods of storms, and with margins that move."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import close, gumbel_maxima, numbers_in, write
from matplotlib.figure import Figure
from records import lasting
from scipy import optimize, stats

import jaxevc as evc
from jaxevc._base.notices import held_notices
from jaxevc._workflows.checks.clustering import select_run_length
from jaxevc._workflows.risks.fitted import observed

DAYS = pd.date_range("2000-01-01", periods=3000, name="date")
SERIES = lasting(gumbel_maxima(0, len(DAYS), 2), 0.5)
YEARS = np.arange(1981, 2021)
STEADY = 2 + 0.1 * gumbel_maxima(3, 40, 2)
RISING = STEADY + 0.005 * (YEARS[:, None] - 2020)


def peaks_by_hand(x, thresholds, separation, places):
    storms, last = [], -np.inf
    for i in np.flatnonzero((x > thresholds).any(1)):
        if places[i] - last > separation:
            storms.append([i, i])
        storms[-1][1], last = i, places[i]
    return np.array([x[first : end + 1].max(0) for first, end in storms])


@pytest.fixture(scope="module")
def storms():
    return evc.fit_risk(SERIES, 0.95, separation=3)


@pytest.fixture(scope="module")
def rising():
    return evc.fit_risk(RISING, covariates=YEARS, at=2020)


def test_each_storm_counts_once_with_its_peaks(storms):
    thresholds, scale, shape, rate = map(np.asarray, storms.margins)
    close(thresholds, np.sort(SERIES, 0)[2849:2851].mean(0))
    peaks = peaks_by_hand(SERIES, thresholds, 3, np.arange(3000))
    close(rate, (peaks > thresholds).sum(0) / 3000)
    excess = peaks[peaks[:, 1] > thresholds[1], 1] - thresholds[1]
    close([shape[1], 0, scale[1]], stats.genpareto.fit(excess, floc=0), 1e-3)
    highest = np.asarray(storms.dependence.y) < -np.log(float(storms.dependence.threshold))
    assert highest.all(1).sum() == pytest.approx((peaks > thresholds).all(1).sum(), abs=3)
    assert storms.separation == 3 and "clusters over 3 rows apart" in repr(storms)


@pytest.mark.slow
def test_storms_under_jit_and_vmap(storms):
    def answer(separation):
        risk = evc.fit_risk(SERIES, 0.95, separation=separation)
        return risk.margins, risk.dependence.extremal_coefficient()

    margins, theta = jax.jit(jax.vmap(answer))(np.array([3, 0, -1]))
    close(np.array(margins)[:, 0], np.array(storms.margins), 1e-9)
    close(theta[0], storms.dependence.extremal_coefficient(), 1e-9)
    close(margins.rate[1], 0.05)
    assert np.isnan(theta[2]) and np.isnan(margins.scale[2]).all()


def test_a_storm_does_not_run_across_an_outage(storms):
    thresholds = np.asarray(storms.margins.threshold)
    exceeds = thresholds < SERIES
    outages = np.append(False, (exceeds[1:] & exceeds[:-1]).all(1)) & (np.arange(3000) % 3 == 0)
    places = np.arange(3000) + np.cumsum(9 * outages)
    expected = (peaks_by_hand(SERIES, thresholds, 3, places) > thresholds).sum(0) / 3000
    assert (expected > storms.margins.rate).all()
    absent = pd.DataFrame(SERIES, DAYS[0] + pd.to_timedelta(places, "D"))
    close(evc.fit_risk(absent[::-1], 0.95, separation=3).margins.rate, expected)
    with pytest.warns(evc.DataNotice, match="Dropped"):
        close(evc.fit_risk(absent.asfreq("D").values, 0.95, separation=3).margins.rate, expected)
    working = pd.DataFrame(SERIES, pd.bdate_range("2000", periods=3000))
    close(evc.fit_risk(working, 0.95, separation=3).margins.rate, storms.margins.rate)


@pytest.mark.parametrize(
    ("lags", "expected"), [((0,), 0), ((0, 1), 1), ((0, 2), 2), ((0, 2, 5), 3)]
)
def test_the_separation_is_no_longer_than_needed(lags, expected):
    starts = np.flatnonzero(np.random.default_rng(0).random(15_000) < 0.03)
    assert (
        select_run_length(
            np.isin(places := np.arange(15_000), starts[:, None] + lags), places, None
        )
        == expected
    )


def test_notices_and_refusals_for_storms():
    with pytest.warns(evc.DataNotice, match="clusters.*separation"):
        assert evc.fit_risk(SERIES, 0.95).separation is None
    assert evc.fit_risk(SERIES, 0.95, separation="auto").separation == 1
    with pytest.warns(evc.DataNotice, match="fill .* of the record"):
        evc.fit_risk(SERIES, 0.95, separation=10)
    for threshold, separation, message in (
        (0.95, 200, "Fewer than 10 clusters"),
        (0.95, 10**20, "Fewer than 10 clusters"),
        (0.95, -1, "at least 0"),
        (0.95, "long", "auto"),
        (None, 3, "give a threshold"),
    ):
        with pytest.raises(ValueError, match=message):
            evc.fit_risk(SERIES, threshold, separation=separation)
    with pytest.raises(ValueError, match="concrete"):
        jax.jit(lambda x: evc.fit_risk(x, 0.95, separation="auto"))(SERIES)


@pytest.mark.slow
def test_absent_rows_take_no_place_among_the_largest(storms):
    x, is_used = np.vstack([SERIES, np.full((1000, 2), np.nan)]), np.arange(4000) < 3000
    longer = evc.fit_risk(x, 0.95, weights=is_used, separation=3)
    close(np.array(longer.return_level(3000.0)), np.array(storms.return_level(3000.0)), 1e-6)


def test_moving_margins_are_scipys_at_the_stated_year(rising):
    def loss(theta, time=(YEARS - 2020) / 40):
        loc, scale = theta[0] + theta[1] * time, np.exp(theta[2] + theta[3] * time)
        return -stats.genextreme.logpdf(RISING[:, 0], -theta[4], loc, scale).sum()

    options = {"xatol": 1e-7, "fatol": 1e-12, "maxfev": 10**4, "maxiter": 10**4}
    theta = optimize.minimize(loss, [2, 0.2, -2, 0.1, 0.1], method="Nelder-Mead", options=options).x
    time = (YEARS - 2020) / 40
    moved = theta[0] + (RISING[:, 0] - theta[0] - theta[1] * time) * np.exp(-theta[3] * time)
    close(observed(rising)[:, 0], moved, 1e-5)
    c, loc, scale = stats.genextreme.fit(moved, -0.1, loc=2, scale=0.1)
    close(np.array(rising.margins)[:, 0], [loc, scale, -c], 1e-4)


@pytest.mark.slow
def test_the_slopes_widen_the_limits_away_from_the_middle():
    def widening(at):
        risk = evc.fit_risk(RISING, covariates=YEARS, at=at)
        moving, steady = (x.return_level(2.0) for x in (risk, evc.fit_risk(observed(risk))))
        close(moving.value, steady.value, 1e-6)
        return np.asarray((moving.upper - moving.lower) / (steady.upper - steady.lower))

    close(widening(2000.5), 40 / 35, 0.02)
    # In a straight line's fit, the standard error at the end is up to twice that in the middle.
    close(widening(2020) / widening(2000.5), 1.7, 0.3)


@pytest.mark.slow
def test_curves_and_pictures_say_when_they_hold(rising):
    curve = rising.return_curve(50.0, event="all")
    for i, points in enumerate(curve):
        with held_notices():  # that a limit lies far beyond the record
            close(50 * rising.probability(points[::15], event="all")[i], 1, 0.01)
    dated = evc.fit_risk(RISING, covariates=YEARS.astype(str).astype("M8[Y]"), at="2020-01-01")
    close(np.array(dated.margins), np.array(rising.margins), 1e-4)
    ax = evc.plot.return_curve(dated, 50, Figure().subplots(), event="all")
    assert "at 2020" in repr(rising) and ax.get_title().startswith("As of 2020-01-01")


@pytest.mark.slow
def test_storms_above_a_threshold_that_moves(storms):
    time = np.linspace(-1, 0, 3000)
    x = SERIES + 3 * time[:, None]
    with pytest.warns(evc.DataNotice, match="x1, x2 drifts"):
        evc.fit_risk(x, 0.95, separation=3)
    moving = evc.fit_risk(x, 0.95, covariates=time, at=0, separation=3).return_level(1000.0)
    steady = storms.return_level(1000.0)
    assert ((moving.lower < steady.value) & (steady.value < moving.upper)).all()
    close(moving.value, steady.value, 1)


@pytest.mark.slow
def test_notices_and_refusals_for_trends():
    with pytest.warns(evc.DataNotice, match="Column x1 drifts.*--trend"):
        evc.fit_risk(np.column_stack([STEADY[:, 0] + 0.01 * YEARS, STEADY[:, 1]]))
    with pytest.warns(evc.DataNotice, match="beyond the range"):
        evc.fit_risk(RISING, covariates=YEARS, at=2040)
    for options, message in (
        ({"covariates": YEARS}, "go together"),
        ({"at": 2020}, "go together"),
        ({"covariates": YEARS, "at": [2020, 1]}, "1 number"),
        ({"covariates": YEARS, "at": np.nan}, "finite"),
        ({"covariates": DAYS[:40], "at": 2020}, "a date"),
    ):
        with pytest.raises(ValueError, match=message):
            evc.fit_risk(RISING, **options)


@pytest.mark.slow
def test_the_command_answers_for_storms(run):
    # A storm's peak is the largest of five days' worth, so the true 10-year level is 6.59.
    x = lasting(
        np.asarray(evc.models.Logistic(2.0).sample(jax.random.key(1), 14_610, "gumbel")), 0.2
    )
    path = write(x, pd.date_range("1981", periods=len(x), name="date"))
    words = "estimate", path, "--threshold", 0.95, "--period", 10, "--event", "6.59,6.59"
    lines = run(*words, "--no-checks").out.splitlines()
    for start, truth in (("    s0", 6.59), ("  at least one", 7.1), ("  all", 17)):
        value, lower, upper = numbers_in(next(x for x in lines if x.startswith(start)))[-3:]
        assert lower < truth < upper and 0.5 < value / truth < 2
    assert "separation of 1 day (chosen from the data)" in lines[-1]
    assert numbers_in(lines[-1])[-1] == pytest.approx(0.2 * 0.07 * 365, rel=0.15)


@pytest.mark.slow
def test_the_command_answers_as_of_a_date(run, rising):
    words = "estimate", write(RISING, pd.Index(YEARS, name="year")), "--no-checks", "--period", 10
    for flags, year, truth in (((), 2020, 2.225), (("--as-of", 1990), 1990, 2.075)):
        out = run(*words, "--trend", *flags).out
        value, lower, upper = numbers_in(out.splitlines()[-2])[-3:]
        assert f"as of {year}," in out and lower < truth < upper and abs(value - truth) < 0.1
    steeper = write(RISING + 0.005 * YEARS[:, None], pd.Index(YEARS, name="year"), "steeper.csv")
    assert "drifts" in run("estimate", steeper, *words[2:]).err
    assert "takes a date" in run(*words, "--trend", "--as-of", "soon", status=1).err
    assert "needs --trend" in run(*words, "--as-of", 2020, status=1).err
    assert "needs --threshold" in run(*words, "--separation", 3, status=1).err
