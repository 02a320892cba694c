import io
import sys
import time

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pandas as pd
import pytest
from helpers import KEY, REFERENCE, close, slope
from scipy import stats

import jaxevc as evc
from jaxevc._base.notices import progress_bar
from jaxevc._cli.main import main

MODEL, W = evc.models.Logistic(r=2.0, dim=3), literal.awkward_points(0, 3)


@pytest.mark.parametrize(("margins", "chunk_size"), [("known", None), ("known", 7), ("rank", 16)])
def test_statistics_are_those_of_a_plain_loop_whatever_the_chunks(margins, chunk_size):
    is_rank, errors = margins == "rank", []
    for i in range(45):
        x = np.asarray(MODEL.sample(jax.random.fold_in(KEY, i), 30))
        a = literal.estimate("cfg", -np.log(stats.rankdata(x, axis=0) / 31 if is_rank else x), W)
        errors.append((np.clip(a, W.max(1), 1) if is_rank else a) - MODEL.pickands(W))
    errors = np.array(errors)
    result = evc.monte_carlo(
        KEY, MODEL, W, 30, 45, "cfg", margins=margins, clip=is_rank, chunk_size=chunk_size
    )
    for name, values in (("bias", errors), ("mse", errors**2), ("mise", (errors**2).mean(1))):
        close(getattr(result, name)["cfg"], values.mean(0))
        close(getattr(result, f"{name}_se")["cfg"], stats.sem(values))
    close(result.variance["cfg"], errors.var(0, ddof=1))
    close(result.variance_se["cfg"], stats.sem((errors - errors.mean(0)) ** 2))


def common_shock(key, n):
    """Its A is max w + (1 - max w) / 2."""
    z = jax.random.gumbel(key, (n, 4))
    return jnp.maximum(z[:, :3], z[:, 3:]) ** 3


def narrow(y, w):
    a = jnp.where(y[0, 0] > 1, np.nan, evc.estimators.cfg(y, w))
    return a - 0.02, a + 0.02


@pytest.mark.slow
@pytest.mark.parametrize("devices", [None, pytest.param(4, marks=pytest.mark.cpu)])
def test_a_sampler_and_coverage_counted_by_hand(devices):
    truth, mesh = (1 + W.max(1)) / 2, devices and jax.make_mesh((devices,), ("d",))
    samples = [np.asarray(common_shock(jax.random.fold_in(KEY, i), 30)) for i in range(25)]
    fits = [evc.fit(x, "cfg") for x in samples]
    design = KEY, common_shock, W, 30, 25
    with pytest.warns(evc.DataNotice, match="'narrow' failed in [1-9]\\d? of 25"):
        result = evc.monte_carlo_limits(
            *design, ["cfg", narrow], 0.6, truth, chunk_size=8, mesh=mesh
        )
    for name, limits in (
        ("cfg", [fit.interval(W, 0.6) for fit in fits]),
        ("narrow", [narrow(fit.y, W) for fit in fits]),
    ):
        lower, upper = np.swapaxes(limits, 0, 1)
        holds = (lower <= truth + 1e-15) & (truth - 1e-15 <= upper)
        close(result.coverage[name], holds.mean(0))
        close(result.coverage_se[name], stats.sem(holds * 1.0), 1e-8)
        close(result.joint_coverage[name], holds.all(1).mean())
        close(result.width[name], np.nanmean(upper - lower, 0))
        close(result.failed[name], np.isnan(lower).mean(0))
        assert 0 < holds.mean() < 0.95
    assert result.failed["narrow"].min() > 0
    errors = [literal.estimate("cfg", literal.ranked(x), W) - truth for x in samples]
    close(evc.monte_carlo(*design, "cfg", truth=truth, mesh=mesh).bias["cfg"], np.mean(errors, 0))


@pytest.mark.parametrize(
    ("draw", "options", "message"),
    [
        (common_shock, {"truth": None}, "together with truth="),
        (common_shock, {"truth": 3 * W.max(1)}, "between max w and 1"),
        (common_shock, {"truth": 0.8}, "one value per point"),
        (common_shock, {"margins": "known"}, "choose from rank"),
        (common_shock, {"methods": lambda y, w: w[:, 0]}, "the lower and the upper"),
        (lambda key, n: np.random.default_rng(key).random((n, 3)), {}, "written with JAX"),
        (lambda key, n: common_shock(key, n).T, {}, r"must give shape \(30, p\)"),
    ],
)
def test_a_bad_design_is_refused(draw, options, message):
    with pytest.raises(ValueError, match=message):
        evc.monte_carlo_limits(KEY, draw, W, 30, 5, **{"truth": W.max(1)} | options)


