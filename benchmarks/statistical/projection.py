"""The projection's error against the clipped estimate's, and its speed.

Give a table with at least ten variables to time it on real data; the default is simulated.
"""

import sys

import jax
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, seconds, target, timed
from jaxevc._workflows.study import paper_models

SAMPLES = 200


def spectral_values(copula, w):
    # In NumPy: every projection has its own number of atoms, and would compile anew.
    return (w[:, None] * np.asarray(copula.atoms)).max(-1) @ np.asarray(copula.masses)


def main():
    begin(float64=True)
    w, worst_moment = np.asarray(evc.simplex_grid(3, 23)), 0
    for name, model in paper_models().items():
        truth = np.asarray(model.pickands(w))
        for n in (50, 200):
            samples = np.asarray(model.sample(jax.random.key(n), SAMPLES * n)).reshape(
                SAMPLES, n, 3
            )
            for margins in ("uniform", "rank"):
                errors = []
                for fit in (evc.fit(x, margins=margins) for x in samples):
                    copula = fit.project()
                    moments = np.asarray(copula.masses) @ np.asarray(copula.atoms)
                    worst_moment = max(worst_moment, np.abs(moments - 1).max())
                    errors.append([spectral_values(copula, w) - truth, fit.pickands(w) - truth])
                projected, clipped = np.square(errors).mean((0, 2))
                target(
                    f"{name}, n = {n}, {margins}: MISE over clipped", projected / clipped, at_most=1
                )
    target("largest error in a moment constraint", worst_moment, at_most=1e-8)
    target("seconds at p = 3, once compiled", timed(fit.project)[0], at_most=1)

    if len(sys.argv) > 1:
        x = evc.read_table(sys.argv[1]).values[:, :10]
    else:
        x = evc.models.Logistic(r=2.0, dim=10).sample(jax.random.key(0), 428)
    fit, results = evc.fit(x), []
    elapsed = seconds(lambda: results.append(fit.project()))
    print(f"p = 10: {len(results[0].masses)} atoms, at distance {results[0].distance:.2g}")
    target("seconds at p = 10, compiling included", elapsed, at_most=30)
    finish()


if __name__ == "__main__":
    main()
