"""Weights, groups, covariates, gaps and soft ranks: each alone, and two at a time."""

import itertools

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from helpers import KEY, close, edge_middle, gumbel_maxima
from scipy import optimize, stats

import jaxevc as evc
from jaxevc._workflows.fit import inference

N = 90
X, TIME, GROUPS = gumbel_maxima(0, N, 3), np.linspace(1930, 2020, N), np.arange(N) // 3
W = np.array([[0.2, 0.3, 0.5], [0.6, 0, 0.4], [1, 0, 0]])
KEPT = np.random.default_rng(1).random(N) < 0.7
GAPS = np.where(np.random.default_rng(2).random(X.shape) < 0.15, np.nan, X)


def results(fit, w=W):
    return np.array([fit.pickands(w), *fit.interval(w)])


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("method", "margins"),
    [
        ("ols", "rank"),
        ("ols", "gumbel"),
        ("deheuvels", "rank"),
        ("madogram", "soft_rank"),
    ],
)
def test_weights_of_zero_and_one_give_the_subset(method, margins):
    x = np.where(KEPT[:, None], X.round(2), np.nan)
    weighted, subset = (
        evc.fit(x, method, margins, weights=1e-30 * KEPT),
        evc.fit(x[KEPT], method, margins),
    )
    close(results(weighted), results(subset), 1e-8)
    assert weighted.n == KEPT.sum() and weighted.y.shape == X.shape


