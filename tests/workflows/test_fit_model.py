import itertools

import jax
import literal
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, KEY, close, numbers_in, reference_cases, slope
from scipy import optimize, stats

import jaxevc as evc
from jaxevc.models import (
    AsymmetricLogistic,
    BrownResnick,
    ExtremalT,
    HuslerReiss,
    Logistic,
    NegativeLogistic,
    Spectral,
)

APART = 1 - np.eye(2)
# For each of R's families: the model from R's parameter, the way back, and a poor start.
FAMILIES = {
    "gumbel": (lambda r, dim=2: Logistic(r, int(dim)), lambda m: m.r, 30.0),
    "galambos": (NegativeLogistic, lambda m: m.r, 0.01),
    "huslerReiss": (
        lambda a: HuslerReiss(4 / a**2 * APART),
        lambda m: 2 / m.variogram[0, 1] ** 0.5,
        0.05,
    ),
    "tev": (lambda rho, df=4.0: ExtremalT(rho, df), lambda m: m.correlation[0, 1], -0.9),
}
SITES = np.array([[0, 0], [1, 0], [0, 2], [3, 1.0]])


def model_in(call):
    family = next(name for name in FAMILIES if f"{name}Copula" in call)
    return FAMILIES[family][0](*numbers_in(call.split("Copula(")[-1].split(")")[0]))


def test_densities_and_the_extremal_t_match_r():
    for case in reference_cases("density"):
        model, points = model_in(case["call"]), case["call"].split("rbind(")[1].rsplit("),", 1)[0]
        u = np.reshape(numbers_in(points.replace("rep(.5,5)", ".5," * 5)), (-1, model.dim))
        np.testing.assert_allclose(np.exp(model.log_density(u)), case["value"], rtol=1e-9)
    for case in reference_cases("pickands"):
        t = np.array(numbers_in(case["call"])[2:])
        close(model_in(case["call"]).pickands(np.column_stack([t, 1 - t])), case["value"], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [Logistic(1.7), NegativeLogistic(0.8), HuslerReiss(APART), ExtremalT(0.4, 2.5)],
    ids=repr,
)
def test_each_closed_form_is_the_derivative_of_a(model):
    u = np.array([[0.5, 0.5], [0.1, 0.8], [0.99, 0.9]])
    density = jax.jit(jax.vmap(jax.hessian(model.cdf)))(u)[:, 0, 1]
    expected = np.log(density)
    close(model.log_density(u), expected, 1e-10)


@pytest.mark.slow_but_first
@pytest.mark.filterwarnings("ignore:Heavy ties")
@pytest.mark.parametrize("family", FAMILIES)
def test_estimates_match_r_from_a_poor_start(family):
    build, parameter, start = FAMILIES[family]
    cases = [
        x
        for x in reference_cases("fit_tight")
        if f"{family}Copula" in x["call"] and x["x"].shape[1] == 2
    ]
    assert len(cases) == 4
    for case in cases:
        # Padded to one length, so that one program serves.
        x, weights = np.resize(case["x"], (200, 2)), np.arange(200) < len(case["x"])
        result = evc.fit_model(x, build(start), fixed=("df",) * (family == "tev"), weights=weights)
        close([parameter(result.model), result.log_likelihood], list(case["value"].values()), 1e-6)
        if family == "gumbel" and case["data"] == "gumbel2":  # the right family
            assert 0.5 < result.criterion / 2 + result.log_likelihood < 1.5  # about AIC's 1


def pairwise_loss(x, log_density):
    total = 0
    for j, k in itertools.combinations(range(x.shape[1]), 2):
        pair = x[:, [j, k]][~np.isnan(x[:, [j, k]]).any(1)]
        total -= log_density(j, k, *literal.ranked(pair).T).sum()
    return total


@pytest.mark.slow
def test_brown_resnick_with_gaps_maximises_the_literal_pairwise_likelihood():
    x = np.array(BrownResnick(SITES, 2.0, 1.2).sample(KEY, 80))
    x[np.random.default_rng(0).random(x.shape) < 0.1] = np.nan

    def loss(parameters):
        def log_density(j, k, y1, y2):
            a = np.sqrt(2 * (np.linalg.norm(SITES[j] - SITES[k]) / parameters[0]) ** parameters[1])
            z1, z2 = a / 2 + np.log(y1 / y2) / a, a / 2 - np.log(y1 / y2) / a
            factor = stats.norm.cdf(z1) * stats.norm.cdf(z2) + stats.norm.pdf(z1) / (a * y2)
            return y1 * stats.norm.sf(z1) + y2 * stats.norm.sf(z2) + np.log(factor)

        return pairwise_loss(x, log_density)

    best = optimize.minimize(loss, [2, 1.2])
    result = evc.fit_model(
        x, BrownResnick(SITES, 500.0, 0.1), incomplete="available", groups=np.arange(80) // 2
    )
    close(
        [result.model.range, result.model.smoothness, result.log_likelihood],
        [*best.x, -best.fun],
        1e-4,
    )
    assert 0.1 < result.stderr.range < 1 and not np.asarray(result.stderr.sites).any()


