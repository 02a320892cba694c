import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close, slope
from scipy import stats

import jaxevc as evc
from jaxevc._statistics.margins.gev import gev_log_y

X = np.random.default_rng(0).gumbel(size=(200, 3))


@pytest.mark.filterwarnings("ignore:Heavy ties")
def test_ranks_are_average_ranks_on_the_host_and_under_jit():
    on_device = jax.jit(evc.margins.rank)
    for digits in (8, 1, 0):
        x = X.round(digits)
        expected = -np.log(stats.rankdata(x, axis=0) / 201)
        close(evc.margins.rank(x), expected)
        close(on_device(x), expected)


@pytest.mark.parametrize(("n", "dtype"), [(257, "float32"), (512, "float64"), (1023, "float64")])
def test_long_columns_are_ranked_by_search(n, dtype):
    x = np.random.default_rng(n).normal(size=(n, 3)).astype(dtype)
    x[:, 1], x[:, 2] = x[:, 1].round(1), x[:, 2].round()  # with both signs of zero
    close(jax.jit(evc.margins.rank)(x), -np.log(stats.rankdata(x, axis=0) / (n + 1)), 1e-6)


def test_only_heavy_ties_get_a_notice():
    evc.margins.rank(X.round(2))
    with pytest.warns(evc.DataNotice, match="Heavy ties in x2\\."):
        evc.margins.rank(np.column_stack([X[:, 0], np.maximum(X[:, 1], 0)]))


@pytest.mark.slow
def test_float64_data_keeps_its_digits_in_float32_mode():
    with jax.enable_x64(False):
        close(evc.margins.rank(1e9 + X), -np.log(stats.rankdata(X, axis=0) / 201), 1e-6)
        y = evc.margins.uniform([[1 - 1e-12, 0.5], [0.5, 0.25]])
        assert y.dtype == "float32" and y[0, 0] == pytest.approx(1e-12, rel=1e-3)
        offset = evc.margins.gev(1e9 + X)
    np.testing.assert_allclose(offset, evc.margins.gev(X), rtol=1e-4)


def test_rank_gradient_is_zero_and_says_so():
    with pytest.warns(evc.DataNotice, match="gradient through rank margins is zero"):
        assert not jax.grad(lambda x: evc.margins.rank(x)[0, 0])(X).any()


def test_known_margins_agree():
    y = np.exp(-X)
    close(evc.margins.gumbel(X), y)
    close(evc.margins.frechet(np.exp(X)), y)
    close(evc.margins.uniform(np.exp(-y)), y)
    close(
        evc.margins.from_cdfs(
            X, [stats.gumbel_r(), stats.gumbel_r.cdf, lambda x: jnp.exp(-jnp.exp(-x))]
        ),
        y,
    )


def test_scipy_margins_keep_the_far_tail():
    y = evc.margins.from_cdfs([[10.0, 0.0], [0.0, 1.0]], [stats.norm()] * 2)
    assert y[0, 0] == pytest.approx(stats.norm.sf(10), rel=1e-12, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [-0.4, 0, 0.3, 1, 2])
def test_gev_fit_is_at_least_as_likely_as_scipys(shape):
    for seed in range(3):
        x = stats.genextreme(-shape, 5e4, 300).rvs(X.shape, random_state=seed)
        laws = np.array(evc.margins.fit_gev(x)).T
        for column, y, (loc, scale, fitted) in zip(x.T, evc.margins.gev(x).T, laws, strict=True):
            close(y, -stats.genextreme.logcdf(column, -fitted, loc, scale), 1e-8)
            theirs = stats.genextreme.fit(column, -shape, loc=5e4, scale=300)
            loss = stats.genextreme.nnlf((-fitted, loc, scale), column)
            assert loss <= stats.genextreme.nnlf(theirs, column) + 1e-8


def test_a_failed_gev_fit_names_its_column():
    x = X.copy()
    x[:, 1] = -(np.random.default_rng(0).uniform(size=200) ** 3)  # shape -3
    with pytest.raises(ValueError, match="GEV fit failed for column x2:"):
        evc.margins.gev(x)


