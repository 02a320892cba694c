"""Limits for joint probabilities, and answers in the data's units."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, KEY, close, gumbel_maxima, numbers_in, slope, write
from matplotlib.figure import Figure
from scipy import optimize, stats

import jaxevc as evc
from jaxevc._base.notices import held_notices
from jaxevc._statistics.risk.profile import _poisson_shift
from jaxevc.models import Logistic

FOX = evc.read_table(EXAMPLES / "fox.csv")
SERIES = np.expm1(0.1 * gumbel_maxima(0, 2000, 2)) * 10
X = gumbel_maxima(1, 60, 3)


@pytest.fixture(scope="module")
def fox():
    return evc.fit_risk(FOX)


@pytest.fixture(scope="module")
def daily():
    return evc.fit_risk(SERIES, 0.95)


def test_levels_and_their_profile_limits_are_evds(fox):
    # evd 2.3-6.1: fgev(x, prob = 0.01), and confint(profile(.)).
    level = fox.return_level(100)
    close(level.value, [7.480890, 22.010935], 1e-4)
    close(fox.margins.shape, [-0.231714, -0.448472], 1e-4)
    close(np.array(level[1:]) / [[6.503, 20.650], [12.901, 29.283]], 1, 0.01)
    assert pickle.loads(pickle.dumps(fox)).return_level(100).upper[0] == level.upper[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxevc.DataNotice")
def test_cluster_maxima_and_a_trend_are_evds():
    # evd 2.3-6.1: fpot(DAX, 2.15015, cmax = TRUE, r = 1), which finds 14 clusters.
    x = evc.read_table(EXAMPLES / "eustock_losses.csv", columns=["DAX"]).values
    tail = np.array(evc.fit_risk(np.c_[x, x], 0.75, separation=1).margins)[:, 0]
    close(tail, [2.15015, 1.152694, 0.280104, 14 / len(x)], 1e-5)
    # fgev(c(berlin, berlin + 2), nsloc = rep(0:1, each = 33)). Here our scale has no slope either.
    x = evc.read_table(EXAMPLES / "fox.csv").values
    risk = evc.fit_risk(np.r_[x, x + 2], covariates=np.repeat([0.0, 1.0], 33), at=1.0)
    close(np.array(risk.margins)[:, 0], [3.380458 + 2, 1.449271, -0.231710], 1e-5)


def test_the_curve_is_evds(fox):
    # evd 2.3-6.1: qcbvnonpar(0.99, fox, method = "cfg").
    berlin = [8.2748, 7.9890, 7.8136, 7.6678, 7.5661, 7.5266, 7.5005]
    wright = [22.0170, 22.0639, 22.1451, 22.2393, 22.4042, 22.6149, 22.8865]
    close(fox.probability(np.column_stack([berlin, wright])).value, 0.01, 1e-4)
    close(np.interp(berlin, *fox.return_curve(100).value.T) / wright, 1, 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("event", ["any", "all"])
@pytest.mark.parametrize("name", ["fox", "daily"])
def test_points_of_a_curve_have_its_probability(name, event, request):
    risk = request.getfixturevalue(name)
    curve = risk.return_curve(200, event=event)
    for i, tolerance in enumerate((1e-4, 0.01, 0.01)):
        with held_notices():  # that a limit lies beyond the fitted end point
            close(200 * risk.probability(curve[i][::15], event=event)[i], 1, tolerance)
    assert np.diff([curve.lower, curve.value, curve.upper], axis=0).max(2).min() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [None, 0.95])
@pytest.mark.parametrize(("seed", "r"), list(enumerate([1.0, 1.3, 2.0, 10.0])))
def test_no_chance_or_limit_rises_with_a_value(seed, r, threshold):
    u = Logistic(r).sample(jax.random.key(seed), 2000 if threshold else 33)
    x = stats.genextreme(0.25 - 0.15 * seed).ppf(u)
    steps = np.linspace(np.median(x), 1.5 * x.max(), 60)
    values = np.stack(np.meshgrid(steps, steps), -1).astype("float32")
    with jax.enable_x64(False), held_notices():
        risk = evc.fit_risk(x, threshold)
        for event in ("any", "all"):
            value, lower, upper = found = np.array(risk.probability(values, event=event))
            # The code keeps the three in order, so a wrong limit would show as equality.
            is_inner = (value > 1e-4) & (value < 0.04)
            assert is_inner.any() and ((lower < value) & (value < upper))[is_inner].all()
            for axis in (1, 2):
                assert (found <= 1.01 * np.minimum.accumulate(found, axis) + 1e-20).all()


@pytest.mark.slow
def test_beyond_every_likely_end_point_the_upper_limit_is_a_gumbel_laws_share():
    x = stats.genextreme(0.6).ppf(Logistic(2.0).sample(KEY, 60))
    law = stats.gumbel_r(*stats.gumbel_r.fit(x[:, 0]))
    best = stats.genextreme.nnlf(stats.genextreme.fit(x[:, 0], 0.5), x[:, 0])
    ratio = np.exp(best + law.logpdf(x[:, 0]).sum() + stats.chi2.ppf(0.95, 1) / 2)
    with pytest.warns(evc.DataNotice, match="end point.*below 0.05"):
        upper = evc.fit_risk(x).probability([3.0], [0]).upper
    assert ratio < 0.1 and upper == pytest.approx(ratio * law.sf(3), rel=0.3)


@pytest.mark.slow
def test_fading_on_maxima_follows_their_top_ten_rows(run):
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 60)
    t = np.sort(-np.log1p(-stats.rankdata(x, axis=0).min(1) / 61))
    excess = t[t > t[-11]] - t[-11]
    chance = len(excess) / 60 * np.exp(-(np.log(100) - t[-11]) / min(excess.mean(), 1))
    fit, options = evc.fit(x), {"event": "all", "fading": True}
    close(fit.return_period(0.99, **options) * chance, 1, 1e-8)
    lower, upper = fit.exceedance_interval(0.99, **options)
    assert lower < 0.00129 < upper  # the truth
    out = run("estimate", write(x), "--exceed", 0.99, "--no-checks").out
    assert "all together" in out and f"fades  probability {chance:.1g}" in out


def test_the_pareto_tail_and_its_profile_are_scipys(daily):
    threshold, scale, shape, rate = (float(x[0]) for x in daily.margins)
    excess = SERIES[SERIES[:, 0] > threshold, 0] - threshold
    close([shape, 0, scale], stats.genpareto.fit(excess, floc=0), 1e-3)
    assert rate == pytest.approx(0.05)
    close(threshold, np.sort(SERIES[:, 0])[1899:1901].mean())
    level = np.array(daily.return_level([4, 5000]))[..., 0]
    close(
        level[0],
        [
            np.quantile(SERIES[:, 0], 0.75),
            threshold + stats.genpareto.isf(1 / 250, shape, 0, scale),
        ],
        0.01,
    )

    def loss(theta, x):
        count, shape = 100 * np.exp(theta[0]), theta[1]
        scale = (x - threshold) / stats.genpareto.isf(2000 / 5000 / count, shape)
        return -stats.genpareto.logpdf(excess, shape, 0, scale).sum() - stats.poisson.logpmf(
            100, count
        )

    least = [optimize.minimize(loss, [0, 0.2], x, "Nelder-Mead").fun for x in level[:, 1]]
    close(2 * (np.array(least[1:]) - least[0]), stats.chi2.ppf(0.95, 1), 0.08)


def test_a_rates_limits_are_those_of_a_poisson_count():
    d = _poisson_shift(root := np.array([-0.6, 0.6]))
    close(2 * (np.expm1(d) - d), root**2, 1e-3)


@pytest.mark.slow
def test_for_one_ray_the_limits_are_those_of_the_coefficient():
    fit = evc.fit(X)
    close(
        np.array(fit.exceedance_interval(0.99)),
        1 - 0.99 ** np.array(fit.extremal_coefficient_interval()),
    )
    theta = np.array(fit.extremal_coefficient_interval([0, 2]))
    close(np.array(fit.exceedance_interval(0.9, [0, 2], event="all")), 0.9 ** theta[::-1] - 0.8)


@pytest.mark.slow
def test_all_of_three_follows_the_delta_method_and_reaches_independence():
    def chance(weights):
        return evc.fit(X, "cfg", "gumbel", weights=weights).exceedance_probability(
            0.99, event="all"
        )

    margin = (
        stats.norm.ppf(0.975) * np.linalg.norm(jax.grad(chance)(np.ones(60))) * (60 / 59) ** 0.5
    )
    value = chance(np.ones(60))
    lower = evc.fit(X, "cfg", "gumbel").exceedance_interval(0.99, event="all")[0]
    wilson_term = (0.01 + value) / 2 * stats.chi2.ppf(0.95, 1) / 120
    close(value - lower, wilson_term + np.hypot(margin, wilson_term), 1e-8)
    lower, upper = evc.fit(np.random.default_rng(0).random((60, 3))).exceedance_interval(
        0.99, event="all"
    )
    assert float(lower) == pytest.approx(1e-6) and upper > 1e-4


@pytest.mark.slow
def test_limits_with_gaps_weights_and_jit():
    gaps = np.where(np.arange(60)[:, None] % [61, 7, 61] == 6, np.nan, X)
    alone = evc.fit(gaps[~np.isnan(gaps[:, 1]), :2], "cfg").exceedance_interval(0.9, event="all")
    available = evc.fit(gaps, "cfg", incomplete="available")
    close(np.array(available.exceedance_interval(0.9, [0, 1], event="all")), np.array(alone))
    lower, upper = available.exceedance_interval(0.9, event="all")
    assert lower < available.exceedance_probability(0.9, event="all") < upper


def test_fading_is_the_literal_extrapolation():
    x, u = (
        np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 2500),
        [0.9999, 0.999],
    )
    e, target = -np.log1p(-stats.rankdata(x, axis=0) / 2501), -np.log1p(-np.array(u))
    t = np.sort((e * target[0] / target).min(1))
    reach = (target[0] - t[-51]) / (t[-50:] - t[-51]).mean()
    margin = stats.norm.ppf(0.975) * np.sqrt((1 + reach**2) / 50)
    tail = evc.fit_tail(x)
    actual = (
        tail.exceedance_probability(u, event="all", fading=True),
        *tail.exceedance_interval(u, event="all", fading=True),
    )
    close(
        np.log(actual),
        np.minimum(np.log(0.02) - reach + np.array([0, -margin, margin]), -target[0]),
        1e-8,
    )
    assert tail.exceedance_probability(u, event="all") > 2 * actual[0]
    assert tail.exceedance_probability(u, fading=True) == tail.exceedance_probability(u)


def test_joint_exceedances_never_thin_out_more_slowly_than_single_ones():
    # The 25 largest rows coincide and the others do not, so the fitted rate would be below 1.
    x = np.column_stack(
        [np.arange(2500.0), np.append(np.arange(2475.0)[::-1], np.arange(2475, 2500))]
    )
    chance = evc.fit_tail(x).exceedance_probability(0.9999, event="all", fading=True)
    assert chance == pytest.approx(0.02 * 1e-4 / 0.5, rel=0.05)  # at the rate 1, from the median


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Extremes come in clusters")
def test_groups_widen_the_limits_of_rows_that_repeat(daily):
    risk = evc.fit_risk(np.repeat(SERIES, 3, 0), 0.95, groups=np.arange(6000) // 60)
    ratios = np.array(risk.return_level(1000)) / np.array(daily.return_level(1000))
    close(ratios, 1, 0.06)


@pytest.mark.slow
def test_gradients_and_weights():
    def level(x):
        return evc.fit_risk(x).return_level(50.0).value[0]

    x, direction = X[:, :2], np.random.default_rng(0).normal(size=(60, 2))
    close(jax.jvp(jax.jit(level), (x,), (direction,))[1], slope(level, x, direction), 1e-5)
    longer = evc.fit_risk(np.vstack([x, [[np.nan, 99]]]), weights=np.arange(61) < 60)
    close(np.array(longer.return_level(50.0)), np.array(evc.fit_risk(x).return_level(50.0)), 1e-3)


@pytest.mark.slow
@pytest.mark.optimised
def test_limits_in_units_cover_in_float32():
    # Both margins are bounded and equally rare, so the less likely one biases the chance down.
    model, u, law = Logistic(1.5), np.array([0.99, 0.99]), stats.genextreme(0.15)

    def limits(x):
        return evc.fit_risk(x).probability(law.ppf(u).astype("float32"), event="all")[1:]

    x = law.ppf(model.sample(KEY, 150 * 40)).astype("float32").reshape(150, 40, 2)
    lower, upper = jax.jit(lambda x: jax.lax.map(limits, x))(x)
    truth = float(model.exceedance_probability(u, event="all"))
    assert lower.dtype == "float32" and 0.9 <= np.mean((lower < truth) & (truth < upper)) < 1


def test_notices_and_refusals(fox):
    with pytest.warns(evc.DataNotice, match="wright is beyond the fitted upper end point"):
        chance = fox.probability(np.tile([5, 24.0], (7, 1)), event="all")
    assert chance.value[0] == 0 < chance.upper[0]
    with pytest.warns(evc.DataNotice, match="far beyond"):
        fox.return_level(10_000)
    mixed = np.column_stack([X[:, 0], X[:, 1] + 12 * (np.arange(60) % 2)])
    with pytest.warns(evc.DataNotice, match="does not fit column x2"):
        evc.fit_risk(mixed)
    with pytest.raises(ValueError, match="above 1"):
        fox.return_level(0.5)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("threshold", [None, 0.95])
def test_bad_data_under_jit_give_nan_for_every_answer(threshold):
    x = (SERIES if threshold else FOX.values).astype("float32")
    x[0, 0] = np.nan
    with (
        jax.enable_x64(False),
        pytest.warns(evc.DataNotice, match="answers or their limits are NaN"),
    ):
        risk = jax.jit(lambda x: evc.fit_risk(x, threshold))(x)
        chances = risk.probability(np.full((60, 60, 2), 9, "float32"), event="all")
        assert np.isnan(chances).all() and np.isnan(risk.return_level(np.full(99, 50.0))).all()


def test_the_picture(fox):
    ax = evc.plot.return_curve(fox, [10, 200], Figure().subplots(), event="all")
    close(ax.lines[1].get_xydata(), fox.return_curve(200, event="all").value)
    close(ax.collections[0].get_offsets(), FOX.values)
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.patches)) == ("berlin", "wright", 2)


def test_the_command_answers_in_units_with_their_own_sign(run, tmp_path):
    words = "--no-checks", "--period", 100, "--event"
    high = run("estimate", EXAMPLES / "fox.csv", *words, "6,20", "--plot", "curves.png").out
    assert "berlin  7.5 [6.5, 12.9]" in high and (tmp_path / "curves.png").exists()
    low = run(
        "estimate",
        write(-FOX.values, pd.Index(range(1918, 1951), name="year")),
        "--minima",
        *words,
        "-6,-20",
    ).out
    assert "s0  -7.5 [-12.9, -6.5]" in low and "s0 < -6, s1 < -20" in low
    assert low.splitlines()[-2:] == high.splitlines()[-2:]


@pytest.mark.slow
def test_with_dates_periods_are_years(run):
    days = pd.date_range("2000-01-01", periods=2000, name="date")
    out = run(
        "estimate", write(SERIES, days), "--threshold", 0.95, "--exceed", 0.999, "--no-checks"
    ).out
    line = next(x for x in out.splitlines() if "at least one" in x)
    chance, period, shortest, longest = numbers_in(line)
    assert period == pytest.approx(1 / chance / 365.25, rel=0.06) and shortest <= period <= longest
    assert "dependence that fades" in out
    threefold = write(SERIES[:600].repeat(3, 0) + np.arange(1800)[:, None] / 1e9, days[:1800])
    out = run("estimate", threefold, "--threshold", 0.95, "--exceed", 0.999, "--no-checks").out
    assert 3 <= float(out.split("Extremes last ")[1].split(" days")[0]) < 3.6
