"""`jaxevc map`."""

from argparse import Namespace
from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np

from .._base.notices import counted, listing, notify
from .._data.cf.time_axis import time_axis
from .._io.netcdf import is_netcdf, open_netcdf
from .._io.options import Options
from .._workflows.fit_map import fit_map
from . import output, summary
from .fitting import steps_of

if TYPE_CHECKING:
    from xarray import Dataset


def run(arguments: Namespace) -> None:
    if arguments.out and not arguments.out.lower().endswith((".nc", ".nc4", ".cdf")):
        raise ValueError(f"The map is written as netCDF; end {arguments.out} in .nc.")
    output.check_destinations(arguments.file, [], [arguments.plot], [arguments.out])
    with ExitStack() as stack:
        datasets = [stack.enter_context(_opened(name)) for name in arguments.file]
        dim = arguments.time_axis
        if arguments.pool:
            rest = (
                x.isel({k: 0 for k in arguments.pool if k in x.dims and k != dim}) for x in datasets
            )
            dim = [*arguments.pool, *([dim] if dim else dict.fromkeys(map(time_axis, rest)))]
        result = fit_map(
            datasets,
            dim=dim,
            method=arguments.method,
            level=arguments.level,
            columns=arguments.columns,
            missing=Options(missing=tuple(arguments.missing)).missing_numbers.tolist(),
            **steps_of(arguments)._asdict(),
        ).load()
    if not (result.status == 0).any():
        raise ValueError("No cell has an estimate, so nothing was written. The notice says why.")
    print(summary.text_of(_sections(arguments, result)), flush=True)
    if arguments.out:
        output.write_netcdf(arguments.out, result)
    if arguments.plot:
        from . import drawing  # matplotlib is slow to import

        drawing.draw_map(arguments.plot, result)
    if not arguments.out and not arguments.plot:
        notify("Nothing was saved. Add --out map.nc or --plot map.png.")


def _opened(name: str) -> "Dataset":
    with open(name, "rb") as file:
        if not is_netcdf(file.read(8)):
            raise ValueError(f"{name} is not a netCDF file. For a table, use jaxevc estimate.")
    return open_netcdf(name)


def _sections(arguments: Namespace, result: "Dataset") -> list[list[str]]:
    said, is_fitted = result.attrs, result.status.values == 0
    theta, upper, n = (result[name].values[is_fitted] for name in ("coefficient", "upper", "n"))
    p, shape = result.coefficient.attrs["independence"], result.coefficient.sizes
    extremes = "minima" if arguments.minima else "maxima"
    axes = " x ".join(f"{size:,} {dim}" for dim, size in shape.items())
    counts = f"{n.min():,} to " * int(n.min() < n.max()) + counted(int(n.max()), "row")
    kind = (
        f", as {extremes}"
        if arguments.threshold is None
        else f"; threshold {arguments.threshold:g}"
    )
    rows = {
        "File" if len(arguments.file) == 1 else "Files": listing(arguments.file),
        "Variables": f"{p}: {said['jaxevc_variables']}",
        "Cells": f"{is_fitted.sum():,} of {is_fitted.size:,} estimated ({axes or 'no grid'})",
        "Blocks": f"{extremes} by {arguments.block}" * (arguments.block is not None),
        "Used": f"{counts} a cell, along {said['jaxevc_pooled']}{kind}",
        "Groups": f"by {said['jaxevc_groups']}" if "jaxevc_groups" in said else "",
        "Method": f"{said['jaxevc_method']}, rank margins",
    }
    least, median, most = np.quantile(theta, [0, 0.5, 1])
    return [
        [f"{label:<11}{text}" for label, text in rows.items() if text],
        [
            f"Extremal coefficient (1 = always together, {p} = independent)",
            f"  from {least:.2f} to {most:.2f}, median {median:.2f}",
            f"  the {100 * arguments.level:g}% interval includes independence in "
            f"{np.mean(upper >= p * (1 - 1e-6)):.0%} of the cells",
        ],
        [said["jaxevc_checks"]],
    ]
