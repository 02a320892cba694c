"""OLS by the near-linear sweeps, against our own dense kernel."""

import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, peak_gigabytes, problem, target, timed
from jaxevc._kernels.schedules import forced_schedule

SIZE, DENSE_POINTS = 1_000_000, 8_000


def main():
    begin(float64=True)
    for p, wanted in ((2, 100), (3, 20)):
        small, _ = timed(evc.estimators.ols, *problem(SIZE // 10, SIZE // 10, p))
        y, w = problem(SIZE, SIZE, p)
        large, compiling = timed(evc.estimators.ols, y, w)
        with forced_schedule("dense"):
            sliced, _ = timed(evc.estimators.ols, y, w[:DENSE_POINTS], repeats=2)
            fixed, _ = timed(evc.estimators.ols, y, w[:1])  # the part that does not grow with m
            expected = evc.estimators.ols(y, w[:DENSE_POINTS])
        dense = (sliced - fixed) * SIZE / DENSE_POINTS
        difference = np.abs(evc.estimators.ols(y, w)[:DENSE_POINTS] - expected).max()
        print(
            f"p = {p}: n = m = 10^5 in {small:.3f} s; 10^6 in {large:.2f} s (compiling "
            f"{compiling:.1f} s); dense, from a slice, {dense:.0f} s"
        )
        target(f"p = {p}, difference from dense", difference, at_most=1e-12)
        target(f"p = {p}, times as fast as dense", dense / large, at_least=wanted)
        target(f"p = {p}, cost of ten times the size", large / small, at_most=20)
    target("peak memory, GB", peak_gigabytes(), at_most=2)
    finish()


if __name__ == "__main__":
    main()
