"""Soft ranks, weights, covariates and groups: the gradient, and the coverage of 95% intervals."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, over_samples, target
from jaxevc.models import Logistic

SAMPLES, STRENGTHS, CENTRE = 2000, np.array([1.0, 1.3, 2.0]), np.array([0.5, 0.5])
KEY = jax.random.key(0)


def soft_ranks():
    def theta(parameters, key):
        r, distortion = parameters
        x = Logistic(r, 3).sample(key, 1000, "gumbel")
        return evc.fit(x + distortion * x**3, margins="soft_rank").extremal_coefficient()

    in_r, in_distortion = over_samples(lambda key: jax.grad(theta)((2.0, 0.1), key), 500)
    truth = -np.sqrt(3) * np.log(3) / 4
    print(
        f"Soft ranks, n = 1,000: gradient in r {in_r.mean():.3f} (sd {in_r.std():.3f}), truth "
        f"{truth:.3f}"
    )
    target("relative error in r", abs(in_r.mean() / truth - 1), at_most=0.05)
    target("gradient in the distortion", abs(in_distortion.mean()), at_most=0.03)


def coverage(label, n, fitted, at_least=None):
    """`fitted(g)` gives a fit, from n rows with Gumbel margins. Failed fits count as misses."""

    def limits(y, w):
        return fitted(-jnp.log(y)).interval(w)

    design = CENTRE, n, SAMPLES, limits
    results = (
        evc.monte_carlo_limits(KEY, Logistic(r), *design, margins="known") for r in STRENGTHS
    )
    shares = [float(result.coverage["limits"]) for result in results]
    print(f"| {label} | {' | '.join(f'{100 * x:.1f}' for x in shares)} |", flush=True)
    return (label, min(shares), at_least) if at_least else None


def weighted(g):
    weights = np.exp(-0.5 * ((np.arange(400) - 200) / (100 / (2 * np.sqrt(np.pi)))) ** 2)
    return evc.fit(g, weights=weights)


def moving(course, shape, covariates, margins="rank"):
    def fitted(g):
        z = jnp.expm1(shape * g) / shape if shape else g
        x = 2 * course[:, None] + np.exp(0.3 * course)[:, None] * z
        return evc.fit(x, margins=margins, covariates=covariates)

    return len(course), fitted


def grouped(groups):
    def fitted(g):
        x = jnp.maximum(np.log(0.3) + g[:240], np.log(0.7) + jnp.repeat(g[240:], 6, 0))
        return evc.fit(x, groups=groups)

    return 280, fitted


def main():
    begin(float64=True)
    soft_ranks()
    print(
        f"\nCoverage at the centre, {SAMPLES:,} samples, OLS\n| | independent | r = 1.3 | r = 2 |"
    )
    results = [coverage("Gaussian weights, effective n = 100", 400, weighted, 0.93)]
    line, months = np.linspace(-1, 1, 80), np.arange("2000-01", "2020-01", dtype="M8[M]")
    wave = np.cos(2 * np.pi * np.arange(240) / 12)
    for name, course, covariates in (
        ("trend, n = 80", line, line),
        ("season, n = 240", wave, evc.time_covariates(months, trend=False, seasonal=True)),
    ):
        coverage(f"{name}, ignored", *moving(course, 0, None))
        for shape in (0, 0.35):
            fitted = moving(course, shape, covariates)
            results.append(coverage(f"{name}, shape {shape}, ranks", *fitted, 0.93))
        coverage(f"{name}, shape 0.35, GEV margins", *moving(course, 0.35, covariates, "gev"))
    coverage("40 groups of 6, ignored", *grouped(None))
    results.append(coverage("40 groups of 6", *grouped(np.arange(240) // 6), 0.92))
    for label, lowest, wanted in results:
        target(label, lowest, at_least=wanted)
    finish()


if __name__ == "__main__":
    main()
