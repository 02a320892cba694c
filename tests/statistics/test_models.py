import itertools

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pandas as pd
import pytest
from helpers import KEY, REFERENCE, close, slope
from scipy import stats

from jaxevc.models import (
    AsymmetricLogistic,
    BrownResnick,
    CyclicLogistic,
    HuslerReiss,
    Logistic,
    NegativeLogistic,
    Spectral,
)

SUBSETS = [(0, 1), (0, 1, 2)]
IN_EVD = {
    "logistic2": Logistic(2.5, 2),
    "asymmetric2": AsymmetricLogistic([(0, 1)], [(0.3, 0.9)], 4),
    "negative2": NegativeLogistic(1.5, 2),
    "husler_reiss2": HuslerReiss([[0, 1.7], [1.7, 0]]),
    "logistic3": Logistic(3, 3),
    "cyclic": CyclicLogistic(6, 0.5, 0.2, 0.2),
    "asymmetric3": AsymmetricLogistic(SUBSETS, [(0.7, 0.1), (0.3, 0.6, 0.8)], [2, 5]),
}
SPECTRAL = Spectral([[0.8, 0.2, 0], [0, 0.8, 0.2], [0.25, 0, 0.75], [0, 0, 1]], [1, 1, 0.8, 0.2])


def variogram(p):
    sites = np.random.default_rng(p).uniform(0, 2, (p, 2))
    return np.linalg.norm(sites[:, None] - sites, axis=-1) ** 1.2


@pytest.mark.parametrize("name", IN_EVD)
def test_a_matches_evd(name):
    expected = pd.read_csv(REFERENCE / "models.csv").query("model == @name")
    w = expected[["w1", "w2", "w3"]].to_numpy()[:, : IN_EVD[name].dim]
    close(IN_EVD[name].pickands(w), expected["A"])


@pytest.mark.parametrize("p", [3, 10])
def test_negative_logistic_matches_its_sum_over_subsets(p):
    w = literal.awkward_points(0, p)
    subsets = [list(b) for size in range(1, p + 1) for b in itertools.combinations(range(p), size)]
    for r in (0.02, 0.3, 1, 7, 500):
        with np.errstate(divide="ignore"):
            terms = [
                (-1) ** (len(b) + 1) * np.exp(-np.logaddexp.reduce(-r * np.log(w[:, b]), 1) / r)
                for b in subsets
            ]
        close(NegativeLogistic(r, p).pickands(w), np.sum(terms, 0), 1e-11)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(("p", "tolerance"), [(3, 1e-10), (4, 2e-6), (6, 1e-4)])
def test_husler_reiss_matches_scipys_normal_integrals(p, tolerance):
    gamma, points = variogram(p), literal.awkward_points(0, p, interior=1)[[2, 4, 6]]
    expected = np.zeros(len(points))
    for (i, w), j in itertools.product(enumerate(points), range(p)):
        if w[j] > 0:
            k = [k for k in range(p) if k != j and w[k] > 0]
            covariance = (gamma[j, k][:, None] + gamma[j, k] - gamma[np.ix_(k, k)]) / 2
            normal = type(stats.multivariate_normal)(seed=0)
            upper = np.log(w[j] / w[k]) + gamma[j, k] / 2
            expected[i] += w[j] * normal.cdf(upper, cov=covariance, abseps=tolerance / 5, releps=0)
    close(HuslerReiss(gamma).pickands(points), expected, tolerance)


def cvm_statistic(y, model):
    """The largest z-score of mean xi(w), which is exponential with mean 1 / A(w)."""
    w = np.vstack([np.eye(model.dim), literal.awkward_points(0, model.dim, interior=12)])
    means = np.array([literal.xi(y, x).mean() for x in w])
    return np.abs(means * np.asarray(model.pickands(w), float) - 1).max() * np.sqrt(len(y))


def check_sampler(model, n=50_000):
    u = np.asarray(model.sample(KEY, n), float)
    assert ((u > 0) & (u < 1)).all()
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
    assert cvm_statistic(-np.log(u), model) < 4
    return -np.log(u)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "model",
    [Logistic(3, 3), NegativeLogistic(0.8, 3), HuslerReiss(variogram(4)), SPECTRAL],
    ids=repr,
)
def test_sampler_follows_its_own_a(model):
    check_sampler(model)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "swapped"),
    [
        ("cyclic", CyclicLogistic(6, 0.2, 0.5, 0.2)),
        ("asymmetric3", AsymmetricLogistic(SUBSETS, [(0.7, 0.1), (0.3, 0.8, 0.6)], [2, 5])),
    ],
)
def test_sampler_check_would_catch_a_swapped_weight(name, swapped):
    assert cvm_statistic(check_sampler(IN_EVD[name]), swapped) > 6


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_the_limits_stay_finite_and_right(x64):
    with jax.enable_x64(x64):
        w = literal.awkward_points(0, 3)
        for model, expected, tolerance in (
            (Logistic(1, 3), 1, 1e-6),
            (Logistic(500, 3), w.max(1), 1e-3),
            (CyclicLogistic(500, 0, 0, 0), 1, 1e-6),
            (CyclicLogistic(1, 0.6, 0.4, 0), 1, 1e-6),
            (CyclicLogistic(500, 0, 0, 1), w.max(1), 1e-3),
            (NegativeLogistic(500, 3), w.max(1), 1e-3),
        ):
            close(model.pickands(w), expected, tolerance)
            check_sampler(model, n=3000)
            gradients = gradients_of_a(model, w)
            assert all(np.isfinite(x).all() for x in jax.tree.leaves(gradients))


