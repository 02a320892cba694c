"""Fifty small samples of different lengths from a cold start, beside evd::amvnonpar."""

import time

import jax
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, run_r, target

SIZES = range(51, 101)
R_CODE = (
    "g <- expand.grid(0:50, 0:50); g <- as.matrix(g[rowSums(g) <= 50, ]); "
    "w <- cbind(g, 50 - rowSums(g)) / 50; "
    "xs <- lapply(51:100, function(n) rmvevd(n, dep = 0.5, d = 3)); "
    "cat(system.time(for (x in xs) amvnonpar(w, x, d = 3, epmar = TRUE))[3])"
)


def main():
    begin(float64=True)
    jax.config.update("jax_enable_compilation_cache", False)
    fit, grid = evc.fit, evc.simplex_grid  # imports apart
    rng = np.random.default_rng(0)
    samples = [np.maximum(rng.gumbel(size=(n, 3)), rng.gumbel(size=(n, 1))) for n in SIZES]
    start = time.perf_counter()
    w, fits = grid(3, 50), [fit(x) for x in samples]
    jax.block_until_ready([each.pickands(w) for each in fits])
    estimates = time.perf_counter() - start
    jax.block_until_ready([each.interval(w) for each in fits])
    both = time.perf_counter() - start
    print(f"n = 51 to 100, p = 3, 1,326 points: {estimates:.2f} s; with intervals {both:.2f} s")
    if printed := run_r(R_CODE):
        print(f"evd, the estimates alone: {float(printed):.2f} s")
        target("estimates, times evd's time", estimates / float(printed), at_most=1)
        target("with intervals, times evd's time", both / float(printed), at_most=4)
    finish()


if __name__ == "__main__":
    main()