@pytest.mark.slow
@pytest.mark.optimised
def test_standard_errors_allow_for_ranks_and_overlap_and_are_nan_on_the_boundary():
    samples = np.array(Logistic(2.0, 4).sample(KEY, 300 * 150)).reshape(300, 150, 4)
    samples[0] = np.column_stack(
        [samples[0, :, 0], -samples[0, :, 0], *np.random.default_rng(0).random((2, 150))]
    )
    results = jax.jit(jax.vmap(lambda x: evc.fit_model(x, Logistic(1.5, 4))))(samples)
    r, errors = np.asarray(results.model.r), np.asarray(results.stderr.r)
    assert np.isnan(errors[0]) and abs(r[0] - 1) < 1e-5 and abs(results.criterion[0]) < 1e-3
    assert errors[1:].mean() == pytest.approx(r[1:].std(), rel=0.12)
    # Six overlapping pairs count for far more than AIC's one parameter.
    assert np.mean((results.criterion / 2 + results.log_likelihood)[1:]) > 2


@pytest.mark.slow
def test_standard_errors_do_not_depend_on_the_order_of_the_rows():
    x = np.asarray(Logistic(2.0, 3).sample(KEY, 61))
    first, second = (evc.fit_model(rows, Logistic(1.5, 3)) for rows in (x, x[np.argsort(x[:, 0])]))
    close(first.stderr.r, second.stderr.r, 1e-8)


@pytest.mark.slow
@pytest.mark.optimised
def test_degrees_of_freedom_that_run_off_are_no_estimate(many_runs):
    floods = evc.read_table(EXAMPLES / "fox.csv")  # fitted best by the Husler-Reiss limit
    with pytest.warns(evc.DataNotice, match="on the boundary of .*df"):
        result = evc.fit_model(floods, ExtremalT(0.5, 4.0))
    assert result.model.df > 1000 and np.isnan(result.stderr.df)
    close(result.log_likelihood, evc.fit_model(floods, HuslerReiss(APART)).log_likelihood, 0.01)
    # This one levels off at a few hundred degrees of freedom, well short of the last.
    x = np.asarray(ExtremalT(0.9, 10.0).sample(KEY, 4000))[2900:3000]
    with pytest.warns(evc.DataNotice, match="on the boundary of .*df"):
        assert 100 < evc.fit_model(x, ExtremalT(0.7, 4.0)).model.df < 1200


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore:The likelihood")
def test_husler_reiss_fits_every_small_sample_of_eight_sites_in_float32(many_runs):
    with jax.enable_x64(False):
        truth = BrownResnick(np.random.default_rng(0).random((8, 2)), 1.0, 1.5)
        samples, on_boundary = np.asarray(truth.sample(KEY, 12 * 45)).reshape(12, 45, 8), 0
        for x in samples:
            result = evc.fit_model(x, HuslerReiss(1 - np.eye(8)))
            held = evc.fit_model(x, truth, fixed=("range", "smoothness"))
            assert result.log_likelihood > held.log_likelihood
            close(
                result.model.pairwise_extremal_coefficients(),
                truth.pairwise_extremal_coefficients(),
                0.3,
            )
            on_boundary += np.isnan(result.stderr.variogram[0, 1])
    assert 0 < on_boundary < 12


@pytest.mark.slow
def test_a_parameter_on_the_boundary_leaves_the_others_as_if_it_were_held():
    x = Logistic(2.0, 4).sample(KEY, 128)  # distance does not matter
    x = np.column_stack(
        [x[:, 0], x[:, 0] + x[:, 1] / 50, np.random.default_rng(0).random((128, 2))]
    )
    with pytest.warns(evc.DataNotice, match="boundary of smoothness"):
        result = evc.fit_model(x, BrownResnick(SITES))
    held = evc.fit_model(x, BrownResnick(SITES, 1.0, 2.0), fixed="smoothness")
    close([result.model.range, result.stderr.range], [held.model.range, held.stderr.range], 1e-4)
    assert np.isnan(result.stderr.smoothness) and not np.asarray(result.stderr.sites).any()


