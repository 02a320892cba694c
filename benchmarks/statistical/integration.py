"""The error of the integrated models, against one-dimensional integrals for equal dependence."""

import numpy as np
from scipy import integrate, stats

import jaxevc as evc
from benchmarks.common import begin

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(200)


def all_below(limits, variance, share):
    """P(X <= limits), for normal X with equal variances and equal correlations `share`."""
    z = (limits[:, None] / np.sqrt(variance) - np.sqrt(share) * NODES) / np.sqrt(1 - share)
    return stats.norm.cdf(z).prod(0) @ WEIGHTS / WEIGHTS.sum()


def husler_reiss(w, v):
    return sum(x * all_below(np.log(x / np.delete(w, j)) + v / 2, v, 0.5) for j, x in enumerate(w))


def extremal_t(w, rho, df):
    def share(j):
        limits = (w[j] / np.delete(w, j)) ** (1 / df) - rho

        def given_scale(s):
            return all_below(limits * s, 1 - rho**2, rho / (1 + rho)) * stats.chi.pdf(s, df + 1)

        return w[j] * integrate.quad(given_scale, 0, 12, epsabs=1e-12)[0]

    return sum(map(share, range(len(w))))


def main():
    begin(float64=True)
    print("Largest error in A at the centre and a random point\n| p | Husler-Reiss | extremal-t |")
    for p in (2, 3, 4, 5, 10):
        w, apart = (
            np.vstack([np.full(p, 1 / p), np.random.default_rng(p).dirichlet(np.ones(p))]),
            1 - np.eye(p),
        )
        first = [
            evc.models.HuslerReiss(v * apart).pickands(w)
            - np.array([husler_reiss(x, v) for x in w])
            for v in (0.05, 1, 8)
        ]
        second = [
            evc.models.ExtremalT(1 - (1 - rho) * apart, df).pickands(w)
            - np.array([extremal_t(x, rho, df) for x in w])
            for rho, df in ((0.2, 1.0), (0.8, 4.0))
        ]
        print(f"| {p} | {np.abs(first).max():.0e} | {np.abs(second).max():.0e} |", flush=True)


if __name__ == "__main__":
    main()
