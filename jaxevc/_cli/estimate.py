"""`jaxevc estimate`."""

import sys
from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np

from .._base.notices import held_notices, large_count, notify, progress_bar
from .._base.programs import Threads
from .._base.simplex import finest_resolution, lattice, lattice_size
from .._io.sites import read_sites
from .._plot.style import MOST_PANELS
from .._preprocessing.threshold import BadThreshold
from .._statistics.dependence import DependenceFunction
from .._workflows.fit_risk import Risk
from . import fitting, output, periods, summary
from .findings import check_lines
from .fitting import Analysis, started
from .summary import rank_pairs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_POINTS = 2_000_000
_MOST_DRAWN_COLUMNS = 5000
_MOST_GRIDDED_COLUMNS = 500  # the default grid has p^3 / 2 coordinates
_DEFAULT_POINTS = 1500
_COORDINATES_PER_STEP = 2**17


def run(arguments: Namespace) -> None:
    _check_flags(arguments)
    tables, images = (
        [arguments.out, arguments.pairs, arguments.peaks],
        [arguments.plot, arguments.stability, arguments.plot_margins],
    )
    output.check_destinations([*arguments.file, arguments.sites], tables, images)
    series = fitting.read(arguments)
    if arguments.plot and len(series.columns) > _MOST_DRAWN_COLUMNS:
        raise ValueError(
            f"--plot takes at most {_MOST_DRAWN_COLUMNS:,} variables; choose with --columns."
        )
    if arguments.plot_margins and len(series.columns) > MOST_PANELS:
        raise ValueError(
            f"--plot-margins takes at most {MOST_PANELS} variables; choose with --columns."
        )
    sites = read_sites(arguments.sites).named(series.columns) if arguments.sites else None
    w = _points(arguments, len(series.columns))
    prepared = fitting.prepared_rows(arguments, series)
    try:
        fit = fitting.fitted(arguments, prepared)
    except BadThreshold:
        periods.fitted_risk(arguments, prepared)  # its refusal suggests one that suits it too
        raise
    corrected: DependenceFunction = fit
    if arguments.shape in ("convex", "project"):
        corrected = fit.project() if arguments.shape == "project" else fit.convex_minorant(w)
    analysis = Analysis(fit, corrected, arguments.level, arguments.variance)

    curves = None
    with Threads() as pool:
        fitted_risk = started(pool, periods.fitted_risk, arguments, prepared)
        checks = (
            [] if arguments.no_checks else [started(pool, check_lines, arguments, prepared, fit)]
        )
        ranking = rank_pairs(analysis, arguments.pairs) if fit.dim > 2 or arguments.pairs else None
        sections = [
            summary.provenance(arguments, prepared, analysis),
            summary.coefficients(arguments, analysis, ranking),
        ]
        if (risk := fitted_risk()) or arguments.exceed:
            clock = periods.Clock.of(arguments, prepared)
            sections += (
                [periods.at_quantiles(arguments, analysis, clock)] if arguments.exceed else []
            )
            if risk and arguments.plot and arguments.period and fit.dim == 2:
                curves = started(pool, _drawn_curves, arguments, risk, clock)
            sections += periods.in_units(pool, arguments, risk, clock) if risk else []
            sections.append(periods.duration(arguments, fit, risk, clock))
        best = {}
        if arguments.model:
            from . import families  # with every model, and the optimiser

            candidates = families.fit_families(arguments, prepared, sites)
            best = {x.name: x.result.model for x in candidates[:1] if x.result}
            sections.append(families.family_lines(candidates, sites, bool(arguments.threshold)))
        sections += [lines() for lines in checks]
    print(summary.text_of(sections), file=sys.stderr if "-" in tables else sys.stdout, flush=True)
    if w is not None and arguments.out:
        header = [*(f"w_{name}" for name in fit.names), "A", "lower", "upper"]
        output.write_table(arguments.out, header, output.rows_of(_tabulate(analysis, w)))
    if arguments.peaks:
        periods.write_peaks(arguments, prepared)
    if any(images):
        from . import drawing  # matplotlib is slow to import

        if curves:
            output.write_figure(arguments.plot, curves())
        elif arguments.plot:
            with held_notices():  # as in the summary
                drawing.draw_estimate(arguments, analysis, best, sites)
        if arguments.plot_margins and risk:
            drawing.draw_margins(arguments, risk, clock)
        if arguments.stability:
            drawing.draw_stability(arguments, prepared)


def _drawn_curves(arguments: Namespace, risk: Risk, clock: periods.Clock) -> "Figure":
    from . import drawing

    return drawing.return_curves(arguments, risk, clock)


def _check_flags(arguments: Namespace) -> None:
    if arguments.at and arguments.resolution is not None:
        raise ValueError("Give the points by --resolution or by --at, not both.")
    fitting.steps_of(arguments).check()
    if arguments.threshold is None and arguments.method in ("censored", "empirical"):
        raise ValueError(f"--method {arguments.method} needs a threshold; add --threshold 0.95.")
    if "brown-resnick" in (arguments.model or ()) and not arguments.sites:
        raise ValueError("The brown-resnick model needs the variables' coordinates; add --sites.")
    if arguments.peaks and arguments.threshold is None:
        raise ValueError("--peaks lists the clusters above a threshold; add --threshold 0.95.")
    if arguments.plot_margins and not (arguments.event or arguments.period):
        raise ValueError(
            "--plot-margins shows the fit behind --event or --period; add --period 100."
        )
    is_in_units = arguments.event or arguments.period or arguments.peaks
    if is_in_units and arguments.seasonal:
        raise ValueError(
            "With --seasonal, a level or a period holds on one day of the year only, so --event, "
            "--period and --peaks are not offered. Choose a season with --months in its place, "
            "or use --exceed."
        )
    if arguments.separation is not None and not (is_in_units and arguments.threshold):
        raise ValueError("--separation needs --threshold, and --event, --period or --peaks.")
    if arguments.as_of is not None and not (is_in_units and arguments.trend):
        raise ValueError("--as-of needs --trend, and --event, --period or --peaks.")
    if arguments.sites and not (arguments.plot or arguments.model):
        notify("--sites has no effect without --plot or --model.")
    for flag in ("level", "exceed", "threshold"):
        if (value := getattr(arguments, flag)) is not None and not 0 < value < 1:
            raise ValueError(
                f"--{flag} must lie strictly between 0 and 1, such as 0.95; got {value:g}."
            )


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
        if dim > _MOST_GRIDDED_COLUMNS:
            raise ValueError(f"With {dim} variables there is no default grid; use --at or --pairs.")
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
        for block in np.array_split(w, -(-w.size // _COORDINATES_PER_STEP)):
            parts.append(np.column_stack([block, analysis.with_limits(block)]))
            bar.update(len(block))
    table = np.vstack(parts)
    if missing := np.isnan(table).any(1).sum():
        notify(f"Too few rows are complete at {missing:,} of {len(w):,} points, which are NaN.")
    return table
