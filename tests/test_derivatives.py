"""Everything that the manual calls differentiable, against finite differences and closed forms."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import KEY, close, gumbel_maxima
from jax.flatten_util import ravel_pytree
from scipy import optimize, special, stats

import jaxevc as evc
from jaxevc._base.notices import held_notices
from jaxevc.models import (
    AsymmetricLogistic,
    BrownResnick,
    CyclicLogistic,
    ExtremalT,
    HuslerReiss,
    Logistic,
    NegativeLogistic,
    Spectral,
)

slow = pytest.mark.slow
APART = 1 - np.eye(3)
FAMILIES = {
    "logistic": lambda: Logistic(2.0, 3),
    "asymmetric": lambda: AsymmetricLogistic(
        [(0, 1), (0, 1, 2)], [(0.5, 0.2), (0.3, 0.6, 0.8)], [2.0, 3.0]
    ),
    "cyclic": lambda: CyclicLogistic(3.0, 0.5, 0.2, 0.2),
    "negative pair": lambda: NegativeLogistic(1.0),
    "negative": lambda: NegativeLogistic(1.5, 3),
    "husler-reiss pair": lambda: HuslerReiss(APART[1:, 1:]),
    "husler-reiss": lambda: HuslerReiss(APART * [[1, 1, 1.5], [1, 1, 2], [1.5, 2, 1]]),
    "brown-resnick": lambda: BrownResnick([[0.0, 0], [1, 0], [0, 2]], 1.5, 1.2),
    "t pair": lambda: ExtremalT(0.5, 0.8),
    "t": lambda: ExtremalT(1 - APART / 2, 1.0),
    "spectral": lambda: Spectral(
        [[0.8, 0.2, 0], [0, 0.8, 0.2], [0.25, 0, 0.75], [0, 0, 1]], [1, 1, 0.8, 0.2]
    ),
}
EACH_FAMILY = [
    pytest.param(x, marks=[slow] * (x not in ("logistic", "spectral"))) for x in FAMILIES
]
X, W = gumbel_maxima(0, 40, 3), np.array([0.21, 0.33, 0.46])
Y, LONG = np.exp(-X), gumbel_maxima(1, 400, 2)
ROWS = 1 + np.arange(40) % 3 / 2


def known(x, *arguments, **options):
    return evc.fit(x, *arguments, **{"margins": "gumbel", "clip": False} | options)


def of_a(dependence):
    u = jnp.exp(-W[: dependence.dim])
    chances = [dependence.exceedance_probability(u, event=x) for x in ("any", "all")]
    return (
        dependence.stdf(u),
        dependence.cdf(u),
        dependence.pairwise_extremal_coefficients(),
        chances,
    )


def of_risk(risk):
    return (
        risk.return_level(30.0).value,
        risk.probability(jnp.array([2.0, 2.5]), [0, 1]).value,
        risk.margins,
    )


# Each is a function, and where it is differentiated.
CALLS = {
    **{
        name: (lambda v, name=name: getattr(evc.estimators, name)(v[0], v[1] / v[1].sum()), (Y, W))
        for name in (
            "ols",
            "cfg",
            "zwp",
            "naive",
            "pickands",
            "deheuvels",
            "hall_tajvidi",
            "madogram",
            "f_madogram",
            "ols_regression",
        )
    },
    "margins": (
        lambda x: (
            evc.margins.gumbel(x),
            evc.margins.frechet(jnp.exp(x)),
            evc.margins.uniform(jax.nn.sigmoid(x)),
            evc.margins.from_cdfs(x, jax.nn.sigmoid),
        ),
        X,
    ),
    "gev": (lambda x: (evc.margins.gev(x), evc.margins.fit_gev(x)), X),
    "gev density": (lambda v: evc.margins.GEV(*v).log_density(X), (0.1, 1.2, 0.1)),
    "from A": (lambda x: of_a(known(x, "cfg")), X),
    "limits": (lambda x: (known(x).stderr(W), known(x).interval(W)), X),
    "row weights": (lambda v: evc.fit(X, weights=v, clip=False).pickands(W), ROWS),
    "threshold": (lambda w: evc.fit_tail(LONG, 0.9, clip=False).pickands(w / w.sum()), W[:2]),
    "theory": (
        lambda r: (
            evc.theory.cfg_variance(m := Logistic(r, 3), W),
            evc.theory.optimal_weights(m, W),
            evc.theory.sigma(m),
        ),
        2.0,
    ),
    "model fit": (lambda x: evc.fit_model(x, Logistic(2.0, 3), "gumbel").model.r, X),
    "risk": (lambda x: of_risk(evc.fit_risk(x)), X),
    "risk's arguments": (
        lambda v: (
            lambda r: (
                r.return_level(v[0]).value,
                r.probability(v[1]).value,
                r.return_curve(v[0]).value[50],
            )
        )(evc.fit_risk(LONG, 0.9)),
        (200.0, np.array([4.0, 4.5])),
    ),
}


def flat(function):
    return lambda *x: ravel_pytree(function(*x))[0]


def check(function, at, tolerance=1e-5):
    """Forward and reverse mode against differences in float64, and float32 against those."""

    def along(dtype):
        start, restore = ravel_pytree(jax.tree.map(dtype, at))
        direction = start * np.random.default_rng(0).normal(size=len(start)).astype(dtype)
        return lambda t: flat(function)(restore(start + t * direction))

    def in_float64():
        run = jax.jit(along(np.float64))
        expected = np.asarray(run(1e-6) - run(-1e-6)) / 2e-6
        size, mix = abs(expected).max(), np.random.default_rng(1).normal(size=len(expected))
        modes = jax.jit(lambda t: (jax.jacfwd(run)(t), jax.grad(lambda t: run(t) @ mix)(t)))(0.0)
        close(modes[0], expected, tolerance * size)
        close(modes[1], expected @ mix, tolerance * size * len(mix))
        return expected

    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        expected = in_float64()
        gc.collect()  # JAX keeps a NumPy constant's float64 form for as long as a program holds it
        with jax.enable_x64(False):
            close(jax.jit(jax.jacfwd(along(np.float32)))(0.0), expected, 5e-3 * abs(expected).max())


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[slow] * (x not in ("cfg", "gev density"))) for x in CALLS]
)
def test_both_modes_and_both_precisions(name):
    check(*CALLS[name])


@slow
@pytest.mark.parametrize("name", FAMILIES)
def test_a_models_derivatives_in_its_parameters(name):
    def results(vector):
        model = FAMILIES[name]().unconstrained()[1](vector)
        has_density = name != "spectral" and (model.dim == 2 or name == "logistic")
        extra = [model.log_density(W[: model.dim])] if has_density else []
        return of_a(model), extra

    vector = FAMILIES[name]().unconstrained()[0] + 0.1
    check(results, vector, 2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", EACH_FAMILY)
def test_one_sided_derivatives_on_faces_and_at_vertices(name):
    model = FAMILIES[name]()
    corners = np.eye(model.dim)
    for start in (corners[1], (0.3 * corners[1] + 0.7 * corners[-1])):

        def along(s, start=start):
            return FAMILIES[name]().pickands(start + s * (corners[0] - start))

        expected = (along(1e-7) - along(0.0)) / 1e-7
        for mode in (jax.jacfwd, jax.grad):
            close(mode(along)(0.0), expected, 1e-5)
        with jax.enable_x64(False):
            close(jax.grad(along)(0.0), expected, 1e-4)


def curvature(model, w):
    return jax.jit(jax.hessian(model.pickands))(np.array(w))


def test_known_slopes_and_curvatures_on_faces():
    def slope(model):
        return jax.grad(lambda s: model.pickands(jnp.stack([s, 1 - s])))(0.0)

    close(slope(NegativeLogistic(1.0)), -1)
    close(slope(ExtremalT(0.5, 3.0)), stats.t.cdf(-0.5 * (4 / 0.75) ** 0.5, 4) - 1)
    close(curvature(Logistic(2.0, 3), [0, 0.3, 0.7])[0, 0], 1 / np.hypot(0.3, 0.7))
    infinite = curvature(Logistic(1.5, 3), [0, 0.3, 0.7])
    assert infinite[0, 0] == np.inf
    close(infinite[1:, 1:], curvature(Logistic(1.5), [0.3, 0.7]))


@slow
def test_the_other_families_curvatures_on_faces():
    for model in (
        NegativeLogistic(1.0),
        NegativeLogistic(0.5, 3),
        ExtremalT(0.5, 1.0),
        ExtremalT(1 - APART / 2, 1.0),
        HuslerReiss(APART),
        ExtremalT(0.5, 0.3),
    ):
        w = np.array([0, 1.0] if model.dim == 2 else [0, 0.3, 0.7])
        # The first converges like the root of the step. The others cancel at a shorter one.
        step = 1e-10 if isinstance(model, NegativeLogistic) else 1e-6
        beside = curvature(model, w * (1 - step) + step * np.eye(model.dim)[0])
        close(curvature(model, w), beside, 5e-3)
    for model in (NegativeLogistic(0.5), ExtremalT(0.5, 3.0), CyclicLogistic(1.5, 0.5, 0.2, 0.2)):
        assert (
            curvature(model, np.append(0, np.full(model.dim - 1, 1 / (model.dim - 1))))[0, 0]
            == np.inf
        )


def test_a_variograms_diagonal_has_no_gradient():
    gradient = jax.grad(lambda x: x.extremal_coefficient())(HuslerReiss(APART[1:, 1:])).variogram
    close(gradient, APART[1:, 1:] * stats.norm.pdf(0.5) / 4)


@pytest.mark.parametrize(
    ("build", "values"),
    [
        (NegativeLogistic, [0.02, 20, 500]),
        pytest.param(Logistic, [1.001, 20, 500], marks=slow),
        pytest.param(lambda v: Logistic(v, 3), [1.001, 500], marks=slow),
        pytest.param(lambda v: HuslerReiss(v * APART[1:, 1:]), [1e-4, 0.1, 400], marks=slow),
        pytest.param(lambda v: ExtremalT(1 - v, 20.0), [2**-17, 2**-7, 1.875], marks=slow),
        pytest.param(lambda v: ExtremalT(0.875, v), [0.05, 1, 20], marks=slow),
        pytest.param(
            lambda v: AsymmetricLogistic([(0, 1)], [(1.0, 1.0)], v), [1.001, 20, 500], marks=slow
        ),
    ],
)
def test_log_densities_hold_in_float32(build, values):
    def results(dtype):
        run = jax.jit(
            jax.vmap(
                jax.value_and_grad(lambda v, u: build(v).log_density(u[: build(v).dim])), (None, 0)
            )
        )
        u = np.array(
            [[0.01, 0.99, 0.5], [0.5, 0.5, 0.5], [0.9999, 1e-6, 0.1], [0.6, 0.7, 0.8]], "float32"
        )
        with jax.enable_x64(dtype == "float64"):
            return np.array([run(np.float32(v).astype(dtype), u.astype(dtype)) for v in values])

    single, double = results("float32"), results("float64")
    assert np.isfinite(double).all()
    np.testing.assert_allclose(single, double, rtol=3e-3, atol=3e-3)


def test_log_densities_far_from_the_diagonal():
    with jax.enable_x64(False):
        close(NegativeLogistic(20.0).log_density([0.01, 0.99]), -120.81, 0.01)
        logistic = AsymmetricLogistic([(0, 1)], [(1.0, 1.0)], 50.0).log_density([0.01, 0.99])
        close(logistic, Logistic(50.0).log_density([0.01, 0.99]), 1e-3)
        close(ExtremalT(0.99999, 1e5).pickands([0.5, 0.5]), 0.7604, 1e-4)


def test_the_gev_density_is_scipys():
    x, shapes = (
        np.array([-np.inf, -9, -2, 0.5, 3, 9, np.inf]),
        np.array([[-0.5], [0], [1e-9], [0.4]]),
    )
    with np.errstate(all="ignore"):
        expected = np.where(np.isinf(x), -np.inf, stats.genextreme.logpdf(x, -shapes, 1, 2))
    np.testing.assert_allclose(evc.margins.GEV(1.0, 2.0, shapes).log_density(x), expected, 1e-7)
    assert np.isnan(evc.margins.GEV(0.0, -1.0, 0.0).log_density(1.0))
    assert jax.grad(lambda s: evc.margins.GEV(0.0, 1.0, s).log_density(9.0))(-0.5) == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", EACH_FAMILY)
def test_every_vector_rebuilds_a_valid_model(name):
    with jax.enable_x64(False):
        model = FAMILIES[name]()
        vector, rebuild = model.unconstrained()
        close(ravel_pytree(rebuild(vector))[0], ravel_pytree(model)[0], 2e-6)
        rng = np.random.default_rng(0)
        for scale in (0, 1, 3, 10, 30, 1e30) * 5:
            other = rebuild(scale * rng.normal(size=len(vector)))
            assert other._checked() is other and np.isfinite(ravel_pytree(other)[0]).all()


@pytest.mark.slow
def test_what_is_fixed_stays_and_a_boundary_is_refused():
    with jax.enable_x64(False):
        vector, rebuild = ExtremalT(0.9, 50.0).unconstrained()
        close(rebuild(vector).df, 50, 1e-4)
    vector, rebuild = CyclicLogistic(3, 0, 0, 1).unconstrained(fixed=("psi",))
    close(jax.tree.leaves(rebuild(vector + np.array([0.0, 1, 2]))), [3, 0, 0, 1])
    for model, fixed, message in (
        (Logistic(1.0), (), "boundary of r.*fixed="),
        (CyclicLogistic(6, 0.6, 0.3, 0), (), "boundary of theta, phi, psi"),
        (Logistic(2.0), ("s",), "no parameter 's'"),
        (FAMILIES["spectral"](), ("atoms",), "both or neither"),
    ):
        with pytest.raises(ValueError, match=message):
            model.unconstrained(fixed)
    assert len(CyclicLogistic(6, 0.6, 0.3, 0).unconstrained("psi")[0]) == 3


@slow
@pytest.mark.parametrize("name", [x for x in FAMILIES if x not in ("t", "negative")])  # too slow
def test_adam_leaves_every_family_valid(name):
    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"):
        model, optimiser = FAMILIES[name](), optax.adam(0.1)
        (start, rebuild), w = model.unconstrained(), evc.simplex_grid(model.dim, 3)

        def train(target):
            def loss(vector):
                return ((rebuild(vector).pickands(w) - target) ** 2).mean()

            def step(state, _):
                updates, moments = optimiser.update(jax.grad(loss)(state[0]), state[1])
                return (state[0] + updates, moments), loss(state[0])

            (vector, _), losses = jax.lax.scan(step, (start, optimiser.init(start)), length=500)
            return vector, losses

        for target in (w.max(1), jnp.ones(len(w))):  # both lie on the boundary of every family
            vector, losses = jax.jit(train)(target)
            trained = rebuild(vector)
            assert np.isfinite(trained.pickands(w)).all() and losses[-1] < losses[0]
            close(getattr(trained, "sites", 0), getattr(model, "sites", 0))


@slow
@pytest.mark.optimised
def test_a_joint_probability_follows_the_dependence():
    def chances(r, key):
        risk = evc.fit_risk(Logistic(r).sample(key, 5000, "gumbel"), 0.95)
        return jnp.stack([risk.probability([4.0, 4.0], event=x).value for x in ("any", "all")])

    def truth(r):
        return jnp.stack(
            [
                Logistic(r).exceedance_probability(np.exp(-np.exp(-4)), event=x)
                for x in ("any", "all")
            ]
        )

    keys = jax.random.split(KEY, 60)
    slopes = jax.jit(lambda keys: jax.lax.map(lambda key: jax.jacfwd(chances)(1.5, key), keys))(
        keys
    )
    assert (abs(slopes.mean(0) - jax.jacfwd(truth)(1.5)) < 3 * stats.sem(slopes)).all()
    assert (stats.sem(slopes) < 0.0025).all()


def exact_limit_gradients(x, threshold, point, free):
    """Of the profile-likelihood limits of point[free], where `point` is a value and its log rate.

    The limits are found in NumPy, and differentiated by the envelope theorem.
    """
    order = np.argsort(x)[::-1]
    count = len(x) if threshold is None else round(len(x) * (1 - threshold))

    def loss(theta, own, x, xp=np):
        value, h = (own, point[1]) if free == 0 else (point[0], own)
        centre = 0 if threshold is None else x[order[count - 1 : count + 1]].mean()
        log_t, at_value = (
            -xp.log1p(theta[1] * (z - centre) / xp.exp(theta[0])) / theta[1]
            for z in (x[order[:count]], value)
        )
        rate = h - at_value
        expected = xp.exp(rate) * (xp.exp(log_t).sum() if threshold is None else len(x))
        return expected - (rate + (1 + theta[1]) * log_t - theta[0]).sum()

    def least(function, start):
        with np.errstate(all="ignore"):
            return optimize.minimize(
                lambda t: np.nan_to_num(function(t), nan=1e9), start, method="Nelder-Mead", tol=1e-9
            )

    def profile(own):
        return least(lambda theta: loss(theta, own, x), [0.3, 0.05])

    def excess(own):
        return profile(own).fun - best.fun - special.chdtri(1, 0.05) / 2

    best = least(lambda t: loss(t[:2], t[2], x), [0.3, 0.05, point[free]])
    slopes = jax.jit(jax.grad(lambda *arguments: loss(*arguments, jnp), (1, 2)))
    for step in (-0.2, 0.2):
        far = next(own for own in best.x[2] + step * np.arange(1, 200) if excess(own) > 0)
        end = optimize.brentq(excess, far - step, far, xtol=1e-6)
        d_own, d_x = slopes(profile(end).x, end, x)
        gradient = (slopes(best.x[:2], best.x[2], x)[1] - d_x) / d_own
        if free and threshold is None:  # from the log rate to the log probability
            gradient *= np.exp(end) / np.expm1(np.exp(end))
        yield gradient


@slow
@pytest.mark.parametrize(("n", "threshold"), [(60, None), (2000, 0.95)])
def test_a_limits_gradient_is_that_of_the_exact_profile(n, threshold):
    period, value = (50.0, 3.5) if threshold is None else (1000.0, 6.0)
    rate = np.log(1 / period if threshold else -np.log1p(-1 / period))

    @jax.jit
    @jax.jacrev
    def ours(x):
        risk = evc.fit_risk(x, threshold)
        chance = risk.probability([value], [0])
        return jnp.stack(
            [*jnp.stack(risk.return_level(period)[1:])[:, 0], *jnp.log(jnp.stack(chance[1:]))]
        )

    errors = []
    for seed in range(8):
        x = np.expm1(0.1 * np.random.default_rng(seed).gumbel(size=(n, 2))) * 10
        with held_notices():
            found = ours(x)[..., 0]
        exact = np.array(
            [g for i in (0, 1) for g in exact_limit_gradients(x[:, 0], threshold, (value, rate), i)]
        )
        errors.append(np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1))
    assert np.max(errors) < 0.1, np.max(errors, 0)


@pytest.mark.parametrize(
    "call",
    [
        evc.fit_risk,
        pytest.param(lambda x: evc.fit_risk(x, 0.9), marks=slow),
        pytest.param(
            lambda x: evc.fit_risk(x, 0.9, separation=1, groups=np.arange(400) // 9), marks=slow
        ),
        pytest.param(lambda x: evc.fit_risk(x, covariates=np.arange(400.0), at=3.0), marks=slow),
        lambda x: (
            evc.fit(x, "cfg", "gev"),
            evc.fit(x, weights=x[:, 0] ** 2),
            evc.fit_tail(x, 0.9),
        ),
        pytest.param(lambda x: evc.fit_model(x, Logistic(2.0)), marks=slow),
    ],
)
def test_a_result_has_one_pytree_eagerly_and_traced(call):
    with held_notices():
        eager, traced = call(LONG), jax.eval_shape(call, LONG)
    assert jax.tree.structure(eager) == jax.tree.structure(traced)
    assert list(map(np.shape, jax.tree.leaves(eager))) == [x.shape for x in jax.tree.leaves(traced)]
