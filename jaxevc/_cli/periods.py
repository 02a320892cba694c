"""Return periods and levels for `jaxevc estimate`: --exceed, --event and --period."""

import math
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from .._base.notices import counted, held_notices, quoted, shortened
from .._base.table import Names, column_indices
from .._data.inputs import stamps_of
from .._data.series import time_covariates, timeline_of
from .._data.time.dates import as_dates
from .._preprocessing.observations import as_observations
from .._statistics.dependence import MOST_JOINT, Event
from .._workflows.decluster import peaks_of
from .._workflows.fit import Fit
from .._workflows.fit_risk import risk_of
from .._workflows.preparation import Prepared
from .._workflows.risks.declustering import Separation
from .._workflows.risks.fitted import Risk, cluster_share
from .._workflows.risks.record import Series
from .._workflows.risks.refusals import fit_or_suggest
from . import output
from .fitting import Analysis, options_of, started, used_rows

EVENTS: dict[Event, str] = {"any": "at least one", "all": "all together"}
_FADING = "all, allowing for dependence that fades"


class Clock(NamedTuple):
    unit: str
    rows: float  # in one unit
    step: str  # what rows are called
    as_of: str  # with a trend, when the answers hold

    @classmethod
    def of(cls, arguments: Namespace, prepared: Prepared) -> "Clock":
        as_of = _moment(arguments, prepared)[1]
        if prepared.when is None or not prepared.is_dated:
            unit = "rows" if arguments.threshold and arguments.block is None else "blocks"
            return cls(unit, 1, "row", as_of)
        return cls(
            "years", prepared.rows_a_year(), timeline_of(prepared.rows).frequency.name, as_of
        )


def _moment(arguments: Namespace, prepared: Prepared) -> tuple[np.ndarray | None, str]:
    """The covariate at which the answers hold, and how to say so."""
    if not arguments.trend or prepared.covariates is None or prepared.when is None:
        return None, ""
    if arguments.as_of is None:
        used = np.flatnonzero(used_rows(arguments, prepared))
        last = used[prepared.when[used].argmax()]
        date = prepared.when[last] if prepared.is_dated else "the last row"
        return prepared.covariates[last], f"as of {date}"
    if not prepared.is_dated:
        raise ValueError("--as-of needs dates. Without it, the answers hold at the last row.")
    try:
        dates = as_dates(np.array([arguments.as_of]))
    except ValueError:
        dates = np.array(["NaT"], "datetime64[D]")
    if np.isnat(dates[0]):
        raise ValueError(
            f"--as-of takes a date such as 2020 or 2020-07-01; got {quoted(arguments.as_of)}."
        )
    return time_covariates(dates)[0], f"as of {dates[0]}"


def fitted_risk(arguments: Namespace, prepared: Prepared) -> Risk | None:
    if not (arguments.event or arguments.period):
        return None
    arguments.event = [_in_order(x, prepared.rows.columns) for x in arguments.event or ()]
    series, options = _series(arguments, prepared)
    sign = -1 if arguments.minima else 1
    return fit_or_suggest(
        lambda u: risk_of(series, u, arguments.method, *options, sign), arguments.threshold
    )


def write_peaks(arguments: Namespace, prepared: Prepared) -> None:
    series, options = _series(arguments, prepared)
    table, last_rows, lengths = peaks_of(series, arguments.threshold, *options)
    assert table.rows is not None
    if table.dates is None:
        header, ends = ["first_row", "last_row"], [table.rows + 1, last_rows + 1]
    else:
        stamps = np.char.replace(stamps_of(prepared.rows).astype(str), "T", " ")
        header, ends = ["date", "last_date"], [stamps[table.rows], stamps[last_rows]]
    values = (-table.values if arguments.minima else table.values).astype(object)
    values[np.isnan(table.values)] = ""
    header.append("length")
    for name in map(output.as_cell, table.columns):
        header.append(name)
        while header[-1] in (*header[:-1], *(set(table.columns) - {name})):
            header[-1] += "_max"
    output.write_table(arguments.peaks, header, zip(*ends, lengths, *values.T, strict=True))


def _series(
    arguments: Namespace, prepared: Prepared
) -> tuple[Series, tuple[np.ndarray | None, Separation]]:
    """With the covariates' value for the answers, and the separation."""
    with held_notices():  # which the fit gave
        series = Series.of(as_observations(prepared.rows, **options_of(arguments, prepared)))
    is_auto = arguments.separation is None and arguments.threshold is not None
    separation: Separation = "auto" if is_auto else arguments.separation
    return series, (_moment(arguments, prepared)[0], separation)


def _in_order(values: list[float] | dict[str, float], names: Names) -> list[float]:
    if len(values) != len(names):
        raise ValueError(
            f"--event needs {len(names)} values, one for each variable; got {len(values)}."
        )
    if isinstance(values, list):
        return values
    return [list(values.values())[i] for i in np.argsort(column_indices(list(values), names))]


def at_quantiles(arguments: Namespace, analysis: Analysis, clock: Clock) -> list[str]:
    fit, u, level, chances = analysis.fit, arguments.exceed, arguments.level, {}
    with held_notices():  # the lines say which are NaN
        for event in _events(fit.dim):
            value = float(analysis.corrected.exceedance_probability(u, event=event))
            lower, upper = map(float, fit.exceedance_interval(u, None, level, event))
            chances[EVENTS[event]] = value, min(lower, value), max(upper, value)
        if "all" in _events(fit.dim):
            value = float(fit.exceedance_probability(u, event="all", fading=True))
            lower, upper = map(float, fit.exceedance_interval(u, None, level, "all", fading=True))
            chances[_FADING] = value, lower, upper
    return [
        f"Exceeding the quantile of level {u:g}, with {100 * level:g}% confidence intervals",
        *_lines(chances, clock, fit.dim),
    ]


