"""A CPU sent down an accelerator's paths gives its own results, dtypes and notices."""

import os
import re
import subprocess
import sys
import warnings

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from helpers import EXAMPLES, KEY, ROOT, close, gumbel_maxima
from scipy.stats import rankdata

import jaxevc as evc
from jaxevc._cli import estimate
from jaxevc._workflows import device_check
from jaxevc.models import Logistic

N, LARGE = 300, 500
X = gumbel_maxima(0, N, 2).astype("float32")
GAPS = np.where(np.arange(2 * N).reshape(N, 2) % 23 == 0, np.nan, np.exp(3 * X))
W, ROWS = np.array([[0.5, 0.5], [0.25, 0.75]], "float32"), np.arange(N)

WORKFLOWS = {
    "fit": (X.round(), lambda x, w: evc.fit(x, "cfg").pickands(w)),
    "interval": (X, lambda x, w: evc.fit(x, groups=ROWS // 9).interval(w)),
    "ranks": (X, lambda x, w: evc.margins.rank(x)),
    "known margins": (X, lambda x, w: evc.fit(x, "cfg", "gumbel").pickands(w)),
    "gev": (X, lambda x, w: evc.fit(x, "cfg", "gev", covariates=ROWS).pickands(w)),
    "gaps": (GAPS, lambda x, w: evc.fit(x, "cfg", incomplete="available").pickands(w)),
    "dropped rows": (GAPS, lambda x, w: evc.fit(x, "cfg").pickands(w)),
    "threshold": (X, lambda x, w: evc.fit_tail(x, 0.9).pickands(w)),
    "weighted threshold": (X, lambda x, w: evc.fit_tail(x, 0.9, weights=1 + ROWS % 3).pickands(w)),
    "moving threshold": (X, lambda x, w: evc.fit_tail(x, 0.8, covariates=ROWS).pickands(w)),
    "model": (X, lambda x, w: evc.fit_model(x, Logistic(w[0, 0] + 1)).model.r),
    "risk": (X, lambda x, w: evc.fit_risk(x).margins),
    "clusters": (X, lambda x, w: evc.fit_risk(x, 0.9, separation=1).margins),
    "test": (X, lambda x, w: evc.diagnostics.independence(KEY, x, 19)),
    "two samples": (X, lambda x, w: evc.diagnostics.equal_dependence(KEY, x, x[::2], 19)),
    "chi-bar": (X, lambda x, w: evc.diagnostics.chi_bar(x, 0.8)),
}
ROUTES = {
    "closed over": lambda call, x, w: jax.jit(lambda w: call(x, w))(w),
    "closed over on the device": lambda call, x, w: ROUTES["closed over"](call, jnp.asarray(x), w),
    "eager": lambda call, x, w: call(x, w),
    "eager from the device": lambda call, x, w: call(jnp.asarray(x), w),
    "argument": lambda call, x, w: jax.jit(lambda *args: call(*args))(x, w),
}


def with_notices(function, *args):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", evc.DataNotice)
        return jax.device_get(function(*args)), [str(x.message) for x in caught]


def assert_alike(accelerator, function, *args, tolerance=2e-4):
    expected, said = with_notices(function, *args)
    with accelerator:
        actual, notices = with_notices(function, *args)
    chex.assert_trees_all_equal_dtypes(actual, expected)
    chex.assert_trees_all_close(actual, expected, rtol=tolerance, atol=tolerance)
    assert notices == said


QUICK = {("fit", "closed over"), ("threshold", "closed over on the device"), ("ranks", "eager")}


@pytest.mark.cpu
@pytest.mark.parametrize(
    ("name", "route"),
    [
        pytest.param(name, route, marks=() if (name, route) in QUICK else pytest.mark.slow)
        for name in WORKFLOWS
        for route in ROUTES
    ],
)
def test_every_workflow_by_every_route(name, route, pretend_accelerator):
    x, call = WORKFLOWS[name]
    assert_alike(pretend_accelerator(LARGE), ROUTES[route], call, x, W)


@pytest.mark.cpu
@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"threshold": 0.9}])
def test_the_workflows_of_the_host(options, pretend_accelerator):
    x = gumbel_maxima(0, 5 * N, 2).reshape(5, N, 2)
    grid = xarray.Dataset({name: (("cell", "time"), x[..., j]) for j, name in enumerate("ab")})

    def results():
        study = evc.monte_carlo_limits(KEY, Logistic(2.0), W, 40, 30, "cfg").width
        mapped = evc.fit_map(grid, **options).to_dataarray().values
        return mapped, study, evc.decluster(x[0], 0.9, 1).values

    assert_alike(pretend_accelerator(LARGE), results, tolerance=1e-9)


@pytest.mark.cpu
@pytest.mark.slow
@pytest.mark.parametrize("route", ["closed over", "closed over on the device"])
def test_at_a_real_size_with_a_gap_in_the_first_row(route, pretend_accelerator):
    def call(x, w):
        options = {"incomplete": "available"}
        return evc.fit(x, "cfg", **options).pickands(w), evc.fit_tail(x).pickands(w)

    x = np.exp(gumbel_maxima(0, 140_000, 2))
    x[0, 0] = np.nan
    with jax.enable_x64(False):
        assert_alike(pretend_accelerator(), ROUTES[route], call, x, W, tolerance=1e-5)


