import re

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from helpers import KEY, close
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxevc as evc
from jaxevc._base.arrays import standard_promotion
from jaxevc._kernels import batching
from jaxevc._kernels.schedules import forced_schedule
from jaxevc._statistics.diagnostics.chi_bar import chi_bar_at
from jaxevc._statistics.margins.gev import gev_fit
from jaxevc._workflows import device_check

X, W = 1 / literal.dependent_sample(0, 1004, 3), literal.awkward_points(0, 3, interior=598)
EXPECTED = literal.estimate("ols", 1 / X, W)


def mesh_of(axis_type):
    return jax.make_mesh((4,), ("devices",), axis_types=(axis_type,))


def split(array, axis_type=AxisType.Auto):
    return jax.device_put(array, NamedSharding(mesh_of(axis_type), PartitionSpec("devices")))


def estimate(x, w):
    return evc.fit(x, margins="frechet", clip=False).pickands(w)


def run(function, *arguments):
    """The result, and the kinds of communication that it took."""
    program = jax.jit(function).lower(*arguments).compile()
    kinds = re.findall(r" (all-gather|all-to-all|all-reduce|collective-permute)", program.as_text())
    return program(*arguments), set(kinds)


CASES = [
    (AxisType.Auto, None),
    (AxisType.Explicit, None),
    (AxisType.Auto, "sweep"),
    (AxisType.Auto, "accelerator"),
]


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize(("axis_type", "schedule"), CASES)
@pytest.mark.cpu
def test_a_sharded_grid_stays_sharded_and_sharded_rows_are_reduced(axis_type, schedule):
    with forced_schedule(schedule):
        result, communication = run(estimate, X, split(W, axis_type))
        close(result, EXPECTED)
        assert not communication and result.sharding.shard_shape(result.shape) == (len(W) // 4,)
        result, communication = run(estimate, split(X, axis_type), W)
        close(result, EXPECTED)
        assert communication == {"all-reduce"}


@pytest.mark.cpu
def test_sharded_arrays_outside_jit():
    result = estimate(X, split(W, AxisType.Explicit))
    close(result, EXPECTED)
    assert result.sharding.spec == PartitionSpec("devices")


@pytest.mark.slow
@pytest.mark.cpu
def test_standard_errors_keep_the_grid_sharded():
    def stderr(w):
        return evc.fit(X, "cfg", "frechet").stderr(w)

    result, communication = run(stderr, split(W))
    close(result, stderr(W))
    assert not communication


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.cpu
def test_inside_shard_map():
    specs = {"in_specs": PartitionSpec("devices"), "out_specs": PartitionSpec("devices")}
    mapped = jax.shard_map(lambda w: estimate(X, w), mesh=mesh_of(AxisType.Auto), **specs)
    close(jax.jit(mapped)(split(W)), EXPECTED)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda x, key: evc.fit(x).pickands(W[:8]),
        lambda x, key: evc.models.HuslerReiss(1 - np.eye(3)).sample(key, 9),
        lambda x, key: evc.fit(x, "cfg", "gev", groups=np.arange(251) // 9).band(
            key, W[:8], draws=9
        ),
        lambda x, key: jax.grad(lambda x: evc.fit_tail(x, 0.9, margins="soft_rank").pickands(W[7]))(
            x
        ),
        lambda x, key: evc.fit(x, incomplete="available").pairwise_extremal_intervals(),
        lambda x, key: evc.fit_model(x, evc.models.Logistic(2.0, 3)).stderr.r,
        lambda x, key: evc.fit_risk(
            x, 0.9, separation=1, covariates=np.arange(251.0), at=9.0
        ).probability(x[0]),
        lambda x, key: [
            m.sample(key, 9)
            for m in (
                evc.models.CyclicLogistic(6, 0.6, 0.3, 0),
                evc.models.ExtremalT(0.5, 3.0),
                evc.models.Spectral(np.eye(2), [1, 1]),
            )
        ],
        lambda x, key: evc.diagnostics.max_stability(key, x, 9),
    ],
)
@pytest.mark.cpu
def test_samples_and_keys_inside_shard_map(call):
    each, split = jax.vmap(call), PartitionSpec("devices")
    arguments = np.log(X).reshape(4, 251, 3), jax.random.split(KEY, 4)
    mapped = jax.shard_map(each, mesh=mesh_of(AxisType.Auto), in_specs=split, out_specs=split)
    found, expected = (jax.tree.leaves(jax.jit(x)(*arguments)) for x in (mapped, each))
    for actual, own in zip(found, expected, strict=True):
        close(actual, np.asarray(own), 1e-7)


@pytest.mark.slow
@pytest.mark.cpu
def test_monte_carlo_on_a_mesh_gives_the_same_numbers():
    arguments = KEY, evc.models.Logistic(r=2.0, dim=3), W[:8], 30, 101, "cfg"
    spread = evc.monte_carlo(*arguments, mesh=jax.make_mesh((2, 2), ("a", "b")), chunk_size=40)
    assert len(spread.mse["cfg"].sharding.device_set) == 4
    for actual, expected in zip(
        *map(jax.tree.leaves, (spread, evc.monte_carlo(*arguments))), strict=True
    ):
        close(actual, np.asarray(expected))


