"""All pairs of many variables, beside SciPy's pdist, which does the same sums as CFG.

Give a table to time OLS intervals on it; the default is simulated, with 228 rows and 92 columns.
"""

import functools
import subprocess
import sys
import warnings

import jax
import numpy as np
import xarray as xr
from scipy.spatial.distance import pdist

import jaxevc as evc
from benchmarks.common import ROOT, begin, finish, in_turns, target, timed

N = 100
CLIMATE_GRID = """
import jax
from benchmarks.speed.pairs import evc, maxima
from benchmarks.common import peak_gigabytes, seconds
jax.config.update("jax_enable_x64", False)
print(seconds(evc.fit(maxima(20_000), "cfg").pairwise_extremal_coefficients), peak_gigabytes())
"""


def maxima(p, n=N):
    rng = np.random.default_rng(0)
    return np.maximum(rng.gumbel(size=(n, p)), rng.gumbel(size=(n, 1)))


def times_pdist(label, function, p):
    columns = np.ascontiguousarray(maxima(p).T)
    ours, compiling = timed(function, repeats=15, budget=5)
    theirs = timed(pdist, columns, "cityblock", repeats=15, budget=5)[0]
    print(f"{label}, p = {p:,}: {ours:.4f} s (compiling {compiling:.1f} s); pdist {theirs:.4f} s")
    return ours / theirs


def neighbours(sites=50_000):
    """Each site and the next, from the data to the limits."""

    def chosen(x, count):
        pairs, fit = np.arange(count)[:, None] + [0, 1], evc.fit(x, "cfg")
        return fit.pairwise_extremal_coefficients(pairs), fit.pairwise_extremal_intervals(
            0.95, pairs
        )

    def total(x):
        pairs = np.arange(x.shape[1] - 1)[:, None] + [0, 1]
        return evc.fit(x, "cfg", "soft_rank").pairwise_extremal_coefficients(pairs).sum()

    x, dims = maxima(sites).astype("float32"), ("time", "site")
    data = xr.Dataset({"a": (dims, x[:, :-1]), "b": (dims, x[:, 1:])})
    jobs = [functools.partial(chosen, x[:, : k + 1], k) for k in (sites // 10, sites - 1)]
    few, every, mapped = in_turns([*jobs, lambda: evc.fit_map(data, "cfg").coefficient.values], 6)
    target(f"{sites:,} neighbours, {every:.2f} s: times fit_map's", every / mapped, at_most=1)
    target("ten times the pairs, times the time", every / few, at_most=11)
    small, large = (
        jax.jit(jax.grad(total)).lower(x[:, :k]).compile().memory_analysis().temp_size_in_bytes
        for k in (sites // 10, sites)
    )
    target(f"their gradient, {large / 1e6:.0f} MB: times a tenth's", large / small, at_most=11)


def main():
    begin(float64=True)
    warnings.simplefilter("ignore", evc.DataNotice)
    with jax.enable_x64(False):
        neighbours()
    large, middle, small = (evc.fit(maxima(p), "cfg") for p in (3000, 400, 300))
    ratio = times_pdist("CFG", large.pairwise_extremal_coefficients, 3000)
    target("times as fast as pdist", 1 / ratio, at_least=1.3)
    ratio = times_pdist("CFG", middle.pairwise_extremal_coefficients, 400)
    target("times pdist's time", ratio, at_most=5)
    ratio = times_pdist("CFG intervals", small.pairwise_extremal_intervals, 300)
    target("times pdist's time", ratio, at_most=100)

    gaps = np.where(np.random.default_rng(1).random((N, 500)) < 0.2, np.nan, maxima(500))
    for method in ("ols", "cfg"):
        fit = evc.fit(gaps, method, incomplete="available")
        ratio = times_pdist(f"{method}, 20% missing", fit.pairwise_extremal_coefficients, 500)
        target("times pdist's time", ratio, at_most=100)

    fit = evc.fit(evc.read_table(sys.argv[1]) if len(sys.argv) > 1 else maxima(92, 228))
    elapsed = timed(fit.pairwise_extremal_intervals)[0]
    target(f"OLS intervals, n = {fit.n}, p = {fit.dim}, seconds", elapsed, at_most=0.5)

    sites = np.arange(20.0)
    model = evc.models.HuslerReiss(np.abs(sites[:, None] - sites))
    elapsed, compiling = timed(model.pairwise_extremal_coefficients)
    print(f"Husler-Reiss, p = 20: {elapsed:.4f} s (compiling {compiling:.1f} s)")

    command, folder = [sys.executable, "-c", CLIMATE_GRID], ROOT
    printed = subprocess.run(command, check=True, capture_output=True, cwd=folder).stdout
    elapsed, peak = map(float, printed.split())
    print(f"CFG, p = 20,000 in float32: {elapsed:.1f} s, compiling included; the result is 1.6 GB")
    target("peak memory, GB", peak, at_most=1.5 * 1.6 + 1)
    finish()


if __name__ == "__main__":
    main()
