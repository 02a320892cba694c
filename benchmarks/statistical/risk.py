"""The coverage of limits for joint probabilities and return levels, and the time of a curve.

It runs in float32. Name parts to run only those: quantiles, fading, fading_maxima, units,
tail_units, speed.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import integrate, stats

import jaxevc as evc
from benchmarks.common import begin, finish, run_parts, target, timed
from benchmarks.statistical.designs import designs
from jaxevc.models import Logistic

DAYS, KEY = 14_610, jax.random.key(0)


def each(function, batch=20):
    return jax.jit(lambda samples: jax.lax.map(function, samples, batch_size=batch))


def held(limits, truth):
    return ((limits[0] <= truth * 1.001) & (truth <= limits[1] * 1.001)).mean(0)


def quantiles(count=600):
    for label, n, fit in (
        ("20 rows", 20, evc.fit),
        ("100 rows", 100, evc.fit),
        ("20 exceedances", 400, evc.fit_tail),
        ("100 exceedances", 2000, evc.fit_tail),
    ):
        cells = {"any": [], "all": []}
        for p in (2, 3, 4):
            u = 1 - np.array([[1] * p, [5] + [1] * (p - 1)], "float32") * (
                0.01 if n <= 100 else 0.001
            )
            run = each(
                lambda x, u=u, fit=fit: {
                    e: fit(x).exceedance_interval(u, event=e) for e in ("any", "all")
                }
            )
            for seed, (name, design) in enumerate(designs(p, n > 100).items()):
                limits = run(design.sample(jax.random.key(seed), count * n).reshape(count, n, p))
                for event, found in cells.items():
                    truth = np.asarray(design.model.exceedance_probability(u, event=event))
                    found.append((held(np.array(limits[event]), truth).min(), f"{name}, p = {p}"))
        for event, found in cells.items():
            target(f'{label}, "{event}" ({min(found)[1]})', min(found)[0], at_least=0.92)
    samples = Logistic(2.2, 3).sample(KEY, count * 60).reshape(count, 60, 3)
    lower, upper = each(lambda x: evc.fit(x).exceedance_interval(0.99, event="all"))(samples)
    target("upper over lower at n = 60, p = 3, r = 2.2", np.median(upper / lower), at_most=3)


def normal_chance(z, rho, p):
    """That p equally correlated normals all pass z."""
    common = np.linspace(-8, 12, 2001)
    rest = stats.norm.sf((np.asarray(z)[..., None] - rho**0.5 * common) / (1 - rho) ** 0.5)
    return integrate.trapezoid(stats.norm.pdf(common) * rest**p, common)


def copulas(p, rest):
    """For each: how to draw from it, and the chance that all pass the level 1 - rest."""

    def normal(key, rho):
        z = jax.random.normal(key, (DAYS, p + 1))
        return rho**0.5 * z[:, :1] + (1 - rho) ** 0.5 * z[:, 1:]

    def student(key):
        return normal(key, 0.5) / jnp.linalg.norm(
            jax.random.normal(jax.random.fold_in(key, 1), (DAYS, 4)), axis=1, keepdims=True
        )

    scales = np.geomspace(1e-3, 10, 2001)
    given = normal_chance(stats.t.isf(rest, 4) * scales / 2, 0.5, p)
    model, z = Logistic(2.0, p), stats.norm.isf(rest)
    joint = sum(
        (-1) ** k * stats.binom.pmf(k, p, 0.5) * 2**p * (1 - rest) ** k**0.5 for k in range(p + 1)
    )
    return {
        "logistic, r = 2": (lambda key: model.sample(key, DAYS, "gumbel"), joint),
        "Student t4, 0.5": (student, integrate.trapezoid(stats.chi.pdf(scales, 4) * given, scales)),
        "normal, 0.5": (lambda key: normal(key, 0.5), normal_chance(z, 0.5, p)),
        "normal, 0.8": (lambda key: normal(key, 0.8), normal_chance(z, 0.8, p)),
        "inverted logistic": (lambda key: -model.sample(key, DAYS), rest**p**0.5),
        "independent": (lambda key: normal(key, 0), rest**p),
    }


def fading(count=300):
    u = np.float32(1 - 1 / 36_525)
    for p in (2, 3):
        run = each(
            lambda x: (
                (tail := evc.fit_tail(x)).exceedance_probability(u, event="all", fading=True),
                *tail.exceedance_interval(u, event="all", fading=True),
            ),
            4,
        )
        for name, (draw, truth) in copulas(p, 1 - float(u)).items():
            value, *limits = np.array(run(jax.vmap(draw)(jax.random.split(KEY, count))), float)
            ratio, label = np.median(value) / truth, f"{name}, p = {p}"
            target(
                f"{label}: the median, {ratio:.2f} of the truth, is off by",
                max(ratio, 1 / ratio),
                at_most=2.5,
            )
            target(f"{label}: coverage", held(limits, truth), at_least=0.9)
            if name != "independent":
                target(f"{label}: upper over lower", np.median(limits[1] / limits[0]), at_most=150)


def units(count=400):
    """A curve covers where the limits of the chance cover on the true curve, so u lies on those."""

    def answers(x, values):
        risk = evc.fit_risk(x)
        joint = [risk.probability(values, event=event)[1:] for event in ("any", "all")]
        return risk.return_level(100.0)[1:], *joint, risk._marginals.cvm_statistic

    run, found = jax.jit(lambda x, values: jax.lax.map(lambda x: answers(x, values), x)), []
    u = np.array([[0.99, 0.99], [0.9, 0.98], [0.97, 0.97], [0.5, 0.985], [0.991, 0.999]])
    for n in (30, 80):
        for shape in (-0.25, 0.05, 0.25):
            for name, design in designs(2).items():
                law, key = stats.genextreme(-shape, 10, 2), jax.random.key(len(found))
                x = law.ppf(stats.gumbel_r.cdf(np.asarray(design.sample(key, count * n), float)))
                *limits, cvm_statistic = jax.device_get(run(x.reshape(count, n, 2), law.ppf(u)))
                truths = [design.model.exceedance_probability(u, event=e) for e in ("any", "all")]
                is_fitted = ~np.isnan(cvm_statistic).any(1)
                level, *joint = (
                    held(np.array(ends)[:, is_fitted], np.asarray(truth))
                    for ends, truth in zip(limits, (law.ppf(0.99), *truths), strict=True)
                )
                shares = (
                    level.mean(),
                    *map(min, joint),
                    -np.mean(cvm_statistic > 0.2),
                    is_fitted.mean(),
                )
                found.append([(x, f"n = {n}, shape {shape}, {name}") for x in shares])
    *worst, misfits, fitted = map(min, zip(*found, strict=True))
    for what, (share, cell) in zip(("the 100-year level", '"any"', '"all"'), worst, strict=True):
        target(f"{what} ({cell})", share, at_least=0.92)
    target("right margins called a misfit", -misfits[0], at_most=0.02)
    print(f"Fits that were refused, and are left out: {1 - fitted[0]:.1%} ({fitted[1]})")


def tail_units(count=300):
    def answers(x, values):
        risk = evc.fit_risk(x, 0.95)
        return {event: risk.probability(values, event=event)[1:] for event in ("any", "all")}

    run = jax.jit(lambda x, values: jax.lax.map(lambda x: answers(x, values), x))
    u, n, cells = np.array([[0.999, 0.999], [0.99, 0.998]]), 2000, {"any": [], "all": []}
    for seed, (name, design) in enumerate(designs(2, has_dry_days=True).items()):
        x = design.sample(jax.random.key(seed), count * n).reshape(count, n, 2)
        for event, limits in run(x, stats.gumbel_r.ppf(u)).items():
            truth = np.asarray(design.model.exceedance_probability(u, event=event))
            cells[event].append((held(np.array(limits), truth).min(), name))
    for event, found in cells.items():
        target(f'100 exceedances, "{event}" ({min(found)[1]})', min(found)[0], at_least=0.9)


def fading_maxima(count=600):
    u, run = (
        np.float32(0.99),
        each(lambda x: evc.fit(x).exceedance_interval(np.float32(0.99), event="all", fading=True)),
    )
    for n in (40, 100):
        for name, (draw, truth) in copulas(2, 1 - float(u)).items():
            x = jnp.vstack([draw(key) for key in jax.random.split(KEY, count * n // DAYS + 1)])
            limits = np.array(run(x[: count * n].reshape(count, n, 2)))
            target(f"{n} maxima, {name}: coverage", held(limits, truth), at_least=0.92)


def speed():
    x = np.asarray(Logistic(2.0).sample(KEY, DAYS, "gumbel"))
    risk = evc.fit_risk(x, 0.95, groups=np.arange(DAYS) // 366)
    for event in ("any", "all"):
        seconds = timed(lambda event=event: risk.return_curve(36_525, event=event))[0]
        target(f'a curve for "{event}" from 40 years of days, seconds', seconds, at_most=0.2)


if __name__ == "__main__":
    begin(float64=False)
    run_parts(quantiles, fading, fading_maxima, units, tail_units, speed)
    finish()
