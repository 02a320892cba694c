"""Soft ranks, weights, covariates and groups: the gradient, and the coverage of 95% intervals."""

import jax
import jax.numpy as jnp
import numpy as np
from common import covers, describe_machine, finish, over_samples, target

import jaxevc as evc

SAMPLES, STRENGTHS, CENTRE = 2000, np.array([1.0, 1.3, 2.0]), np.array([0.5, 0.5])


def soft_ranks():
    def theta(parameters, key):
        r, distortion = parameters
        x = evc.models.Logistic(r, 3).sample(key, 1000, "gumbel")
        return evc.fit(x + distortion * x**3, margins="soft_rank").extremal_coefficient()

    in_r, in_distortion = over_samples(lambda key: jax.grad(theta)((2.0, 0.1), key), 500)
    truth = -np.sqrt(3) * np.log(3) / 4
    print(
        f"Soft ranks, n = 1,000: gradient in r {in_r.mean():.3f} (sd {in_r.std():.3f}), truth "
        f"{truth:.3f}"
    )
    target("relative error in r", abs(in_r.mean() / truth - 1), at_most=0.05)
    target("gradient in the distortion", abs(in_distortion.mean()), at_most=0.03)


def coverage(label, fitted, at_least=None):
    """`fitted(model, key)` gives a fit. Failed fits count as misses."""

    def one(key):
        def at(r):
            model = evc.models.Logistic(r)
            return covers(fitted(model, key).interval(CENTRE), model.pickands(CENTRE))

        return jax.vmap(at)(STRENGTHS)

    shares = over_samples(one, SAMPLES).mean(0)
    print(f"| {label} | {' | '.join(f'{100 * x:.1f}' for x in shares)} |", flush=True)
    return (label, shares.min(), at_least) if at_least else None


def weighted(model, key):
    weights = np.exp(-0.5 * ((np.arange(400) - 200) / (100 / (2 * np.sqrt(np.pi)))) ** 2)
    return evc.fit(model.sample(key, 400), weights=weights)


def moving(n, course, shape, covariates, margins="rank"):
    def fitted(model, key):
        g = model.sample(key, n, "gumbel")
        z = jnp.expm1(shape * g) / shape if shape else g
        x = 2 * course[:, None] + np.exp(0.3 * course)[:, None] * z
        return evc.fit(x, margins=margins, covariates=covariates)

    return fitted


def grouped(groups):
    def fitted(model, key):
        own, shared = (
            model.sample(key, 240, "frechet"),
            model.sample(jax.random.fold_in(key, 1), 40, "frechet"),
        )
        return evc.fit(jnp.maximum(0.3 * own, 0.7 * jnp.repeat(shared, 6, 0)), groups=groups)

    return fitted


def main():
    describe_machine()
    soft_ranks()
    print(
        f"\nCoverage at the centre, {SAMPLES:,} samples, OLS\n| | independent | r = 1.3 | r = 2 |"
    )
    results = [coverage("Gaussian weights, effective n = 100", weighted, 0.93)]
    line, months = np.linspace(-1, 1, 80), np.arange("2000-01", "2020-01", dtype="M8[M]")
    wave = np.cos(2 * np.pi * np.arange(240) / 12)
    for name, course, covariates in (
        ("trend, n = 80", line, line),
        ("season, n = 240", wave, evc.time_covariates(months, trend=False, seasonal=True)),
    ):
        coverage(f"{name}, ignored", moving(len(course), course, 0, None))
        for shape in (0, 0.35):
            fitted = moving(len(course), course, shape, covariates)
            results.append(coverage(f"{name}, shape {shape}, ranks", fitted, 0.93))
        coverage(
            f"{name}, shape 0.35, GEV margins", moving(len(course), course, 0.35, covariates, "gev")
        )
    coverage("40 groups of 6, ignored", grouped(None))
    results.append(coverage("40 groups of 6", grouped(np.arange(240) // 6), 0.92))
    for label, lowest, wanted in results:
        target(label, lowest, at_least=wanted)
    finish()


if __name__ == "__main__":
    main()
