"""What `jaxevc estimate` prints, and the table of --pairs."""

import calendar
from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from .._base.notices import counted, held_notices, listing, printable, progress_bar, shortened
from .._base.simplex import face_centres
from .._kernels import ranges_of
from .._statistics.models.spectral import Spectral
from .._workflows.fit import notify_of_rank_bias
from .._workflows.preparation import Prepared
from . import output
from .fitting import Analysis, used_rows

PAIRS_AT_EACH_END = 5

_BINS_A_UNIT = 100_000  # for the median
_PAIRS_AT_A_TIME = 2**21


class Pairs(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    coefficient: np.ndarray
    limits: list[np.ndarray]  # lower and upper, or none


class Ranking(NamedTuple):
    ends: np.ndarray  # (k, 2): the most and the least dependent pairs, in order
    estimated: int  # how many pairs have an estimate
    median: float


def rank_pairs(analysis: Analysis, destination: str | None) -> Ranking:
    """One pass over the pairs, which also writes them if there is a destination."""
    kept, histogram = np.empty((0, 3)), np.zeros(4 * _BINS_A_UNIT, int)

    def strips() -> Iterator[Pairs]:
        nonlocal kept, histogram
        dim = analysis.fit.dim
        with progress_bar(dim * (dim - 1) // 2, "pair", enabled=True) as bar:
            for strip in _in_strips(analysis, has_limits=destination is not None):
                rows = np.column_stack(strip[:3])[~np.isnan(strip.coefficient)]
                bins = (rows[:, 2] * _BINS_A_UNIT).round().clip(0, len(histogram) - 1)
                histogram += np.bincount(bins.astype(int), minlength=len(histogram))
                kept = _ends(np.vstack([kept, rows]))
                yield strip
                bar.update(len(strip.first))

    with held_notices():  # the summary counts NaN
        if destination is None:
            for _ in strips():
                pass
        else:
            output.write_frames(destination, _frames(analysis, strips()), analysis.fit.names)
    count = int(histogram.sum())
    middle = np.searchsorted(histogram.cumsum(), [(count + 1) // 2, count // 2 + 1])
    return Ranking(kept[:, :2].astype(int), count, middle.mean() / _BINS_A_UNIT)


def _in_strips(analysis: Analysis, has_limits: bool) -> Iterator[Pairs]:
    """The upper triangle in row order, in lists of one length where it is too large to hold."""
    dim = analysis.fit.dim
    ends = np.cumsum(np.arange(dim - 1, 0, -1))
    is_whole = ends[-1] <= _PAIRS_AT_A_TIME
    for start in range(0, ends[-1], _PAIRS_AT_A_TIME):
        numbers = np.arange(start, min(start + _PAIRS_AT_A_TIME, ends[-1]))
        first = np.searchsorted(ends, numbers, "right")
        second = numbers - ends[first] + dim
        pairs = (
            None if is_whole else np.resize(np.column_stack([first, second]), (_PAIRS_AT_A_TIME, 2))
        )
        results = [analysis.corrected.pairwise_extremal_coefficients(pairs)]
        if has_limits:
            results += analysis.fit.pairwise_extremal_intervals(analysis.level, pairs)
        own = (first, second) if is_whole else slice(len(numbers))
        coefficient, *limits = (np.asarray(x)[own] for x in results)
        yield Pairs(first, second, coefficient, limits)


def _ends(rows: np.ndarray) -> np.ndarray:
    values, most = rows[:, 2].round(10), PAIRS_AT_EACH_END
    if len(rows) > 2 * most:
        low, high = np.partition(values, [most - 1, -most])[[most - 1, -most]]
        rows, values = (x[(values <= low) | (values >= high)] for x in (rows, values))
    rows = rows[np.argsort(values, kind="stable")]
    return np.vstack([rows[:most], rows[-most:]]) if len(rows) > 2 * most else rows


def _frames(analysis: Analysis, strips: Iterator[Pairs]) -> Iterator[pl.DataFrame]:
    names = pl.Series([output.as_cell(name) for name in analysis.fit.names])
    is_present = 1.0 - np.isnan(np.asarray(analysis.fit.y))
    is_whole = is_present.all()
    for first, second, coefficient, (lower, upper) in strips:
        n = np.full(len(first), len(is_present))
        if not is_whole:
            n = (is_present[:, first[0] : first[-1] + 1].T @ is_present)[first - first[0], second]
        columns = {
            "first": names.gather(first),
            "second": names.gather(second),
            "n": n.astype(int),
            "coefficient": coefficient,
            "lower": np.minimum(lower, coefficient),
            "upper": np.maximum(upper, coefficient),
        }
        yield pl.DataFrame(columns, nan_to_null=True)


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
        "Method": f"{fit.method}, {fit.margins} margins, {_shape(arguments, analysis)}"
        + ", plug-in standard errors" * (arguments.variance == "plug_in"),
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
    notify_of_rank_bias(analysis.fit, p * values[0, 0], range(p))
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
