import json

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from helpers import REFERENCE, along_simplex, close, slope

import jaxevc as evc

METHODS = list(literal.METHODS)
Y, W = literal.dependent_sample(0, 50, 3), literal.awkward_points(1, 3, interior=15)
PEERS = json.loads((REFERENCE / "peers.json").read_text())


@pytest.mark.parametrize("case", PEERS, ids=[case["name"] for case in PEERS])
def test_values_match_r(case):
    for expected in case["expected"]:
        method = expected["method"].removesuffix("_sigma2")
        fit = evc.fit(case["x"], method, case["margins"], clip=expected["clipped"])
        if expected["method"] == "ols_sigma2":
            values = evc.estimators.ols_regression(fit.y, case["w"]).sigma2
        else:
            values = fit.pickands(case["w"])
        close(values, expected["values"], 1e-3 if case["name"] == "fox_gev" else 1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_matches_the_literal_formula_under_any_permutation(method):
    estimator, expected = getattr(evc.estimators, method), literal.estimate(method, Y, W)
    close(estimator(Y, W), expected)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        rows, columns = rng.permutation(len(Y)), rng.permutation(3)
        close(estimator(Y[rows][:, columns], W[:, columns]), expected)
    if method not in ("naive", "pickands", "madogram"):
        close(estimator(Y, W)[:2], 1)  # the vertices


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ols", "zwp", "hall_tajvidi", "madogram"])
def test_more_columns_than_are_unrolled(method):
    y, w = literal.dependent_sample(2, 60, 35), literal.awkward_points(3, 35)
    close(getattr(evc.estimators, method)(y, w), literal.estimate(method, y, w))


def test_regression_matches_least_squares():
    result = evc.estimators.ols_regression(Y, W)
    for actual, expected in zip(
        result, zip(*(literal.regression(Y, w) for w in W), strict=True), strict=True
    ):
        close(actual, np.array(expected))
    assert 0 <= result.sigma2[5] < 1e-28  # beside a vertex, where an expanded square would cancel


def test_cfg_takes_any_weights_and_zwp_equals_it():
    weights = np.random.default_rng(0).normal(size=W.shape)
    expected = [literal.cfg(Y, w, each) for w, each in zip(W, weights, strict=True)]
    close(evc.estimators.cfg(Y, W, weights), expected)

    def squared(w):
        return w**2 / (w**2).sum(-1, keepdims=True)

    close(evc.estimators.zwp(Y, W, squared), evc.estimators.cfg(Y, W, squared))
    with pytest.raises(ValueError, match="sum to 1"):
        evc.estimators.zwp(Y, W, weights)
    with pytest.raises(ValueError, match="one value per coordinate"):
        evc.estimators.cfg(Y, W, np.ones(len(W)))


@pytest.mark.slow_but_first
@pytest.mark.parametrize("method", METHODS)
def test_gradients_match_finite_differences_and_are_finite_on_faces(method):
    estimator, rng = getattr(evc.estimators, method), np.random.default_rng(0)
    cotangent, dy, dw = (
        rng.normal(size=len(W)),
        rng.normal(size=Y.shape) * Y,
        along_simplex(0, W.shape),
    )
    dw[:6] = 0  # these points are on or beside the boundary

    def total(y, w):
        return estimator(y, w) @ cotangent

    in_y, in_w = jax.jit(jax.grad(total, (0, 1)))(Y, W)
    assert np.isfinite(in_y).all() and np.isfinite(in_w).all()
    close(np.vdot(in_y, dy), slope(lambda y: total(y, W), Y, dy), 1e-7)
    close(np.vdot(in_w, dw), slope(lambda w: total(Y, w), W, dw, 1e-7), 1e-6)
    forward = jax.jit(lambda: jax.jvp(total, (Y, W), (dy, dw))[1])()
    close(forward, np.vdot(in_y, dy) + np.vdot(in_w, dw))


@pytest.mark.slow
def test_gradient_of_the_full_regression():
    def total(y):
        result = evc.estimators.ols_regression(y, W)
        return result.sigma2.sum() + (result.weights**2).sum()

    dy = np.random.default_rng(0).normal(size=Y.shape) * Y
    close(np.vdot(jax.jit(jax.grad(total))(Y), dy), slope(total, Y, dy), 1e-7)


@pytest.mark.slow
def test_vmap_over_samples_and_points_and_any_shape_of_points():
    samples = np.stack([Y, literal.dependent_sample(5, 50, 3)])
    expected = np.stack([literal.estimate("ols", y, W) for y in samples])
    over_both = jax.vmap(jax.vmap(evc.estimators.ols, (None, 0)), (0, None))
    close(jax.jit(over_both)(samples, W), expected)
    close(
        evc.estimators.naive(Y, W.reshape(3, 7, 3)), literal.estimate("naive", Y, W).reshape(3, 7)
    )
    assert evc.estimators.naive(Y, W[0]).shape == ()
    assert evc.estimators.naive(Y, W[:0]).shape == (0,)


def test_singular_designs_give_the_right_values():
    close(evc.estimators.ols(np.tile(Y[:, :1], 3), W), W.max(1))
    merged = np.column_stack([np.maximum(W[:, 0], W[:, 1]), W[:, 2]])
    total = merged.sum(1)
    expected = total * literal.estimate("ols", Y[:, :2], merged / total[:, None])
    duplicated = Y[:, [0, 0, 1]]
    close(evc.estimators.ols(duplicated, W), expected)
    weights = evc.estimators.ols_regression(duplicated, W).weights
    close(weights[:, 0], weights[:, 1])
    with jax.enable_x64(False):
        close(evc.estimators.ols(duplicated, W), expected, 2e-6)


def test_nearly_collinear_columns_are_not_merged():
    y = Y.copy()
    y[:, 1] = y[:, 0] * np.exp(1e-5 * np.random.default_rng(0).normal(size=len(y)))
    close(evc.estimators.ols(y, W), literal.estimate("ols", y, W), 1e-9)


@pytest.mark.parametrize(
    ("y", "w", "message"),
    [
        (Y, [0.5, 0.5], "wrong dimension"),
        (Y, [0.5, 0.5, 0.5], "unit simplex"),
        (Y, [1.5, -0.5, 0], "unit simplex"),
        (Y, [np.nan, 0.5, 0.5], "unit simplex"),
        (-Y, W, "positive and finite"),
        (Y[:, 0], W, r"shape \(n, p\)"),
        (Y[:4], W, "CFG"),
    ],
)
def test_bad_input_names_its_cause(y, w, message):
    with pytest.raises(ValueError, match=message):
        evc.estimators.ols(y, w)


def test_bad_values_become_nan_under_jit():
    estimate = jax.jit(
        lambda y, w: jnp.stack([getattr(evc.estimators, m)(y, w) for m in ("ols", "pickands")])
    )
    w = W.copy()
    w[3] = [0.5, 0.5, 0.5]
    assert (np.isnan(estimate(Y, w)) == (np.arange(len(W)) == 3)).all()
    for bad in (np.nan, -1, 0, np.inf):
        y = Y.copy()
        y[7, 1] = bad
        assert np.isnan(estimate(y, W)).all()


def test_dtypes_follow_jax():
    y, w = Y.astype("float32"), W.astype("float32")
    assert evc.estimators.naive(y, w).dtype == "float32"
    assert evc.estimators.naive(y, W).dtype == "float64"


@pytest.mark.slow
def test_bad_values_give_nan_gradients():
    assert np.isnan(jax.grad(evc.estimators.naive, 1)(Y, np.full(3, 0.5))).all()
    gap = np.where(Y[3, 1] == Y, np.nan, Y)
    assert np.isnan(jax.grad(lambda x: evc.fit(x, "naive", "frechet").pickands(W[7]))(gap)).all()
