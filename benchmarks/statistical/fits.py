"""Fitted models: speed beside loops over evd's fbvevd and fbvpot, and the coverage of intervals.

Name parts to run only those: speed, maxima, threshold_speed, threshold.
"""

import jax
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, run_parts, run_r, seconds, target, timed
from benchmarks.statistical.designs import max_autoregressive
from jaxevc.models import BrownResnick, HuslerReiss, Logistic

N, KEY, R_FITS = 200, jax.random.key(0), 300
R_CODE = (
    f"xs <- replicate({R_FITS}, rbvevd({N}, dep = 0.5), simplify = FALSE); "
    "cat(system.time(for (x in xs) fbvevd(x, model = 'log', loc1 = 0, scale1 = 1, shape1 = 0, "
    "loc2 = 0, scale2 = 1, shape2 = 0))[3])"
)
DAYS, SPATIAL = 5000, ["range", "smoothness"]
R_THRESHOLD = (
    f"xs <- replicate(50, rbvevd({DAYS}, dep = 0.5), simplify = FALSE); "
    "cat(system.time(for (x in xs) fbvpot(x, apply(x, 2, quantile, 0.95), model = 'log'))[3])"
)
SITES = np.random.default_rng(0).random((100, 2))


def speed():
    x = np.asarray(BrownResnick(SITES, 0.3, 1.2).sample(KEY, 100))
    elapsed = seconds(evc.fit_model, x, BrownResnick(SITES))
    target("Brown-Resnick, 100 sites, n = 100, seconds with compiling", elapsed, at_most=15)
    samples = Logistic(2.0).sample(KEY, 1000 * N).reshape(1000, N, 2)
    fits, compiling = timed(
        jax.jit(jax.vmap(lambda x: evc.fit_model(x, Logistic(1.5)))), samples, repeats=9
    )
    test = timed(evc.diagnostics.goodness_of_fit, KEY, samples[0], Logistic(1.5))[0]
    print(
        f"1,000 logistic fits: {fits:.2f} s (compiling {compiling:.0f} s); goodness of fit: "
        f"{test:.2f} s"
    )
    if printed := run_r(R_CODE):
        loop = float(printed) * 1000 / R_FITS
        print(f"evd: {loop:.1f} s, scaled from {R_FITS} fits")
        target("fits, times as fast as evd", loop / fits, at_least=20)
        target("goodness of fit, times as fast as that loop", loop / test, at_least=10)


def threshold_speed():
    samples = Logistic(2.0).sample(KEY, 1000 * DAYS).reshape(1000, DAYS, 2)
    each = jax.jit(jax.vmap(lambda x: evc.fit_model(x, Logistic(1.5), threshold=0.95)))
    fits, compiling = timed(each, samples)
    print(f"1,000 censored fits of {DAYS:,} rows: {fits:.2f} s (compiling {compiling:.0f} s)")
    if printed := run_r(R_THRESHOLD):
        print(f"evd: {float(printed) * 20:.1f} s, scaled from 50 fits")
        target("censored fits, times as fast as evd", float(printed) * 20 / fits, at_least=20)


def coverage(truth, start, names, n=N, count=2000, index=None, **options):
    """With an extremal `index`, storms last."""
    samples = np.asarray(truth.sample(KEY, count * n, "gumbel")).reshape(count, n, -1)
    samples = samples if index is None else max_autoregressive(samples, index)
    fit, batch = lambda x: evc.fit_model(x, start, **options), 20 if truth.dim < 5 else None
    result = jax.jit(lambda x: jax.lax.map(fit, x, batch_size=batch))(samples)
    for name in names:
        value, stderr = (np.asarray(getattr(x, name)) for x in (result.model, result.stderr))
        holds = abs(value - getattr(truth, name)) < 1.96 * stderr
        share = (holds if holds.ndim == 1 else holds[:, 0, 1]).mean()
        label = f"coverage of {name}, {truth!r}, {count} samples{', lasting' * bool(index)}"
        target(label, share, at_least=0.92)
        target(label, share, at_most=0.98)


def maxima():
    for p in (2, 4):
        coverage(Logistic(2.0, p), Logistic(1.5, p), ["r"])
    coverage(BrownResnick(SITES[:20], 0.3, 1.2), BrownResnick(SITES[:20]), SPATIAL, count=400)


def threshold():
    options, apart = {"n": DAYS, "count": 1000, "threshold": 0.95}, 1 - np.eye(2)
    for r in (1.05, 1.3, 2.0, 10.0):
        coverage(Logistic(r), Logistic(1.5), ["r"], **options)
    for variogram in (0.3, 3.0):
        coverage(HuslerReiss(variogram * apart), HuslerReiss(apart), ["variogram"], **options)
    for r, length in ((1.3, 100), (2.0, 100), (4.0, 100), (2.0, 200)):
        groups = np.arange(DAYS) // length
        coverage(Logistic(r), Logistic(1.5), ["r"], index=0.3, groups=groups, **options)
    lasting = options | {"index": 0.3, "groups": np.arange(DAYS) // 100}
    coverage(HuslerReiss(apart), HuslerReiss(2 * apart), ["variogram"], **lasting)
    truth, start = BrownResnick(SITES[:5], 0.3, 1.2), BrownResnick(SITES[:5])
    coverage(truth, start, SPATIAL, **options | {"count": 300})


if __name__ == "__main__":
    begin(float64=True)
    run_parts(speed, maxima, threshold_speed, threshold)
    finish()
