"""Timing and reporting shared by the benchmarks."""

import os
import platform
import re
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np

import jaxevc as evc

ROOT = Path(__file__).parent.parent

_missed = []


def machine():
    device, info = jax.devices()[0], Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return (
        f"JAX {jax.__version__} on {device.platform} ({device.device_kind}), {os.cpu_count()} "
        f"cores of {names[0] if names else platform.machine()}, {jax.numpy.result_type(float)}"
    )


def begin(*, float64):
    jax.config.update("jax_enable_x64", float64)
    print(machine(), end="\n\n")


def problem(n, m, p):
    """A standardised logistic sample and random points."""
    sample_key, point_key = jax.random.split(jax.random.key(0))
    x = evc.models.Logistic(r=2.0, dim=p).sample(sample_key, n, "frechet")
    return 1 / x, evc.simplex_random(point_key, p, m)


def seconds(function, *args):
    start = time.perf_counter()
    jax.block_until_ready(function(*args))
    return time.perf_counter() - start


def timed(function, *args, repeats=5, budget=10):
    """The best time after a first call, and what that first call took on top: the compile time."""
    first, times = seconds(function, *args), []
    while len(times) < repeats and sum(times) < budget:
        times.append(seconds(function, *args))
    return min(times), max(first - min(times), 0)


def in_turns(jobs, rounds, summary=np.min):
    """The seconds of each job. Taken in turns, so that a busy moment falls on none alone."""
    return summary([[seconds(job) for job in jobs] for _ in range(rounds)], 0)


def peak_gigabytes():
    # On Linux, getrusage would include the peak of the process that started this one.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def run_r(code):
    """What R prints with evd loaded, or None where they are not installed."""
    probe = ["Rscript", "-e", "library(evd)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("R with evd is not installed (apt-get install r-cran-evd): skipping the comparison.")
        return None
    return subprocess.run([*probe, "-e", code], capture_output=True, text=True, check=True).stdout


def target(what, value, *, at_least=None, at_most=None):
    is_met = value >= at_least if at_most is None else value <= at_most
    bound = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
    print(f"{'met   ' if is_met else 'MISSED'} {what}: {value:.4g} (target {bound})", flush=True)
    if not is_met:
        _missed.append(what)


def run_parts(*parts):
    """Those that the command line names, or else all."""
    by_name = {part.__name__: part for part in parts}
    for name in [word for word in sys.argv[1:] if word != "-v"] or by_name:
        by_name[name]()


def finish():
    sys.exit(f"Missed: {'; '.join(_missed)}" if _missed else 0)


def over_samples(function, count, batch=50, seed=0):
    """function(key), in JAX, for `count` keys. Each result comes back stacked, in NumPy."""
    keys = jax.random.split(jax.random.key(seed), count)
    return jax.device_get(jax.jit(lambda keys: jax.lax.map(function, keys, batch_size=batch))(keys))


def covers(limits, truth):
    # A equals a bound to within rounding at some points.
    return (limits[0] <= truth + 1e-12) & (truth - 1e-12 <= limits[1])
