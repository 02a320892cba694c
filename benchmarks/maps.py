"""`fit_map` beside SciPy's `rankdata`, the command on a 4 GB file, and a Dask cluster.

Name parts to run only those: speed, memory, cluster. The last needs `dask[distributed]`, and talks
over 127.0.0.1 alone. It is not run by default. On Linux, give it a network of its own:

    unshare -n sh -c "ip link set lo up && python benchmarks/maps.py cluster"
"""

import functools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import netCDF4
import numpy as np
import xarray as xr
from common import describe_machine, finish, target, timed
from scipy.stats import rankdata

import jaxevc as evc

COMMAND = """
import sys
from jaxevc._edges.cli.main import main
assert main(sys.argv[1:]) == 0
from common import peak_gigabytes
print(peak_gigabytes())
"""


def grid(rows, cells, dtype, step):
    rng = np.random.default_rng(0)
    x = np.maximum(rng.gumbel(size=(2, rows, cells)), rng.gumbel(size=(rows, cells))).astype(dtype)
    time = (np.datetime64("1980", step) + np.arange(rows)).astype("M8[s]")
    return xr.Dataset(
        {"rain": (("time", "cell"), x[0]), "wind": (("time", "cell"), x[1])}, {"time": time}
    )


def speed():
    def seconds(data, **options):
        return timed(lambda: evc.fit_map(data, **options).coefficient.values, repeats=3)[0]

    for dtype in ("float32", "float64"):
        with jax.enable_x64(dtype == "float64"):
            yearly, daily = grid(70, 40_000, dtype, "Y"), grid(14_600, 400, dtype, "D")
            for label, data, options, bound in (
                ("70 maxima by CFG", yearly, {"method": "cfg"}, 1.5),
                ("70 maxima by OLS", yearly, {}, 3),
                ("14,600 days", daily, {"threshold": 0.95}, 1),
            ):
                peer = timed(
                    functools.partial(rankdata, axis=1), data.to_dataarray().values, repeats=3
                )[0]
                ours = seconds(data, **options)
                target(
                    f"{label}, {dtype}, {ours:.2f} s: times rankdata's", ours / peer, at_most=bound
                )
    small, large = (
        seconds(grid(70, cells, "float64", "Y"), method="cfg") for cells in (20_000, 200_000)
    )
    target("ten times the cells, times the time", large / small, at_most=11)


def memory():
    days, side, rng = 14_600, 186, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        with netCDF4.Dataset(path := Path(folder, "daily.nc"), "w") as file:
            for name, size in (("time", days), ("y", side), ("x", side)):
                file.createDimension(name, size)
                file.createVariable(name, "f8", name)[:] = np.arange(size)
            file["time"].units = "days since 1980-01-01"
            for name in ("rain", "wind"):
                variable = file.createVariable(name, "f4", ("time", "y", "x"), fill_value=False)
                for start in range(0, days, 365):
                    variable[start : start + 365] = rng.random((365, side, side), np.float32)
        words = ["map", path, "--threshold", "0.95", "--out", Path(folder, "map.nc")]
        start, here = time.perf_counter(), Path(__file__).parent
        printed = subprocess.check_output([sys.executable, "-c", COMMAND, *words], cwd=here)
        label = (
            f"a file of {path.stat().st_size / 1e9:.2f} GB in {time.perf_counter() - start:.0f} s"
        )
        target(f"{label}: memory, GB", float(printed.split()[-1]), at_most=1.5)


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
    describe_machine()
    for name in sys.argv[1:] or ("speed", "memory"):
        {"speed": speed, "memory": memory, "cluster": cluster}[name]()
    finish()
