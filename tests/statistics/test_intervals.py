"""The terms of the confidence limits, each against its definition or a known truth."""

import jax
import literal
import numpy as np
import pytest
from helpers import KEY, close, gumbel_maxima
from scipy import stats

import jaxevc as evc
from jaxevc._statistics.inference.intervals import _raised_for_many_variables
from jaxevc.models import Logistic

Z, HALVES = stats.norm.ppf(0.975), np.full(2, 0.5)
W = literal.awkward_points(0, 3)


@pytest.mark.parametrize("method", ["censored", "empirical"])
def test_no_joint_exceedance_leaves_wilsons_interval_for_a_count_of_zero(method):
    x = np.column_stack([np.arange(2000.0), np.roll(np.arange(2000.0), 1000)])
    lower, upper = evc.fit_tail(x, 0.99, method).extremal_coefficient_interval()
    close([lower, upper], [2 * np.exp(-(Z**2) / (2 * 20)), 2], 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["censored", "empirical"])
def test_limits_and_bands_above_a_threshold_cover_weak_dependence(method):
    model, w = Logistic(1.1), np.array([[0.5, 0.5], [0.2, 0.8]], "float32")

    def limits(key):
        fit = evc.fit_tail(model.sample(key, 400).astype("float32"), 0.95, method)
        return fit.interval(w), fit.band(KEY, w, draws=100)

    ends = np.array(jax.jit(jax.vmap(limits))(jax.random.split(KEY, 300)))
    truth = np.asarray(model.pickands(w))
    assert ((ends[:, 0] <= truth) & (truth <= ends[:, 1])).all(-1).mean(1).min() >= 0.93


@pytest.mark.slow
def test_a_count_allows_for_exceedances_that_meet_by_chance_and_for_ties():
    w = np.array([[0.25] * 4, [0.01, 0.01, 0.01, 0.97], [0.02, 0, 0, 0.98]])
    limits = jax.jit(jax.vmap(lambda x: evc.fit_tail(x, 0.9, "empirical").interval(w)))
    for r, grain in ((1.0, 1e-9), (1.05, 1e-9), (2.0, 0.15)):
        x = Logistic(r, 4).sample(KEY, 100 * 1000, "gumbel").reshape(100, 1000, 4)
        lower, upper = np.array(limits(np.round(x / grain)))
        truth = np.asarray(Logistic(r, 4).pickands(w))
        assert ((lower <= truth + 1e-9) & (truth <= upper + 1e-9)).mean(0).min() >= 0.92


def test_a_band_counts_the_unseen_rows_once():
    fit, w = evc.fit(Logistic(4.0).sample(KEY, 30), clip=False), evc.simplex_grid(2, 20)
    close(fit.band(KEY, w)[1][0], np.exp(Z**2 / 30), 1e-6)  # at a vertex, where nothing varies


@pytest.mark.parametrize("w", [[0.25] * 4, [0.05, 0.05, 0.05, 0.85], [0.1] * 10])
def test_the_upper_limit_is_raised_by_the_exact_bias_of_independent_ranks(w):
    n, w = 100, np.array(w)
    g = -np.log(-np.log(np.arange(1, n + 1) / (n + 1)))
    values = np.unique(g[:, None] + np.log(w))
    cdf = np.prod([np.searchsorted(g + np.log(x), values, "right") / n for x in w], axis=0)
    bias = g.mean() - values @ np.diff(cdf, prepend=0)
    fit = evc.fit(np.random.default_rng(1).gumbel(size=(n, len(w))), "cfg", clip=False)
    a, error, upper = fit.pickands(w), fit.stderr(w), fit.interval(w)[1]
    wilson_term = Z**2 / (2 * n)
    raised = np.log(upper / a) - wilson_term - np.hypot(Z * error / a, wilson_term)
    assert float(raised) == pytest.approx(bias, rel=0.12)


