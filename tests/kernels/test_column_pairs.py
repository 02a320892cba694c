import itertools

import jax
import literal
import numpy as np
import pytest
from helpers import close, edge_middle, gumbel_maxima, slope
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import jaxevc as evc
from jaxevc._cli import summary
from jaxevc._cli.fitting import Analysis
from jaxevc._kernels.schedules import forced_schedule

X = gumbel_maxima(0, 40, 17).round(2)
PAIRS = [(0, 1), (3, 16), (15, 2)]
W = np.array([edge_middle(17, j, k) for j, k in PAIRS])


def at_pairs(matrix):
    return np.asarray(matrix)[tuple(np.transpose(PAIRS))]


def cfg_by_pdist(x):
    return np.exp(squareform(pdist(np.log(literal.ranked(x)).T, "cityblock")) / (2 * len(x)))


@pytest.mark.parametrize("method", literal.METHODS)
def test_every_method_gives_its_value_at_the_middle_of_each_edge(method):
    theta = np.asarray(evc.fit(X, method, clip=False).pairwise_extremal_coefficients())
    close(at_pairs(theta), 2 * literal.estimate(method, literal.ranked(X), W))
    assert (theta == theta.T).all() and (np.diag(theta) == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "margins", "n"),
    [("ols", "rank", 40), ("ols", "gumbel", 150), ("cfg", "gev", 40), ("madogram", "rank", 40)],
)
def test_intervals_are_those_at_the_points(method, margins, n):
    fit = evc.fit(gumbel_maxima(0, n, 17).round(2), method, margins, clip=False)
    close(
        [at_pairs(x) for x in fit.pairwise_extremal_intervals(0.9)],
        2 * np.array(fit.interval(W, 0.9)),
        1e-10,
    )


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("n", "p", "schedule"), [(23, 531, None), (23, 300, "accelerator"), (1500, 20, None)]
)
def test_many_tiles_and_many_rows(n, p, schedule):
    x = gumbel_maxima(1, n, p)
    with forced_schedule(schedule):
        close(evc.fit(x, "cfg", clip=False).pairwise_extremal_coefficients(), cfg_by_pdist(x))


def test_strips_cover_each_pair_once(monkeypatch):
    monkeypatch.setattr(summary, "_PAIRS_AT_A_TIME", 20_000)
    fit = evc.fit(x := gumbel_maxima(1, 12, 300), "cfg", clip=False)
    strips = list(summary._in_strips(Analysis(fit, fit, 0.95), has_limits=False))
    first, second, theta = (np.concatenate(x) for x in list(zip(*strips, strict=True))[:3])
    assert len(strips) == 3
    np.testing.assert_array_equal([first, second], np.triu_indices(300, 1))
    close(theta, cfg_by_pdist(x)[first, second])


