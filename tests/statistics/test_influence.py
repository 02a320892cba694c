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