@pytest.mark.slow
def test_the_raise_follows_the_bias_of_ranks_under_dependence():
    model, n, w = Logistic(1.5, 10), 50, np.full(10, 0.1)
    samples = np.asarray(model.sample(KEY, 2000 * n)).reshape(2000, n, 10)
    g = -np.log(-np.log(stats.rankdata(samples, axis=1) / (n + 1)))
    bias = np.log(model.extremal_coefficient()) - (g.max(2).mean() - g.mean())
    # The raise is taken at the limit, so here the limit is the truth less its bias.
    low = model.pickands(w) * np.exp(-bias)
    with jax.numpy_rank_promotion("allow"):
        raised = np.log(_raised_for_many_variables(low, w, np.array(float(n)), 1, False) / low)
    assert float(raised) == pytest.approx(bias, rel=0.25)


def rain(seed, driest=0.2):
    """Ten years of days, with a wet season and a true coefficient of sqrt(2)."""
    days = np.arange("2000-01-01", "2010-01-01", dtype="M8[D]")
    season = np.cos(2 * np.pi * np.arange(len(days)) / 365.25)[:, None]
    wet = driest + (0.8 - driest) * (1 + season) / 2
    u = np.asarray(Logistic(2.0).sample(jax.random.key(seed), len(days)))
    amounts = 6 * np.exp(0.5 * season) * np.maximum(np.log(wet / (1 - u)), 0)
    return amounts, evc.time_covariates(days, trend=False, seasonal=True)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_covariates_follow_the_tail_of_seasonal_rain(dtype):
    waves = rain(0)[1]
    theta = jax.jit(lambda x: evc.fit_tail(x, covariates=waves).extremal_coefficient())
    close(np.mean([theta(rain(seed)[0].astype(dtype)) for seed in range(20)]), 2**0.5, 0.025)


@pytest.mark.slow
def test_with_covariates_values_below_the_threshold_still_do_not_enter():
    x, waves = rain(0)
    drizzle = x + (x == 0) * np.random.default_rng(0).random(x.shape)
    wet, dry = (evc.fit_tail(each, covariates=waves) for each in (drizzle, x))
    close(np.array(wet.interval(HALVES)), np.array(dry.interval(HALVES)), 1e-5)
    exceeds = np.asarray(dry.y) < -np.log(0.95)
    for season in (waves[:, 1] > 0.5, waves[:, 1] < -0.5):
        close(exceeds[season].mean(), 0.05, 0.01)


@pytest.mark.slow
def test_a_steep_trend_and_gaps_above_a_threshold():
    x, t = gumbel_maxima(0, 3000, 2), np.linspace(-1, 1, 3000)
    moved = 300 * t[:, None] + (2 + t / 2)[:, None] * x
    alone = evc.fit_tail(moved[5:], covariates=t[5:]).pickands(HALVES)
    close(alone, literal.censored(literal.ranked(x), HALVES, 0.95), 0.01)
    moved[:5, 0] = np.nan
    close(evc.fit_tail(moved, covariates=t, incomplete="available").pickands(HALVES), alone, 1e-4)


@pytest.mark.slow
def test_a_steep_trend_in_place_and_scale_leaves_as_many_exceedances_at_every_time():
    x, t = gumbel_maxima(0, 3000, 2), np.linspace(-1, 1, 3000)
    y = np.asarray(
        evc.fit_tail(30 * t[:, None] + np.exp(2 * t)[:, None] * (x - 2.97), covariates=t).y
    )
    close((y < -np.log(0.95)).reshape(3, -1).mean(1), 0.05, 0.015)


@pytest.mark.slow
def test_a_threshold_that_dips_into_the_dry_days_names_one_that_does_not():
    x, waves = rain(0, driest=0.04)
    with pytest.raises(
        ValueError, match=r"large group of ties.*threshold of (0\.9\d*) works"
    ) as error:
        evc.fit_tail(x, 0.8, covariates=waves)
    higher = float(str(error.value).split()[-2])
    close(evc.fit_tail(x, higher, covariates=waves).extremal_coefficient(), 2**0.5, 0.15)
    assert np.isnan(jax.jit(lambda x: evc.fit_tail(x, 0.8, covariates=waves).pickands(HALVES))(x))