@pytest.mark.slow
def test_unequal_records_under_vmap_and_grad():
    lengths = np.array([40, 90, 4])
    masks = np.arange(N) < lengths[:, None]

    def one(x, mask):
        fit = evc.fit(x, margins="soft_rank", weights=mask)
        return fit.pickands(W)[0], fit.band(KEY, W, draws=50)

    records = np.where(masks[..., None], X, np.nan)
    (a, band), gradient = jax.jit(jax.vmap(jax.value_and_grad(one, has_aux=True)))(records, masks)
    alone = evc.fit(X[:40])
    close(a[0], alone.pickands(W)[0])
    close(np.array(band)[:, 0], np.array(alone.band(KEY, W, draws=50)))
    assert np.isfinite(gradient[:2]).all() and gradient[0, :40].any() and not gradient[0, 40:].any()
    assert np.isnan(a[2])  # too few rows for OLS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "margins", "n"),
    [("ols", "rank", 300), ("cfg", "rank", 300), ("hall_tajvidi", "rank", 90)],
)
def test_the_fast_standard_errors_are_the_derivative_in_the_weights(method, margins, n):
    x, w = gumbel_maxima(1, n, 3).round(2), np.array([[1 / 3] * 3, [0.6, 0, 0.4]])
    derivative = jax.jit(
        jax.jacrev(lambda v: evc.fit(x, method, margins, weights=v, clip=False).pickands(w))
    )(np.ones(n))
    expected = np.linalg.norm(derivative, axis=1) * np.sqrt(n / (n - 1))
    close(evc.fit(x, method, margins, clip=False).stderr(w), expected, 1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -np.ones(N)}, "finite and >= 0"),
        ({"weights": np.full(N, np.inf)}, "finite and >= 0"),
        ({"weights": np.zeros(N)}, "All weights are zero"),
        ({"weights": np.ones(3)}, "one value per row"),
        ({"weights": np.arange(N) < 4}, "OLS needs more"),
        ({"groups": np.zeros(N)}, "one group"),
        ({"groups": np.where(KEPT, 1.0 * GROUPS, np.nan)}, "has no group"),
        ({"covariates": np.column_stack([np.ones(N), TIME])}, "intercept"),
        ({"covariates": np.column_stack([2 * TIME, TIME])}, "collinear"),
        ({"covariates": np.where(KEPT, TIME, np.nan)}, "must be finite"),
        ({"covariates": TIME, "margins": "gumbel"}, "cannot be combined with known margins"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        evc.fit(X, **options)


def test_bad_weights_become_nan_under_jit():
    estimate = jax.jit(lambda v: evc.fit(X, "cfg", weights=v).pickands(W))
    for weights in (np.zeros(N), np.append(-1, np.ones(N - 1)), np.append(np.inf, np.ones(N - 1))):
        assert np.isnan(estimate(weights)).all()


def test_groups_of_copies_count_once_and_few_groups_widen_the_limits():
    once = evc.fit(X[:8], "cfg", "gumbel", clip=False)
    thrice = evc.fit(
        np.tile(X[:8], (3, 1)), "cfg", "gumbel", clip=False, groups=list("abcdefgh") * 3
    )
    close(thrice.stderr(W), once.stderr(W))
    # At a vertex the upper limit shows the effective number of rows.
    close(stats.t(7).ppf(0.975) ** 2 / np.log(results(thrice)[2, 2]), 8, 1)
    (a, _, upper), wilson_term = results(thrice)[:, 0], np.log(results(thrice)[2, 2]) / 2
    margin = stats.t(7).ppf(0.975) * thrice.stderr(W)[0] / a
    close(np.log(upper / a), wilson_term + np.hypot(margin, wilson_term), 1e-8)


def test_covariates_rank_the_residuals_of_a_t4_fit():
    t = np.linspace(-1, 1, N)
    x = 1e3 + 4 * t[:, None] + np.exp(t[:, None] / 2) * X

    def residuals(column):
        def loss(b):
            return -stats.t.logpdf(column, 4, b[0] + b[1] * t, np.exp(b[2] + b[3] * t)).sum()

        b = optimize.minimize(loss, [1e3, 4, 0, 0.5]).x
        return (column - b[0] - b[1] * t) / np.exp(b[3] * t)

    close(evc.fit(x, covariates=TIME).y, literal.ranked(np.column_stack(list(map(residuals, x.T)))))


@pytest.mark.slow
def test_covariates_enter_the_gev_likelihood_and_its_influence():
    t = np.linspace(-1, 1, N)
    x = 4 * t[:, None] + np.exp(t[:, None] / 2) * X

    def loss(b):
        return -stats.genextreme.logpdf(
            x[:, 0], -b[4], b[0] + b[1] * t, np.exp(b[2] + b[3] * t)
        ).sum()

    def fitted(weights=None):
        return evc.fit(x, "cfg", "gev", covariates=TIME, weights=weights, clip=False)

    b, fit = optimize.minimize(loss, [0, 4, 0, 0.5, 0.01]).x, fitted()
    close(np.asarray(fit.gev.loc)[:, 0], b[0] + b[1] * t, 1e-4)
    close(np.log(fit.gev.scale)[:, 0], b[2] + b[3] * t, 1e-4)
    derivative = jax.jit(jax.grad(lambda v: fitted(v).pickands(W[0])))(np.ones(N))
    close(fit.stderr(W[0]), np.linalg.norm(derivative) * np.sqrt(N / (N - 1)), 1e-9)


def on_its_own(x, w, method="ols", **options):
    """The fit to the columns where w > 0, on their complete rows."""
    rows = ~np.isnan(x[:, w > 0]).any(1)
    options = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in options.items()}
    return results(evc.fit(x[rows][:, w > 0], method, **options), w[w > 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "margins"), [("ols", "rank"), ("madogram", "rank"), ("ols", "gumbel")]
)
def test_with_gaps_each_face_is_its_own_fit(method, margins):
    fit = evc.fit(GAPS.round(2), method, margins, incomplete="available")
    close(
        results(fit, W[:2]).T,
        [on_its_own(GAPS.round(2), w, method, margins=margins) for w in W[:2]],
        1e-10,
    )
    pairs = np.array([fit.pairwise_extremal_coefficients(), *fit.pairwise_extremal_intervals()])
    close(
        pairs[:, 2, 0],
        2 * on_its_own(GAPS.round(2), edge_middle(3, 0, 2), method, margins=margins),
        1e-10,
    )
    present = 1 - np.isnan(GAPS)
    np.testing.assert_array_equal(fit.pairwise_counts(), present.T @ present)


@pytest.mark.slow
def test_gaps_under_jit_and_in_probabilities():
    fit = evc.fit(GAPS, "cfg", incomplete="available")
    close(
        jax.jit(lambda x, w: evc.fit(x, "cfg", incomplete="available").pickands(w))(GAPS, W),
        fit.pickands(W),
    )
    theta = 2 * on_its_own(GAPS, edge_middle(3, 0, 2), "cfg")[0]
    close(fit.exceedance_probability(0.9, [0, 2], event="all"), 1 - 1.8 + 0.9**theta)


@pytest.mark.slow
def test_too_few_common_rows_give_nan_and_one_notice():
    x = X.copy()
    x[:45, 0] = x[45:, 1] = np.nan
    with pytest.raises(ValueError, match='incomplete="available"'):
        evc.fit(x)
    fit = evc.fit(x, incomplete="available")
    with pytest.warns(evc.DataNotice, match="Too few rows") as caught:
        theta = np.asarray(fit.pairwise_extremal_coefficients())
    assert len(caught) == 1 and np.argwhere(np.isnan(theta)).tolist() == [[0, 1], [1, 0]]
    with pytest.warns(evc.DataNotice, match="rests on the other faces"):
        close(fit.project().extremal_coefficient([0, 2]), theta[0, 2], 0.03)


