"""Every entry point gives the same values, shapes and dtypes by every route, in both precisions."""

import functools

import chex
import jax
import numpy as np
import pytest
from helpers import KEY, gumbel_maxima

import jaxevc as evc
from jaxevc.models import Logistic

pytestmark = pytest.mark.slow

N = 150
# Float32 holds these exactly, so that both precisions see the same ties.
X = gumbel_maxima(0, N, 3).round(2).astype("float32")
GAPS = np.where(np.random.default_rng(2).random(X.shape) < 0.1, np.nan, X)
W = np.array([[0.25, 0.25, 0.5], [0.625, 0, 0.375]], "float32")
WEIGHTS, GROUPS, TIME = 1.0 * (np.arange(N) % 4), np.arange(N) // 5, np.arange(N, dtype="float32")


def limits(make, *arguments, **options):
    return lambda x, w: make(x, *arguments, **options).interval(w)


def of_pairs(fit):
    return fit.pairwise_extremal_coefficients(), fit.pairwise_extremal_intervals()


def from_a(fit, w):
    return fit.stdf(2 * w), fit.cdf(w), fit.return_period(0.9, event="all"), fit.pairwise_counts()


CALLS = {
    "margins": lambda x, w: (evc.margins.rank(x), evc.margins.gumbel(x), evc.margins.fit_gev(x)),
    "regression": lambda x, w: evc.estimators.ols_regression(evc.margins.gumbel(x), w),
    "zwp": lambda x, w: evc.estimators.zwp(evc.margins.rank(x), w),
    "what follows from A": lambda x, w: from_a(evc.fit(x, "cfg"), w),
    "ols": limits(evc.fit),
    "known margins": limits(evc.fit, "ols", "gumbel"),
    "weights and groups": limits(evc.fit, "madogram", weights=WEIGHTS, groups=GROUPS),
    "gev and covariates": limits(evc.fit, "cfg", "gev", covariates=TIME),
    "pairs": lambda x, w: of_pairs(evc.fit(x)),
    "gaps": limits(evc.fit, "cfg", incomplete="available"),
    "pairs with gaps": lambda x, w: of_pairs(evc.fit(x, "cfg", incomplete="available")),
    "threshold": limits(evc.fit_tail, 0.9, groups=GROUPS),
    "moving threshold": limits(evc.fit_tail, 0.8, "empirical", covariates=TIME),
    "model fit": lambda x, w: evc.fit_model(x, Logistic(w[0, 2] + 1, 3)),
    "tests": lambda x, w: evc.diagnostics.stationarity(KEY, x, 19).statistic,
    "chi-bar": lambda x, w: evc.diagnostics.chi_bar(x, w[0]),
    "model": lambda x, w: evc.models.HuslerReiss(w[0, 2] * (1 - np.eye(3, dtype=w.dtype))).cdf(w),
}


def arguments(name, dtype):
    return (GAPS if "gaps" in name else X).astype(dtype), W.astype(dtype)


@functools.cache
def expected(name):
    with jax.enable_x64(True):
        return jax.device_get(CALLS[name](*arguments(name, "float64")))


def by_every_route(name, dtype):
    """`without_device` passes NumPy arrays, `with_device` JAX's, and `with_jit` traces them."""

    def test(self):
        with jax.enable_x64(dtype == "float64"):
            actual = jax.device_get(self.variant(CALLS[name])(*arguments(name, dtype)))
        chex.assert_tree_all_finite(actual)
        chex.assert_trees_all_equal_shapes(actual, expected(name))
        assert {x.dtype.name for x in jax.tree.leaves(actual)} <= {dtype, "int32"}
        tolerance = 1e-9 if dtype == "float64" else 2e-4
        chex.assert_trees_all_close(actual, expected(name), rtol=tolerance, atol=tolerance / 10)

    test.__name__ = f"test_{name}_{dtype}".replace(" ", "_")
    # NumPy arrays in float64 are the route that gave what is expected.
    return chex.variants(test, with_jit=True, with_device=True, without_device=dtype == "float32")


TestRoutes = type(chex.TestCase)(
    "TestRoutes",
    (chex.TestCase,),
    {
        f"test_{name}_{dtype}".replace(" ", "_"): by_every_route(name, dtype)
        for name in CALLS
        for dtype in ("float64", "float32")
    },
)
