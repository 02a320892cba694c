"""Every schedule against the literal sum, whichever would have been chosen."""

import functools

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from helpers import KEY, close

import jaxevc as evc
from jaxevc._base.arrays import safe_reciprocal, standard_promotion
from jaxevc._kernels import Grid, sum_neg_log_xi
from jaxevc._kernels.schedules import forced_schedule

SCHEDULES = [(2, "sweep"), (3, "sweep"), (3, "stream"), (5, "tiles"), (5, "accelerator")]


@pytest.fixture(autouse=True)
def _as_inside_the_library():
    with standard_promotion():
        yield


def kernel_sums(c, y, w):
    return jnp.stack([sum_neg_log_xi(c, y, w), Grid(w).sum_min_times(c, y, safe_reciprocal(w))])


def plain_sums(c, y, w):
    is_face = w[:, None] == 0
    xi = jnp.where(is_face, jnp.inf, y / jnp.where(is_face, 1, w[:, None])).min(-1)
    return jnp.stack([-jnp.log(xi) @ c, xi @ c])


@pytest.mark.optimised
@pytest.mark.parametrize(("p", "schedule"), SCHEDULES)
def test_values_with_ties_faces_and_extreme_scales(p, schedule):
    n, m = 131, 75
    compute, reference = jax.jit(jax.vmap(kernel_sums)), jax.jit(jax.vmap(plain_sums))
    rng = np.random.default_rng(p)
    for scale in (0.1, 1 / 3, 0.7):
        # Small whole numbers tie two and three ways, exactly or to within rounding.
        y = scale * rng.integers(1, 6, (3, n, p))
        w = rng.integers(0, 6, (3, m, p)).astype(float)
        w[..., 0] += w.sum(-1) == 0
        y[1], w[1] = rng.exponential(size=(n, p)), rng.exponential(size=(m, p))
        y[2, 5, 1], w[2, 7, :2] = 1e-25, (1, 1e-22)
        arguments = rng.normal(size=(3, n)) / n, y, w / w.sum(-1, keepdims=True)
        with forced_schedule(schedule):
            close(compute(*arguments), reference(*arguments))


@pytest.mark.slow_but_first
@pytest.mark.parametrize(("p", "schedule"), SCHEDULES)
def test_both_modes_of_differentiation(p, schedule):
    rng = np.random.default_rng(0)
    arguments = (
        rng.normal(size=90),
        rng.exponential(size=(90, p)),
        np.delete(literal.awkward_points(1, p, 60), 5, 0),
    )
    tangents = tuple(rng.normal(size=x.shape) for x in arguments)
    cotangent = rng.normal(size=(2, len(arguments[2])))

    def derivatives(function):
        return jax.jit(
            lambda *x: (jax.jvp(function, x, tangents)[1], *jax.vjp(function, *x)[1](cotangent))
        )(*arguments)

    with forced_schedule(schedule):
        actual = derivatives(kernel_sums)
    for each, expected in zip(actual, derivatives(plain_sums), strict=True):
        np.testing.assert_allclose(each, expected, rtol=1e-9, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "m", "schedule"),
    [(20, 2, None), (20, 2, "accelerator"), (1, 2, "accelerator"), (20, 1, "accelerator")],
)
def test_second_derivatives(n, m, schedule):
    y, w = literal.dependent_sample(0, n, 3), np.array([[0.2, 0.3, 0.5], [0.4, 0.6, 0]])[:m]

    def hessian(function):
        return jax.jit(jax.hessian(lambda w: (function(np.ones(n), y, w) ** 2).sum()))(w)

    with forced_schedule(schedule):
        close(hessian(kernel_sums), hessian(plain_sums), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "m", "schedule"),
    [
        (37, 70_001, "stream"),
        (9001, 67, "tiles"),
        (1, 1, "sweep"),
        (256, 3, "sweep"),
        (1, 1, "accelerator"),
        (9001, 67, "accelerator"),
    ],
)
def test_block_edges(n, m, schedule):
    rng = np.random.default_rng(n)
    c, y, w = rng.normal(size=n) / n, rng.exponential(size=(n, 3)), rng.dirichlet(np.ones(3), m)
    with forced_schedule(schedule):
        close(jax.jit(sum_neg_log_xi)(c, y, w), -np.log((y / w[:, None]).min(-1)) @ c)


