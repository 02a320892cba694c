"""When ties matter, and which thresholds avoid them."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, is_readable, is_traced, namespace, stop_gradient
from .._base.jit import numpy_or_jit
from .._base.notices import notify
from .._base.placement import to_accelerator
from .._kernels import tie_runs
from .._statistics.margins.ranks import y_of_rank
from .._statistics.sample import leaves_enough
from .observations import Observations
from .sampling import notify_of_overlap

# Ties matter once they move -log y by this much on average. docs/choosing.md relates it to bias.
_HEAVY_TIES = 0.03
_SMALL_GROUP = 5
ROUND_LEVELS = np.array([50, 60, 70, 80, 85, 90, 95, 98, 99]) / 100
# A threshold below the median leaves no tail.
_CANDIDATES = np.concatenate([np.arange(50, 100) / 100, np.arange(991, 1000) / 1000])


class Ties(NamedTuple):
    """For each column and each of some quantile levels."""

    is_cut: np.ndarray  # whether the level falls inside a group that is large beside what is above
    shift: np.ndarray  # how far ties have moved -log y, on average over the values above
    counts: np.ndarray  # (p, 1): the present values

    @property
    def are_heavy(self) -> np.ndarray:
        return self.shift > _HEAVY_TIES


def ties_at(maxima: Observations, levels: np.ndarray | list[float]) -> Ties:
    values = to_accelerator(maxima.values)
    return jax.device_get(_ties(values, maxima.is_present, np.asarray(levels)))


@numpy_or_jit
def _ties(x: AnyArray, is_present: AnyArray | None, levels: AnyArray) -> Ties:
    xp = namespace(x, is_present)
    is_present = xp.broadcast_to(True if is_present is None else is_present, x.shape)
    columns, n = xp.where(is_present, -x, np.inf).T, is_present.sum(0)[:, None]
    if xp is not np:
        return ties_of_runs(*tie_runs(columns), n, levels)
    # Most columns have no ties, and need no more work.
    ordered, shape = np.sort(columns, 1), (len(n), len(levels))
    found, some = (
        Ties(np.zeros(shape, bool), np.zeros(shape), n),
        (ordered[:, 1:] == ordered[:, :-1]).any(1),
    )
    if some.any():
        found.is_cut[some], found.shift[some], _ = ties_of_runs(
            *tie_runs(ordered[some]), n[some], levels
        )
    return found


def cuts_of_runs(starts: AnyArray, ends: AnyArray, n: AnyArray, levels: AnyArray) -> AnyArray:
    """The runs are counted from the top, and need reach only a little beyond the levels."""
    xp = namespace(starts)
    nearest = xp.maximum(n - 1 - (levels * n + 1e-9).astype(int), 0)
    above, down_to = (xp.take_along_axis(each, nearest, 1) for each in (starts, ends))
    return _is_cut(n - down_to, n - above, n, levels)


def ties_of_runs(starts: AnyArray, ends: AnyArray, n: AnyArray, levels: AnyArray) -> Ties:
    xp = namespace(starts)
    place, is_cut = xp.arange(starts.shape[1]), cuts_of_runs(starts, ends, n, levels)
    is_tied = (ends - starts > 1) & (ends - starts < n) & (place < n)  # constant is another matter
    if xp is np and not is_tied.any():
        return Ties(is_cut, np.zeros(is_cut.shape), n)
    middle, own = (xp.minimum(x, n) for x in ((starts + ends) / 2, place + 0.5))
    moved = xp.log(y_of_rank(middle, n) / y_of_rank(own, n))
    top = xp.maximum(xp.round(n * (1 - levels)).astype(int), 1)
    totals = xp.take_along_axis(xp.where(is_tied, abs(moved), 0).cumsum(1), top - 1, 1)
    return Ties(is_cut, totals / top, n)


def notify_of_ties(maxima: Observations, level: float = 0) -> bool:
    """Of concrete values, and whether any matter. Those below the quantile `level` do not."""
    found = ties_at(maxima, [level])
    if found.shift.all() and is_readable(maxima.values) and notify_of_overlap(maxima):
        return True
    if (is_heavy := found.are_heavy[:, 0]).any():
        _notify_of_heavy_ties(maxima, is_heavy, level)
    return bool(is_heavy.any())


def _notify_of_heavy_ties(maxima: Observations, is_heavy: np.ndarray, level: float) -> None:
    advice, ties = "Longer blocks or finer measurements help.", ties_at(maxima, ROUND_LEVELS)
    # Rounding may remain, but no one group should hold much of what lies above.
    helps = _is_usable(ties, ROUND_LEVELS) & (ties.shift[is_heavy] <= 2 * _HEAVY_TIES).all(0)
    for u in ROUND_LEVELS[helps & (level < ROUND_LEVELS)][:1]:
        advice += f" So does a threshold above the ties: --threshold {u:g} (fit_tail in Python)."
    x = np.asarray(maxima.values)
    copies = np.unique(x[:, :64], axis=0, return_counts=True)[1]
    distinct, values = len(copies), min(len(np.unique(column)) for column in x.T[:64])
    if distinct < 1.2 * values < len(x) and (copies > 1).sum() > max(0.1 * distinct, 2):
        notify(
            f"Whole rows repeat: only {distinct:,} of {len(x):,} are distinct. Each copy counts as "
            "new, and makes ties, so the limits do not hold. Remove the copies, or use weights."
        )
        return
    if maxima.is_present is None and all(map(is_capped, x.T[is_heavy])):
        advice = "The most extreme value repeats, as at a cap or a bound. No option mends that."
    notify(
        f"Heavy ties in {maxima.names_where(is_heavy)}. The method assumes continuous data, so "
        f"the estimate may be biased, and its limits do not hold. {advice}"
    )


def is_capped(column: np.ndarray) -> bool:
    """Whether the largest value repeats far more often than the next ones do."""
    counts = np.unique(column, return_counts=True)[1]
    return len(counts) > 1 and bool(counts[-1] >= 3 * counts[-6:-1].mean())


def usable_thresholds(maxima: Observations | None, size: float) -> np.ndarray:
    """Round levels that leave enough rows, and cut through no large group of ties."""
    if maxima is None:
        return _CANDIDATES[leaves_enough(size, _CANDIDATES)]
    return _CANDIDATES[_is_usable(ties_at(maxima, _CANDIDATES), _CANDIDATES, size)]


def _is_usable(ties: Ties, levels: np.ndarray, size: float = math.inf) -> np.ndarray:
    return leaves_enough(min(size, float(np.median(ties.counts))), levels) & ~ties.is_cut.any(0)


def cuts_ties_at(data: Observations, y: AnyArray, levels: AnyArray) -> AnyArray:
    """For each of the levels, whether it falls inside a large group of ties. y holds the ranks."""
    if data.is_concrete and not is_traced(levels):
        return ties_at(data, np.ravel(levels)).is_cut.any(0).reshape(levels.shape)
    each = jax.vmap(cuts_ties_of_ranks, (None, 0))
    return each(jnp.asarray(y), -jnp.log(jnp.ravel(levels))).reshape(levels.shape)


@numpy_or_jit
def cuts_ties_of_ranks(y: jax.Array, neg_log_threshold: jax.Array) -> jax.Array:
    """`Ties.is_cut` for any column, with no sorting. Such a group is the nearest to the threshold
    on one side or the other. Only unweighted ranks tell its place, so each row counts alike."""
    y, neg_log_threshold = jax.lax.stop_gradient((y.T, neg_log_threshold))
    n = (y > 0).sum(1, jnp.int32)

    def is_cut(nearest: jax.Array) -> jax.Array:
        below = (y > nearest[:, None]).sum(1, jnp.int32)
        tied = ((y == nearest[:, None]) & (y > 0)).sum(1, jnp.int32)
        return _is_cut(below, below + tied, n, jnp.exp(-neg_log_threshold)).any()

    return is_cut(y.max(1, where=y <= neg_log_threshold, initial=0)) | is_cut(
        y.min(1, where=y > neg_log_threshold, initial=jnp.inf)
    )


@numpy_or_jit
def dips_into_ties(x: AnyArray, is_present: AnyArray, exceeds: AnyArray) -> AnyArray:
    """For each column, whether a moving threshold lifts a part of its commonest value above it.

    That value must fill a fifth of the rows, as dry days do and rounding does not, and a
    twentieth of the exceedances, which would then be made by the covariates alone.
    """
    xp = namespace(x, is_present)
    ordered = xp.sort(xp.where(is_present, stop_gradient(x), np.inf), axis=0)
    places = (np.arange(1, 6)[:, None] * is_present.sum(0) - 1) // 5
    is_tied = is_present.T & (xp.take_along_axis(ordered, places, 0)[..., None] == x.T)
    is_common = 5 * xp.count_nonzero(is_tied, 2) >= is_present.sum(0)
    if xp is np and not is_common.any():
        return is_common[0]
    return (is_common & (20 * (is_tied & exceeds.T).sum(2) > exceeds.sum(0))).any(0)


def _is_cut(below: AnyArray, up_to: AnyArray, n: AnyArray, level: AnyArray) -> AnyArray:
    xp, slack = namespace(below), 1e-6 * n
    large = xp.maximum(n * xp.minimum((1 - level) / 2, 0.1), _SMALL_GROUP)
    return (below < level * n - slack) & (level * n + slack < up_to) & (up_to - below > large)
