"""Whether extremes meet more often a few rows apart than in the same row."""

from statistics import NormalDist

import numpy as np

from ..._data.series import earlier_rows, shifted

_LEVEL = 0.01
_MOST_ROWS_APART = 10
_LAGS = np.array(sorted(range(-_MOST_ROWS_APART, _MOST_ROWS_APART + 1), key=abs))
_MOST_COLUMNS = 64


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
    exceeds, earlier = exceeds[:, columns], [earlier_rows(when, len(when), k) for k in _LAGS]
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
        shifted(x, earlier_rows(when, len(when), k), False)
        for x, k in zip(exceeds.T, offsets, strict=True)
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
