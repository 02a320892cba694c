"""Why one series depends on its order: a trend, a season, a step, or its own last value.

Each of those can pass for another, so they are fitted together. The explanation is the regression
with the best likelihood, once every cause has paid its critical value.
"""

import itertools
import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

_EDGE = 0.1  # of the record, at each end, where no step is sought
_STRETCH_ENDS = 30
# How many independent tests the search for one step, and for a stretch between two, is worth.
_STEP_TESTS, _STRETCH_TESTS = 30, 600
# The last value enters as soon as AIC would take it, so that weak memory is not called a step.
_PRICE_OF_MEMORY = 2
# Memory of length tau leaves n / tau stretches that could each pass for a step. This many times
# tau / n raises the other prices. benchmarks/false_alarms.py measures all of these.
_PRICE_OF_STRETCHES = 6
# Ranks bend a strong trend or season a little. So a lesser cause must gain this share of the first.
_LESSER_SHARE = 0.2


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