@pytest.mark.slow
def test_a_named_model_meets_the_columns_by_name():
    truth = BrownResnick(SITES, 2.0, 1.2, names="abcd")
    frame = pd.DataFrame(np.asarray(truth.sample(KEY, 100)), columns=list("abcd"))
    first, second = (evc.fit_model(x, truth) for x in (frame, frame[list("dbac")]))
    assert second.model.names == tuple("abcd")
    close(second.model.range, first.model.range, 1e-9)
    with pytest.raises(ValueError, match="same names"):
        evc.fit_model(frame.set_axis(list("bacz"), axis=1), truth)
    with pytest.warns(evc.DataNotice, match="by position"):
        close(evc.fit_model(frame.add_prefix("gauge "), truth).model.range, first.model.range)


@pytest.mark.slow
def test_the_estimate_is_differentiable_in_the_data():
    x = np.asarray(Logistic(2.0).sample(KEY, 60, "gumbel"))
    r = jax.jit(jax.value_and_grad(lambda x: evc.fit_model(x, Logistic(1.5), "gumbel").model.r))
    close(np.vdot(r(x)[1], np.cos(x)), slope(lambda x: r(x)[0], x, np.cos(x), 1e-5), 1e-4)


@pytest.mark.slow
def test_a_model_with_only_an_a_is_fitted_and_bad_fits_say_why():
    truth = AsymmetricLogistic([(0, 1)], [(0.4, 0.8)], 3.0)
    result = evc.fit_model(truth.sample(KEY, 1000), AsymmetricLogistic([(0, 1)], [(1.0, 1.0)], 1.0))
    for estimate, error, value in zip(
        *map(jax.tree.leaves, (result.model, result.stderr, truth)), strict=True
    ):
        assert (abs(estimate - value) < 3 * error).all() and (error < 0.5).all()
    x = np.resize(np.asarray(truth.sample(KEY, 200)), (200, 2))
    weights = np.ones(200)
    for data in (x * [1, -1], x[:, [0, 0]]):
        with pytest.warns(evc.DataNotice, match="on the boundary of r"):
            assert np.isnan(evc.fit_model(data, Logistic(2.0), weights=weights).stderr.r)
    with pytest.raises(ValueError, match="cannot identify"):
        evc.fit_model(x, BrownResnick(SITES[:2]))
    with pytest.raises(ValueError, match="no density"):
        evc.fit_model(x, Spectral(np.eye(2), [1, 1]))
    for name in ("df", "sites"):
        with pytest.raises(ValueError, match=f"no parameter '{name}'"):
            evc.fit_model(x, Logistic(2.0), fixed=(name,))
    with pytest.raises(ValueError, match="dimension 3"):
        evc.fit_model(x, Logistic(2.0, 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        ExtremalT(-0.3, 2.0),
        ExtremalT([[1, 0.7, 0.2], [0.7, 1, 0.5], [0.2, 0.5, 1]], 3.0),
        ExtremalT(0.4 * np.eye(4) + 0.6, 0.7),
        BrownResnick(SITES, 2.0, 2.0),
    ],
    ids=repr,
)
def test_the_new_samplers_follow_their_own_a(model):
    y, w = -np.log(model.sample(KEY, 20_000)), literal.awkward_points(0, model.dim, 2)
    close(
        model.pickands(w) * np.array([literal.xi(y, x).mean() for x in w]), 1, 4 / np.sqrt(20_000)
    )


@pytest.mark.slow
def test_a_face_of_the_integrated_extremal_t_is_the_closed_form():
    for dim, tolerance in ((3, 1e-7), (4, 1e-4)):
        w = np.append([0.3, 0.7], np.zeros(dim - 2))
        whole = jax.jit(ExtremalT(0.5 * np.eye(dim) + 0.5, 1.5).pickands)(w)
        close(whole, ExtremalT(0.5, 1.5).pickands(w[:2]), tolerance)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ExtremalT(1.2, 4.0), "between -1 and 1"),
        (lambda: ExtremalT(0.5, 0.0), "df > 0"),
        (lambda: BrownResnick(SITES, 1.0, 2.5), "smoothness > 0 and <= 2"),
        (lambda: BrownResnick(SITES[[0, 1, 0]]), "no two sites coincide"),
        (lambda: HuslerReiss(1 - np.eye(3)).log_density([0.5] * 3), "only for p = 2"),
        (lambda: Logistic(2.0).log_density([0.5, 1]), "strictly between"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.slow
def test_the_standard_error_of_many_pairs_holds_the_bias_of_ranks():
    # With weak dependence and few rows, that bias is as large as the spread.
    samples = Logistic(1.2, 12).sample(KEY, 150 * 25).reshape(150, 25, 12)
    results = jax.jit(jax.vmap(lambda x: evc.fit_model(x, Logistic(1.5, 12))))(samples)
    r, errors = np.asarray(results.model.r), np.asarray(results.stderr.r)
    # Without its square, the standard error is 0.82 of the root mean squared error.
    assert np.sqrt(np.nanmean(errors**2) / np.mean((r - 1.2) ** 2)) > 0.86
