"""Rows that are no plain sample of maxima: those of overlapping blocks, or selected ones.

Host work, which costs a sound sample next to nothing.
"""

import math

import numpy as np

from .._base.arrays import AnyArray, is_readable
from .._base.notices import notify, option
from .observations import Observations

# Blocks of two rows repeat a third of their maxima, and longer ones more.
_LEAST_REPEATS = 0.2
_FEWEST_ROWS = 30
_GROUP_OVER_RUN = 4  # the benchmark `ties` has the coverage with such groups
# Rows that an empty corner would hold even under independence. Chance leaves one so empty in
# about exp(-7) of the samples.
_FEWEST_MISSING = 7
_NEAR_RANKS = 5.5  # rows this close in every column count as copies
_RIM = 1.3  # times the corner's side
_MOST_COLUMNS = 8  # with more, no corner is expected to hold a row


def notify_of_overlap(data: Observations) -> bool:
    """Whether every column's large values last for several rows, far beyond chance ties."""
    x, groups = np.asarray(data.values)[:, :_MOST_COLUMNS], data.options.groups
    if data.is_present is not None:
        x = np.where(np.asarray(data.is_present)[:, :_MOST_COLUMNS], x, np.nan)
    if data.stamps is not None:
        x = x[np.argsort(data.stamps[data.kept], kind="stable")]
    repeats = x[1:] == x[:-1]
    if len(x) < _FEWEST_ROWS or repeats.sum(0).min() < _LEAST_REPEATS * np.sum(x == x, 0).min():
        return False
    runs = []
    for column, is_repeat in zip(x.T, repeats.T, strict=True):
        is_large = column > np.nanquantile(column, 0.5)  # dry spells repeat too
        counts = np.unique(column[is_large], return_counts=True)[1]
        by_chance = (counts * (counts - 1)).sum() / len(x)
        if is_repeat[is_large[1:]].sum() <= _LEAST_REPEATS * is_large.sum() + 3 * by_chance:
            return False
        runs.append(np.diff(np.flatnonzero(np.r_[True, ~(is_repeat & is_large[1:]), True])).max())
    if (repeats == repeats[:, :1]).all():  # whole rows are copied, which has its own notice
        return False
    length = _GROUP_OVER_RUN * int(np.median(runs))
    if groups is None or (
        isinstance(groups, np.ndarray) and len(x) / (groups.max() + 1) < length / 2
    ):
        notify(
            f"The rows look like maxima of overlapping blocks: values last for up to {max(runs):,} "
            "rows. The estimate holds, but its limits are far too narrow. Give "
            f"{option('groups')}, with {length:,} consecutive rows to a group."
        )
    return True


def selected_below(y: AnyArray) -> float:
    """The quantile level that every row passes in some column, if that is no chance, and else 0.

    y holds ranks with no heavy ties. Negative dependence empties that corner too, but as a
    triangle: it also empties the far ends of the corner's rim.
    """
    n, dim = y.shape
    if dim > _MOST_COLUMNS or not is_readable(y):
        return 0
    side = math.exp(-np.asarray(y).T.min(0).max())
    if n * side**dim < _FEWEST_MISSING:
        return 0
    u = np.exp(-np.asarray(y))
    # Near copies of a row, which are neighbours in every column, are one chance to fill the corner.
    steps = np.abs(np.diff(u[np.argsort(u[:, 0])], axis=0)).max(1)
    if (1 + np.sum(steps > _NEAR_RANKS / n)) * side**dim < _FEWEST_MISSING:
        return 0
    at_ends = np.sum((u.max(1) < _RIM * side) & (u.min(1) < side / 2))
    if_independent = n * side**dim * (_RIM**dim - (_RIM - 0.5) ** dim - 1 + 0.5**dim)
    return side if at_ends >= 0.7 * if_independent else 0


def notify_of_selection(y: AnyArray) -> bool:
    if side := selected_below(y):
        level = min(np.ceil(10 * side + 1), 9) / 10
        notify(
            f"The rows look selected: in every one, some column is above its {side:.2f} quantile, "
            "as in a list of events. They are no maxima, so dependence comes out too weak and "
            f"levels are off. Fit above the selection, with --threshold {max(level, 0.5):g} "
            "--method empirical (in Python, fit_tail or fit_risk with that threshold and method)."
        )
    return bool(side)