CHOSEN = np.array([*PAIRS, (4, 4), (-1, 0)])
GAPS = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
FITS = {method: lambda method=method: evc.fit(X, method) for method in literal.METHODS} | {
    "gaps": lambda: evc.fit(GAPS, "cfg", incomplete="available"),
    "weights": lambda: evc.fit(X, "cfg", weights=np.arange(40) % 3, groups=np.arange(40) // 2),
    "censored": lambda: evc.fit_tail(gumbel_maxima(0, 2000, 17), 0.98),
    "empirical": lambda: evc.fit_tail(gumbel_maxima(0, 40, 17), 0.7, "empirical"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_chosen_pairs_are_entries_of_the_matrices(name):
    def results(fit, pairs):
        return [
            fit.pairwise_extremal_coefficients(pairs=pairs),
            *fit.pairwise_extremal_intervals(0.9, pairs=pairs),
        ]

    fit = FITS[name]()
    close(results(fit, CHOSEN), np.array(results(fit, None))[:, *CHOSEN.T], 1e-10)


@pytest.mark.slow
def test_chosen_pairs_of_a_model_and_bad_positions():
    sites = np.arange(10_000.0).reshape(-1, 2) / 10
    model = evc.models.BrownResnick(sites)
    few = evc.models.BrownResnick(sites[[0, 1, 4999]]).pairwise_extremal_coefficients()
    close(model.pairwise_extremal_coefficients(pairs=[[0, 1], [4999, 1]]), few[[0, 2], [1, 1]])
    fit = evc.fit(X, "cfg")
    for pairs, message in (([[0, 17]], "no column 17"), ([0, 1], "shape"), ([[0, 0.5]], "whole")):
        with pytest.raises(ValueError, match=message):
            fit.pairwise_extremal_intervals(pairs=pairs)
    traced = jax.jit(fit.pairwise_extremal_coefficients)(np.array([[0, 17], [0, 1]]))
    assert np.isnan(traced[0]) and traced[1] == pytest.approx(cfg_by_pdist(X)[0, 1])


@pytest.mark.slow
def test_the_gradient_of_chosen_pairs_is_that_of_their_entries():
    def total(x, pairs):
        theta = evc.fit(x, "cfg", "soft_rank").pairwise_extremal_coefficients(pairs)
        return (theta[*CHOSEN.T] if pairs is None else theta).sum()

    gradient, x = jax.jit(jax.grad(total)), gumbel_maxima(2, 30, 17)
    close(gradient(x, CHOSEN), gradient(x, None))
    assert np.abs(gradient(x, CHOSEN)).max() > 1e-3


@pytest.mark.slow
def test_the_gradient_of_the_pairs():
    x, weights = gumbel_maxima(2, 30, 17), np.random.default_rng(0).normal(size=(17, 17))

    @jax.jit
    def total(x):
        return (
            evc.fit(x, "cfg", "gumbel", clip=False).pairwise_extremal_coefficients() * weights
        ).sum()

    close(np.vdot(jax.grad(total)(x), np.cos(x)), slope(total, x, np.cos(x)), 1e-7)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize(
    ("axis_type", "spec"), [(AxisType.Auto, ("devices",)), (AxisType.Explicit, (None, "devices"))]
)
@pytest.mark.cpu
def test_a_sharded_sample(axis_type, spec):
    x, mesh = gumbel_maxima(3, 40, 16), jax.make_mesh((4,), ("devices",), axis_types=(axis_type,))
    split = jax.device_put(x, NamedSharding(mesh, PartitionSpec(*spec)))
    close(evc.fit(split, "cfg", clip=False).pairwise_extremal_coefficients(), cfg_by_pdist(x))


@pytest.mark.slow
def test_a_model_gives_a_face_at_the_cost_of_that_face():
    # The whole of A would need 60 normal probabilities in 59 dimensions.
    variogram = np.abs(np.arange(60.0)[:, None] - np.arange(60)) / 10
    model, closed_form = (
        evc.models.HuslerReiss(variogram),
        2 * stats.norm.cdf(np.sqrt(variogram) / 2),
    )
    close(model.pairwise_extremal_coefficients(), closed_form)
    triple = evc.models.HuslerReiss(variogram[np.ix_([2, 9, 40], [2, 9, 40])])
    w = np.zeros((3, 60))
    w[0, [2, 9, 40]], w[1, [5, 7]], w[2, 3] = (0.2, 0.3, 0.5), 0.5, 1
    close(model.pickands(w), [triple.pickands([0.2, 0.3, 0.5]), closed_form[5, 7] / 2, 1])
    close(model.exceedance_probability(0.9, [5, 7]), 1 - 0.9 ** closed_form[5, 7])


@pytest.mark.slow
def test_small_calls_share_their_programs(caplog):
    start = evc.models.Logistic(2.0, 3)

    def job(n, m):
        x = jax.device_put(gumbel_maxima(n, n, 3))
        fit, w = evc.fit(x), evc.simplex_line([1, 0, 0], [0, 0.5, 0.5], m)
        assert fit.y.shape == (n, 3) and fit.interval(w)[0].shape == (m,)
        close(fit.pickands(w), np.clip(literal.estimate("ols", fit.y, w), np.asarray(w).max(1), 1))
        evc.estimators.pickands(fit.y, w)
        moving = evc.fit(x, margins="gev", covariates=np.arange(n))
        assert moving.gev.loc.shape == (n, 3) and evc.fit_model(x, start).model.r > 1

    job(51, 20)
    with jax.log_compiles():
        for n, m in itertools.product((30, 77, 100), (17, 201)):
            job(n, m)
    assert not [record for record in caplog.records if "Compiling" in record.message]
    with jax.log_compiles():
        job(200, 17)  # the next size up, which shows that compiling would have been seen
    assert [record for record in caplog.records if "Compiling" in record.message]
