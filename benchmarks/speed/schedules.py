"""Whether the chosen schedule is close to the best one, from tiny shapes to huge ones."""

import itertools

import jaxevc as evc
from benchmarks.common import begin, finish, problem, target, timed
from jaxevc._kernels.schedules import forced_schedule

SAMPLE_SIZES = (50, 1_000, 30_000, 1_000_000)
POINT_COUNTS = (1, 20, 1_000, 30_000, 1_000_000)
MOST_DENSE_PAIRS = 10**9  # beyond this, a dense schedule is timed on a slice of the points


def time_of(schedule, y, w):
    m = len(w)
    if schedule not in (None, "sweep"):
        w = w[: MOST_DENSE_PAIRS // len(y)]
    with forced_schedule(schedule):
        return timed(evc.estimators.naive, y, w, repeats=50, budget=0.7)[0] * m / len(w)


def main():
    begin(float64=True)
    print("The naive estimator, which is the kernel and little else. Times in ms.")
    print(f"{'p':>2}{'n':>9}{'m':>9}{'chosen':>11}{'tiles':>11}{'stream':>11}{'sweep':>11}  ratio")
    worst = 0
    for p, n, m in itertools.product((2, 3, 5), SAMPLE_SIZES, POINT_COUNTS):
        if p > 3 and n * m > MOST_DENSE_PAIRS:
            continue  # with no sweep, these only repeat a smaller shape's schedule
        y, w = problem(n, m, p)
        names = (None, "tiles", "stream", "sweep")[: 4 if p <= 3 else 3]
        times = [time_of(name, y, w) for name in names]
        worst = max(worst, times[0] / min(times))
        cells = "".join(f"{1e3 * t:11.2f}" for t in times)
        print(f"{p:2}{n:9}{m:9}{cells:44}{times[0] / min(times):7.2f}", flush=True)
    target("chosen / best schedule, worst shape", worst, at_most=2)
    finish()


if __name__ == "__main__":
    main()
