"""`jaxevc estimate`."""

import dataclasses
import sys
from argparse import Namespace

import numpy as np

from ..._base.notices import large_count, notify
from ..._base.progress import progress_bar
from ..._base.simplex import finest_resolution, lattice, lattice_size
from ..._base.table import Table
from ..._statistics.blocks import DEFAULT_COVERAGE, block_maxima
from ..._statistics.dependence import DependenceFunction
from ..._workflows.fit import fit
from .. import plots
from ..reader.read import read_table
from . import output
from .summary import MOST_PAIRED_COLUMNS, Analysis, summarise

MAX_POINTS = 2_000_000
_DEFAULT_POINTS = 1500
_POINTS_PER_STEP = 20_000


def run(arguments: Namespace) -> None:
    _check_flags(arguments)
    output.check_destinations(
        arguments.file, arguments.out, [arguments.plot] if arguments.plot else []
    )
    table = _read(arguments)
    w = _points(arguments, len(table.columns))
    maxima = _maxima(arguments, table)
    estimate = fit(
        maxima,
        arguments.method,
        arguments.margins,
        clip=arguments.shape != "raw",
        incomplete=arguments.incomplete,
    )
    corrected: DependenceFunction = estimate
    if arguments.shape in ("convex", "project"):
        corrected = (
            estimate.project() if arguments.shape == "project" else estimate.convex_minorant(w)
        )
    analysis = Analysis(estimate, corrected, arguments.level)

    lines = summarise(arguments, table, maxima, analysis)
    print(*lines, sep="\n", file=sys.stderr if arguments.out == "-" else sys.stdout, flush=True)
    if w is not None and arguments.out:
        header = [*(f"w_{name}" for name in table.columns), "A", "lower", "upper"]
        output.write_table(arguments.out, header, output.rows_of(_tabulate(analysis, w)))
    if arguments.plot:
        _draw(arguments, analysis)


def _check_flags(arguments: Namespace) -> None:
    if arguments.at and arguments.resolution is not None:
        raise ValueError("Give the points by --resolution or by --at, not both.")
    if arguments.block is None and (arguments.start_month, arguments.min_coverage) != (None, None):
        raise ValueError("--start-month and --min-coverage apply to blocks; add --block.")
    for flag in ("level", "exceed"):
        if (value := getattr(arguments, flag)) is not None and not 0 < value < 1:
            raise ValueError(
                f"--{flag} must lie strictly between 0 and 1, such as 0.95; got {value:g}."
            )
    if arguments.min_coverage is None:
        arguments.min_coverage = DEFAULT_COVERAGE
    if arguments.start_month is None:
        arguments.start_month = 1


def _read(arguments: Namespace) -> Table:
    options = ("missing", "delimiter", "decimal", "encoding", "header", "date_order", "sheet")
    table = read_table(
        arguments.file, arguments.columns, **{x: getattr(arguments, x) for x in options}
    )
    if len(table.columns) < 2:
        aside = "; ".join(f"{name}: {why}" for name, why in list(table.set_aside.items())[:8])
        raise ValueError(
            f"Dependence needs at least two variables, and there is only {table.columns[0]}"
            f"{f' (set aside: {aside})' if aside else ''}. Check --columns and --delimiter."
        )
    if arguments.plot and len(table.columns) > MOST_PAIRED_COLUMNS:
        raise ValueError(
            f"--plot takes at most {MOST_PAIRED_COLUMNS} variables; choose with --columns."
        )
    return table


def _maxima(arguments: Namespace, table: Table) -> Table:
    if arguments.block is None:
        if _is_daily_series(table):
            notify("The rows look like a daily series but are used as maxima. See --block.")
        return dataclasses.replace(table, values=-table.values) if arguments.minima else table
    return block_maxima(
        table,
        arguments.block,
        min_coverage=arguments.min_coverage,
        start_month=arguments.start_month,
        minima=arguments.minima,
    )


def _is_daily_series(table: Table) -> bool:
    if table.dates is None or table.dates.dtype != "datetime64[D]" or len(table) < 100:
        return False
    return bool(np.mean(np.abs(np.diff(table.dates)) <= np.timedelta64(1, "D")) > 0.5)


def _points(arguments: Namespace, dim: int) -> np.ndarray | None:
    if arguments.at:
        if any(len(point) != dim for point in arguments.at):
            raise ValueError(
                f"--at has the wrong dimension: give {dim} coordinates, one per variable."
            )
        return np.array(arguments.at)
    resolution = arguments.resolution
    if resolution is None:
        if not arguments.out:
            return None
        if dim > MOST_PAIRED_COLUMNS:
            raise ValueError(
                f"With {dim} variables there is no default grid; give points with --at."
            )
        # Resolution 2 is the vertices and every pair, which is what remains useful for large p.
        resolution = {2: 100, 3: 50}.get(dim) or max(2, finest_resolution(dim, _DEFAULT_POINTS))
    if resolution > 0 and (size := lattice_size(dim, resolution)) > MAX_POINTS:
        raise ValueError(
            f"Resolution {resolution} in dimension {dim} is a grid of {large_count(size)} points, "
            f"which is too large: the limit is {MAX_POINTS:,}. Use a lower --resolution, --at, or "
            "fewer --columns."
        )
    if not arguments.out:
        notify("--resolution has no effect without --out.")
    return lattice(dim, resolution)


def _tabulate(analysis: Analysis, w: np.ndarray) -> np.ndarray:
    parts = []
    with progress_bar(len(w), "point", enabled=True) as bar:
        for block in np.array_split(w, -(-len(w) // _POINTS_PER_STEP)):
            parts.append(np.column_stack([block, analysis.with_limits(block)]))
            bar.update(len(block))
    return np.vstack(parts)


def _draw(arguments: Namespace, analysis: Analysis) -> None:
    from matplotlib.figure import Figure

    estimate = analysis.fit
    figure = Figure(figsize=(6.4, 4.4) if estimate.dim == 2 else (7, 5.6), layout="constrained")
    ax, title = (
        figure.subplots(),
        f"{estimate.method}, {estimate.margins} margins, n = {estimate.n:,}",
    )
    if analysis.corrected is estimate:
        plots.pickands(estimate, ax, level=analysis.level)
    else:
        label = {"convex": "convex minorant", "project": "projection"}[arguments.shape]
        if estimate.dim == 2:
            plots.curve({"estimate": estimate, label: analysis.corrected}, ax, level=analysis.level)
        else:
            plots.pickands(analysis.corrected, ax)
            title += f", {label}"
    ax.set_title(f"Dependence of extremes ({title})", fontsize=11)
    output.write_figure(arguments.plot, figure)
