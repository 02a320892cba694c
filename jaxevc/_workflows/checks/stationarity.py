"""Whether the rows are alike and independent over time, as far as their groups need them to be.

A trend, a season, a step and serial dependence can each pass for another, so they are fitted
together. The explanation is the regression with the best likelihood, once every cause has paid its
critical value.
"""

import itertools
import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..._data.series import time_covariates
from ..._data.time.dates import month_of
from ..._data.time.frequency import Frequency
from ..._data.time.stamps import DAY
from ..._statistics.margins.ranks import ranks_to_y

_EDGE = 0.1  # of the record, at each end, where no step is sought
_STRETCH_ENDS = 30
# How many independent tests the search for one step, and for a stretch between two, is worth.
_STEP_TESTS, _STRETCH_TESTS = 30, 600
# The last value enters as soon as AIC would take it, so that weak memory is not called a step.
_PRICE_OF_MEMORY = 2
# Memory of length tau leaves n / tau stretches that could each pass for a step. This many times
# tau / n raises the other prices. benchmarks/statistical/false_alarms.py measures all of these.
_PRICE_OF_STRETCHES = 6
# Ranks bend a strong trend or season a little. So a lesser cause must gain this share of the first.
_LESSER_SHARE = 0.2
FEWEST_ROWS = 15

# For each cause: in the mean level of the columns, where a shared cause shows best; and in each of
# their mean spread, their spread within a row, and the single columns together.
_MAIN_LEVEL, _SIDE_LEVEL = 0.003, 0.0008
_MOST_UNITS = 5000
_FEWEST_EXCEEDANCES_A_UNIT = 0.25  # fewer would leave the series nearly all zeros
_FEWEST_TESTED_GROUPS = 20
_FEWEST_GROUPS = 4  # with fewer, Student's quantile leaves little to report
# Groups of three times the memory hold five sixths or more of the variance of a mean.
_MEMORIES_A_GROUP = 3


class Explanation(NamedTuple):
    causes: frozenset[str]  # of "trend", "season", "step" and "serial"
    step: int  # the row at which the level changes
    memory: float  # tau = (1 + r) / (1 - r), for the lag-one correlation r of what is left


class _Fit(NamedTuple):
    deviance: float
    step: int
    correlation: float


def explain(x: np.ndarray, time: np.ndarray, waves: np.ndarray, level: float) -> Explanation:
    """Each cause is named in about `level` of the series that have none. `waves` is (n, k)."""
    n, x = len(x), x - x.mean()
    terms = {"serial": np.append(0, x[:-1])[:, None], "trend": time[:, None] - time.mean()}
    terms |= {"season": waves} if waves.size else {}
    prices = {name: _critical(level, term.shape[1]) for name, term in terms.items()}
    prices |= {"step": _critical(level / _STEP_TESTS), "stretch": _critical(level / _STRETCH_TESTS)}
    fits = {
        frozenset(names + extra): fit
        for size in range(len(terms) + 1)
        for names in itertools.combinations(terms, size)
        for extra, fit in _fits(x, [terms[name] for name in names], "serial" in names)
    }

    def cost(names: frozenset[str]) -> float:
        scale = 1 + _PRICE_OF_STRETCHES * (_memory(fits[names].correlation) - 1) / n
        others = sum(prices[name] for name in names - {"serial"})
        return fits[names].deviance + scale * others + _PRICE_OF_MEMORY * ("serial" in names)

    best = min(fits, key=cost)
    gains = {name: fits[best - {name}].deviance - fits[best].deviance for name in best}
    has_memory = gains.pop("serial", 0) > prices["serial"]
    causes = {name for name, gain in gains.items() if gain >= _LESSER_SHARE * max(gains.values())}
    causes = {name.replace("stretch", "step") for name in causes} | (
        {"serial"} if has_memory else set()
    )
    return Explanation(frozenset(causes), fits[best].step, _memory(fits[best].correlation))


def _fits(
    x: np.ndarray, terms: list[np.ndarray], has_lag: bool
) -> Iterator[tuple[tuple[str, ...], _Fit]]:
    """On these terms alone, with the best step, and with the best stretch at another level."""
    n, design = len(x), np.hstack([*terms, np.ones((len(x), 1))])
    basis, singular, back = np.linalg.svd(design / _norms(design), full_matrices=False)
    is_kept = singular > 1e-6
    basis, of_lag = basis[:, is_kept], (back[:, 0] / np.maximum(singular, 1e-6))[is_kept]
    residuals = x - basis @ (basis.T @ x)

    def fit(squares: float, added: np.ndarray, step: int) -> _Fit:
        r = has_lag * of_lag @ (basis.T @ x - added) / _norms(design)[0]
        # Bartlett's factor, the same for every fit. Negative memory only makes limits cautious.
        return _Fit((n - 4) * math.log(max(squares, 1e-12)) if r >= 0 else math.inf, step, r)

    total = residuals @ residuals
    yield (), fit(total, np.zeros(basis.shape[1]), 0)
    running = np.vstack(
        [np.zeros(basis.shape[1] + 1), np.column_stack([residuals, basis]).cumsum(0)]
    )
    places = np.arange(math.ceil(_EDGE * n), n - math.ceil(_EDGE * n) + 1)
    few = places[:: math.ceil(len(places) / _STRETCH_ENDS)]
    pairs = np.array(
        [pair for pair in itertools.combinations(few, 2) if pair[1] - pair[0] >= _EDGE * n]
    )
    for name, (start, end) in (("step", (places, np.full_like(places, n))), ("stretch", pairs.T)):
        sums = running[end] - running[start]
        heights = sums[:, 0] / np.maximum(end - start - (sums[:, 1:] ** 2).sum(1), 1e-6)
        i = np.argmax(heights * sums[:, 0])
        yield (name,), fit(total - heights[i] * sums[i, 0], heights[i] * sums[i, 1:], start[i])


