"""How long the command takes from a cold start, and the reader on long files and on many.

Name a folder that holds the files of `RECORDS` to time those in place of invented ones.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np

from benchmarks.common import ROOT, begin, finish, in_turns, target

EXAMPLE = ROOT / "examples" / "fox.csv"
RECORDS = (
    ("danube_events.csv", 428, 31),
    ("france_wind_daily.csv", 17_209, 4),
    ("france_rain_weekly_maxima.csv", 228, 92),
)
READ = """
import sys, time
from benchmarks.common import evc, peak_gigabytes
read, reduce = evc.read_table, evc.block_maxima
before, start = peak_gigabytes(), time.perf_counter()
reduce(read(sys.argv[1:]), "month", min_coverage=0)
print(time.perf_counter() - start, peak_gigabytes() - before)
"""


def python(*arguments, cache=None):
    """A job. Unless it is given a cache, each run has an empty one."""

    def run():
        with tempfile.TemporaryDirectory() as folder:
            words = [sys.executable, *(str(x).format(folder) for x in arguments)]
            fonts = matplotlib.get_cachedir()  # whose list stays cached
            environment = os.environ | {"XDG_CACHE_HOME": cache or folder, "MPLCONFIGDIR": fonts}
            subprocess.run(words, check=True, capture_output=True, env=environment)

    return run


IMPORTS = python("-c", "import jax, polars")


def estimate(path, flags, cache=None):
    return python("-m", "jaxevc", "estimate", path, *flags.split(), cache=cache)


def second_runs():
    flags, rng = "--event 6,20 --period 10,100", np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        estimate(EXAMPLE, flags, folder)()

        def on_a_new_file():
            x = rng.gumbel(size=(rng.integers(40, 100), 3))
            x = np.maximum(x[:, :2], x[:, 2:]) * [1, 3] + [4, 12]
            np.savetxt(path := Path(folder, "other.csv"), x, "%.2f", ",", header="a,b", comments="")
            estimate(path, flags, folder)()

        jobs = IMPORTS, on_a_new_file, estimate(EXAMPLE, "", folder), python("-m", "jaxevc", "-h")
        imports, again, plain, helped = in_turns(jobs, 9, np.median)
    label = f"a second run with {flags}, on another file, {again:.1f} s: times the imports"
    target(label, again / imports, at_most=2.2)
    target("a repeated small estimate, seconds", plain, at_most=3)
    target("--help, seconds", helped, at_most=0.5)


def cold_starts():
    variants = (estimate(EXAMPLE, flags) for flags in ("--no-checks", "", "--plot {}/fox.png"))
    imports, bare, checked, drawn = in_turns([IMPORTS, *variants], 7, np.median)
    print(
        f"Imports {imports:.2f} s; cold {checked:.2f} s, {bare:.2f} s with no checks, {drawn:.2f} "
        "s with a plot"
    )
    target("cold with no checks, times the imports", bare / imports, at_most=3)
    target("cold, times the imports", checked / imports, at_most=3)
    target("cold with a plot, times the imports", drawn / imports, at_most=6)
    target("the checks, seconds", checked - bare, at_most=2)


def records(folder):
    """Invented records with the sizes of three public ones."""
    rng = np.random.default_rng(0)
    for name, rows, columns in RECORDS:
        x = np.maximum(rng.gumbel(size=(rows, columns)), rng.gumbel(size=(rows, 1))).round(2)
        days = (np.datetime64("1976-01-01") + np.arange(rows)).astype(str)
        header = ",".join(["date", *(f"site{j}" for j in range(columns))])
        np.savetxt(
            Path(folder, name), np.column_stack([days, x]), "%s", ",", header=header, comments=""
        )
    return folder


def cold_records():
    with tempfile.TemporaryDirectory() as folder:
        home = sys.argv[1] if sys.argv[1:] else records(folder)
        floods, wind, rain = (Path(home, name) for name, *_ in RECORDS)
        jobs = (
            (floods, "", 5),
            (wind, "--threshold 0.95", 5),
            (wind, "--block week", 5),
            (rain, "--pairs {}/pairs.csv", 7),
            (EXAMPLE, "--model logistic,negative-logistic,husler-reiss", 7),
            (EXAMPLE, "--event 7,22 --period 100", 7),
            (wind, "--threshold 0.95 --period 100", 7),
            (EXAMPLE, "--event 6,20 --period 10,100", 7),
            (EXAMPLE, "--event 6,20 --period 10,100 --plot {}/fox.png", 9),
        )
        runs = [IMPORTS, *(estimate(path, flags) for path, flags, _ in jobs)]
        imports, *times = in_turns(runs, 3, np.median)
    for (path, flags, bound), seconds in zip(jobs, times, strict=True):
        label = f"{path.name} {flags.replace('{}/', '')}, {seconds:.1f} s"
        target(f"{label}: times the imports", seconds / imports, at_most=bound)


def join_costs(folder):
    days, rng = np.arange("1970", "2020", dtype="M8[D]").astype(str), np.random.default_rng(0)
    paths = [Path(folder, f"station_{i}.csv") for i in range(200)]
    for i, path in enumerate(paths):
        cells = np.char.add(np.char.add(days, ","), rng.gamma(4, 9, len(days)).round(2).astype(str))
        path.write_text("\n".join(["date,flow", *cells[i:]]))
    return [cost_of_reading(paths[:count]) for count in (50, 200)]


def cost_of_reading(paths):
    """Seconds and added gigabytes to read the files and reduce them to maxima."""
    command = [sys.executable, "-c", READ, *paths]
    printed = subprocess.run(command, check=True, capture_output=True, cwd=ROOT)
    return np.array(printed.stdout.split(), float)


def report_growth(label, small, large, at_most):
    target(f"{label}, seconds", large[0], at_most=at_most)
    time_ratio, memory_ratio = large / small
    print(
        f"       {large[1]:.2f} GB; 4 times the data cost {time_ratio:.1f} times the time and "
        f"{memory_ratio:.1f} times the memory"
    )


def read_cost(folder, rows, is_european):
    days = (np.datetime64("1001-01-01") + np.arange(rows)).astype(str)
    values, path = np.random.default_rng(0).gumbel(50, 9, (rows, 4)), Path(folder, "series.csv")
    with path.open("w") as file:
        file.write("date;a;b;c;d\n" if is_european else "date,a,b,c,d\n")
        for day, (a, b, c, d) in zip(days, values, strict=True):
            cells = f"{a:.2f},{b:.2f},{c:.2f},{d:.2f}\n"
            if is_european:
                day, cells = (
                    f"{day[8:]}.{day[5:7]}.{day[:4]}",
                    cells.replace(",", ";").replace(".", ","),
                )
            file.write(day + (";" if is_european else ",") + cells)
    return cost_of_reading([path])


def main():
    begin(float64=True)
    cold_starts()
    cold_records()
    second_runs()
    with tempfile.TemporaryDirectory() as folder:
        for is_european, style in ((False, "ISO dates"), (True, "decimal commas, dotted dates")):
            small, large = (read_cost(folder, rows, is_european) for rows in (250_000, 1_000_000))
            report_growth(f"a million rows, {style}", small, large, at_most=10)
        report_growth("joining 200 daily files of 50 years", *join_costs(folder), at_most=20)
    finish()


if __name__ == "__main__":
    main()
