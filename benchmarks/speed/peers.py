"""OLS beside R's evd::amvnonpar and plain NumPy, in pairs (observation, point) per second."""

import tempfile
import time
from pathlib import Path

import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, problem, run_r, target, timed

N, M = 10_000, 20_000
PEER_POINTS = 1_000  # both peers loop over the points, so a slice gives their rate

R_CODE = """
x <- as.matrix(read.table("{folder}/x")); w <- as.matrix(read.table("{folder}/w"))
run <- function() amvnonpar(w, x, d = ncol(x), kmar = c(1, 1, 1), madj = 2)
seconds <- min(system.time(a <- run())[3], system.time(run())[3])
cat(sprintf("%.17g", c(seconds, a)))
"""


def numpy_ols(y, points):
    design = np.column_stack([np.ones(len(y)), -np.log(y) - np.euler_gamma])
    intercept, columns = np.linalg.pinv(design)[0], np.ascontiguousarray(y.T)
    sums = [intercept @ -np.log((columns / w[:, None]).min(0)) for w in points]
    return np.exp(np.array(sums) - np.euler_gamma)


def evd_rate(y, w):
    """evd has no OLS, so values are compared on Hall-Tajvidi, which costs it the same."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "x"), 1 / y)
        np.savetxt(Path(folder, "w"), w)
        printed = run_r(
            R_CODE.format(folder=Path(folder).as_posix()).replace("\n", "; ").strip("; ")
        )
    if printed is None:
        return None
    seconds, *values = map(float, printed.split())
    np.testing.assert_allclose(
        evc.fit(1 / y, "hall_tajvidi", "frechet").pickands(w), values, atol=1e-10
    )
    return len(y) * len(w) / seconds


def main():
    begin(float64=True)
    print(f"n = {N:,}, m = {M:,}; rates in 10^9 pairs a second")
    for p in (3, 5, 10):
        y, w = problem(N, M, p)
        seconds, compiling = timed(evc.estimators.ols, y, w, repeats=15)
        ours, host_y, host_w = N * M / seconds, np.asarray(y), np.asarray(w[:PEER_POINTS])
        start = time.perf_counter()
        expected = numpy_ols(host_y, host_w)
        numpy_rate = N * PEER_POINTS / (time.perf_counter() - start)
        np.testing.assert_allclose(evc.estimators.ols(y, w)[:PEER_POINTS], expected, atol=1e-10)
        print(f"p = {p}: jaxevc {ours / 1e9:.2f} ({seconds:.3f} s, compiling {compiling:.1f} s)")
        print(f"  NumPy {numpy_rate / 1e9:.3f}, ratio {ours / numpy_rate:.0f}; values agree")
        if rate := evd_rate(host_y, host_w):
            print(f"  evd {rate / 1e9:.4f}; values agree")
            target(f"p = {p}, times as fast as evd", ours / rate, at_least=200)
    finish()


if __name__ == "__main__":
    main()