@pytest.mark.slow_but_first
@pytest.mark.parametrize("count", [3, 12, 39, 41, 100])
def test_limits_with_groups_use_students_quantile(count):
    fit = evc.fit(
        gumbel_maxima(0, 2 * count, 2), "cfg", clip=False, groups=np.arange(2 * count) // 2
    )
    a, critical = fit.pickands(HALVES), stats.t.ppf(0.975, count - 1)
    top = np.asarray(-np.log(fit.y)).max(1)
    top -= top.mean()
    grouped, single = (np.var(x, ddof=1) * len(x) for x in (top.reshape(-1, 2).sum(1), top))
    margin = critical * fit.stderr(HALVES) / a
    wilson_term = critical**2 / (4 * count) * max(grouped / single, 1)
    expected = (
        -wilson_term / 2 - np.hypot(margin, wilson_term / 2),
        wilson_term + np.hypot(margin, wilson_term),
    )
    close(np.log(np.array(fit.interval(HALVES)) / a), expected, 1e-5)


@pytest.mark.slow
def test_the_lower_limit_allows_for_a_run_of_extremes_that_few_groups_missed():
    model, centre = Logistic(1.3, 4), np.full(4, 0.25)
    x = np.array(model.sample(KEY, 600 * 240, "gumbel")).reshape(600, 240, 4)
    for i in range(1, 240):
        x[:, i] = np.maximum(x[:, i - 1] + np.log(0.7), x[:, i] + np.log(0.3))

    def lower(x):
        return evc.fit(x, groups=np.arange(240) // 18).interval(centre)[0]

    assert np.mean(jax.jit(jax.vmap(lower))(x) > model.pickands(centre)) < 0.055


def test_the_limits_above_a_threshold_count_the_exceedances():
    tail = evc.fit_tail(gumbel_maxima(0, 1000, 2), 0.96, clip=False)
    a, wilson_term = tail.pickands(HALVES), Z**2 / (2 * 40)
    margin = Z * tail.stderr(HALVES) / a
    expected = (
        -wilson_term / 2 - np.hypot(margin, wilson_term / 2),
        wilson_term + np.hypot(margin, wilson_term),
    )
    close(np.log(np.array(tail.interval(HALVES)) / a), expected, 1e-9)


@pytest.mark.slow
def test_with_known_margins_ols_is_raised_by_a_quarter_of_the_bias_of_ranks():
    x, w = np.random.default_rng(1).gumbel(size=(100, 10)), np.full(10, 0.1)

    def raised(method, margins):
        fit, wilson_term = evc.fit(x, method, margins, clip=False), Z**2 / 200
        a = fit.pickands(w)
        return (
            np.log(fit.interval(w)[1] / a)
            - wilson_term
            - np.hypot(Z * fit.stderr(w) / a, wilson_term)
        )

    close(raised("ols", "gumbel") / raised("ols", "rank"), 0.25, 0.02)
    close(raised("cfg", "gumbel"), 0)


def test_a_fitted_slope_lowers_the_lower_limit():
    x, t = gumbel_maxima(0, 100, 2), np.linspace(-1, 1, 100)
    fit = evc.fit(x, "cfg", clip=False, covariates=np.column_stack([t, t**2]))
    a = fit.pickands(HALVES)
    close(np.log(a / fit.interval(HALVES)[0]), Z * fit.stderr(HALVES) / a + 0.5 * 2 / 100, 1e-9)


@pytest.mark.slow
def test_intervals_and_bands_cover_even_beside_a_vertex():
    model, t = evc.models.Logistic(r=3.0, dim=3), np.array([0.02, 0.05, 0.1, 0.2, 1 / 3, 0.45])
    w = np.column_stack([t, t, 1 - 2 * t])

    def limits(key):
        fit = evc.fit(model.sample(key, 200), "cfg")
        return fit.interval(w), fit.band(KEY, w, draws=300)

    keys = jax.random.split(KEY, 1500)
    (lower, upper), (band_lower, band_upper) = jax.jit(jax.vmap(limits))(keys)
    truth = model.pickands(w)[None]
    coverage = ((lower <= truth) & (truth <= upper)).mean(0)
    assert coverage.min() >= 0.93 and coverage[4] < 0.99
    assert ((band_lower <= truth) & (truth <= band_upper)).all(1).mean() >= 0.92
    assert (band_lower <= lower).all() and (upper <= band_upper).all()


@pytest.mark.slow
def test_the_band_finds_the_critical_value_of_independent_points():
    # Three pairs of independent columns give three independent statistics. n exceeds the number
    # of distinct multipliers, and the rows are sorted, which must not matter.
    x = np.random.default_rng(0).uniform(size=(5000, 6))
    fit, w = (
        evc.fit(x[x[:, 0].argsort()], "cfg", "uniform", clip=False),
        np.kron(np.eye(3), [0.5, 0.5]),
    )
    a, lower = fit.pickands(w), fit.band(KEY, w, draws=4000)[0]
    close(np.log(a / lower) * a / fit.stderr(w), stats.norm.ppf((1 + 0.95 ** (1 / 3)) / 2), 0.08)


@pytest.mark.slow
def test_limits_do_not_depend_on_the_order_of_rows_or_columns(maxima):
    expected = evc.fit(maxima).interval(W)
    close(np.array(evc.fit(maxima[::-1, ::-1]).interval(W[:, ::-1])), np.array(expected))
    close(np.array(expected)[:, :2], 1)  # the vertices


def test_duplicate_columns_have_no_spread(maxima):
    lower, upper = evc.fit(maxima[:, [0, 0, 0]]).interval(W)
    close(lower, W.max(1))
    assert (upper <= W.max(1) * 1.02).all()


@pytest.mark.slow
def test_extremal_coefficient_intervals(maxima):
    fit = evc.fit(maxima, "cfg")
    lower, upper = fit.pairwise_extremal_intervals(0.9)
    close([lower[2, 0], upper[0, 2]], 2 * np.array(fit.interval([0.5, 0, 0.5], 0.9)))
    close([lower[2, 0], upper[0, 2]], np.array(fit.extremal_coefficient_interval([0, 2], 0.9)))
    assert fit.extremal_coefficient_interval([0, 2], 0.99)[1] > upper[0, 2]
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit.interval(W, 95)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pickands", "deheuvels"])
def test_limits_allow_for_the_fixed_error_of_ranks(maxima, method):
    fit = evc.fit(maxima[:, [0, 0, 0]], method)
    assert fit.pickands(W)[2] > W[2].max() + 1e-3
    close(fit.interval(W)[0], W.max(1))


@pytest.mark.slow
@pytest.mark.parametrize(("r", "p", "n", "least"), [(1.3, 30, 100, 0.92), (2.0, 300, 50, 0.88)])
def test_the_interval_of_many_variables_allows_for_its_bias(r, p, n, least):
    model = evc.models.Logistic(r, p)
    interval = jax.vmap(
        lambda key: evc.fit(model.sample(key, n), "cfg").extremal_coefficient_interval()
    )
    lower, upper = jax.jit(interval)(jax.random.split(KEY, 200))
    assert least <= np.mean((lower <= p ** (1 / r)) & (upper >= p ** (1 / r))) < 1


@pytest.mark.slow
def test_few_rows_do_not_bound_the_coefficient_of_very_many_variables():
    model = evc.models.Logistic(1.3, 400)
    fit = evc.fit(model.sample(KEY, 40), "cfg")
    with pytest.warns(evc.DataNotice, match="too low"):
        assert fit.extremal_coefficient() < model.extremal_coefficient() / 4
    assert fit.extremal_coefficient_interval()[1] == 400
