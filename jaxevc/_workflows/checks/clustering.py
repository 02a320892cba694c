"""Whether extremes cluster, drift, or meet more often a few rows apart than in the same row.

Host work, on rows in the order of time.
"""

import math
from statistics import NormalDist

import numpy as np

from ..._data.series import shifted
from ..._data.time.frequency import Timeline
from ..._kernels import mid_ranks

_LEAST_SURPLUS = 0.04  # the share of clusters that only continue another, below which none matter
_SIGNIFICANT = 3  # standard errors
_SEASON_DAYS = 31
_SHORTEST_CYCLE, _MOST_BINS, _CLEAR_PEAK = 50, 2**13, 20
_BLOCKS, _FEWEST_BLOCKS = 50, 10
_DRIFT_LEVEL = 0.01  # for all the columns together
_LEVEL = 0.01
_MOST_ROWS_APART = 10
_LAGS = np.array(sorted(range(-_MOST_ROWS_APART, _MOST_ROWS_APART + 1), key=abs))
_MOST_COLUMNS = 64


def select_run_length(exceeds: np.ndarray, places: np.ndarray, years: np.ndarray | None) -> int:
    """The shortest separation after which no cluster goes on, from the rows' places in time.

    Just beyond it, the next exceedance must be no likelier than a little later. Waits are measured
    in the exceedances that the season leads us to expect, and a gap expects none.
    """
    expected = np.append(0, np.cumsum(_seasonal_rate(exceeds, places, years)))
    times = places[exceeds]
    gaps, separation = np.diff(times), 0

    def expected_within(wait: int) -> float:
        return expected[np.searchsorted(places, times[:-1] + np.minimum(gaps, wait), "right")].sum()

    while True:
        near = separation + max(2, separation)
        (soon, waited), (later, rest) = (
            (((gaps > start) & (gaps <= end)).sum(), expected_within(end) - expected_within(start))
            for start, end in ((separation, near), (near, 4 * near + 8))
        )
        share = waited / max(waited + rest, 1e-9)
        surplus, variance = soon - share * (soon + later), share * (1 - share) * (soon + later)
        is_clear = surplus - 0.5 > _SIGNIFICANT * np.sqrt(variance)
        if (
            not is_clear
            or surplus / max(1 - share, 1e-9) < _LEAST_SURPLUS * (gaps > separation).sum()
        ):
            return separation
        separation += max(1, separation // 3)


def _seasonal_rate(exceeds: np.ndarray, places: np.ndarray, years: np.ndarray | None) -> np.ndarray:
    """For each row, the share that exceed within about a month of its time of the year."""
    if years is None or np.ptp(years) < 2:
        years = places * _strongest_cycle(exceeds, places)
    days = (years % 1 * 365).astype(int) % 365
    above, rows = (
        np.convolve(np.tile(np.bincount(days, x, 365), 3), np.ones(_SEASON_DAYS), "same")[365:730]
        for x in (exceeds, None)
    )
    return above[days] / rows[days]


def _strongest_cycle(exceeds: np.ndarray, places: np.ndarray) -> float:
    """In cycles a row, by the periodogram, or 0 if none is clear. It stands in for a calendar."""
    length = places[-1] - places[0] + 1
    width = -(-length // _MOST_BINS)
    series = np.bincount((places - places[0]) // width, exceeds - exceeds.mean())
    size = 8 << len(series).bit_length()
    frequencies, power = np.fft.rfftfreq(size, width), abs(np.fft.rfft(series, size)) ** 2
    is_slow = (frequencies > 2 / length) & (frequencies < 1 / _SHORTEST_CYCLE)
    if not is_slow.any() or power[is_slow].max() < _CLEAR_PEAK * np.median(power[is_slow]):
        return 0
    return frequencies[is_slow][power[is_slow].argmax()]


def drifts(y: np.ndarray, threshold: float | None) -> np.ndarray:
    """For each column, by Spearman's test on blocks of rows, which are long enough for clusters."""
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


def longest_lag(exceeds: np.ndarray, places: np.ndarray) -> int:
    """By which the extremes of any column clearly follow another's. The rows are in time order."""
    exceeds = exceeds[:, :: -(-exceeds.shape[1] // _MOST_COLUMNS)]
    rows = np.flatnonzero(exceeds.any(1))
    if exceeds.shape[1] < 2 or not len(rows):
        return 0
    exceeds, places = exceeds[rows], places[rows]
    nearest = [np.minimum(np.searchsorted(places, places - k), len(rows) - 1) for k in _LAGS]
    earlier = [
        np.where(places[i] == places - k, i, -1) for i, k in zip(nearest, _LAGS, strict=True)
    ]
    return int(abs(_pair_lags(exceeds, earlier, places)[0]).max())


def better_lags(exceeds: np.ndarray, when: np.ndarray) -> dict[int, int] | None:
    """The lags that align the columns: empty if they are aligned, and None if no lags can."""
    columns = np.arange(exceeds.shape[1])[:: -(-exceeds.shape[1] // _MOST_COLUMNS)]
    stamps = when if when.dtype.kind == "M" else when.astype("datetime64[s]")  # places of blocks
    timeline = Timeline(stamps, np.ones(len(when), bool))
    exceeds, earlier = exceeds[:, columns], [timeline.earlier_rows(k) for k in _LAGS]
    lags, counts = _pair_lags(exceeds, earlier)
    if not lags.any():
        return {}
    # Each column in turn is aligned with the placed one that it meets most often.
    offsets, is_placed = np.zeros(len(columns), int), np.arange(len(columns)) == 0
    while not is_placed.all():
        scores = np.where(is_placed[:, None] & ~is_placed, counts, -1)
        j, k = np.unravel_index(np.argmax(scores), scores.shape)
        offsets[k], is_placed[k] = offsets[j] + lags[j, k], True
    values, sizes = np.unique(offsets, return_counts=True)
    offsets -= values[np.argmax(sizes)]
    moved = [
        shifted(x, timeline.earlier_rows(k), False) for x, k in zip(exceeds.T, offsets, strict=True)
    ]
    if _pair_lags(np.column_stack(moved), earlier)[0].any():
        return None
    return {int(j): int(k) for j, k in zip(columns, offsets, strict=True) if k}


def _pair_lags(
    exceeds: np.ndarray, earlier: list[np.ndarray], places: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """At [j, k]: the lag of k that beats 0 beyond chance, or else 0; and the most meetings."""
    rows = np.flatnonzero(exceeds.any(1))
    own, dim = exceeds[rows].astype(np.float32), exceeds.shape[1]
    counts = np.array([own.T @ shifted(exceeds, index[rows], False) for index in earlier])
    best, lags = counts.argmax(0), np.zeros((dim, dim), int)
    limit = -NormalDist().inv_cdf(_LEVEL / (_MOST_ROWS_APART * dim * (dim - 1)))
    for j, k in np.argwhere(np.triu(counts.max(0) - counts[0] > limit**2, 1)):
        then = shifted(exceeds[:, k], earlier[best[j, k]][rows], False)
        # Summed over stretches of rows, since one event may exceed in several.
        gains = np.bincount(
            (rows if places is None else places[rows]) // (2 * _MOST_ROWS_APART),
            own[:, j] * (then - own[:, k]),
        )
        if gains.sum() > limit * np.linalg.norm(gains):
            lags[j, k], lags[k, j] = _LAGS[best[j, k]], -_LAGS[best[j, k]]
    return lags, counts.max(0)
