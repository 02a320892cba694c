"""Fitted models: speed beside a loop over evd::fbvevd, and the coverage of their intervals."""

import jax
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, over_samples, run_r, seconds, target, timed
from jaxevc.models import BrownResnick, Logistic

N, KEY, R_FITS = 200, jax.random.key(0), 300
R_CODE = (
    f"xs <- replicate({R_FITS}, rbvevd({N}, dep = 0.5), simplify = FALSE); "
    "cat(system.time(for (x in xs) fbvevd(x, model = 'log', loc1 = 0, scale1 = 1, shape1 = 0, "
    "loc2 = 0, scale2 = 1, shape2 = 0))[3])"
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


def coverage(truth, start, names):
    def one(key):
        result = evc.fit_model(truth.sample(key, N), start)
        return [
            abs(getattr(result.model, x) - getattr(truth, x)) < 1.96 * getattr(result.stderr, x)
            for x in names
        ]

    count = 2000 if truth.dim < 10 else 400
    for name, flags in zip(
        names, over_samples(one, count, batch=50 if truth.dim < 10 else 1), strict=True
    ):
        label = f"coverage of {name}, {type(truth).__name__}, p = {truth.dim}, {count} samples"
        target(label, flags.mean(), at_least=0.92)
        target(label, flags.mean(), at_most=0.98)


if __name__ == "__main__":
    begin(float64=True)
    speed()
    for p in (2, 4):
        coverage(Logistic(2.0, p), Logistic(1.5, p), ["r"])
    coverage(BrownResnick(SITES[:20], 0.3, 1.2), BrownResnick(SITES[:20]), ["range", "smoothness"])
    finish()