@pytest.mark.slow
@pytest.mark.parametrize("p", [3, 22, 32, 33])
def test_accelerator_schedule_of_the_general_sums(p):
    y, w = literal.dependent_sample(0, 150, p), literal.awkward_points(1, p)
    with forced_schedule("accelerator"):
        close(evc.estimators.ols_regression(y, w).sigma2, [literal.regression(y, x)[2] for x in w])


@functools.cache
def million_rows(p):
    y, w = literal.dependent_sample(0, 1_000_000, p), literal.awkward_points(1, p, interior=2)
    w[5] = np.append(np.full(p - 1, 1e-4), 1 - (p - 1) * 1e-4)
    intercept = np.linalg.pinv(np.column_stack([np.ones(len(y)), -np.log(y) - literal.GAMMA]))[0]
    xi = np.array([literal.xi(y, x) for x in w])
    ols = np.exp(-np.log(xi) @ intercept - literal.GAMMA)
    return y, w, {"ols": ols, "deheuvels": 1 / (xi.mean(1) - w @ (y.mean(0) - 1))}


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("p", "schedule", "method"),
    [
        (2, "sweep", "deheuvels"),
        (3, "sweep", "ols"),
        (3, "stream", "ols"),
        (3, "tiles", "deheuvels"),
        (3, "accelerator", "ols"),
    ],
)
def test_float32_at_a_million_rows(p, schedule, method):
    y, w, expected = million_rows(p)
    with jax.enable_x64(False), forced_schedule(schedule):
        actual = getattr(evc.estimators, method)(y, w)
    assert actual.dtype == "float32"
    close(actual, expected[method], 5e-6)


def gradient(y, w):
    return jax.grad(lambda y, w: evc.estimators.ols(y, w).sum(), (0, 1))(y, w)


def study(y, w):
    return evc.monte_carlo(KEY, evc.models.Logistic(y[0, 0], 5), w[:9], 50, 100, margins="rank")


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        gradient,
        jax.grad(lambda y, w: evc.estimators.madogram(y, w).sum()),
        jax.vmap(evc.estimators.pickands, (None, 0)),
        lambda y, w: evc.fit(y, "cfg", "frechet").band(KEY, w, draws=200),
    ],
    ids=["ols gradient", "madogram gradient", "vmap over points", "band"],
)
@pytest.mark.cpu
def test_no_program_stores_the_pairs(function):
    operand = jax.ShapeDtypeStruct((20_000, 5), "float64")
    scratch = (
        jax.jit(function).lower(operand, operand).compile().memory_analysis().temp_size_in_bytes
    )
    assert scratch < 100e6  # the pairs would take 3.2 GB


def band(y, w):
    return evc.fit(y).band(KEY, w)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "function", [evc.estimators.ols, evc.estimators.ols_regression, gradient, study, band]
)
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_exports_for_accelerators(function, platform):
    with jax.enable_x64(False):
        operand = jax.ShapeDtypeStruct((100_000, 5), "float32")
        flat = jax.jit(lambda y, w: jax.tree.leaves(function(y, w)))
        text = jax.export.export(flat, platforms=[platform])(operand, operand).mlir_module()
    assert "callback" not in text and "f64>" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert bool(products) == (function in (evc.estimators.ols_regression, band))
    assert all("HIGHEST" in line for line in products)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["stream", "accelerator"])
def test_every_general_term_under_every_dense_schedule(schedule):
    # As many points as coordinates, so that a term that broadcast wrongly would not just fail.
    y, w = literal.dependent_sample(0, 20, 4), literal.awkward_points(1, 4)[[0, 2, 6, 7]]
    atoms, log_xi = np.vstack([np.eye(4), np.full(4, 0.25)]), np.log([literal.xi(y, x) for x in w])
    with forced_schedule(schedule):
        for method in ("zwp", "madogram"):
            close(getattr(evc.estimators, method)(y, w), literal.estimate(method, y, w))
        close(evc.estimators.ols_regression(y, w).sigma2, [literal.regression(y, x)[2] for x in w])
        close(evc.theory.sample_zeta_covariance(y, w, w[2]), np.cov(log_xi)[2])
        close(evc.models.Spectral(atoms, [0.5] * 4 + [2]).pickands(w), (1 + w.max(1)) / 2)
