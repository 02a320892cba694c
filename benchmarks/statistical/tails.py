"""Thresholds against annual maxima on 40 years of days: error, coverage and speed."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, covers, finish, in_turns, over_samples, problem, target
from jaxevc._workflows.study import paper_models, study_line

YEARS, DAYS, SAMPLES = 40, 365, 1000
N, W = YEARS * DAYS, np.asarray(study_line(3, 7))[1:]  # the fourth is the centre


def speed():
    y, w = problem(1_000_000, 10_000, 5)
    x, w = (np.asarray(each, "float32") for each in (1 / y, w))
    with jax.enable_x64(False):
        jobs = (
            lambda: np.quantile(x, 0.95, axis=0),
            lambda: evc.fit_tail(x, 0.95).extremal_coefficient_interval(),
            lambda: evc.fit_tail(x, 0.99).pickands(w),
        )
        peer, ours, whole = in_turns(jobs, 6)
    print(f"A million rows, p = 5, threshold 0.99, 10,000 points: {whole:.2f} s")
    target(f"the coefficient with limits, {ours:.2f} s: times np.quantile", ours / peer, at_most=3)


def clustered(x):
    """Max-autoregressive with coefficient 0.7, which keeps the copula."""

    def step(before, new):
        return (jnp.maximum(0.7 * before, 0.3 * new),) * 2

    return jax.lax.scan(step, x[0], x)[1]


def study(name, model):
    truth = model.pickands(W)

    def one(key):
        x = model.sample(key, N, "frechet")
        errors = {}
        for label, length in (("annual maxima", DAYS), ("maxima of 73 days", 73)):
            errors[label] = evc.fit(x.reshape(-1, length, 3).max(1), "cfg").pickands(W) - truth
        tail = evc.fit_tail(x, 0.95)
        errors["censored at 0.95"] = tail.pickands(W) - truth
        errors["censored at 0.99"] = evc.fit_tail(x, 0.99).pickands(W) - truth
        errors["empirical at 0.95"] = evc.fit_tail(x, 0.95, "empirical").pickands(W) - truth
        lasting = clustered(x)
        fits = {
            "independent days": tail,
            "lowest 60% tied": evc.fit_tail(jnp.maximum(x, -1 / np.log(0.6)), 0.95),
            "clustered, by year": evc.fit_tail(lasting, 0.95, groups=np.arange(N) // DAYS),
            "clustered, no groups": evc.fit_tail(lasting, 0.95),
        }
        return errors, {label: covers(fit.interval(W), truth) for label, fit in fits.items()}

    errors, covered = over_samples(one, SAMPLES, batch=4)
    mse = {
        label: np.mean(x**2) / np.mean(errors["annual maxima"] ** 2) for label, x in errors.items()
    }
    print(
        f"\n{name} model, MSE over that of annual maxima:",
        {k: round(float(x), 3) for k, x in mse.items()},
    )
    target("censored at 0.95", mse["censored at 0.95"], at_most=0.2)
    print(
        "coverage, clustered with no groups: "
        f"{covered.pop('clustered, no groups').mean(0).min():.3f}"
    )
    for label, flags in covered.items():
        wanted = 0.9 if "clustered" in label else 0.93
        target(f"lowest coverage along the line, {label}", flags.mean(0).min(), at_least=wanted)


if __name__ == "__main__":
    begin(float64=True)
    speed()
    for name, model in paper_models().items():
        study(name, model)
    finish()
