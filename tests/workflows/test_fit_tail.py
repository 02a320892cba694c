import jax
import literal
import numpy as np
import pytest
from helpers import KEY, close, gumbel_maxima, numbers_in, reference_cases, slope
from matplotlib.figure import Figure
from scipy import stats

import jaxevc as evc

N = 1500
X, W = gumbel_maxima(0, N, 3), literal.awkward_points(0, 3)
GROUPS = np.arange(N) // 50


@pytest.mark.parametrize("case", reference_cases("stdf"), ids=lambda case: case["data"])
def test_the_empirical_estimate_is_tail_dep_funs(case):
    x = stats.rankdata(case["x"], "ordinal", axis=0)
    points, k = case["call"].split("rbind(")[1].split("), 1, f")[0], numbers_in(case["call"])[-1]
    points = np.reshape(numbers_in(points), (-1, x.shape[1]))
    is_scaled = points.max(1) == 1
    tail = evc.fit_tail(x, 1 - k / len(x), "empirical", clip=False)
    close(tail.stdf(points[is_scaled]), np.array(case["value"])[is_scaled])


@pytest.mark.parametrize("case", reference_cases("chiplot"), ids=lambda case: case["data"])
def test_chi_bar_is_evds(case):
    estimate, lower, upper = evc.diagnostics.chi_bar(case["x"], case["value"]["quantile"])
    close(np.column_stack([lower, estimate, upper]), case["value"]["chibar"], 1e-10)


@pytest.mark.parametrize("u", [0.95, 0.5, 1e-6])
def test_the_censored_estimate_is_the_literal_one(u):
    y = literal.ranked(X.round(2))
    close(
        evc.fit_tail(X.round(2), u, clip=False).pickands(W),
        [literal.censored(y, w, u) for w in W],
        1e-11,
    )


def test_it_is_exact_where_it_should_be_and_tends_to_cfg():
    close(evc.fit_tail(X, 0.95, clip=False).pickands(W[:2]), 1)
    close(evc.fit_tail(X[:, [0, 0, 0]], 0.95, clip=False).pickands(W), W.max(1))
    close(
        evc.fit_tail(X, 1e-12, clip=False).pickands(W),
        literal.estimate("cfg", literal.ranked(X), W),
        1e-10,
    )


def test_values_below_the_threshold_do_not_enter():
    dry = np.maximum(X, np.quantile(X, 0.6, axis=0))
    close(
        np.array(evc.fit_tail(dry, 0.95).interval(W)), np.array(evc.fit_tail(X, 0.95).interval(W))
    )
    with pytest.warns(evc.DataNotice, match="--threshold 0.6"):
        evc.fit(dry)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["censored", "empirical"])
def test_keeping_only_the_rows_that_exceed_changes_nothing(method):
    def results(weights):
        tail = evc.fit_tail(
            X, 0.95, method, weights=weights, groups=GROUPS if method == "censored" else None
        )
        return (tail.stderr(W), tail.interval(W)), len(tail._checked().y)

    weights = np.linspace(1, 2, N)
    (few, kept), (every, all_rows) = results(weights), jax.jit(results)(weights)
    assert kept < N / 4 and all_rows == N
    close(np.array(jax.tree.leaves(few)), np.array(jax.tree.leaves(every)), 1e-11)


@pytest.mark.slow
def test_pairs_gaps_and_projection():
    tail = evc.fit_tail(X, 0.95)
    close(tail.pairwise_extremal_coefficients()[0, 2], tail.extremal_coefficient([0, 2]))
    close(
        np.array(tail.pairwise_extremal_intervals())[:, 0, 2],
        np.array(tail.extremal_coefficient_interval([0, 2])),
    )
    close(tail.project().extremal_coefficient(), tail.extremal_coefficient(), 0.03)
    assert (tail.n, tail.y.shape, float(tail.threshold)) == (N, X.shape, 0.95)
    gaps = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    alone = evc.fit_tail(gaps[~np.isnan(gaps[:, :2]).any(1), :2], 0.95)
    available = evc.fit_tail(gaps, 0.95, incomplete="available")
    close(np.array(available.interval([0.3, 0.7, 0])), np.array(alone.interval([0.3, 0.7])), 1e-10)


