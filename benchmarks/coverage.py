"""How often 95% intervals and bands hold the true A, along w1 = w2. Prints the docs' tables.

With --all it also measures the other methods and GEV margins, which takes far longer.
Arguments such as madogram:rank measure just those cases.
"""

import functools
import sys

import jax
import numpy as np
from common import covers, describe_machine, finish, target

import jaxevc as evc
from jaxevc._workflows.study import paper_models

SAMPLES, SIZES = 2000, (50, 200, 1000)
MODELS = paper_models() | {"weak": evc.models.Logistic(r=1.3, dim=3)}
T = np.array([0.005, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 1 / 3, 0.375, 0.425, 0.475, 0.5])
W, CENTRE = np.column_stack([T, T, 1 - 2 * T]), 8
OTHER_METHODS = ("naive", "pickands", "deheuvels", "hall_tajvidi", "madogram")


@functools.partial(jax.jit, static_argnames=("method", "margins"))
def covered(keys, samples, truth, method, margins):
    def one(key, x):
        fit = evc.fit(x, method, "gumbel" if margins == "known" else margins)
        limits = fit.interval(W)
        band_holds = covers(fit.band(key, W), truth).all()
        return covers(limits, truth), band_holds, ~jax.numpy.isnan(limits[0]).any()

    # A batch shares its multipliers, since drawing them would otherwise take most of the time.
    batches = samples.reshape(len(keys), -1, *samples.shape[1:])
    results = jax.lax.map(lambda batch: jax.vmap(one, (None, 0))(*batch), (keys, batches))
    return [x.reshape(len(samples), *x.shape[2:]) for x in results]


def measure(method, margins, n):
    """Per model: coverage at each point, the band's coverage, and the share of failed fits."""
    for seed, model in enumerate(MODELS.values()):
        sample_key, band_key = jax.random.split(jax.random.key(1000 * seed + n))
        samples = model.sample(sample_key, SAMPLES * n, "gumbel").reshape(SAMPLES, n, 3)
        keys = jax.random.split(band_key, SAMPLES // 20)
        holds, band, fitted = map(
            np.asarray, covered(keys, samples, model.pickands(W), method, margins)
        )
        yield holds[fitted].mean(0), band[fitted].mean(), 1 - fitted.mean()


def main():
    describe_machine()
    cases = [(method, margins) for method in ("ols", "cfg") for margins in ("known", "rank")]
    promised = list(cases)
    if "--all" in sys.argv:
        cases += [("ols", "gev"), ("cfg", "gev")]
        cases += [
            (method, margins) for method in OTHER_METHODS for margins in ("known", "rank", "gev")
        ]
    cases = [tuple(word.split(":")) for word in sys.argv[1:] if ":" in word] or cases
    print("The worst of three models and sizes: coverage of a point / of the band, in percent.\n")
    lowest, centre, bands, failures = [], [], [], 0
    for method, margins in cases:
        worst = []
        for n in SIZES:
            cells = list(measure(method, margins, n))
            worst.append([min(np.min(cell[i]) for cell in cells) for i in (0, 1)])
            failures = max(failures, *(failed for *_, failed in cells))
            if (method, margins) in promised:
                lowest += [x.min() for x, *_ in cells]
                centre += [x[CENTRE] for x, *_ in cells if n == 1000]
                bands += [band for _, band, _ in cells if n >= 200]
        pointwise, whole = 100 * np.min(worst, 0)
        size = SIZES[np.argmin(worst, 0)[0]]
        print(
            f"{method}, {margins}: {pointwise:.1f} / {whole:.1f} (lowest at n = {size})", flush=True
        )
        jax.clear_caches()
    print(f"\nFits that failed, and are left out: at most {failures:.2%} of a cell.")
    if lowest:
        target("lowest pointwise coverage", min(lowest), at_least=0.93)
        target("highest coverage at the centre, n = 1,000", max(centre), at_most=0.98)
        target("lowest band coverage from n = 200", min(bands), at_least=0.92)
    finish()


if __name__ == "__main__":
    main()