SHORT, FEW = np.log(X[:120]), W[:8]
GAPS = np.where(SHORT > -1, 1, np.nan)
OPTIONS = {
    "gev and covariates": lambda x, w: evc.fit(
        x, "cfg", "gev", covariates=np.arange(120.0)
    ).interval(w),
    "weights and groups": lambda x, w: evc.fit(
        x, weights=x[:, 0] ** 2, groups=np.arange(120) // 4
    ).interval(w),
    "gaps": lambda x, w: evc.fit(x * GAPS, "cfg", incomplete="available").pickands(w),
    "threshold": lambda x, w: evc.fit_tail(x, 0.9).pickands(w),
    "tests": lambda x, w: evc.diagnostics.independence(KEY, x, 9),
    "model fit": lambda x, w: evc.fit_model(x, evc.models.Logistic(2.0, 3), "gumbel").model.r,
    "risk": lambda x, w: evc.fit_risk(x).margins,
}


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.cpu
def test_every_option_on_an_explicit_mesh(name):
    call, x, w = OPTIONS[name], split(SHORT, AxisType.Explicit), split(FEW, AxisType.Explicit)
    expected = np.array(call(SHORT, FEW))
    close(np.array(call(x, w)), expected, 1e-8)
    close(np.array(jax.jit(call)(x, w)), expected, 1e-8)


CALLS = {
    "interval": lambda x: evc.fit(x, groups=np.arange(len(x)) // 9).interval(FEW),
    "band": lambda x: evc.fit(x[:99], "madogram").band(KEY, FEW, draws=50),
    "threshold": lambda x: evc.fit_tail(x, 0.9).interval(FEW),
    "gaps": lambda x: evc.fit(np.where(X < 0.5, np.nan, 1) * x, incomplete="available").interval(
        FEW
    ),
    "pairs": lambda x: evc.fit(x[:1000].reshape(10, 300), "cfg").pairwise_extremal_intervals(),
    "model fit": lambda x: evc.fit_model(x[:300], evc.models.Logistic(2.0, 3)).stderr.r,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxevc.DataNotice")
@pytest.mark.parametrize("name", CALLS)
def test_the_accelerators_schedules_give_the_same_values(name, monkeypatch):
    x = X.round(2)
    expected = np.array(CALLS[name](x))
    monkeypatch.setattr(batching, "_ACCELERATOR_CHUNK", 2**19)  # so that there are several tiles
    with forced_schedule("accelerator"):
        close(np.array(jax.jit(CALLS[name])(x)), expected, 1e-8)


@pytest.mark.slow_but_first
@pytest.mark.versions
@pytest.mark.parametrize("n", [7, 256, 3000])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_ranks_under_jit_are_scipys(n, dtype):
    x = np.random.default_rng(n).normal(size=(2, n, 3)) * [1e-20, 1, 1e20]
    x[..., 1] = x[..., 1].round(1)  # with ties, and zeros of both signs
    with jax.enable_x64(dtype == "float64"):
        y = jax.jit(jax.vmap(evc.margins.rank))(x := x.astype(dtype))
    np.testing.assert_allclose(y, [literal.ranked(each.astype(float)) for each in x], 1e-6)


def test_check_device_passes_and_sees_a_planted_error(run, monkeypatch):
    def off_in_float32(x, w):
        return x * (1.01 if x.dtype == "float32" else 1)

    calls = {"estimate": device_check.CALLS["estimate"]}
    monkeypatch.setattr(device_check, "CALLS", calls)
    with jax.enable_x64(False):
        assert "Every result is within" in run("check-device").out
        calls["planted"] = off_in_float32
        printed = run("check-device", status=1)
    assert re.search("planted.*1.0e-02.*FAILED", printed.out) and "in: planted." in printed.err


@pytest.mark.slow
def test_a_logarithm_as_inexact_as_an_older_tpus_does_no_harm(monkeypatch):
    def inexact(function):
        def call(x):
            bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(x), "int32")
            return function(x) * (1 + 4030 * 2.0**-23 * jnp.sin((bits % 1009).astype(x.dtype)))

        return call

    def shapes(x):
        mass, design = jnp.full(60, 1 / 60), jnp.ones((1, 60))
        theta, is_found = jax.vmap(lambda x: gev_fit(x, design, mass))(x)
        return jnp.where(is_found, theta[:, 2], jnp.nan)

    with jax.enable_x64(False), standard_promotion():
        x = jnp.asarray(np.random.default_rng(0).gumbel(size=(200, 60)))
        y = evc.margins.rank(np.cumsum(x[:2, :49], 0).T)
        u, level, expected = jnp.array([0.5, 0.8]), jnp.array(0.95), jax.jit(shapes)(x)
        for factor in (1 - 5e-4, 1 + 5e-4):
            close(chi_bar_at(u, y * factor, level), chi_bar_at(u, y, level))
        for name in ("log", "log1p"):
            monkeypatch.setattr(jnp, name, inexact(getattr(jnp, name)))
        close(jax.jit(lambda x: shapes(x))(x), expected, 5e-3)