gradients_of_a = jax.jit(jax.grad(lambda model, w: model.pickands(w).sum(), (0, 1)))


@pytest.mark.slow
def test_husler_reiss_gradient_on_faces():
    w, gamma = literal.awkward_points(0, 3), variogram(3)
    in_model, in_w = gradients_of_a(HuslerReiss(gamma), w)
    assert np.isfinite(in_w).all()
    close(
        np.vdot(in_model.variogram, gamma),
        slope(lambda g: HuslerReiss(g).pickands(w).sum(), gamma, gamma),
        1e-7,
    )


@pytest.mark.slow
def test_logistic_type_samples_are_differentiable():
    @jax.jit
    def total(theta):
        model = CyclicLogistic(*theta)
        return jnp.sum(model.sample(KEY, 50, "gumbel")) + model.pickands([0.2, 0.3, 0.5])

    theta, gradient = np.array([2.5, 0.4, 0.2, 0.1]), jax.jit(jax.grad(total))
    close(gradient(theta), [slope(total, theta, d) for d in np.eye(4)], 1e-6)
    assert np.isfinite(gradient(np.array([1.0, 0.6, 0.4, 0.0]))).all()


def test_margins_are_the_same_draws_transformed():
    u, z, g = (
        np.asarray(Logistic(2, 2).sample(KEY, 9, m)) for m in ("uniform", "frechet", "gumbel")
    )
    close(np.exp(-1 / z), u)
    close(np.log(z), g)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Logistic(0.5, 3), "r >= 1"),
        (lambda: Logistic(np.nan, 3), "r >= 1"),
        (lambda: Logistic(2, 1), "dim must be at least 2"),
        (lambda: CyclicLogistic(2, 0.6, 0.3, 0.2), r"theta \+ phi \+ psi <= 1"),
        (lambda: CyclicLogistic(2, -0.1, 0.3, 0.2), "theta >= 0"),
        (lambda: NegativeLogistic(0, 3), "r > 0"),
        (lambda: AsymmetricLogistic(SUBSETS, [(0.7, 0.1), (0.4, 0.6, 0.8)], 2), "sum to at most 1"),
        (lambda: AsymmetricLogistic(SUBSETS, [(0.7, 0.1)], 2), "one weight per member"),
        (lambda: HuslerReiss([[0, 1], [2, 0]]), "symmetric"),
        (lambda: HuslerReiss([[1, 1], [1, 1]]), "zero diagonal"),
        (lambda: HuslerReiss([[0, 1, 9], [1, 0, 1], [9, 1, 0]]), "negative definite"),
        (lambda: Spectral([[0.5, 0.5]], [1]), "moment constraints"),
        (lambda: jax.tree.map(lambda r: r - 2, Logistic(2, 2)).pickands([0.5, 0.5]), "r >= 1"),
    ],
)
def test_invalid_parameters_name_the_constraint(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_invalid_parameters_become_nan_under_jit():
    def both(r, masses):
        models = Logistic(r, 2), Spectral([[0.5, 0.5]], masses)
        return [x for model in models for x in (model.pickands([0.5, 0.5]), model.sample(KEY, 3))]

    assert all(np.isnan(x).all() for x in jax.jit(both)(0.5, np.ones(1)))


def test_a_stack_of_models_needs_vmap():
    models, w = jax.vmap(lambda r: Logistic(r, 3))(np.array([1.0, 2, 3])), np.ones(3) / 3
    close(jax.vmap(lambda model: model.pickands(w))(models), 3 ** (1 / np.array([1, 2, 3]) - 1))
    with pytest.raises(ValueError, match="stack of models"):
        models.pickands(w)


@pytest.mark.slow
def test_brown_resnick_keeps_its_dependence_in_float32():
    with jax.enable_x64(False):
        far = BrownResnick([[0, 0], [1, 0], [3000, 0]], 5.0, 2.0)
        close(far.extremal_coefficient([0, 1]), 1.11246, 1e-4)
        x = np.asarray(BrownResnick(np.arange(200.0), 3.0, 1.5).sample(KEY, 100, "gumbel"))
    close(np.exp(np.maximum(x[:, 1:], x[:, :-1]).mean() - x.mean()), 1.244, 0.015)
