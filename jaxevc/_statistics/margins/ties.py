"""When ties matter, and which thresholds avoid them."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, held_fixed, is_traced, namespace
from ..._base.notices import notify
from ..sample import Sample
from .maxima import Maxima
from .ranks import y_of_rank

FEWEST_EXCEEDANCES = 10

# Ties matter once they move -log y by this much on average. docs/choosing.md relates it to bias.
_HEAVY_TIES = 0.03
_SMALL_GROUP = 5
ROUND_LEVELS = np.array([50, 60, 70, 80, 85, 90, 95, 98, 99]) / 100
_CANDIDATES = np.concatenate([np.arange(1, 100) / 100, np.arange(991, 1000) / 1000])


def notify_of_ties(maxima: Maxima, threshold: AnyArray) -> None:
    if is_traced(threshold):
        return
    columns = maxima.concrete_columns(maxima.values)
    level = 0.0 if threshold is None else float(threshold)
    is_heavy = np.array([_mean_shift(column, level) > _HEAVY_TIES for column in columns], bool)
    if not is_heavy.any():
        return
    advice = "Longer blocks or finer measurements help."
    heavy = [columns[j] for j in np.flatnonzero(is_heavy)]
    usable = np.intersect1d(usable_thresholds(columns), ROUND_LEVELS)
    for u in usable[usable > level]:
        # Rounding may remain, but no one group should hold much of what lies above.
        if all(_mean_shift(column, u) <= 2 * _HEAVY_TIES for column in heavy):
            advice += (
                f" So does a threshold above the ties: --threshold {u:g} (fit_tail in Python)."
            )
            break
    notify(
        f"Heavy ties in {maxima.names_where(is_heavy)}. The method assumes continuous data, so "
        f"the estimate may be biased, and its limits do not hold. {advice}"
    )


def usable_thresholds(columns: list[np.ndarray], size: float = math.inf) -> np.ndarray:
    """Round levels that leave enough rows, and cut through no large group of ties."""
    size = min(size, np.median([len(column) for column in columns]) if columns else size)
    levels = _CANDIDATES[leaves_enough(size, _CANDIDATES)]
    for column in columns:
        levels = levels[~cuts_ties(column, levels)]
    return levels


def leaves_enough(size: AnyArray, level: AnyArray) -> AnyArray:
    return size * (1 - level) >= FEWEST_EXCEEDANCES - 1e-3


def cuts_ties(column: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Whether each level falls inside a group of ties that is large beside what lies above it."""
    n = len(column)
    if not n:
        return np.zeros(len(levels), bool)
    ordered = np.sort(column)
    values = ordered[np.minimum((levels * n + 1e-9).astype(int), n - 1)]
    below, up_to = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
    return _is_cut(below, up_to, n, levels)


def cuts_ties_of_ranks(y: jax.Array, depth: jax.Array) -> jax.Array:
    """`cuts_ties` for any column, under tracing. Such a group is the nearest to the threshold on
    one side or the other. Only unweighted ranks tell its place, so each row counts alike."""
    y, depth = jax.lax.stop_gradient((y, depth))
    n = (y > 0).sum(0)
    above = y.max(0, where=y <= depth, initial=0)
    nearest = jnp.stack([above, y.min(0, where=y > depth, initial=jnp.inf)])[:, None]
    is_tied = (y == nearest) & (y > 0)
    below = (y > nearest).sum(1)
    return _is_cut(below, below + is_tied.sum(1), n, jnp.exp(-depth)).any()


def dips_into_ties(maxima: Maxima, sample: Sample) -> AnyArray:
    """For each column, whether a moving threshold lifts a part of its commonest value above it.

    That value must fill a fifth of the rows, as dry days do and rounding does not, and a
    twentieth of the exceedances, which would then be made by the covariates alone.
    """
    xp = jnp if is_traced(sample) else np
    x, y, depth = (xp.asarray(held_fixed(each)) for each in (maxima.values, sample.y, sample.depth))
    is_present = y > 0
    ordered = xp.sort(xp.where(is_present, x, np.inf), axis=0)
    places = (np.arange(1, 6)[:, None] * is_present.sum(0) - 1) // 5
    is_tied = is_present & (x == xp.take_along_axis(ordered, places, 0)[:, None])
    exceeds = is_present & (y < depth)
    is_common = 5 * is_tied.sum(1) >= is_present.sum(0)
    return (is_common & (20 * (is_tied & exceeds).sum(1) > exceeds.sum(0))).any(0)


def _is_cut(below: AnyArray, up_to: AnyArray, n: AnyArray, level: AnyArray) -> AnyArray:
    xp, slack = namespace(below), 1e-6 * n
    large = xp.maximum(n * xp.minimum((1 - level) / 2, 0.1), _SMALL_GROUP)
    return (below < level * n - slack) & (level * n + slack < up_to) & (up_to - below > large)


def _mean_shift(column: np.ndarray, level: float) -> float:
    """How far ties have moved -log y, on average over the values above the quantile `level`."""
    n, descending = len(column), np.sort(-column)
    starts = np.flatnonzero(np.diff(descending, prepend=-np.inf))
    if len(starts) in (1, n):  # a constant column has a notice of its own
        return 0.0
    counts, top = np.diff(starts, append=n), max(1, round(n * (1 - level)))
    tied = np.repeat(starts + counts / 2, counts)[:top]
    return float(np.abs(np.log(y_of_rank(tied, n) / y_of_rank(np.arange(top) + 0.5, n))).mean())
