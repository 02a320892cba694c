"""The README's speed claims as one small table, on whatever device JAX finds.

It is also written to build/speed.md, or to the path that you give. Times are once compiled.
On an accelerator it adds larger jobs, in both precisions, beside the same machine's CPU.
"""

import sys
import time
from pathlib import Path

import jax
import numpy as np

import jaxevc as evc
from benchmarks.common import finish, machine, problem, run_r, seconds, target, timed
from benchmarks.speed.peers import PEER_POINTS, M, N, evd_rate, numpy_ols

REPLICATES, PEER_REPLICATES, ROWS, POINTS = 10_000, 200, 100, 51
R_STUDY = (
    f"t <- seq(0, 0.5, length = {POINTS}); w <- cbind(t, t, 1 - 2 * t); "
    f"cat(system.time(for (i in 1:{PEER_REPLICATES}) amvnonpar(w, rmvevd({ROWS}, dep = 0.5, d = 3, "
    "mar = c(1, 1, 1)), d = 3, kmar = c(1, 1, 1), madj = 2))[3])"
)


def least_seconds(job):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def on_a_grid(p):
    y, w = problem(N, M, p)
    ours, compiling = timed(evc.estimators.ols, y, w, repeats=15)
    y, some = np.asarray(y), np.asarray(w[:PEER_POINTS])
    np.testing.assert_allclose(evc.estimators.ols(y, w)[:PEER_POINTS], numpy_ols(y, some), 1e-9)
    in_numpy, rate = least_seconds(lambda: numpy_ols(y, some)) * M / PEER_POINTS, evd_rate(y, some)
    job = f"A at {M:,} points from {N:,} rows, p = {p}"
    return job, ours, compiling, in_numpy, rate and N * M / rate


def numpy_study(w, rng):
    for _ in range(PEER_REPLICATES):
        # Logistic with r = 2, whose positive stable variable is 1 / (2 Z^2).
        numpy_ols(np.sqrt(rng.exponential(size=(ROWS, 3)) * 2 * rng.normal(size=(ROWS, 1)) ** 2), w)


def in_a_study():
    model, w = evc.models.Logistic(2.0, 3), evc.simplex_line([0, 0, 1], [0.5, 0.5, 0], POINTS)
    ours, compiling = timed(evc.monte_carlo, jax.random.key(0), model, w, ROWS, REPLICATES, "ols")
    scale, printed = REPLICATES / PEER_REPLICATES, run_r(R_STUDY)
    with np.errstate(divide="ignore"):
        in_numpy = least_seconds(lambda: numpy_study(np.asarray(w), np.random.default_rng(0)))
    job = f"Monte Carlo: {REPLICATES:,} samples of {ROWS} rows, {POINTS} points"
    return job, ours, compiling, scale * in_numpy, printed and scale * float(printed)


def large_jobs(size=100_000):
    """By name: a function of a sample and points, and their n, m and p."""
    ols, label = evc.estimators.ols, f"n = m = {size:,}, p = 5"
    jobs = {f"A, n = {N:,}, m = {M:,}, p = {p}": (ols, N, M, p) for p in (3, 10)}
    for name, job in {
        "A": ols,
        "its gradient in w": jax.grad(lambda y, w: ols(y, w).sum(), 1),
        "its plug-in interval": lambda y, w: evc.fit(-y).interval(w, variance="plug_in"),
        "its interval": lambda y, w: evc.fit(-y).interval(w),
    }.items():
        jobs[f"{name}, {label}"] = job, size, size, 5
    return jobs


def beside_the_cpu(device, jobs):
    yield from ("", f"| job | precision | {device.device_kind} | CPU | ratio | compiling, once |")
    yield "|---|---|---|---|---|---|"
    for dtype in ("float32", "float64"):
        for name, (job, *shape) in jobs.items():
            times = []
            for place in (device, jax.devices("cpu")[0]):
                with jax.enable_x64(dtype == "float64"), jax.default_device(place):
                    arguments = problem(*shape)
                    start = time.perf_counter()
                    program = jax.jit(job).lower(*arguments).compile()
                    compiling, first = time.perf_counter() - start, seconds(program, *arguments)
                    # A long job is not repeated: the CPU takes minutes over the interval.
                    times.append((first if first > 5 else timed(program, *arguments)[0], compiling))
            (ours, compiling), (on_cpu, _) = times
            figures = f"{ours:.2g} s | {on_cpu:.2g} s | {on_cpu / ours:.1f} | {compiling:.1f} s"
            yield f"| {name} | {dtype} | {figures} |"


def main():
    jax.config.update("jax_enable_x64", True)
    rows = [*map(on_a_grid, (3, 10)), in_a_study()]
    lines = [
        machine(),
        "",
        "| job | jaxevc | times as fast as `evd` | as NumPy | compiling, once |",
        "|---|---|---|---|---|",
    ]
    for job, ours, compiling, in_numpy, in_evd in rows:
        against = f"{in_evd / ours:.0f}" if in_evd else "no R here"
        lines.append(
            f"| {job} | {ours:.2g} s | {against} | {in_numpy / ours:.0f} | {compiling:.1f} s |"
        )
    if jax.default_backend() != "cpu":
        lines += beside_the_cpu(jax.devices()[0], large_jobs())
    path = Path(sys.argv[1] if sys.argv[1:] else "build/speed.md")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text := "\n".join(lines) + "\n")
    print(f"{text}\nThis table is in {path}.")
    for job, ours, *_, in_evd in rows[:2]:
        if in_evd:
            target(f"{job}, times as fast as evd", in_evd / ours, at_least=200)
    finish()


if __name__ == "__main__":
    main()
