"""What `jaxevc estimate` prints."""

import calendar
from argparse import Namespace
from typing import NamedTuple

import numpy as np

from ..._base.notices import counted, listing
from ..._base.simplex import all_pairs, face_centres
from ..._base.table import Table
from ..._statistics.dependence import DependenceFunction
from ..._statistics.exceedance import MOST_JOINT
from ..._statistics.models.spectral import Spectral
from ..._workflows.fit import Fit
from ..text import printable, shortened

MOST_PAIRED_COLUMNS = 300  # all pairs take time n p^3
_PAIRS_AT_EACH_END = 5


class Analysis(NamedTuple):
    fit: Fit
    corrected: DependenceFunction  # the fit itself, or its shape correction
    level: float

    def with_limits(self, w: np.ndarray, a: np.ndarray | None = None) -> np.ndarray:
        """Columns A, lower, upper. The fit's limits are widened to hold a corrected A."""
        a = np.asarray(self.corrected.pickands(w)) if a is None else a
        lower, upper = self.fit.interval(w, self.level)
        return np.column_stack([a, np.minimum(lower, a), np.maximum(upper, a)])


def summarise(arguments: Namespace, table: Table, maxima: Table, analysis: Analysis) -> list[str]:
    lines = [
        f"{label:<11}{text}" for label, text in _provenance(arguments, table, maxima, analysis)
    ]
    lines += [
        "",
        *_coefficients(analysis, np.array(arguments.at or []).reshape(-1, analysis.fit.dim)),
    ]
    if arguments.exceed is not None:
        lines += ["", *_exceedances(arguments, analysis.corrected)]
    return [printable(line) for line in lines]


def _provenance(
    arguments: Namespace, table: Table, maxima: Table, analysis: Analysis
) -> list[tuple[str, str]]:
    estimate = analysis.fit
    rows = [
        ("File", "standard input" if arguments.file == "-" else arguments.file),
        ("Variables", f"{estimate.dim}: {listing(estimate.names, 12)}"),
    ]
    if table.set_aside:
        rows.append(
            ("Set aside", listing([f"{x} ({why})" for x, why in table.set_aside.items()], 12))
        )
    extremes = "minima" if arguments.minima else "maxima"
    if arguments.block is not None:
        length = f"{arguments.block} rows" if isinstance(arguments.block, int) else arguments.block
        start = f" from {calendar.month_name[arguments.start_month]}" * (arguments.start_month != 1)
        rule = f"a block needs {100 * arguments.min_coverage:g}% of its values"
        rows.append(
            ("Blocks", f"{extremes} by {length}{start}, from {counted(len(table), 'row')}; {rule}")
        )
    noun = "row" if arguments.block is None else "block"
    dropped = f" ({len(maxima) - estimate.n:,} incomplete)" * (estimate.n < len(maxima))
    rows.append(("Used", f"{estimate.n:,} of {counted(len(maxima), noun)}{dropped}, as {extremes}"))
    shape = {"raw": "not clipped", "clip": "clipped to the bounds", "convex": "convex minorant"}
    if isinstance(copula := analysis.corrected, Spectral):
        shape["project"] = (
            f"projected onto {counted(len(copula.masses), 'atom')}, "
            f"RMS distance {copula.distance:.2g} from the raw estimate"
        )
    return [
        *rows,
        ("Method", f"{estimate.method}, {estimate.margins} margins, {shape[arguments.shape]}"),
    ]


def _coefficients(analysis: Analysis, asked: np.ndarray) -> list[str]:
    p, names = analysis.fit.dim, [shortened(name, 28) for name in analysis.fit.names]
    pairs = all_pairs(p)[: None if 2 < p <= MOST_PAIRED_COLUMNS else 0]
    # One set of points, so that the estimate and the limits each compile once.
    w = np.vstack([np.full(p, 1 / p), asked, face_centres(p, pairs)])
    a, first_pair = np.asarray(analysis.corrected.pickands(w)), 1 + len(asked)
    order = np.argsort(a[first_pair:].round(10), kind="stable")
    if is_cut := len(order) > 2 * _PAIRS_AT_EACH_END:
        order = np.concatenate([order[:_PAIRS_AT_EACH_END], order[-_PAIRS_AT_EACH_END:]])
    shown = np.concatenate([np.arange(first_pair), first_pair + order])
    values = analysis.with_limits(w[shown], a[shown])

    labels = [f"{names[j]} & {names[k]}" for j, k in pairs[order]]
    points = [shortened(f"w = {', '.join(f'{x:.4g}' for x in point)}", 58) for point in asked]
    whole = f"all {p} variables" if p > 2 else " & ".join(names)
    width = max(map(len, [whole, *labels, *points]))

    def row(label: str, numbers: np.ndarray, digits: int = 3) -> str:
        value, lower, upper = (f"{x:.{digits}f}" for x in numbers)
        return f"  {label:<{width}}  {value:>6}  [{lower}, {upper}]"

    interval = f"with {100 * analysis.level:g}% interval"
    lines = [f"Extremal coefficient, {interval} (1 = always together, {p} = independent)"]
    lines.append(row(whole, p * values[0]))
    if p >= 8 and analysis.fit.n < 15 * p:  # see the table of dimensions in docs/choosing.md
        lines.append("  With so few rows per variable, this value and its interval tend to be low.")
    if labels:
        rows = [row(label, 2 * x) for label, x in zip(labels, values[first_pair:], strict=True)]
        if is_cut:
            hidden, median = len(pairs) - len(rows), 2 * np.median(a[first_pair:])
            rows.insert(_PAIRS_AT_EACH_END, f"  ... {hidden:,} more, median of all {median:.3f}")
        lines += ["", "Pairs, most dependent first (1 = always together, 2 = independent)", *rows]
    elif p > 2:
        lines += [
            "",
            f"Pairs are listed for up to {MOST_PAIRED_COLUMNS} variables; choose with --columns.",
        ]
    if points:
        rows = [row(label, x, 6) for label, x in zip(points, values[1:first_pair], strict=True)]
        lines += ["", f"A(w), {interval}", *rows]
    return lines


def _exceedances(arguments: Namespace, dependence: DependenceFunction) -> list[str]:
    unit = f"{arguments.block}s" if isinstance(arguments.block, str) else "blocks"
    lines = [f"Exceeding the quantile of level {arguments.exceed:g}"]
    for event, label in (("any", "at least one"), ("all", "all together")):
        if event == "all" and dependence.dim > MOST_JOINT:
            lines.append(f"  {label}  is computed for up to {MOST_JOINT} variables")
            continue
        chance = float(dependence.exceedance_probability(arguments.exceed, event=event))
        lines.append(f"  {label}  probability {chance:.4g}, return period {1 / chance:.4g} {unit}")
    return lines