def test_with_gaps_ols_takes_more_columns_than_rows():
    x, w = gumbel_maxima(3, 12, 40), np.array([edge_middle(40, 5, 39), np.full(40, 1 / 40)])
    a = np.asarray(jax.jit(evc.fit(x, incomplete="available", clip=False).pickands)(w))
    close(a[0], literal.ols(literal.ranked(x[:, [5, 39]]), np.full(2, 0.5)))
    assert np.isnan(a[1])


OPTIONS = {
    "weights": {"weights": KEPT * np.linspace(1, 2, N)},
    "groups": {"groups": GROUPS},
    "covariates": {"covariates": TIME},
    "gev": {"margins": "gev"},
}


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_with_gaps(option):
    fit = evc.fit(GAPS, "cfg", incomplete="available", **OPTIONS[option])
    _, _, (lower, upper) = inference(fit, W[1], 0.95)
    close([lower, upper], on_its_own(GAPS, W[1], "cfg", **OPTIONS[option])[1:], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "second"), list(itertools.combinations(OPTIONS, 2)))
def test_each_two_options_ignore_absent_rows(first, second):
    options = OPTIONS[first] | OPTIONS[second]
    weights = options.pop("weights", KEPT)
    subset = {k: v[KEPT] if isinstance(v, np.ndarray) else v for k, v in options.items()}
    close(
        np.array(
            evc.fit(np.where(KEPT[:, None], X, np.nan), "cfg", weights=weights, **options).interval(
                W
            )
        ),
        np.array(evc.fit(X[KEPT], "cfg", weights=weights[KEPT], **subset).interval(W)),
        1e-8,
    )


@pytest.mark.slow
def test_soft_ranks_estimate_the_true_derivative_and_ignore_the_margins():
    def theta(parameters, key):
        r, distortion = parameters
        x = evc.models.Logistic(r, 3).sample(key, 1000, "gumbel")
        return evc.fit(x + distortion * x**3, "cfg", "soft_rank").extremal_coefficient()

    gradients = jax.jit(jax.vmap(jax.grad(theta), (None, 0)))((2.0, 0.1), jax.random.split(KEY, 30))
    in_r, in_distortion = np.mean(gradients, 1)
    assert (
        in_r == pytest.approx(-np.sqrt(3) * np.log(3) / 4, rel=0.05) and abs(in_distortion) < 0.03
    )


def test_soft_ranks_have_the_values_of_ranks_and_stay_finite_in_float32():
    x = np.column_stack([np.maximum(X[:, 0].round(), 0), np.exp(12 * X[:, 1]), 1e-20 * X[:, 2]])
    with jax.enable_x64(False):
        y, pull_back = jax.vjp(evc.margins.soft_rank, jnp.asarray(x, "float32"))
        (gradient,) = pull_back(jnp.asarray(np.cos(X), "float32"))
    close(y, literal.ranked(x), 1e-6)
    assert np.isfinite(gradient).all() and np.asarray(gradient).any(0).all()


@pytest.mark.slow
def test_valid_calls_pass_debug_nans():
    with jax.debug_nans():
        fit = evc.fit(jnp.asarray(X), weights=KEPT)
        gradient = jax.grad(
            lambda x: evc.fit(x, "cfg", "soft_rank", weights=KEPT).pickands(W).sum()
        )(X)
        assert np.isfinite(results(fit)).all() and np.isfinite(gradient).all()
        assert np.isfinite(
            jax.vmap(lambda r: evc.models.Logistic(r, 3).pickands(W))(np.array([1.0, 2]))
        ).all()


def test_known_margins_that_the_data_contradict():
    with pytest.warns(evc.DataNotice, match="x2 plainly does not follow the standard gumbel law"):
        evc.fit(X + np.array([0, 5, 0]), margins="gumbel")


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.optimised
def test_covariates_in_a_float32_batch_of_one():
    """jaxlib 0.10.2 miscompiles such a batch of outer products, unless they are matrix products."""
    x, time = np.random.default_rng(0).gumbel(size=(1, 300, 3)), np.arange(300, dtype="float32")
    batched = jax.vmap(lambda x: evc.fit(x, margins="gev", covariates=time).gev.shape)
    expected = evc.fit(x[0], margins="gev", covariates=time).gev.shape
    close(batched(x.astype("float32"))[0], expected, 1e-4)
