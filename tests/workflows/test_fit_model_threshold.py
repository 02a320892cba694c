"""The censored pairwise likelihood, and the test of two tails."""

import itertools

import jax
import literal
import numpy as np
import pytest
from helpers import KEY, close, gumbel_maxima, numbers_in
from records import DAILY, DAYS, STORMS, frame
from scipy import optimize

import jaxevc as evc
from jaxevc.models import (
    AsymmetricLogistic,
    BrownResnick,
    ExtremalT,
    HuslerReiss,
    Logistic,
    NegativeLogistic,
)

X = gumbel_maxima(0, 999, 3)


def literal_log_likelihood(r, x, u):
    total = 0
    for pair in itertools.combinations(literal.ranked(x).T, 2):
        exceeds = np.exp(-np.array(pair)) > u + 1e-9
        y = np.where(exceeds, pair, -np.log(u))
        stdf = (y**r).sum(0) ** (1 / r)
        total += np.sum(exceeds * (y + (r - 1) * np.log(y / stdf))) - stdf.sum()
        total += np.log1p((r - 1) / stdf[exceeds.all(0)]).sum()
    return total


@pytest.mark.slow_but_first
@pytest.mark.parametrize("p", [2, 3])
def test_the_fit_is_the_literal_one(p):
    found = evc.fit_model(X[:, :p], Logistic(1.5, p), threshold=0.9)
    best = optimize.minimize_scalar(lambda r: -literal_log_likelihood(r, X[:, :p], 0.9), (1.2, 2))
    close([found.model.r, found.log_likelihood], [best.x, -best.fun], 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        NegativeLogistic(0.8),
        HuslerReiss(0.05 * (1 - np.eye(2))),
        BrownResnick([0.0, 1.0]),
        ExtremalT(0.4, 2.5),
        AsymmetricLogistic([(0, 1)], [(0.3, 0.8)], 2.5),
    ],
    ids=lambda model: type(model).__name__,
)
def test_each_familys_terms_are_derivatives_of_its_copula(model):
    x = np.asarray(model.sample(KEY, 300))
    exceeds = (u := np.exp(-literal.ranked(x))) > 0.9
    u = np.maximum(u, 0.9)
    slopes = (jax.jit(jax.vmap(jax.grad(model.cdf)))(u) * exceeds.astype(float)).sum(1)
    terms = np.select(
        [exceeds.all(1), exceeds.any(1)], [np.exp(model.log_density(u)), slopes], model.cdf(u)
    )
    fixed = [name for name, value in vars(model).items() if name[0] != "_"]
    found = evc.fit_model(x, model, threshold=0.9, fixed=fixed)
    close(found.log_likelihood, np.log(terms).sum(), 1e-6)


@pytest.mark.slow
def test_the_route_the_body_and_absent_rows_do_not_matter():
    def fitted(x, **options):
        result = evc.fit_model(x, Logistic(1.5), threshold=0.9, **options)
        return np.array([result.model.r, result.stderr.r])

    x = X[:, :2]
    expected, gaps = fitted(x), np.vstack([x, np.c_[np.full(30, np.nan), 9 + np.arange(30)]])
    close(fitted(np.maximum(x, 1)), expected, 1e-7)
    close(fitted(gaps, incomplete="available"), expected, 1e-7)
    close(fitted(gaps, weights=2.0 * (np.arange(1029) < 999)), expected, 1e-7)
    each = jax.jit(jax.vmap(lambda x: evc.fit_model(x, Logistic(1.5), threshold=0.9)))(x[None])
    close([each.model.r[0], each.stderr.r[0]], expected, 1e-7)
    trend = np.linspace(0, 3, 999)
    close(fitted(x + trend[:, None], covariates=trend)[0], expected[0], expected[1])


@pytest.mark.slow
def test_standard_errors_allow_for_the_ranks_and_for_groups():
    samples = Logistic(4.0).sample(KEY, 400 * 1000).reshape(400, 1000, 2)
    fits = jax.jit(jax.vmap(lambda x: evc.fit_model(x, Logistic(1.5), threshold=0.9)))(samples)
    close(fits.stderr.r.mean() / fits.model.r.std(), 1, 0.1)
    plain, grouped = (
        evc.fit_model(STORMS, Logistic(1.5), threshold=0.95, groups=x) for x in (None, DAYS.year)
    )
    assert grouped.stderr.r > 1.5 * plain.stderr.r


@pytest.mark.slow
def test_intervals_cover_when_a_few_storms_carry_the_variance():
    x = np.asarray(Logistic(2.0).sample(KEY, 600 * 2000, "gumbel")).reshape(600, 2000, 2)
    decay, groups = np.log(0.7) * np.arange(2000)[:, None], np.arange(2000) // 50
    storms = np.maximum.accumulate(x - decay, 1) + decay
    fit = jax.vmap(lambda x: evc.fit_model(x, Logistic(1.5), threshold=0.9, groups=groups))
    found = jax.jit(fit)(storms)
    assert 0.92 < np.mean(abs(found.model.r - 2) < 1.96 * found.stderr.r) < 0.98


def test_a_threshold_goes_by_the_rules_of_fit_tail():
    for x, options, words in (
        (X[:100], {}, "at least 10"),
        (np.maximum(X, 4), {}, "group of ties"),
        (X, {"margins": "gev"}, "level of the ranks"),
    ):
        with pytest.raises(ValueError, match=words):
            evc.fit_model(x, Logistic(2.0, 3), threshold=0.95, **options)


@pytest.mark.slow
def test_days_get_a_notice_and_the_command_takes_a_threshold(run):
    days = frame(DAILY[:2000], DAYS[:2000])
    with pytest.warns(evc.DataNotice, match="daily series.*threshold="):
        evc.fit_model(days, Logistic(2.0))
    days.to_csv("x.csv")
    out = run("estimate", "x.csv", "--threshold", 0.9, "--model", "logistic", "--no-checks").out
    expected = evc.fit_model(days, Logistic(2.0), threshold=0.9).model.r
    assert "censored pairwise" in out
    close(numbers_in(out.split("r = ")[1])[0], expected, 1e-3)


@pytest.mark.slow
def test_a_second_start_finds_the_higher_maximum():
    with jax.enable_x64(False):
        x = np.asarray(AsymmetricLogistic([(0, 1)], [(0.3, 0.8)], 2.5).sample(KEY, 12_000))
    result = evc.fit_model(x[4200:4300], AsymmetricLogistic([(0, 1)], [(0.7, 0.7)], 2.0))
    assert result.log_likelihood > 11.5  # the other is 9.96, on the boundary


@pytest.mark.slow_but_first
@pytest.mark.parametrize("paired", [False, True])
def test_values_below_the_threshold_have_no_effect_on_two_tails(paired):
    def p_value(x, y):
        return evc.diagnostics.equal_dependence(KEY, x, y, 99, threshold=0.9, paired=paired).p_value

    x, y, rng = X[:450, :2], X[450:900, :2], np.random.default_rng(0)
    assert p_value(x, y) == p_value(x, np.where(y < 1, -rng.random(y.shape), y)) > 0.05
    assert p_value(x, np.c_[y[:, 0], y[:, 0] + 0.01 * y[:, 1]]) < 0.05
    with pytest.raises(ValueError, match="group of ties"):
        p_value(x, np.maximum(y, 3))
