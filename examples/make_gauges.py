"""Write invented daily flows at five stations on two rivers: python make_gauges.py FOLDER."""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxevc as evc

# For each station: its place, its years, and its agency's header and row.
PLAIN = "date,flow", "{day:%Y-%m-%d},{flow:.1f}"
DOTTED = "Datum;Abfluss", "{day:%d.%m.%Y};{flow:.1f}"
ALIGNED = "# daily mean discharge\nYY MM DD Q", "{day:%Y %m %d} {flow:9.1f}"
STATIONS = {
    "alder": (0, 1950, 1984, PLAIN),
    "birch": (60, 1955, 2020, DOTTED),
    "cedar": (4, 1950, 2020, ALIGNED),
    "elm": (65, 1986, 2020, PLAIN),
    "fir": (9, 1960, 2015, DOTTED),
}

jax.config.update("jax_enable_x64", True)
folder = Path(sys.argv[1])
folder.mkdir(exist_ok=True)
days = np.arange("1950", "2021", dtype="datetime64[D]").tolist()
model = evc.models.BrownResnick([place for place, *_ in STATIONS.values()], range=15.0)
flows = 40 * np.asarray(model.sample(jax.random.key(1), len(days), "frechet")) ** 0.3
flows[np.random.default_rng(0).random(flows.shape) < 0.01] = -9999
for (name, (_, first, last, (header, row))), column in zip(STATIONS.items(), flows.T, strict=True):
    record = zip(days, column, strict=True)
    rows = [row.format(day=day, flow=flow) for day, flow in record if first <= day.year <= last]
    (folder / f"{name}.txt").write_text("\n".join([header, *rows, ""]))