@pytest.mark.slow
def test_standard_errors_and_gradients_over_samples():
    def one(key):
        def theta(r, method):
            tail = evc.fit_tail(
                evc.models.Logistic(r).sample(key, 2000), 0.95, method, "soft_rank", clip=False
            )
            return tail.pickands([0.5, 0.5]), tail.stderr([0.5, 0.5])

        return theta(2.0, "empirical"), jax.value_and_grad(theta, has_aux=True)(2.0, "censored")

    empirical, (censored, in_r) = jax.jit(jax.vmap(one))(jax.random.split(KEY, 200))
    for estimates, errors in np.array([empirical, censored]):
        assert np.mean(errors) == pytest.approx(np.std(estimates), rel=0.15)
    assert float(in_r.mean()) == pytest.approx(-(2**-0.5) * np.log(2) / 4, rel=0.1)


@pytest.mark.slow
def test_in_monte_carlo():
    model = evc.models.Logistic(2.0, 3)
    result = evc.monte_carlo(KEY, model, W[4], 400, 3, "censored", threshold=0.9)
    samples = (np.asarray(model.sample(jax.random.fold_in(KEY, i), 400)) for i in range(3))
    estimates = [literal.censored(literal.ranked(x), W[4], 0.9) for x in samples]
    close(result.bias["censored"] + result.truth, np.mean(estimates), 1e-10)


@pytest.mark.slow
def test_a_bad_threshold_names_one_that_works():
    dry = np.maximum(X, np.quantile(X, 0.6, axis=0))
    for x, u, problem in ((X, 0.999, "at least 10"), (dry, 0.5, "large group of ties")):
        with pytest.raises(ValueError, match=problem) as caught:
            evc.fit_tail(x, u)
        assert evc.fit_tail(x, numbers_in(str(caught.value))[-1]).n == N
    assert np.isnan(jax.jit(lambda x: evc.fit_tail(x, 0.5).pickands(W[4]))(dry))
    with pytest.raises(ValueError, match="margins must be"):
        evc.fit_tail(X, 0.9, margins="gev")


@pytest.mark.slow
def test_the_stability_plot_shows_the_estimates():
    by_threshold, by_block, chi_bar = evc.plot.stability(X[:, :2], Figure().subplots(1, 3))
    periods, theta = by_threshold.lines[0].get_data()
    close(
        theta[5],
        2 * literal.censored(literal.ranked(X[:, :2]), np.full(2, 0.5), 1 - 1 / periods[5]),
        1e-10,
    )
    lengths, theta = by_block.lines[0].get_data()
    maxima = X[: N // lengths[3] * lengths[3], :2].reshape(-1, lengths[3], 2).max(1)
    close(theta[3], 2 * literal.cfg(literal.ranked(maxima), np.full(2, 0.5)), 1e-10)
    assert len(chi_bar.lines[0].get_ydata()) == len(periods)


@pytest.mark.slow
def test_a_tail_fit_holds_its_sample_once():
    tail, other = evc.fit_tail(X), evc.fit_tail(gumbel_maxima(1, N, 3))
    both = jax.tree.map(lambda *x: np.stack(x), tail, other)
    close(jax.vmap(lambda fit: fit.pickands(W))(both), [tail.pickands(W), other.pickands(W)])
    y, direction = np.asarray(tail.y), np.random.default_rng(0).normal(size=X.shape) * tail.y
    w = np.array([0.21, 0.33, 0.46])
    in_y = jax.grad(lambda fit: fit.pickands(w))(tail).y
    close(
        (in_y * direction).sum(),
        slope(lambda y: literal.censored(y, w, 0.95), y, np.asarray(direction)),
        1e-6,
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["censored", "empirical"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_ordering_only_the_top_rows_changes_nothing(method, dtype):
    x, is_used = np.maximum(X.round(2), 0.5).astype(dtype), np.arange(N) % 7 > 0

    def results(x, weights):
        tail = evc.fit_tail(
            x,
            0.9,
            method,
            weights=weights,
            groups=GROUPS[: len(x)] if weights is not None else GROUPS[is_used],
        )
        return tail.pickands(W.astype(dtype)), *tail.interval(W.astype(dtype))

    close(np.array(jax.jit(results)(x, is_used)), np.array(results(x[is_used], None)), 2e-5)


def test_chi_bar_averages_the_joint_exceedances_over_the_pairs():
    exceeds = stats.rankdata(X, axis=0) / (N + 1) > 0.9
    share = np.mean([exceeds[:, j] & exceeds[:, k] for j, k in ((0, 1), (0, 2), (1, 2))])
    close(evc.diagnostics.chi_bar(X, 0.9).estimate, 2 * np.log(0.1) / np.log(share) - 1)
