import jax
import numpy as np
import pytest
from helpers import KEY, close

import jaxevc as evc
from jaxevc._statistics.diagnostics.copula_tests import _two_clusters

TRIALS, N = 300, 100
RNG = np.random.default_rng(0)
LOGISTIC = np.asarray(evc.models.Logistic(2.0).sample(KEY, TRIALS * N, "gumbel")).reshape(
    TRIALS, N, 2
)
NOISE = RNG.gumbel(size=LOGISTIC.shape)


def clayton():
    return np.log(RNG.gamma(0.5, size=(TRIALS, N, 1)) / RNG.exponential(size=LOGISTIC.shape))


def lopsided():
    return np.stack([LOGISTIC[..., 0], np.maximum(LOGISTIC[..., 0] - 0.7, NOISE[..., 0] - 0.7)], -1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "null", "alternatives"),
    [
        ("max_stability", LOGISTIC, [clayton()]),
        ("independence", NOISE, [LOGISTIC, LOGISTIC * [1, -1]]),
        ("exchangeability", LOGISTIC, [lopsided()]),
        (
            "stationarity",
            LOGISTIC,
            [
                LOGISTIC + np.linspace(0, 2, N)[:, None],
                LOGISTIC + 1.5 * (np.abs(np.arange(N) - 70) < 30)[:, None],
                LOGISTIC + 0.8 * np.roll(LOGISTIC, 1, 1),
            ],
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
@pytest.mark.optimised
def test_level_with_and_without_ties_and_power(name, null, alternatives):
    test = jax.jit(
        jax.vmap(lambda key, x: getattr(evc.diagnostics, name)(key, x, draws=99).p_value)
    )

    def rejected(x):
        return np.mean(np.asarray(test(jax.random.split(KEY, TRIALS), x)) <= 0.05)

    assert (
        np.mean([rejected(x) for x in (null, np.round(2 * null), np.maximum(null, -0.2))]) <= 0.09
    )
    assert all(rejected(x) > 0.75 for x in alternatives)
    assert np.isnan(test(jax.random.split(KEY, TRIALS), np.where(null > 3, np.nan, null))).any()


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(("weight", "r"), [(0.5, 20.0), (0.8, 10.0)])
def test_max_stability_keeps_its_level_far_from_the_logistic_family(weight, r):
    kinked = evc.models.AsymmetricLogistic([(0, 1)], [(weight, weight)], r)
    samples = kinked.sample(KEY, 1000 * N).reshape(1000, N, 2)
    test = jax.vmap(lambda key, x: evc.diagnostics.max_stability(key, x, draws=59).p_value)
    assert 0.025 < np.mean(np.asarray(test(jax.random.split(KEY, 1000), samples)) <= 0.05) < 0.075


def test_null_clusters_keep_the_mean_dependence_of_the_pairs():
    keys, draw = jax.random.split(KEY, 300), jax.vmap(_two_clusters, (0, None, None))
    is_apart, alphas = map(np.asarray, draw(keys, np.float32(0.8), 5))
    together = ((is_apart[:, :, None] == is_apart[:, None]).sum((1, 2)) - 5) / 20
    np.testing.assert_allclose(2 - together * (2 - 2**alphas), 2**0.8, 1e-5)
    assert 0.3 < np.mean(together < 1) < 0.6


def test_the_result_depends_on_the_ranks_alone_in_any_dimension():
    x = np.hstack(list(LOGISTIC[:5]))
    results = [evc.diagnostics.exchangeability(KEY, each, 50) for each in (x, np.exp(x))]
    close(np.array(results[0]), np.array(results[1]))
    assert results[0].p_value < 0.05  # five dependent pairs
    with pytest.raises(ValueError, match="at least 8 rows"):
        evc.diagnostics.independence(KEY, x[:5])


@pytest.mark.slow
def test_goodness_of_fit_keeps_its_level_with_ties_and_rejects_another_family():
    test = jax.jit(
        jax.vmap(
            lambda key, x: evc.diagnostics.goodness_of_fit(key, x, evc.models.Logistic(3.0), 39)
        )
    )
    keys = jax.random.split(KEY, 40)
    plain, rounded, wrong = (
        test(keys, x[:40]) for x in (LOGISTIC, np.round(2 * LOGISTIC), lopsided())
    )
    assert np.mean(np.array([plain.p_value, rounded.p_value]) <= 0.05) <= 0.1
    assert (
        np.mean(np.asarray(wrong.p_value) <= 0.05) > 0.75
        and (np.asarray(plain.statistic) > 0).all()
    )
