"""The coefficient of all of many variables on ranks: each method's bias, error and coverage.

It runs in float32, and prints the table of docs/choosing.md. Name parts to run only those: table,
beyond, thresholds, speed.
"""

import functools

import jax
import numpy as np
from scipy import integrate, stats

import jaxevc as evc
from benchmarks.common import begin, finish, in_turns, problem, run_parts, target
from jaxevc.models import AsymmetricLogistic, HuslerReiss, Logistic

SAMPLES, NEW = 1000, "hall_tajvidi_hazen"


def designs(p):
    """By name: a model, and its coefficient."""
    halves = [range(p // 2), range(p // 2, p)]
    models = {f"r = {r:g}": Logistic(r, p) for r in (1.0, 1.3, 2.0, 4.0)} | {
        "clusters": AsymmetricLogistic(halves, [[1.0] * len(x) for x in halves], [3.0, 1.5]),
        "common": AsymmetricLogistic([range(p)], [[0.5] * p], 100.0),
    }
    every = {name: (x, float(x.extremal_coefficient())) for name, x in models.items()}
    # Equal dependence, whose coefficient is one integral.
    mean = integrate.quad(lambda z: stats.norm.pdf(z - 1) * stats.norm.cdf(z) ** (p - 1), -9, 12)
    if p <= 30:
        every["Husler-Reiss"] = HuslerReiss(2 * (1 - np.eye(p))), p * mean[0]
    return every


@functools.partial(jax.jit, static_argnums=(0, 1))
def fitted(fit, method, samples):
    def one(x):
        own = fit(x, method=method)
        return own.extremal_coefficient(), *own.extremal_coefficient_interval()

    return jax.lax.map(one, samples, batch_size=10)


def measured(fit, methods, n, p, count=SAMPLES):
    """For each design and method: relative bias, mean squared error, coverage and width."""
    for seed, (name, (model, truth)) in enumerate(designs(p).items()):
        samples, cells = model.sample(jax.random.key(seed + n), count * n).reshape(-1, n, p), []
        for method in methods:
            value, lower, upper = np.array(fitted(fit, method, samples)) / truth
            covers = (lower <= 1 + 1e-5) & (upper >= 1 - 1e-5)
            errors = value - 1
            cells.append([errors.mean(), (errors**2).mean(), covers.mean(), (upper - lower).mean()])
        texts = (
            f"{100 * bias:+.0f} / {mse / cells[0][1]:.2f} / {100 * share:.1f} / {width:.2f}"
            for bias, mse, share, width in cells
        )
        print(f"| {n} | {p} | {name} | {' | '.join(texts)} |", flush=True)
        yield np.array(cells)
    jax.clear_caches()


def heading(methods):
    print("\nBias, % / squared error over the first's / coverage, % / width over the truth")
    print(f"| n | p | design | {' | '.join(methods)} |")


def table():
    heading(methods := ("ols", "hall_tajvidi", NEW))
    list(measured(evc.fit, methods, 50, 3))
    sizes = (50, 10), (100, 30), (400, 30)
    cells = np.array([list(measured(evc.fit, methods, *size)) for size in sizes])
    old, new = cells[:, :, 0], cells[:, :, -1]
    target("its largest bias", abs(new[..., 0]).max(), at_most=0.05)
    target("its lowest coverage", new[..., 2].min(), at_least=0.92)
    ratios, is_biased = new[1:] / old[1:], abs(old[1:, :, 0]) > 0.1
    target("p = 30, squared error over the default's", ratios[..., 1].max(), at_most=1)
    target("the same where that is over 10% off", ratios[is_biased, 1].max(), at_most=0.7)
    target("p = 30, width over the default's", ratios[..., 3].max(), at_most=1)


def beyond():
    heading(methods := ("cfg", NEW))
    sizes = (30, 60), (50, 100), (20, 100), (50, 300)
    cells = np.array([list(measured(evc.fit, methods, *size, count=400)) for size in sizes])
    target("lowest coverage with more variables than rows", cells[:, :, 1, 2].min(), at_least=0.92)


def thresholds():
    heading(methods := ("censored", "empirical"))
    for n in (2000, 10_000):  # at the threshold 0.95
        list(measured(evc.fit_tail, methods, n, 30, count=100))


def speed():
    for n, m, p in ((10_000, 20_000, 10), (100, 20_000, 30), (100_000, 100_000, 2)):
        y, w = problem(n, m, p)
        jobs = [functools.partial(evc.fit(-y, x).pickands, w) for x in ("hall_tajvidi", NEW)]
        old, new = in_turns(jobs, 20)
        target(f"n = {n:,}, m = {m:,}, p = {p}, times hall_tajvidi's time", new / old, at_most=1.2)


if __name__ == "__main__":
    begin(float64=False)
    run_parts(table, beyond, thresholds, speed)
    finish()
