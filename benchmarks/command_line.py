"""How long the command takes to start, and the reader on long files."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import describe_machine, finish, target

EXAMPLE = Path(__file__).parent.parent / "examples" / "fox.csv"
READ = """
import sys, time
from common import evc, peak_gigabytes
read, reduce = evc.read_table, evc.block_maxima
before, start = peak_gigabytes(), time.perf_counter()
reduce(read(sys.argv[1]), "month", min_coverage=0)
print(time.perf_counter() - start, peak_gigabytes() - before)
"""


def command_seconds(*arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "jaxevc", *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def read_cost(folder, rows, is_european):
    """Seconds and added gigabytes to read dates and four variables, and reduce them to maxima."""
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
    command = [sys.executable, "-c", READ, path]
    printed = subprocess.run(command, check=True, capture_output=True, cwd=Path(__file__).parent)
    return np.array(printed.stdout.split(), float)


def main():
    describe_machine()
    target("--help, seconds", np.median([command_seconds("--help") for _ in range(5)]), at_most=0.5)
    repeats = [command_seconds("estimate", EXAMPLE) for _ in range(6)][1:]
    target("a repeated small estimate, seconds", np.median(repeats), at_most=3)
    with tempfile.TemporaryDirectory() as folder:
        for is_european, style in ((False, "ISO dates"), (True, "decimal commas, dotted dates")):
            small, large = (read_cost(folder, rows, is_european) for rows in (250_000, 1_000_000))
            target(f"a million rows, {style}, seconds", large[0], at_most=10)
            time_ratio, memory_ratio = large / small
            print(
                f"       {large[1]:.2f} GB; 4 times the rows cost {time_ratio:.1f} times the "
                f"time and {memory_ratio:.1f} times the memory"
            )
    finish()


if __name__ == "__main__":
    main()
