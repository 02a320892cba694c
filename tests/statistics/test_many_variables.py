"""Hall-Tajvidi at Hazen's position, the notice that names it, and the F-madogram."""

import jax
import literal
import numpy as np
import pytest
import xarray
from helpers import KEY, close, gumbel_maxima, slope, write

import jaxevc as evc
from jaxevc._base.notices import held_notices
from jaxevc.models import Logistic

HAZEN = "hall_tajvidi_hazen"
X, W = gumbel_maxima(0, 90, 3), literal.awkward_points(0, 3)
INDEPENDENT = np.random.default_rng(0).gumbel(size=(50, 10))


@pytest.mark.parametrize("method", [HAZEN, "f_madogram"])
def test_it_is_the_literal_formula(method):
    y = literal.ranked(X.round(1))
    close(getattr(evc.estimators, method)(y, W), [getattr(literal, method)(y, w) for w in W])


@pytest.mark.slow
def test_the_f_madogram_of_a_pair_is_the_textbooks():
    u = np.exp(-literal.ranked(X))
    v = abs(u[:, :, None] - u[:, None]).mean(0) / 2
    close(evc.fit(X, "f_madogram").pairwise_extremal_coefficients(), (1 + 2 * v) / (1 - 2 * v))


def test_it_takes_only_ranks():
    for call in (
        lambda: evc.fit(X, HAZEN, "gumbel"),
        lambda: evc.fit_risk(X, method=HAZEN),
        lambda: evc.estimators.hall_tajvidi_hazen(np.exp(-2 * X), W),
        lambda: evc.monte_carlo(KEY, Logistic(2.0, 3), W, 50, 9, HAZEN),
    ):
        with pytest.raises(ValueError, match=r"use hall_tajvidi\."):
            call()


@pytest.mark.slow
def test_n_is_that_of_the_rows_in_use_and_pairs_are_edges():
    expected = evc.fit(X[20:, :2], HAZEN)
    gaps = np.where(np.arange(90)[:, None] < [20, 0, 50], np.nan, X)
    for fit in (
        evc.fit(X, HAZEN, weights=3.0 * (np.arange(90) >= 20)),
        evc.fit(gaps, HAZEN, incomplete="available"),
    ):
        close(fit.interval([0.3, 0.7, 0]), expected.interval([0.3, 0.7]), 1e-9)
        close(fit.pairwise_extremal_coefficients()[0, 1], expected.extremal_coefficient(), 1e-9)
        limits = np.array(fit.pairwise_extremal_intervals())[:, 0, 1]
        close(limits, expected.extremal_coefficient_interval(), 1e-9)


@pytest.mark.slow
def test_its_gradients_in_the_weights_and_through_soft_ranks():
    def of_weights(weights):
        return evc.fit(X, HAZEN, weights=weights).extremal_coefficient()

    def of_r(r):
        return evc.fit(Logistic(r, 3).sample(KEY, 4000), HAZEN, "soft_rank").extremal_coefficient()

    weights, direction = 1 + np.random.default_rng(0).random((2, 90))
    close(jax.grad(of_weights)(weights) @ direction, slope(of_weights, weights, direction), 1e-7)
    close(jax.grad(of_r)(2.0), -(3**0.5) * np.log(3) / 4, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "r", "most_bias"), [(10, 1.3, 0.05), (100, 1.0, 0.3), (100, 1.3, 0.1)]
)
def test_it_has_little_bias_and_its_intervals_cover(p, r, most_bias):
    def one(x):
        fit = evc.fit(x, HAZEN)
        return fit.extremal_coefficient(), *fit.extremal_coefficient_interval()

    samples = Logistic(r, p).sample(KEY, 300 * 50).reshape(300, 50, p)
    value, lower, upper = np.array(jax.jit(jax.vmap(one))(samples)) / p ** (1 / r)
    assert abs(value.mean() - 1) < most_bias
    assert np.mean((lower <= 1) & (upper >= 1 - 1e-9)) >= 0.92


def test_a_coefficient_that_is_likely_too_low_gets_a_notice():
    fit = evc.fit(INDEPENDENT, "cfg")
    with pytest.warns(evc.DataNotice, match=f"50 rows is likely over 10% too low.*{HAZEN}"):
        fit.extremal_coefficient()
    with held_notices() as notices:
        fit.extremal_coefficient([0, 1, 2])
        evc.fit(INDEPENDENT, "cfg", "gumbel").extremal_coefficient()
        evc.fit(INDEPENDENT + 9 * INDEPENDENT[:, :1], "cfg").extremal_coefficient()
    assert not notices


@pytest.mark.slow
def test_so_do_the_command_and_a_map_once(run):
    assert (
        run("estimate", write(INDEPENDENT), "--no-checks", "--out", "a.csv").err.count(HAZEN) == 1
    )
    assert not run("estimate", "x.csv", "--no-checks", "--method", HAZEN).err
    grid = xarray.Dataset(
        {f"v{j}": (("cell", "time"), x[None]) for j, x in enumerate(INDEPENDENT.T)}
    )
    with pytest.warns(evc.DataNotice, match=HAZEN):
        evc.fit_map(grid)
    close(evc.fit_map(grid, HAZEN).coefficient, evc.fit(INDEPENDENT, HAZEN).extremal_coefficient())