def in_units(
    pool: ThreadPoolExecutor, arguments: Namespace, risk: Risk, clock: Clock
) -> list[list[str]]:
    sign, level = -1 if arguments.minima else 1, arguments.level
    laws = "GEV margins" if arguments.threshold is None else "generalized Pareto tails"
    when = clock.as_of and f"{clock.as_of}, "
    basis = f"{when}with {100 * level:g}% confidence intervals, from {laws}"
    names = [shortened(x, 28) for x in risk.names]
    labels = EVENTS | {"all": _FADING} if arguments.threshold else EVENTS

    def of_event(values: list[float]) -> list[str]:
        chances = {}
        for event in _events(len(names)):
            value, lower, upper = risk.probability(sign * np.array(values), None, level, event)
            chances[labels[event]] = float(value), float(lower), float(upper)
        asked = ", ".join(
            f"{name} {'<' if sign < 0 else '>'} {x:g}"
            for name, x in zip(names, values, strict=True)
        )
        return [f"{shortened(asked, 200)}, {basis}", *_lines(chances, clock, len(names))]

    events = started(pool, lambda: [of_event(values) for values in arguments.event or ()])
    if not arguments.period:
        return events()
    return [[f"Return levels, {basis}", *_level_lines(arguments, risk, clock, names)], *events()]


def _level_lines(arguments: Namespace, risk: Risk, clock: Clock, names: list[str]) -> list[str]:
    if min(arguments.period) * clock.rows <= 1:
        raise ValueError(
            f"--period must be longer than one row, which is {1 / clock.rows:.3g} {clock.unit}."
        )
    answer = risk.return_level(np.array(arguments.period) * clock.rows, arguments.level)
    levels, lines = (-1 if arguments.minima else 1) * np.array(answer), []
    for i, period in enumerate(arguments.period):
        lines.append(f"  {period:,g} {clock.unit}")
        lines += [
            f"    {name:<{max(map(len, names))}}  {_level(*levels[:, i, j])}"
            for j, name in enumerate(names)
        ]
    return lines


def duration(arguments: Namespace, fit: Fit, risk: Risk | None, clock: Clock) -> list[str]:
    """What an event is: a cluster of exceedances, or a row."""
    if arguments.threshold is None:
        return []
    y = np.asarray(fit.y)
    y = y[~np.isnan(y).all(1)]
    lines, source = [], "chosen from the data" if arguments.separation is None else "as given"
    if risk and risk.separation:
        share, is_dated = cluster_share(risk), clock.unit == "years"
        count = f"{share * clock.rows:.3g} a year" if is_dated else f"{share * len(y):,.0f} in all"
        lines.append(
            f"Clusters   count once each, with a separation of "
            f"{counted(risk.separation, clock.step)} ({source}): {count}."
        )
    elif risk and arguments.separation is None:
        share = float((y < -math.log(arguments.threshold)).any(1).mean())
        count = f", {share * clock.rows:.3g} a year" * (clock.unit == "years")
        return [
            f"Clusters   a separation of 0 was {source}, since extremes do not cluster. Each "
            f"{clock.step} that exceeds is one{count}."
        ]
    if lines and not arguments.exceed:
        return lines
    exceeds = y < -math.log(arguments.threshold)
    mean = exceeds.sum() / max(1, (np.diff(exceeds.astype(int), axis=0, prepend=0) > 0).sum())
    each = "For --exceed, each" if lines else "Each"
    return [
        *lines,
        f"Extremes last {mean:.1f} {clock.step}s on average. {each} row that exceeds counts, so "
        "separate events are rarer by up to that factor.",
    ]


def _events(dim: int) -> list[Event]:
    return [event for event in EVENTS if event == "any" or dim <= MOST_JOINT]


def _lines(chances: dict[str, tuple[float, float, float]], clock: Clock, dim: int) -> list[str]:
    lines = []
    for label, (value, lower, upper) in chances.items():
        digits = 1 if upper > 20 * lower else 2
        period, shortest, longest = (
            _rounded(1 / (x * clock.rows) if x else math.inf, digits) for x in (value, upper, lower)
        )
        text = f"probability {value:.{digits}g}, "
        text += f"return period {period} {clock.unit} [{shortest}, {longest}]"
        lines.append(f"  {label}  {'too few complete rows' if math.isnan(value) else text}")
    return lines + [f"  all together  is computed for up to {MOST_JOINT} variables"] * (
        dim > MOST_JOINT
    )


def _rounded(x: float, digits: int) -> str:
    if not math.isfinite(x):
        return "infinite"
    x = float(f"{x:.{digits}g}")
    return f"{x:,.0f}" if 100 <= x < 1e7 else f"{x:g}"


def _level(value: float, *ends: float) -> str:
    """To a place that shows the nearer limit's distance, and a far limit no finer than its own."""
    lower, upper = sorted(ends)
    if not 0 < upper - lower < math.inf:
        return f"{value:.3g}"
    nearer = min(value - lower, upper - value) or upper - lower

    def text(x: float) -> str:
        places = -math.floor(math.log10(max(nearer / 1.5, abs(x - value) / 10)))
        places = max(places, min(1 - math.floor(math.log10(abs(x) or 1)), places + 2))
        return f"{round(x, places):{',' if abs(x) >= 1e4 else ''}.{max(places, 0)}f}"

    return f"{text(value)} [{text(lower)}, {text(upper)}]"
