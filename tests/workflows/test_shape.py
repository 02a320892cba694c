import jax
import literal
import numpy as np
import pytest
from helpers import KEY, close
from scipy.optimize import linprog

import jaxevc as evc
from jaxevc._workflows.shape import minorant_points

GRIDS = [(2, 30), (3, 8), (4, 4), (7, 2)]


@pytest.mark.slow_but_first
@pytest.mark.parametrize(("p", "resolution"), GRIDS)
def test_minorant_is_below_convex_and_greatest(p, resolution):
    w = np.asarray(evc.simplex_grid(p, resolution))
    for seed in range(3):
        values = np.random.default_rng(seed).uniform(w.max(1) - 0.2, 1)
        minorant = np.asarray(evc.convex_minorant(w, values))
        assert (minorant <= values).all()
        # By definition: the cheapest mixture of points that averages to each one. A function is
        # convex when no mixture undercuts it.
        for heights in (values, minorant):
            close(minorant, [linprog(heights, A_eq=w.T, b_eq=x).fun for x in w], 1e-9)


@pytest.mark.parametrize(("p", "resolution"), GRIDS)
def test_minorant_leaves_a_convex_input_unchanged(p, resolution):
    w = np.asarray(evc.simplex_grid(p, resolution))
    for values in (np.ones(len(w)), w.max(1), np.linalg.norm(w, 3, axis=1)):
        close(evc.convex_minorant(w, values), values, 1e-10)


def test_minorant_along_a_line_and_under_jit():
    w, values = evc.simplex_line([0, 0, 1], [0.5, 0.5, 0], 5), np.array([1, 0.6, 0.9, 0.8, 1])
    close(jax.jit(evc.convex_minorant)(w, values), [1, 0.6, 0.7, 0.8, 1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Above five variables")
@pytest.mark.parametrize("p", [3, 6])
def test_a_fits_minorant_is_convex_below_the_clipped_estimate_and_within_the_bounds(p):
    y, points = literal.dependent_sample(0, 30, p), literal.awkward_points(1, p, interior=94)

    def clipped(w):
        return np.clip(literal.estimate("pickands", y, w), w.max(1), 1)

    convex = evc.fit(1 / y, "pickands", "frechet", clip=False).convex_minorant(points)
    assert (convex.pickands(points) <= clipped(points) + 1e-9).all()
    support = np.vstack([minorant_points(p), points])
    heights = clipped(support)
    cheapest = [linprog(heights, A_eq=support.T, b_eq=x).fun for x in points[6:10]]
    close(convex.pickands(points)[6:10], cheapest, 1e-7)
    v, w = np.random.default_rng(0).dirichlet(np.ones(p), (2, len(points)))
    assert (
        2 * convex.pickands((v + w) / 2) <= convex.pickands(v) + convex.pickands(w) + 1e-12
    ).all()
    assert (convex.pickands(w) >= w.max(1) - 1e-15).all()


@pytest.mark.slow
@pytest.mark.parametrize("p", [2, 3, 6])
def test_projection_is_a_copula_close_to_the_estimate(p):
    fit = evc.fit(literal.dependent_sample(p, 200, p) ** -1, "cfg")
    copula, w = fit.project(), literal.awkward_points(0, p)
    atoms, masses = np.asarray(copula.atoms), np.asarray(copula.masses)
    assert isinstance(copula, evc.models.Spectral) and (masses > 0).all()
    close(masses @ atoms, 1, 1e-8)
    close(copula.pickands(w), (w[:, None] * atoms).max(-1) @ masses)
    close(copula.pickands(w), fit.pickands(w), 0.02)
    assert 0 < copula.distance < 0.01
    y = -np.log(copula.sample(KEY, 20_000))
    close(literal.estimate("cfg", y, w), copula.pickands(w), 0.01)


@pytest.mark.slow
def test_projection_lowers_the_error():
    model, w = evc.models.CyclicLogistic(6, 0.6, 0.3, 0), np.asarray(evc.simplex_grid(3, 13))
    samples, errors = np.asarray(model.sample(KEY, 50_000)).reshape(-1, 50, 3), []
    for fit in (evc.fit(x, "cfg") for x in samples[:20]):
        copula = fit.project()
        projected = (w[:, None] * np.asarray(copula.atoms)).max(-1) @ np.asarray(copula.masses)
        errors.append(np.array([projected, fit.pickands(w)]) - np.asarray(model.pickands(w)))
    projected, clipped = np.square(errors).mean((0, 2))
    assert projected < clipped


def test_corrections_refuse_to_be_traced(maxima):
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda fit: fit.project())(evc.fit(maxima))


@pytest.mark.slow
def test_the_minorant_says_where_it_is_not_to_be_trusted():
    with pytest.warns(evc.DataNotice, match=r"can be off.*project\(\)"):
        evc.fit(literal.dependent_sample(0, 30, 6) ** -1, "cfg").convex_minorant()
    with pytest.raises(ValueError, match=r"at most 70 variables.*project\(\)"):
        evc.fit(literal.dependent_sample(0, 30, 71), "cfg").convex_minorant()


@pytest.mark.slow
def test_a_projection_keeps_the_pairs_in_high_dimension():
    x = np.hstack([evc.models.Logistic(4.0).sample(jax.random.key(i), 1000) for i in range(50)])
    fit, couples = evc.fit(x, "cfg"), np.arange(100).reshape(50, 2)
    close(*(each.pairwise_extremal_coefficients(couples) for each in (fit.project(), fit)), 0.01)


def test_a_projection_names_a_pair_that_no_copula_can_keep():
    # Each pair is seen in its own rows: two are the same variable, and the third is independent.
    x = np.random.default_rng(0).gumbel(size=(900, 1)).repeat(3, 1)
    x[:300, 2], x[300:600, 0], x[600:, 1], x[600:, 2] = np.nan, np.nan, np.nan, x[:300, 0]
    with pytest.warns(evc.DataNotice) as notices:
        evc.fit(x, "cfg", incomplete="available").project()
    assert "The worst is x" in str(notices[-1].message)
