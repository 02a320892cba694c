"""The coverage of 95% limits, and the level of `max_stability`, in every one of `designs.py`.

It runs in float32, as users do, and takes about half an hour. Name parts to run only those:
fit, hazen, plug_in, tail, covariates, groups, widths, rain, test, models. -v prints every cell.
"""

import functools
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, over_samples, run_parts, target
from benchmarks.statistical.designs import designs, max_autoregressive
from jaxevc._base.programs import compile_policy
from jaxevc.models import BrownResnick, ExtremalT, HuslerReiss, Logistic

SAMPLES, BATCH, KEY = 1000, 20, jax.random.key(0)


def points(p):
    """From beside a vertex to the centre; then a pair from each end, and a face."""
    line = [[t] * (p - 1) + [1 - (p - 1) * t] for t in np.array([0.04, 0.2, 0.5, 1]) / p]
    units = np.eye(p)
    others = [
        (units[0] + units[1]) / 2,
        (units[0] + units[-1]) / 2,
        0.8 * units[0] + 0.2 * units[1],
    ]
    return np.array([*line, *others], "float32")


def drawn(design, seed, n, count=SAMPLES):
    return design.model.sample(jax.random.key(seed), count * n, "gumbel").reshape(count, n, -1)


def as_drawn(design, seed, n):
    return design.recorded(drawn(design, seed, n))


def lasting(design, seed, n):
    x = np.array(drawn(design, seed, n + 1))
    x[:, 0] -= np.log(0.3)  # so that the first row has the law of the rest
    return design.recorded(max_autoregressive(x, 0.3)[:, 1:].astype(x.dtype))


