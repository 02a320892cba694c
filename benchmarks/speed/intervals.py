"""The default fit's intervals, beside the bare estimate of evd::amvnonpar."""

import jaxevc as evc
from benchmarks.common import begin, finish, problem, target, timed
from benchmarks.speed.peers import evd_rate

N, M = 10_000, 2_000


def main():
    begin(float64=True)
    print(f"n = {N:,}, m = {M:,}; nanoseconds per (row, point)")
    for p in (3, 5, 10):
        y, w = problem(N, M, p)
        seconds, compiling = timed(evc.fit(1 / y).interval, w)
        print(f"p = {p}: interval {1e9 * seconds / (N * M):.1f} (compiling {compiling:.1f} s)")
        if rate := evd_rate(y, w[:1000]):
            print(f"  evd's estimate {1e9 / rate:.1f}")
            target(f"p = {p}, times as fast as evd", N * M / seconds / rate, at_least=2)
    finish()


if __name__ == "__main__":
    main()
