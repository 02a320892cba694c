"""A family of one's own."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, close, gumbel_maxima, slope
from matplotlib.figure import Figure
from scipy import stats

import jaxevc as evc
from jaxevc.models import BrownResnick, Custom, Logistic

W = np.asarray(evc.simplex_grid(2, 8))


def logistic(parameters, w):
    r = 1 + jnp.exp(parameters["z"])
    return (w**r).sum(-1) ** (1 / r)


def draw(parameters, key, n):
    return Logistic(1 + jnp.exp(parameters["z"]), 3).sample(key, n, "frechet")


def test_it_has_the_built_in_familys_values_and_density():
    own, built_in = pickle.loads(pickle.dumps(Custom(logistic, {"z": 0.0}))), Logistic(2.0)
    close(own.pickands(W), built_in.pickands(W))
    u = np.random.default_rng(0).random((9, 2))
    close(own.log_density(u), built_in.log_density(u), 1e-9)
    assert repr(own) == "Custom(parameters={'z': 0}, dim=2)"


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize(("p", "threshold"), [(2, None), (3, None), (3, 0.8)])
def test_and_its_fit(p, threshold):
    x = gumbel_maxima(0, 200, p)
    own = evc.fit_model(x, Custom(logistic, {"z": 1.0}, p), threshold=threshold)
    built_in = evc.fit_model(x, Logistic(2.0, p), threshold=threshold)
    excess = np.exp(own.model.parameters["z"])
    close(
        [1 + excess, excess * own.stderr.parameters["z"]],
        [built_in.model.r, built_in.stderr.r],
        1e-5,
    )
    close(own.criterion, built_in.criterion, 1e-5)
    close(
        own.model.pairwise_extremal_coefficients(),
        built_in.model.pairwise_extremal_coefficients(),
        1e-6,
    )


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_and_its_distribution(x64):
    with jax.enable_x64(x64):
        u = np.asarray(Custom(logistic, {"z": 0.5}).sample(KEY, 20_000), float)
        a = np.asarray(Logistic(1 + np.exp(0.5)).pickands(W))
    with np.errstate(divide="ignore"):
        for w, rate in zip(W, a, strict=True):  # each xi is exponential
            assert stats.kstest(rate * (-np.log(u) / w).min(1), "expon").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.versions
def test_gradients_through_a_and_the_inverted_sampler():
    def coefficient(z):
        x = Custom(logistic, {"z": z}).sample(KEY, 300)
        return evc.fit(x, "cfg", "uniform", clip=False).extremal_coefficient()

    close(jax.grad(coefficient)(0.0), slope(coefficient, 0.0, 1.0), 1e-6)
    gradient = jax.grad(Custom.extremal_coefficient)(Custom(logistic, {"z": 0.0}))
    close(gradient.parameters["z"], -np.log(2) * 2**0.5 / 4)


@pytest.mark.slow
@pytest.mark.parametrize("p", [2, 3])
def test_it_works_wherever_a_model_does(p):
    model = Custom(logistic, {"z": 0.0, "unused": np.ones(2)}, p, draw if p == 3 else None)
    x, w = model.sample(KEY, 80), np.full(p, 1 / p)
    assert evc.diagnostics.goodness_of_fit(KEY, x, model, 19, fixed=["unused"]).p_value > 0.05
    close(evc.monte_carlo(KEY, model, w, 200, 50, "cfg").bias["cfg"], 0, 0.02)
    vector, rebuild = model.unconstrained(fixed=["unused"])
    close(rebuild(vector - 9).extremal_coefficient(), p)
    assert evc.plot.pickands(model, Figure().subplots()).has_data()
    close(
        evc.theory.optimal_variance(model, w),
        evc.theory.optimal_variance(Logistic(2.0, p), w),
        1e-9,
    )
    with pytest.raises(ValueError, match="no parameter 'r'; it has unused, z"):
        evc.fit_model(x, model, fixed=["r"])


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda _, w: 0.9 + 0 * w[..., 0], "1 at the vertices"),
        (lambda _, w: 1 + w.prod(-1), "bounds"),
        (lambda _, w: 1 - 3 * w.prod(-1) ** 2, "convex along every edge"),
        (lambda _, w: jnp.log(w[..., 0] - 0.5), "finite"),
        (lambda _, w: np.asarray(w).max(-1), "written with JAX"),
        (lambda _, w: w, "must give shape"),
    ],
)
def test_a_function_that_is_no_pickands_function_is_refused(function, fault):
    with pytest.raises(ValueError, match=fault):
        Custom(function, {"z": 0.0})


@pytest.mark.slow
def test_under_jit_it_is_nan_instead_and_three_variables_need_a_sampler():
    def mixed(theta):
        return Custom(lambda x, w: 1 - x["theta"] * w.prod(-1), {"theta": theta}).pickands(W[4])

    np.testing.assert_array_equal(jax.jit(jax.vmap(mixed))(np.array([1.0, 3.0])), [0.75, np.nan])
    model = Custom(logistic, {"z": 0.0}, 3)
    for call in (model.sample, lambda key, n: evc.monte_carlo(key, model, np.eye(3), n)):
        with pytest.raises(ValueError, match="sample="):
            call(KEY, 9)


@pytest.mark.slow
def test_a_variable_that_it_reads_is_never_stale():
    def mixed(parameters, w):
        return 1 - scale * table[0] * parameters["one"] * w.prod(-1)

    scale, table = 1.0, np.ones(1)
    model = Custom(mixed, {"one": 1.0})
    for scale, table[0] in ((1.0, 1.0), (0.5, 1.0), (0.5, 0.5)):
        close(model.extremal_coefficient(), 2 - scale * table[0] / 2)


@pytest.mark.slow
@pytest.mark.versions
def test_a_sampler_with_no_gradient_says_so():
    with pytest.raises(ValueError, match="loop of random length"):
        jax.grad(lambda x: BrownResnick([0.0, 1.0], x).sample(KEY, 5).sum())(1.0)


def test_projections_share_a_program_and_a_simulated_truth_is_taken(caplog):
    models = [evc.models.Spectral(np.full((k, 2), 0.5), np.full(k, 2 / k)) for k in (3, 7)]
    models[0].pickands(W)
    with jax.log_compiles():
        close(models[1].pickands(W), W.max(1))
    assert "Compiling" not in caplog.text
    study = evc.monte_carlo(KEY, Logistic(2.0), [1.0, 0.0], 20, 4, "cfg", truth=1.003)
    close(study.bias["cfg"], -0.003)
