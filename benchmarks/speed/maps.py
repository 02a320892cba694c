"""`fit_map` and `jaxevc map` beside what people write with xarray, which gives no limits.

Name parts to run only those: speed, files, cluster. The last needs `dask[distributed]`, and talks
over 127.0.0.1 alone. It is not run by default. On Linux, give it a network of its own:

    unshare -n sh -c "ip link set lo up && python -m benchmarks maps cluster"
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import netCDF4
import numpy as np
import xarray as xr

import jaxevc as evc
from benchmarks.common import ROOT, begin, finish, in_turns, target

PEAK = "; from common import peak_gigabytes; print(peak_gigabytes())"
COMMAND = "import sys; from jaxevc._cli.main import main; assert main(sys.argv[1:]) == 0"
RESAMPLE = "import sys, xarray; xarray.open_dataset(sys.argv[1]).resample(time='YE').max().load()"
YEARLY = (
    "import sys, netCDF4, xarray, jaxevc; netCDF4.set_chunk_cache(2**20); "
    "jaxevc.fit_map(xarray.open_mfdataset(sys.argv[1:]), block='year').compute()"
)


def grid(rows, cells, dtype, step):
    rng = np.random.default_rng(0)
    x = np.maximum(rng.gumbel(size=(2, rows, cells)), rng.gumbel(size=(rows, cells))).astype(dtype)
    time = (np.datetime64("1980", step) + np.arange(rows)).astype("M8[s]")
    return xr.Dataset(
        {"rain": (("time", "cell"), x[0]), "wind": (("time", "cell"), x[1])}, {"time": time}
    )


def mapped(data, **options):
    return lambda: evc.fit_map(data, **options).coefficient.values


def speed():
    def joint_count():
        exceeds = daily > daily.quantile(0.95, "time", skipna=False)
        return (exceeds.rain & exceeds.wind).mean("time")

    def annual_maxima():
        return daily.resample(time="YE").max()

    with jax.enable_x64(False):
        for cells in (576, 5760):
            daily = grid(14_610, cells, "float32", "D")
            cases = (
                ("a threshold", {"threshold": 0.95}, joint_count, 1.2),
                ("annual maxima", {"block": "year"}, annual_maxima, 2.5),
                ("a seasonal threshold", {"threshold": 0.95, "seasonal": True}, joint_count, 15),
            )
            for label, options, peer, bound in cases[: 3 if cells < 1000 else 2]:
                theirs, ours = in_turns([peer, mapped(daily, **options)], 5)
                words = f"{cells:,} cells of 40 years, {label}, {ours:.2f} s: times xarray's"
                target(words, ours / theirs, at_most=bound)
        for label, sizes, options in (
            ("70 maxima", (70, 20_000, "float32", "Y"), {}),
            ("days", (14_610, 576, "float32", "D"), {"threshold": 0.95}),
        ):
            jobs = [mapped(grid(sizes[0], k * sizes[1], *sizes[2:]), **options) for k in (1, 10)]
            small, large = in_turns(jobs, 4)
            words = (
                f"{sizes[1]:,} cells of {label} take {small:.2f} s; ten times as many, times that"
            )
            target(words, large / small, at_most=11)


def write_days(path, years, side=152):
    """Compressed, one step a chunk. Thirty years are 2 GB of values."""
    rng = np.random.default_rng(years[0])
    with netCDF4.Dataset(path, "w") as file:
        for name, size in (("time", 365 * len(years)), ("y", side), ("x", side)):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(size)
        file["time"].units = "days since 1980-01-01"
        file["time"][:] += 365 * years[0]
        for name in ("rain", "wind"):
            layout = {"compression": "zlib", "complevel": 1, "chunksizes": (1, side, side)}
            variable = file.createVariable(name, "f4", ("time", "y", "x"), **layout)
            for start in range(0, 365 * len(years), 365):
                values = rng.standard_exponential((365, side, side), np.float32)
                variable[start : start + 365] = np.round(256 * values) / 256


def files():
    def job(label, code, *words):
        def run():
            command, here = [sys.executable, "-c", code, *words], ROOT
            peaks[label] = subprocess.check_output(command, cwd=here).split()[-1:]

        return run

    peaks = {}
    os.environ.pop("TF_CPP_MIN_LOG_LEVEL", None)  # JAX has set it, and the command sets its own
    with tempfile.TemporaryDirectory() as folder:
        write_days(path := Path(folder, "daily.nc"), range(30))
        words = COMMAND + PEAK, "map", path, "--out", Path(folder, "map.nc")
        cases = {"--block year": 2, "--threshold 0.95": 3}
        jobs = [job(flags, *words, *flags.split()) for flags in cases]
        peer, *times = in_turns([job("xarray", RESAMPLE, path), *jobs], 2)
        for (flags, bound), ours in zip(cases.items(), times, strict=True):
            target(f"2 GB, {flags}, {ours:.0f} s: times xarray's", ours / peer, at_most=bound)
            target("its memory, GB", float(*peaks[flags]), at_most=1)
        for year in range(30):
            write_days(Path(folder, f"year_{year:02}.nc"), [year])
        (ours,) = in_turns([job("Dask", YEARLY + PEAK, *sorted(Path(folder).glob("year_*")))], 1)
        target(f"yearly files, {ours:.0f} s: memory, GB", float(*peaks["Dask"]), at_most=1)


def cluster():
    from dask.distributed import Client, LocalCluster

    data = grid(70, 5000, "float64", "Y")
    private = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **private) as workers,
        Client(workers) as client,
    ):
        spread = evc.fit_map(data.chunk(cell=500)).compute()
        used = client.run(lambda: "jaxevc._workflows.maps.cells" in sys.modules)
    target("workers that took part", sum(used.values()), at_least=2)
    difference = abs(spread - evc.fit_map(data)).to_dataarray().max()
    target("difference from one process", float(difference), at_most=1e-12)


if __name__ == "__main__":
    begin(float64=True)
    for name in sys.argv[1:] or ("speed", "files"):
        {"speed": speed, "files": files, "cluster": cluster}[name]()
    finish()
