"""Standard errors from the closed form of the influence values."""

import jax
import literal
import numpy as np
import pytest
from helpers import EXAMPLES, KEY, along_simplex, close, gumbel_maxima, slope
from jax.sharding import NamedSharding, PartitionSpec

import jaxevc as evc
from jaxevc._kernels.schedules import forced_schedule

X, W = gumbel_maxima(0, 400, 3), np.random.default_rng(0).dirichlet([3, 3, 3], 20)
GRID, METHODS = (
    np.asarray(evc.simplex_grid(3, 6)),
    ["ols", "hall_tajvidi_hazen", "cfg", "hall_tajvidi"],
)


def stderr(x, w, method="cfg", **options):
    return evc.fit(x, method, clip=False, **options).stderr(w, variance="plug_in")


@pytest.mark.slow_but_first
@pytest.mark.parametrize("method", METHODS)
def test_it_is_the_literal_formula_and_zero_at_a_vertex(method):
    y = literal.ranked(X)
    expected = [literal.plug_in_stderr(getattr(literal, method), y, w) for w in W]
    found = stderr(X, np.vstack([W, np.eye(3)]), method)
    close(found[:-3] / np.array(expected), 1, 2e-3)
    close(found[-3:], 0, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("p", [3, 40])
def test_in_a_long_weighted_sample_it_is_near_the_empirical_one(method, p):
    x, weights = evc.models.Logistic(2.0, p).sample(KEY, 8000), 1.0 + np.arange(8000) % 3
    w = np.random.default_rng(1).dirichlet(np.full(p, 3.0), 9)
    fit = evc.fit(x, method, weights=weights)
    close(fit.stderr(w, variance="plug_in") / fit.stderr(w), 1, 0.05)
    close(np.array(fit.interval(w, variance="plug_in")), np.array(fit.interval(w)), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["stream", "sweep", "accelerator"])
def test_no_order_or_schedule_matters_where_ranks_tie(schedule):
    x = np.asarray(evc.models.Logistic(10.0, 3).sample(KEY, 200))
    expected = stderr(x, GRID)
    with forced_schedule(schedule):
        close(jax.jit(stderr)(x[::-1, [2, 0, 1]], GRID[:, [2, 0, 1]]), expected, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[:2])
def test_faces_gaps_absent_rows_and_float32(method):
    method = method.replace("ols", "cfg")  # which is the same on a face as on those columns alone
    edge, gaps = np.array([0.3, 0.7, 0]), np.where(np.arange(400)[:, None] < [30, 0, 90], np.nan, X)
    expected = stderr(X[30:, :2], edge[:2], method)
    close(stderr(gaps, edge, method, incomplete="available"), expected, 1e-9)
    close(stderr(X, edge, method, weights=np.arange(400) >= 30), expected, 1e-9)
    exact = stderr(X, GRID, method)
    with jax.enable_x64(False):
        close(stderr(X, GRID, method), exact, 1e-4)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("method", METHODS[:2])
def test_under_vmap_and_grad(method):
    halves = X.reshape(2, 200, 3)
    close(jax.vmap(lambda x: stderr(x, W, method))(halves)[1], stderr(halves[1], W, method), 1e-9)

    def total(w):
        return stderr(X, w, method).sum()

    gradient, direction = jax.grad(total)(np.vstack([W, GRID])), along_simplex(0, W.shape)
    assert np.isfinite(gradient).all()
    close((gradient[:20] * direction).sum(), slope(total, W, direction, 1e-8), 1e-5)


@pytest.mark.cpu
@pytest.mark.slow
@pytest.mark.versions
def test_a_sharded_grid():
    split = NamedSharding(jax.make_mesh((4,), ("d",)), PartitionSpec("d"))
    found = stderr(X, jax.device_put(W, split))
    close(found, stderr(X, W), 1e-9)
    assert found.sharding.spec == PartitionSpec("d")


def test_known_margins_have_one_variance():
    fit = evc.fit(X, "cfg", "gumbel")
    close(fit.stderr(W, variance="plug_in"), fit.stderr(W), 0)


def test_what_it_cannot_serve_is_refused_by_name():
    for fit, cause in (
        (evc.fit(X, groups=np.arange(400) // 9), "groups"),
        (evc.fit_tail(X), "a threshold"),
        (evc.fit(X, "madogram"), "madogram, but only ols"),
        (evc.fit(X, margins="gev"), "gev margins"),
    ):
        with pytest.raises(ValueError, match=f'{cause}.*Use "empirical"'):
            fit.interval(W, variance="plug_in")
    with pytest.raises(ValueError, match="Unknown variance"):
        evc.fit(X).stderr(W, variance="plugin")


@pytest.mark.slow
def test_the_command(run):
    path = EXAMPLES / "eustock_losses.csv"
    words = "--columns", "DAX,CAC", "--at", "0.3,0.7", "--no-checks", "--variance", "plug_in"
    assert "plug-in" in run("estimate", path, *words, "--out", "a.csv").out
    fit = evc.fit(evc.read_table(path, ["DAX", "CAC"]))
    limits = fit.interval([0.3, 0.7], variance="plug_in")
    close(np.loadtxt("a.csv", delimiter=",", skiprows=1)[-2:], limits, 1e-6)
