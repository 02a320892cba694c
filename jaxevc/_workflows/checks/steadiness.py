"""Whether rows can stand for a return period: do extremes cluster, and does a column drift?

This is host work, on rows in the order of time.
"""

import math

import numpy as np

from ..._kernels import mid_ranks

_LEAST_SURPLUS = 0.04  # the share of storms that only continue another, below which none matter
_SIGNIFICANT = 3  # standard errors
_BLOCKS, _FEWEST_BLOCKS = 50, 10
_DRIFT_LEVEL = 0.01  # for all the columns together


def needed_separation(places: np.ndarray) -> int:
    """From the places of the rows that exceed: the shortest after which no storm goes on.

    Just beyond it, the next exceedance must be no likelier than a little later. Seasons raise
    both alike.
    """
    gaps, separation = np.diff(places), 0
    while True:
        near = separation + max(2, separation)
        (soon, waited), (later, rest) = (
            (((gaps > start) & (gaps <= end)).sum(), np.clip(gaps - start, 0, end - start).sum())
            for start, end in ((separation, near), (near, 4 * near + 8))
        )
        share = waited / max(waited + rest, 1)
        surplus, variance = soon - share * (soon + later), share * (1 - share) * (soon + later)
        is_clear = surplus - 0.5 > _SIGNIFICANT * np.sqrt(variance)
        if not is_clear or surplus / (1 - share) < _LEAST_SURPLUS * (gaps > separation).sum():
            return separation
        separation += max(1, separation // 3)


def drifts(y: np.ndarray, threshold: float | None) -> np.ndarray:
    """For each column, by Spearman's test on blocks of rows, which are long enough for storms."""
    is_present, blocks = y > 0, min(len(y), _BLOCKS)
    y = np.where(is_present, y, np.inf)
    scores = np.exp(-y) if threshold is None else np.log(np.maximum(-np.log(threshold) / y, 1))
    starts = np.arange(blocks) * len(y) // blocks
    sums, counts = (np.add.reduceat(x, starts, dtype=float).T for x in (scores, is_present))

    def chance(means: np.ndarray) -> float:
        if len(means) < _FEWEST_BLOCKS or not np.ptp(means):
            return 1
        correlation = np.corrcoef(mid_ranks(means[None])[0], np.arange(len(means)))[0, 1]
        score = math.atanh(0.999 * abs(correlation)) * math.sqrt((len(means) - 3) / 1.06)
        return math.erfc(score / math.sqrt(2))  # Fieller, Hartley and Pearson's approximation

    chances = [chance(total[n > 0] / n[n > 0]) for total, n in zip(sums, counts, strict=True)]
    return np.array(chances) < _DRIFT_LEVEL / len(chances)
