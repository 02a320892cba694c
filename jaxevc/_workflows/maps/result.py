"""A map as a Dataset that says how it was made."""

import importlib.metadata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._data.cf.grids import Grid
from ..preparation import Prepared
from .cells import FIELDS, Fitter
from .status import Status

if TYPE_CHECKING:
    from xarray import Dataset

UNCHECKED = (
    "The assumptions were not checked cell by cell. A trend, a season, a shift, a lag, heavy ties "
    "or dependence that fades can mislead in any cell: run jaxevc estimate on a few of them. The "
    "limits hold for each cell alone, so among many cells some will miss."
)


def as_dataset(
    values: Any, grid: Grid, prepared: Prepared, fitter: Fitter, missing: Sequence[float]
) -> "Dataset":
    names, percent = grid.names, f"{100 * fitter.level:g}%"
    described: dict[str, dict[str, object]] = {
        "coefficient": {
            "long_name": f"extremal coefficient of {', '.join(names)}",
            "comment": f"1 = always together, {len(names)} = independent",
            "ancillary_variables": "lower upper stderr n dropped status",
            "independence": np.int32(len(names)),
        },
        "lower": {"long_name": f"lower {percent} confidence limit"},
        "upper": {"long_name": f"upper {percent} confidence limit"},
        "stderr": {"long_name": "standard error of the coefficient"},
        "n": {"long_name": "complete rows"},
        "status": {
            "long_name": "why a cell has no estimate",
            "flag_values": np.array(list(Status), np.int8),
            "flag_meanings": " ".join(x.name.lower() for x in Status),
        },
    }
    mappings = [
        k
        for k, x in grid.frame.variables.items()
        if {"grid_mapping_name", "crs_wkt"} & set(x.attrs)
    ]
    shared = {"units": "1"} | ({"grid_mapping": mappings[0]} if mappings else {})
    dtypes = [fitter.dtype.name] * 4 + ["int32", "int8"]
    result = grid.frame.assign(
        {
            name: (tuple(grid.cells), values[..., i].astype(dtypes[i]), shared | described[name])
            for i, name in enumerate(FIELDS)
        }
    )
    result["dropped"] = (1 - result.n / fitter.shape[2]).astype(fitter.dtype)
    result.dropped.attrs = shared | {"long_name": "share of the rows that were incomplete"}
    steps = prepared.steps
    settings = {
        "variables": ", ".join(names),
        "method": fitter.method,
        "level": fitter.level,
        "threshold": steps.threshold,
        "block": steps.block and str(steps.block),
        "start_month": steps.block and steps.start_month,
        "min_coverage": steps.block and steps.min_coverage,
        "months": None if steps.months is None else " ".join(map(str, np.ravel(steps.months))),
        **{name: int(getattr(steps, name)) for name in ("minima", "trend", "seasonal")},
        "missing": " ".join(map(str, missing)) or None,
        "groups": prepared.grouping and str(prepared.grouping),
        "pooled": " ".join([*grid.pooled, grid.pieces[0].time]),
        "version": importlib.metadata.version("jaxevc"),
        "checks": UNCHECKED,
    }
    for name in set(grid.frame.variables):  # the conventions allow a coordinate no gaps
        line = result.variables[name].copy(deep=False)
        line.attrs.pop("_FillValue", None)
        line.encoding["_FillValue"] = None
        result[name] = line
    return result.assign_attrs(
        {f"jaxevc_{name}": x for name, x in settings.items() if x is not None}
    )