@pytest.mark.cpu
def test_host_data_are_ranked_there_with_all_their_digits(pretend_accelerator):
    x = 1e9 + np.random.default_rng(0).normal(size=(N, 2))
    with jax.enable_x64(False), pretend_accelerator(LARGE), pytest.MonkeyPatch.context() as patch:
        patch.setattr(np, "argsort", None)
        y = evc.margins.rank(x)
    np.testing.assert_allclose(y, -np.log(rankdata(x, axis=0) / (N + 1)), 1e-5)


def test_a_large_constant_is_hidden_from_the_compiler():
    def barriers(n):
        fit = evc.fit(gumbel_maxima(0, n, 2), "cfg")
        return str(jax.make_jaxpr(fit.pickands)(W)).count("optimization_barrier")

    assert barriers(3000) == barriers(30) + 1


@pytest.mark.cpu
@pytest.mark.slow
def test_monte_carlo_limits_fit_an_accelerators_memory(pretend_accelerator):
    def study(key):
        return evc.monte_carlo_limits(key, Logistic(2.0, 3), w, 1000, 10_000, "cfg").coverage

    w = np.asarray(evc.simplex_random(KEY, 3, 51))
    with pretend_accelerator():
        assert jax.jit(study).lower(KEY).compile().memory_analysis().temp_size_in_bytes < 2e9


def test_collinear_covariates_on_a_device_are_refused():
    t = np.random.default_rng(0).normal(size=(3000, 2)).astype("float32")
    covariates = jax.device_put(np.c_[t, t.sum(1)], jax.devices()[0])
    with pytest.raises(ValueError, match="collinear"):
        evc.fit(gumbel_maxima(0, 3000, 2), "cfg", covariates=covariates)


@pytest.mark.slow
@pytest.mark.versions
def test_a_sampler_where_rbg_keys_are_the_default():
    def study(key):
        draw = Logistic(2.0).sample
        return evc.monte_carlo(key, draw, W, 30, 8, "cfg", truth=[0.7, 0.8]).bias["cfg"]

    expected = study(jax.random.key(1, impl="rbg"))
    with jax.default_prng_impl("rbg"):
        close(study(jax.random.key(1)), expected)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("kind", ["jvp", "vjp"])
def test_estimators_that_differ_only_in_a_custom_derivative(kind):
    def gradient(slope):
        same = (jax.custom_jvp if kind == "jvp" else jax.custom_vjp)(lambda x: x)
        if kind == "jvp":
            same.defjvp(lambda x, dx: (same(*x), slope * dx[0]))
        else:
            same.defvjp(lambda x: (same(x), None), lambda _, dx: (slope * dx,))

        def own(y, w):
            return same(evc.estimators.cfg(y, w))

        def bias(r):
            study = evc.monte_carlo(KEY, Logistic(r), W, 20, 4, own, truth=[0.7, 0.8])
            return study.bias["own"].sum()

        return jax.grad(bias)(2.0)

    assert gradient(10.0) / gradient(1.0) == pytest.approx(10)


def test_the_command_takes_only_the_memory_that_it_needs(run, monkeypatch):
    def run_out(_):
        seen.append(os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"])
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating\n9 GB")

    seen = []
    monkeypatch.setattr(estimate, "run", run_out)
    for settings in ({}, {"XLA_PYTHON_CLIENT_PREALLOCATE": "true"}):
        monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": os.getcwd()} | settings)
        printed = run("estimate", EXAMPLES / "fox.csv", status=1).err
        assert re.fullmatch(r"jaxevc: error: .*out of memory.*JAX_PLATFORMS=cpu.\n", printed)
    assert seen == ["false", "true"]


@pytest.mark.cpu
@pytest.mark.slow
def test_check_device_passes_on_the_large_calls(run, monkeypatch, pretend_accelerator):
    monkeypatch.setattr(device_check, "CALLS", dict(list(device_check.CALLS.items())[-4:]))
    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"), pretend_accelerator():
        assert run("check-device").out.count("| ok") == 4


@pytest.mark.slow
def test_the_suite_for_an_accelerator_stops_where_there_is_none():
    command = [sys.executable, "-m", "pytest", "--accelerator"]
    only_cpu = os.environ | {"JAX_PLATFORMS": "cpu"}
    done = subprocess.run(command, cwd=ROOT, env=only_cpu, capture_output=True, text=True)
    assert done.returncode and "JAX finds no accelerator" in done.stderr


@pytest.mark.slow
def test_tied_ranks_share_the_gradient_of_a_coefficient(pretend_accelerator):
    def gradient():
        return jax.grad(lambda x: evc.fit(x, "cfg", "soft_rank").pickands([0.5, 0.5]))(x)

    x = gumbel_maxima(0, 60, 2)
    assert (rankdata(x[:, 0]) == rankdata(x[:, 1])).any()
    expected = gradient()
    with pretend_accelerator():
        close(gradient(), expected, 1e-10)