def test_new_parameters_do_not_compile_again(caplog):
    def flat(y, w):
        return jnp.ones(len(w))

    for i, r in enumerate((2.0, 3, np.float64(1.5), jnp.array(4.0, "float64"))):
        model = evc.models.Logistic(r, 3)
        with jax.log_compiles(i > 0):
            result = evc.monte_carlo(KEY, model, W, 10, 20, flat)
        close(result.bias["flat"], 1 - model.pickands(W))
        close(result.variance["flat"], 0)
    assert "_add_chunk" not in caplog.text
    with jax.log_compiles():
        evc.monte_carlo(KEY, model, W, 11, 20, flat)
    assert "_add_chunk" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("jit", [True, False])
def test_the_replicates_give_the_statistics(jit):
    def in_numpy(y, w):
        return literal.estimate("cfg", y, w)

    design, options = (KEY, MODEL, W, 30, 45), {"chunk_size": 7, "jit": jit}
    methods = {"own": evc.estimators.cfg if jit else in_numpy, "cfg": "cfg"}
    expected = evc.monte_carlo(*design, "cfg", chunk_size=7)
    for estimates in evc.monte_carlo_estimates(*design, methods, **options).values():
        close(np.mean(np.subtract(estimates, expected.truth) ** 2, 0), expected.mse["cfg"])
    if not jit:
        close(evc.monte_carlo(*design, methods, **options).mse_se["own"], expected.mse_se["cfg"])
        limits = [evc.monte_carlo_limits(*design, "cfg", jit=x).width["cfg"] for x in (True, False)]
        close(*limits, 1e-9)


def test_failures_and_what_cannot_be_done():
    def fragile(y, w):
        return jnp.where(y[0, 0] > 1, np.nan, w.max(1))

    firsts = np.array([MODEL.sample(jax.random.fold_in(KEY, i), 30)[0, 0] for i in range(45)])
    count = np.sum(firsts < np.exp(-1))
    for study in (evc.monte_carlo, evc.monte_carlo_estimates):
        with pytest.warns(evc.DataNotice, match=f"'fragile' failed in {count} of 45"):
            study(KEY, MODEL, W, 30, 45, fragile, chunk_size=7)
    for method in (
        lambda y, w: np.log(y)[0, 0] * w[:, 0],
        lambda y, w: evc.fit(-y).project().pickands(w),
    ):
        with pytest.raises(ValueError, match="jit=False"):
            evc.monte_carlo(KEY, MODEL, W, 30, 45, method)
    with pytest.raises(ValueError, match="would take"):
        evc.monte_carlo_estimates(KEY, MODEL, W, 30, 10**12)


@pytest.mark.slow
def test_under_jit_and_grad():
    def mise(r):
        return evc.monte_carlo(KEY, evc.models.Logistic(r, 3), W, 30, 45, "cfg", chunk_size=7).mise[
            "cfg"
        ]

    value, gradient = jax.jit(jax.value_and_grad(mise))(2.0)
    close(value, mise(2.0))
    close(gradient, slope(mise, 2.0, 1.0), 1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["best"]}, "Unknown method"),
        ({"methods": [lambda y, w: y, lambda y, w: w]}, "same name"),
        ({"methods": lambda y, w: y.mean()}, "one value per point"),
        ({"margins": "gev"}, "Unknown margins"),
        ({"replicates": 1}, "at least 2"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        evc.monte_carlo(KEY, MODEL, W, 30, **options)


@pytest.mark.slow
@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar(10, "sample", enabled=True) as bar:
        time.sleep(1.1)
        bar.update(5)
    assert ("5/10" in stream.getvalue()) == is_terminal


@pytest.mark.slow
@pytest.mark.optimised
def test_the_papers_study_agrees_with_r(tmp_path):
    assert main(["study", "--n", "50", "--out", str(tmp_path / "study.csv")]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "study.csv",
        "study_asymmetric.png",
        "study_symmetric.png",
    ]
    ours, theirs = pd.read_csv(tmp_path / "study.csv"), pd.read_csv(REFERENCE / "study.csv")
    both = ours.merge(theirs, on=["model", "n", "estimator", "w1"], suffixes=("", "_r"))
    assert len(both) == len(ours) == 2 * 4 * 21
    close(both.true_A, both.true_A_r, 1e-11)
    for name in ("bias", "mse"):
        error = np.hypot(both[f"{name}_se"], both[f"{name}_se_r"])
        assert (abs(both[name] - both[f"{name}_r"]) <= 4 * error + 1e-14).all()


@pytest.mark.slow
def test_every_kind_of_key_gives_the_right_law_whatever_the_chunks():
    def mean(y, w):
        return jnp.full(len(w), y.mean())

    key, model = jax.random.key(0, impl="rbg"), evc.models.HuslerReiss(1 - np.eye(2))
    first, second = (
        evc.monte_carlo(key, model, [[1.0, 0.0]], 50, 400, mean, chunk_size=size)
        for size in (400, 67)
    )
    close(first.bias["mean"], second.bias["mean"])
    assert abs(first.bias["mean"]) < 4 * first.bias_se["mean"] < 0.03