def with_gaps(design, seed, n):
    """A long one in the first column, and scattered ones in all."""
    is_lost = np.random.default_rng(seed).random((SAMPLES, n, design.model.dim)) < 0.1
    is_lost[:, : n // 4, 0] = True
    return jnp.where(is_lost, np.nan, as_drawn(design, seed, n))


def moving(course):
    def sample(design, seed, n):
        z = jnp.expm1(0.1 * jnp.maximum(drawn(design, seed, n), design.floor)) / 0.1
        x = course[:, None] + np.exp(0.3 * course)[:, None] * z
        return design._replace(floor=-np.inf).recorded(x)

    return sample


def coverage(label, fitted, n, sample=as_drawn, is_tail=False, dims=(2, 4), variance="empirical"):
    """The worst cell of intervals and of bands. A fit that fails counts as a miss."""
    cells, has_bands = [], variance == "empirical"
    for p in dims:
        w = points(p)

        @jax.jit
        def limits(samples, w=w):
            def one(key, x):
                fit = fitted(x)
                interval = fit.interval(w, variance=variance)
                return jnp.array([interval, fit.band(key, w, draws=400) if has_bands else interval])

            batches = samples.reshape(-1, BATCH, *samples.shape[1:])
            keys = jax.random.split(KEY, len(batches))
            return jax.lax.map(lambda each: jax.vmap(one, (None, 0))(*each), (keys, batches))

        for seed, (name, design) in enumerate(designs(p, is_tail).items()):
            truth = np.asarray(design.model.pickands(w))
            ends = np.asarray(limits(sample(design, seed + n, n))).reshape(SAMPLES, 2, 2, len(w))
            holds = (ends[:, :, 0] <= truth + 1e-6) & (truth - 1e-6 <= ends[:, :, 1])
            width = p * np.nanmean(ends[:, 0, 1, 3] - ends[:, 0, 0, 3])
            shares = holds[:, 0].mean(0)
            cells.append((shares.min(), holds[:, 1].all(1).mean(), f"{name}, p = {p}", width))
            if "-v" in sys.argv:
                print(f"    {cells[-1][2]:40}", shares, cells[-1][1], f"{width:.2f}")
        jax.clear_caches()
    for i, kind in enumerate(("intervals", "bands")[: 1 + has_bands]):
        worst = min(cells, key=lambda cell: cell[i])
        words = f"{label}, {kind} ({worst[2]}; the coefficient's is {worst[3]:.2f} wide)"
        target(words, worst[i], at_least=0.92)


def fit():
    for method in ("ols", "cfg"):
        for n in (20, 100):
            coverage(f"{method}, n = {n}", functools.partial(evc.fit, method=method), n)


def hazen():
    for n in (20, 100):
        coverage(f"Hazen, n = {n}", functools.partial(evc.fit, method="hall_tajvidi_hazen"), n)
    line, options = np.linspace(-1, 1, 100), {"method": "hall_tajvidi_hazen"}
    coverage(
        "Hazen, a trend", functools.partial(evc.fit, covariates=line, **options), 100, moving(line)
    )
    fitted = functools.partial(evc.fit, groups=np.arange(240) // 18, **options)
    coverage("Hazen, lasting rows in groups", fitted, 240, lasting)
    fitted = functools.partial(evc.fit, incomplete="available", **options)
    coverage("Hazen, gaps", fitted, 100, with_gaps)


def plug_in():
    for method in ("ols", "cfg", "hall_tajvidi", "hall_tajvidi_hazen"):
        for n in (200, 2000):
            fitted = functools.partial(evc.fit, method=method)
            coverage(f"plug-in, {method}, n = {n}", fitted, n, variance="plug_in")
    season = np.cos(np.arange(200) * np.pi / 6)
    fitted = functools.partial(evc.fit, covariates=season)
    coverage("plug-in, a season", fitted, 200, moving(season), variance="plug_in")
    fitted = functools.partial(evc.fit, incomplete="available")
    coverage("plug-in, gaps", fitted, 200, with_gaps, variance="plug_in")


def tail():
    for method in ("censored", "empirical"):
        for n in (400, 2000):
            fitted = functools.partial(evc.fit_tail, threshold=0.95, method=method)
            coverage(f"{method}, {n // 20} exceedances", fitted, n, is_tail=True)


def covariates():
    for n in (20, 100):
        line = np.linspace(-1, 1, n)
        fitted = functools.partial(evc.fit, covariates=line)
        coverage(f"a trend, n = {n}", fitted, n, moving(line))
    for n in (400, 2000):
        days = np.datetime64("2000-01-01") + np.arange(n)
        waves = evc.time_covariates(days, trend=False, seasonal=True)
        fitted = functools.partial(evc.fit_tail, threshold=0.95, covariates=waves)
        sample = moving(np.cos(2 * np.pi * np.arange(n) / 365.25))
        coverage(f"a season, {n // 20} exceedances", fitted, n, sample, is_tail=True)


def groups():
    fitted = functools.partial(evc.fit, groups=np.arange(240) // 12)

    def apart(design, seed, n):
        return jnp.hstack([lasting(design, 100 * seed + i, 12) for i in range(n // 12)])

    coverage("20 independent groups of 12 lasting rows", fitted, 240, apart)
    # The length that the command advises for this series, whose memory crosses the groups.
    fitted = functools.partial(evc.fit, groups=np.arange(240) // 18)
    coverage("240 lasting rows in groups of 18", fitted, 240, lasting)
    for n in (400, 2000):
        fitted = functools.partial(evc.fit_tail, groups=np.arange(n) * 25 // n)
        coverage(f"25 groups, {n // 20} lasting exceedances", fitted, n, lasting, is_tail=True)


def widths():
    def of_tail(key):
        return evc.fit_tail(Logistic(1.6).sample(key, 600), 0.95).extremal_coefficient_interval()

    def of_band(key):
        return evc.fit(Logistic(4.0).sample(key, 30)).band(key, evc.simplex_grid(2, 20))

    lower, upper = over_samples(of_tail, SAMPLES)
    target("width at 30 exceedances and r = 1.6", np.mean(upper - lower), at_most=0.68)
    lower, upper = over_samples(of_band, SAMPLES)
    target("the band's mean width at n = 30 and r = 4", np.mean(upper - lower), at_most=0.135)
    print(f"  at its widest point: {np.mean(upper - lower, 0).max():.3f}")


def rain():
    """30 years of days. The chance of a wet day and the scale of its rain follow the season."""
    days = np.arange("1990-01-01", "2020-01-01", dtype="M8[D]")
    waves = evc.time_covariates(days, trend=False, seasonal=True)
    season = np.cos(2 * np.pi * np.arange(len(days)) / 365.25)[:, None]

    @jax.jit
    def estimates(driest, wettest, swing, shape):
        def one(key):
            wet = (driest + wettest + (wettest - driest) * season) / 2
            e = jnp.maximum(jnp.log(wet / (1 - Logistic(2.0).sample(key, len(days)))), 0)
            x = jnp.round(6 * jnp.exp(swing * season) * jnp.expm1(shape * e) / shape, 1)
            fit = evc.fit_tail(x, 0.95, covariates=waves)
            return fit.extremal_coefficient(), *fit.extremal_coefficient_interval()

        return jax.lax.map(one, jax.random.split(KEY, 200))

    for design in ((0.4, 0.6, 0.3, 0.1), (0.2, 0.8, 0.0, 0.01), (0.2, 0.7, 0.6, 0.2)):
        theta, lower, upper = map(np.asarray, estimates(*design))
        label = "rain on {:.0%} to {:.0%} of days, log scale +-{}, shape {}".format(*design)
        target(f"{label}: error", abs(theta.mean() - 2**0.5), at_most=0.025)
        target(f"{label}: coverage", np.mean((lower < 2**0.5) & (upper > 2**0.5)), at_least=0.92)


def test():
    def p_value(pair):
        return evc.diagnostics.max_stability(*pair, draws=199).p_value

    run, cells = jax.jit(lambda x: jax.lax.map(p_value, (jax.random.split(KEY, len(x)), x))), []
    for n, p in ((20, 2), (20, 4), (100, 2), (100, 4), (400, 2)):
        for seed, (name, design) in enumerate(designs(p, has_dry_days=True).items()):
            share = float((run(as_drawn(design, seed + n, n)) <= 0.0501).mean())
            cells.append((share, f"{name}, p = {p}, n = {n}"))
            if "-v" in sys.argv:
                print(f"    {cells[-1][1]:50} {share:.3f}", flush=True)
    target(f"max_stability rejects ({max(cells)[1]})", max(cells)[0], at_most=0.09)


@compile_policy(runs=10**6)  # so many fits repay optimised code
def models():
    def fitted_share(truths, start, n, count):
        def is_fitted(x):
            try:
                return np.isfinite(evc.fit_model(x, start).model.extremal_coefficient([0, 1]))
            except ValueError:
                return False

        samples = (np.asarray(each.sample(KEY, count * n)).reshape(count, n, -1) for each in truths)
        return min(np.mean([is_fitted(x) for x in each]) for each in samples)

    warnings.simplefilter("ignore", evc.DataNotice)
    sites = np.random.default_rng(0).random((8, 2))
    for is_double in (False, True):
        with jax.enable_x64(is_double):
            precision = "float64" if is_double else "float32"
            truths = [BrownResnick(sites, *x) for x in ((0.05, 1), (0.3, 1), (1, 1.5), (5, 1.9))]
            share = fitted_share(truths, HuslerReiss(1 - np.eye(8)), 45, 100)
            target(f"Husler-Reiss fits on eight sites, {precision}", share, at_least=1)
            for p in (2, 4):
                apart = 1 - np.eye(p)
                truths = [ExtremalT(1 - a * apart, df) for a, df in ((0.8, 1), (0.5, 4), (0.1, 10))]
                share = fitted_share(truths, ExtremalT(1 - 0.3 * apart, 4.0), 100, 40)
                target(f"extremal-t fits, p = {p}, {precision}", share, at_least=0.95)


if __name__ == "__main__":
    begin(float64=False)
    run_parts(fit, hazen, plug_in, tail, covariates, groups, widths, rain, test, models)
    finish()