@pytest.mark.slow
def test_gradient_through_the_gev_fit():
    def total(x):
        return (evc.margins.gev(x) * np.cos(X)).sum()

    direction = np.random.default_rng(1).normal(size=X.shape)
    close(np.vdot(jax.jit(jax.grad(total))(X), direction), slope(total, X, direction), 1e-6)


def test_gradient_in_known_margin_parameters():
    @jax.jit
    def total(theta):
        by_cdf = evc.margins.from_cdfs(
            X, [lambda x: jax.scipy.stats.norm.cdf(x, theta[0], 2 * theta[1])] * 3
        )
        return (by_cdf + evc.margins.gev(X, evc.margins.GEV(*theta))).mean()

    theta = np.array([0.1, 1.2, 0.0])
    close(jax.grad(total)(theta), [slope(total, theta, d) for d in np.eye(3)], 1e-7)


def marked(value, rows=4):
    x = X.copy()
    x[rows, 1] = value
    return x


@pytest.mark.parametrize("as_array", [np.asarray, jnp.asarray])
def test_incomplete_rows_are_dropped_first_and_counted(as_array):
    x = as_array(marked(np.nan, [4, 9]))
    with pytest.warns(evc.DataNotice, match="Dropped 2 incomplete rows of 200") as caught:
        close(evc.margins.rank(x), evc.margins.rank(np.delete(X, [4, 9], 0)))
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="2 of 200 rows are incomplete"):
        evc.margins.rank(x, incomplete="raise")


@pytest.mark.parametrize(
    ("x", "margins", "message"),
    [
        (marked(np.inf), "rank", "infinite values in column x2"),
        (marked(3.0, slice(None)), "rank", "x2 is constant"),
        (marked(np.nan, slice(None)), "rank", "Fewer than 2"),
        (X, "frechet", "outside the support"),
        (np.exp(X), "uniform", "outside the support"),
        (X, [stats.expon()] * 3, "outside the support"),
        (X, [stats.norm()] * 2, "one CDF per column"),
        (X, "weibull", "Unknown margins"),
        (X[:, :1], "rank", "p >= 2"),
        ([["a", "b"], ["c", "d"]], "rank", "numbers"),
    ],
)
def test_bad_data_names_its_cause(x, margins, message):
    with pytest.raises(ValueError, match=message):
        evc.fit(x, margins=margins)


def test_bad_data_becomes_nan_under_jit():
    rank = jax.jit(evc.margins.rank)
    for x in (marked(np.nan), marked(np.inf), marked(3.0, slice(None))):
        assert np.isnan(rank(x)).all()
    assert np.isnan(jax.jit(evc.margins.frechet)(X)).all()


@pytest.mark.parametrize("t", [-0.6, -0.0099, 0.0, 0.0099, 0.0101, 3.0])
def test_the_gevs_derivatives_in_its_shape_are_integrals(t):
    # log(1 + t) / t is the integral of 1 / (1 + t u) over [0, 1].
    u, weights = np.polynomial.legendre.leggauss(40)
    u, derivative = (u + 1) / 2, functools.partial(gev_log_y, -1.0)
    for order, factor in enumerate([1, -1, 2, -6]):
        close(
            derivative(-t),
            factor * (-1) ** order * weights @ (u**order / (1 + t * u) ** (order + 1)) / 2,
            1e-8,
        )
        derivative = jax.grad(derivative)


def test_the_gevs_cdf_is_scipys_and_smooth_in_the_shape():
    x = np.array([-np.inf, -900, -3, 0.5, 2, 30, np.inf, np.nan])
    for shape in (-0.4, 0.0, 0.3):
        found = evc.margins.GEV(1.0, 2.0, shape).cdf(x)
        np.testing.assert_allclose(found, stats.genextreme.cdf(x, -shape, 1, 2), atol=1e-14)
    slope = jax.grad(lambda shape: evc.margins.GEV(1.0, 2.0, shape).cdf(x[:-1]).sum())(0.0)
    below, above = (stats.genextreme.cdf(x[:-1], c, 1, 2).sum() for c in (1e-5, -1e-5))
    close(slope, (above - below) / 2e-5, 1e-8)