def _norms(design: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(design, axis=0), 1e-300)


def _memory(correlation: float) -> float:
    r = min(max(correlation, 0), 0.99)
    return (1 + r) / (1 - r)


def _critical(level: float, dof: int = 1) -> float:
    """Of chi-square, by Wilson and Hilferty's cube."""
    variance = 2 / (9 * dof)
    return dof * (1 - variance - NormalDist().inv_cdf(level) * math.sqrt(variance)) ** 3


class InTime(NamedTuple):
    made: list[str]
    failed: dict[str, str]  # "step" gives its date, and "serial" a length of groups that mends it


def in_time(
    y: np.ndarray, when: np.ndarray, groups: np.ndarray | None, threshold: float | None
) -> InTime:
    # Rows that share a date are shuffled, in case they were sorted by a variable.
    order = np.lexsort((np.random.default_rng(0).random(len(y)), when))
    y, when, n = y[order], when[order], len(y)
    labels = np.arange(n) if groups is None else np.unique(groups[order], return_inverse=True)[1]
    group_length, is_dated = n / (labels.max() + 1), _has_months(when)
    x, length = np.exp(-y), n / _MOST_UNITS
    if threshold is not None:
        # What matters is how often, and how far, it is passed in a month or so.
        x = np.maximum(np.log(-np.log(threshold) / y), 0)
        month = n / len(np.unique(when.astype("datetime64[M]"))) if is_dated else 1
        length = max(length, min(month, group_length), _FEWEST_EXCEEDANCES_A_UNIT / (1 - threshold))
    length = math.ceil(length - 1e-9)
    if n // length < FEWEST_ROWS or when[0] == when[-1]:
        return InTime([], {})

    units, time = np.minimum(np.arange(n) // length, n // length - 1), when.astype(float)
    has_season = is_dated and _shows_seasons(when[::length])
    waves = time_covariates(when, trend=False, seasonal=True) if has_season else np.empty((n, 0))
    found, series = _explained(*(_means(each, units) for each in (x, time, waves)))
    causes, step, needed = set(found.causes), found.step * length, _length_for(found, length)
    if "serial" in causes and groups is not None:
        is_boundary = np.diff(labels[::length][: len(series)]) != 0
        is_too_short = group_length < needed * 2 / 3 and _carries_over(series, is_boundary)
        if not is_too_short and labels.max() + 1 >= _FEWEST_TESTED_GROUPS:
            # Rows may depend on each other in any way within a group, so only their means can tell.
            found = _explained(_means(x, labels), _means(time, labels), np.empty(0))[0]
            causes = causes & {"season"} | found.causes
            step, needed = int(np.argmax(labels == found.step)), _length_for(found, group_length)
        elif not is_too_short:
            causes.remove("serial")

    details = {
        "step": str(when[step]) if when.dtype.kind == "M" else f"row {when[step] + 1}",
        "serial": str(needed) if n / needed >= _FEWEST_GROUPS else "",
    }
    if causes - {"serial"}:
        causes.discard("serial")  # whatever the others leave unexplained passes for it
    made = ["stationarity"] + ["season"] * bool(has_season)
    return InTime(made, {cause: details.get(cause, "") for cause in causes})


def _explained(
    x: np.ndarray, time: np.ndarray, waves: np.ndarray
) -> tuple[Explanation, np.ndarray]:
    """The first of several series in which anything shows, with its explanation."""
    u = np.exp(-ranks_to_y(x))
    levels = [(u.mean(1), _MAIN_LEVEL), *((column, _SIDE_LEVEL / len(u.T)) for column in u.T)]
    within_row = np.abs(u - u.mean(1, keepdims=True)).mean(1)
    for series, level in (
        *levels,
        (np.abs(u - 0.5).mean(1), _SIDE_LEVEL),
        (within_row, _SIDE_LEVEL),
    ):
        if (found := explain(series, time, waves, level)).causes and np.ptp(series) > 1e-9:
            if series is within_row and found.causes != {"serial"}:
                found = found._replace(causes=frozenset({"changing"}))
            return found, series
    return Explanation(frozenset(), 0, 1), u[:, 0]


def _length_for(found: Explanation, unit: float) -> int:
    return math.ceil(_MEMORIES_A_GROUP * found.memory * unit)


def _carries_over(series: np.ndarray, is_boundary: np.ndarray) -> bool:
    """Whether the last of a group tells of the first of the next, at a one-sided level of 1%."""
    z = (series - series.mean()) / series.std()
    return bool((z[1:] * z[:-1])[is_boundary].sum() > 2.33 * np.sqrt(is_boundary.sum()))


def _means(x: np.ndarray, labels: np.ndarray) -> np.ndarray:
    sums = np.zeros((labels.max() + 1, *x.shape[1:]))
    np.add.at(sums, labels, x)
    return (sums.T / np.bincount(labels)).T


def _has_months(when: np.ndarray) -> bool:
    return when.dtype.kind == "M" and when.dtype != "datetime64[Y]"


def _shows_seasons(when: np.ndarray) -> bool:
    """It takes about a year, and over two rows in each."""
    span = np.ptp(when.astype("datetime64[D]").astype(int))
    return bool(span > 330 and np.ptp(month_of(when)) and Frequency.of(when).step < 180 * DAY)
