"""How often 95% intervals and bands hold the true A, along w1 = w2. Prints the docs' tables.

With --all it also measures the other methods and GEV margins, which takes far longer.
Arguments such as madogram:rank measure just those cases.
"""

import sys

import jax
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, target
from jaxevc._workflows.study import paper_models

SAMPLES, SIZES = 2000, (50, 200, 1000)
MODELS = paper_models() | {"weak": evc.models.Logistic(r=1.3, dim=3)}
T = np.array([0.005, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 1 / 3, 0.375, 0.425, 0.475, 0.5])
W, CENTRE = np.column_stack([T, T, 1 - 2 * T]), 8
OTHER_METHODS = ("naive", "pickands", "deheuvels", "hall_tajvidi", "madogram")


def measure(method, margins, n):
    """Per model: coverage at each point, the band's coverage, and the share of failed fits."""

    def fitted(y):
        return evc.fit(-jax.numpy.log(y), method, "gumbel" if margins == "known" else margins)

    # The samples share the band's multipliers, since drawing them would take most of the time.
    methods = {
        "interval": lambda y, w: fitted(y).interval(w),
        "band": lambda y, w: fitted(y).band(jax.random.key(n), w),
    }
    for seed, model in enumerate(MODELS.values()):
        design = jax.random.key(1000 * seed + n), model, W, n, SAMPLES
        result = evc.monte_carlo_limits(*design, methods, margins="known", chunk_size=20)
        failed = float(result.failed["interval"].max())
        shares = result.coverage["interval"], result.joint_coverage["band"]
        yield *(np.asarray(x) / (1 - failed) for x in shares), failed


def main():
    begin(float64=True)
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
