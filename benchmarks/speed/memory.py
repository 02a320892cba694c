"""The whole process's peak memory for a large dense estimate and its plug-in intervals."""

import jaxevc as evc
from benchmarks.common import begin, finish, peak_gigabytes, problem, seconds, target

if __name__ == "__main__":
    begin(float64=True)
    y, w = problem(100_000, 100_000, 5)
    elapsed = seconds(lambda: evc.fit(1 / y).pickands(w))
    print(f"n = m = 100,000, p = 5: ranks and OLS in {elapsed:.1f} s, compiling included")
    elapsed = seconds(lambda: evc.fit(1 / y).interval(w, variance="plug_in"))
    print(f"their plug-in intervals in {elapsed:.1f} s")
    target("peak memory, GB", peak_gigabytes(), at_most=1)
    finish()
