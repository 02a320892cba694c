"""What `jaxevc estimate` prints."""

import calendar
from argparse import Namespace

import numpy as np

from ..._base.notices import counted, listing, printable, shortened
from ..._base.simplex import face_centres
from ..._kernels import ranges_of
from ..._statistics.models.spectral import Spectral
from ..._workflows.preparation import Prepared
from .analysis import Analysis
from .pair_table import PAIRS_AT_EACH_END, Ranking
from .preparation import used_rows


def text_of(sections: list[list[str]]) -> str:
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines)


def provenance(arguments: Namespace, prepared: Prepared, analysis: Analysis) -> list[str]:
    fit, series, files = analysis.fit, prepared.series, arguments.file
    rows = {
        "File" if len(files) == 1 else "Files": listing(
            ["standard input" if x == "-" else x for x in files]
        ),
        "Variables": f"{fit.dim}: {listing(fit.names, 12)}",
        "Set aside": listing([f"{x} ({why})" for x, why in series.set_aside.items()], 12),
        "Rows": listing([f"{x} = {' or '.join(k)}" for x, k in (arguments.where or {}).items()]),
        "Values": "log returns" * arguments.returns,
        "Lags": listing([f"{x} by {k}" for x, k in (arguments.lag or {}).items()], 12),
        "Months": listing([calendar.month_abbr[month] for month in arguments.months or ()], 12),
        "Blocks": _blocks(arguments, prepared),
        "Used": _used(arguments, prepared, analysis),
        "Margins": _moving_margins(arguments),
        "Groups": _groups(arguments, prepared),
        "Method": f"{fit.method}, {fit.margins} margins, {_shape(arguments, analysis)}",
    }
    return [f"{label:<11}{text}" for label, text in rows.items() if text]


def _blocks(arguments: Namespace, prepared: Prepared) -> str:
    if arguments.block is None:
        return ""
    length = f"{arguments.block} rows" if isinstance(arguments.block, int) else arguments.block
    month, coverage = prepared.steps.start_month, prepared.steps.min_coverage
    start = f" from {calendar.month_name[month]}" * (month != 1)
    return (
        f"{'minima' if arguments.minima else 'maxima'} by {length}{start}, from "
        f"{counted(len(prepared.series), 'row')}; a block needs {100 * coverage:g}% "
        "of its values"
    )


def _used(arguments: Namespace, prepared: Prepared, analysis: Analysis) -> str:
    n, total = analysis.fit.n, len(prepared.rows)
    text = f"{n:,} of {counted(total, 'row' if arguments.block is None else 'block')}"
    text += f" ({total - n:,} incomplete)" * (n < total)
    if arguments.threshold is None:
        text += f", as {'minima' if arguments.minima else 'maxima'}"
    else:
        side = "lowest" if arguments.minima else "highest"
        count = n * (1 - arguments.threshold)
        text += f"; threshold {arguments.threshold:g}, so the {side} {count:,.0f} of each variable"
    return text + "; each value below uses those complete in its variables" * (
        arguments.incomplete == "available"
    )


def _moving_margins(arguments: Namespace) -> str:
    causes = ["a linear trend"] * arguments.trend + ["the season"] * arguments.seasonal
    moving = "location and scale" if arguments.threshold is None else "threshold and excesses"
    return (
        f"{moving} follow {' and '.join(causes)}, so quantiles and return periods are "
        "those of a given time"
    ) * bool(causes)


def _groups(arguments: Namespace, prepared: Prepared) -> str:
    if prepared.groups is None:
        advice = "none, so intervals take the rows as independent; if extremes last, use --groups N"
        return advice * (arguments.threshold is not None)
    length = (
        f"{prepared.grouping} rows" if isinstance(prepared.grouping, int) else prepared.grouping
    )
    count = len(np.unique(prepared.groups[used_rows(arguments, prepared)]))
    return f"{count:,}, by {length}; intervals allow for dependence between the rows of a group"


def _shape(arguments: Namespace, analysis: Analysis) -> str:
    if isinstance(copula := analysis.corrected, Spectral):
        return (
            f"projected onto {counted(len(copula.masses), 'atom')}, "
            f"RMS distance {copula.distance:.2g} from the raw estimate"
        )
    return {"raw": "not clipped", "clip": "clipped to the bounds", "convex": "convex minorant"}[
        arguments.shape
    ]


def coefficients(arguments: Namespace, analysis: Analysis, ranking: Ranking | None) -> list[str]:
    p, names = analysis.fit.dim, [shortened(name, 28) for name in analysis.fit.names]
    asked = np.array(arguments.at or []).reshape(-1, p)
    pairs = ranking.ends if ranking and p > 2 else np.empty((0, 2), int)
    # One set of points, so that one program serves.
    values = analysis.with_limits(np.vstack([np.full(p, 1 / p), asked, face_centres(p, pairs)]))
    y = np.asarray(analysis.fit.y)
    is_present, is_constant = ~np.isnan(y), ranges_of(y).is_constant
    if np.isnan(values[0, 0]) and not len(pairs):
        raise ValueError(
            f"Column {names[np.argmax(is_constant)]} is constant, which leaves no pair to estimate."
            if is_constant.any()
            else "No two variables have enough rows in common. Check their dates and gaps."
        )

    labels = [f"{names[j]} & {names[k]}" for j, k in pairs]
    points = [shortened(f"w = {', '.join(f'{x:.4g}' for x in point)}", 58) for point in asked]
    whole = f"all {p} variables" if p > 2 else " & ".join(names)
    width = max(map(len, [whole, *labels, *points]))

    def row(label: str, numbers: np.ndarray, columns: np.ndarray, digits: int = 3) -> str:
        value, lower, upper = (f"{x:.{digits}f}" for x in numbers)
        why = "a constant column" if is_constant[columns].any() else "too few complete rows"
        text = why if np.isnan(numbers[0]) else f"{value:>6}  [{lower}, {upper}]"
        count = f"  n = {is_present[:, columns].all(1).sum():,}" * (
            arguments.incomplete == "available"
        )
        return f"  {label:<{width}}  {text}{count}"

    interval = f"with {100 * analysis.level:g}% interval"
    lines = [f"Extremal coefficient, {interval} (1 = always together, {p} = independent)"]
    lines.append(row(whole, p * values[0], np.arange(p)))
    if p >= 8 and is_present.all(1).sum() < 15 * p and not np.isnan(values[0, 0]):
        lines.append(
            "  With so few rows per variable this value tends to be low; "
            "the interval allows for it."
        )
    if ranking and labels:
        rows = list(map(row, labels, 2 * values[1 + len(asked) :], pairs))
        if hidden := ranking.estimated - len(rows):
            rows.insert(
                PAIRS_AT_EACH_END, f"  ... {hidden:,} more, median of all {ranking.median:.3f}"
            )
        if absent := p * (p - 1) // 2 - ranking.estimated:
            why = "A constant column, or too" if is_constant.any() else "Too"
            rows.append(f"  {why} few rows in common for {counted(absent, 'pair')}.")
        lines += ["", "Pairs, most dependent first (1 = always together, 2 = independent)", *rows]
    if points:
        rows = [
            row(label, x, w > 0, 6) for label, x, w in zip(points, values[1:], asked, strict=False)
        ]
        lines += ["", f"A(w), {interval}", *rows]
    return lines
