"""The default fit's intervals with either variance, beside the bare estimate of evd::amvnonpar."""

import functools

import jax

import jaxevc as evc
from benchmarks.common import begin, finish, in_turns, problem, seconds, target
from benchmarks.speed.peers import evd_rate

N, M = 10_000, 2_000


def main():
    begin(float64=True)
    print(f"n = {N:,}, m = {M:,}; nanoseconds per (row, point)")
    for p in (3, 5, 10):
        y, w = problem(N, M, p)
        rate = evd_rate(y, w[:1000])
        for dtype in ("float32", "float64"):
            with jax.enable_x64(dtype == "float64"):
                fit, points = evc.fit(-y.astype(dtype)), w.astype(dtype)
                jobs = [
                    functools.partial(fit.interval, points, variance=name)
                    for name in ("empirical", "plug_in")
                ]
                first = [round(seconds(job), 1) for job in jobs]
                empirical, plug_in = 1e9 * in_turns(jobs, 4) / (N * M)
            label = f"p = {p}, {dtype}"
            print(
                f"{label}: empirical {empirical:.1f}, plug-in {plug_in:.2f}; first calls {first} s"
            )
            target(f"{label}, plug-in, times as fast as empirical", empirical / plug_in, at_least=6)
            if rate:
                print(f"  evd's estimate {1e9 / rate:.0f}")
                target(
                    f"{label}, empirical, times as fast as evd", 1e9 / rate / empirical, at_least=2
                )
                target(f"{label}, plug-in, times as fast as evd", 1e9 / rate / plug_in, at_least=30)
    finish()


if __name__ == "__main__":
    main()
