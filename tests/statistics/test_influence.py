import jax
import literal
import numpy as np
import pytest
from helpers import KEY, close, gumbel_maxima
from scipy import stats

import jaxevc as evc
from jaxevc._base.placement import for_cpu
from jaxevc._base.versions import compiler_options
from jaxevc._statistics.estimators.methods import METHODS

W = literal.awkward_points(0, 3)
MODEL = evc.models.Logistic(r=2.0, dim=3)


def test_ols_with_known_margins_is_the_hc3_sandwich(maxima):
    y = np.exp(-maxima)
    design = np.column_stack([np.ones(len(y)), maxima - literal.GAMMA])
    inverse = np.linalg.pinv(design)
    hat = design @ inverse
    residuals = -np.log([literal.xi(y, w) for w in W]) @ (np.eye(len(y)) - hat)
    expected = np.linalg.norm(inverse[0] * residuals / (1 - np.diag(hat)), axis=1)
    close(
        evc.fit(maxima, "ols", "gumbel", clip=False).stderr(W),
        literal.estimate("ols", y, W) * expected,
    )


def test_cfg_with_ranks_is_the_infinitesimal_jackknife_by_hand(maxima):
    x, n = maxima.round(2), len(maxima)
    u = stats.rankdata(x, axis=0) / (n + 1)
    y, expected = -np.log(u), []
    moves = (x[None] > x[:, None]) + 0.5 * (x[None] == x[:, None])  # row i moves row k
    for w in W:
        with np.errstate(divide="ignore"):
            scores = np.log(w) - np.log(y)
        wins = scores == scores.max(1, keepdims=True)
        sensitivity = (wins / wins.sum(1, keepdims=True) - w) / ((n + 1) * u * y)
        influence = scores.max(1) + np.log(y) @ w + (moves * sensitivity).sum((1, 2))
        expected.append(literal.cfg(y, w) * stats.sem(influence))
    close(evc.fit(x, "cfg", clip=False).stderr(W), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "margins"),
    [
        ("ols", "rank"),
        ("cfg", "gev"),
        ("zwp", "gumbel"),
        ("naive", "rank"),
        ("pickands", "gumbel"),
        ("deheuvels", "rank"),
        ("hall_tajvidi", "gumbel"),
        ("madogram", "rank"),
    ],
)
def test_stderr_is_the_spread_over_samples(method, margins):
    w = np.array([[1 / 3, 1 / 3, 1 / 3], [0.6, 0, 0.4]])
    samples = MODEL.sample(KEY, 500 * 300, "gumbel").reshape(500, 300, 3)

    def both(x):
        fit = evc.fit(x, method, margins, clip=False)
        return fit.pickands(w), fit.stderr(w)

    estimates, errors = map(np.asarray, jax.jit(jax.vmap(both))(samples))
    close(np.sqrt((errors**2).mean(0)) / estimates.std(0), 1, 0.1)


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
    assert fit.extremal_coefficient() < model.extremal_coefficient() / 4
    assert fit.extremal_coefficient_interval()[1] == 400


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.optimised
@pytest.mark.parametrize("method", METHODS)
def test_derivatives_do_not_depend_on_the_compilers_options(method):
    """XLA may round two copies of a value differently, so that neither equals their maximum."""

    def results(x, w):
        def fitted(x):
            if METHODS[method].is_for_tails:
                return evc.fit_tail(x, 0.7, method, "soft_rank", clip=False)
            return evc.fit(x, method, "soft_rank", clip=False)

        return jax.grad(lambda x, w: fitted(x).pickands(w).sum(), (0, 1))(x, w), fitted(x).stderr(w)

    arguments = gumbel_maxima(0, 40, 3), np.vstack([literal.awkward_points(0, 3), [1 / 3] * 3])
    with for_cpu(True):
        lowered = jax.jit(results).lower(*arguments)
    cheap, full = (lowered.compile(compiler_options(x))(*arguments) for x in (True, False))
    jax.tree.map(lambda *pair: close(*pair, 1e-9), cheap, full)
