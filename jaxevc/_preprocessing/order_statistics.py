"""Series cut down to their upper order statistics, which are all that a threshold needs.

The cost then follows the number of exceedances. Parts of a series are cut down as they are read,
and merged. Nothing else is ever ranked.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, effective_count, namespace
from .._base.jit import numpy_or_jit
from .._base.padding import standard_rows
from .._base.placement import is_small, to_device
from .._base.validation import nan_unless
from .._kernels import Ordering, first_places, tie_runs
from .._statistics.margins.ranks import y_of_rank
from .._statistics.sample import Sample


def most_exceeding(n: int, threshold: float) -> int:
    """In one column. Their average rank can lift half of a group of ties that is not refused."""
    return math.ceil(1.25 * n * (1 - threshold)) + 6


def exceeding_rows(sample: Sample, most_in_column: int | None, is_concrete: bool) -> Sample:
    """The rows that exceed somewhere, and for each group one row that stands for all the others.

    It is the sample itself if that would save nothing, or their number has no static bound.
    """
    (n, dim), units = sample.y.shape, max(sample.group_count, 1)
    if sample.has_gaps:  # each face has ranks of its own, and so other rows exceed
        return sample
    if all(map(is_small, jax.tree.leaves(sample))):
        sample = jax.device_get(sample)
    if not is_concrete:
        length = n if most_in_column is None else dim * most_in_column + units
    else:
        length = standard_rows(int(_count(sample)) + units)
    return jax.device_put(sample if length >= n else _reduced(sample, count=length - units))


def exceeding_limit(neg_log_threshold: AnyArray, size: AnyArray) -> AnyArray:
    """Of y: a rank below the threshold, to hold all that either method counts."""
    xp = namespace(neg_log_threshold, size)
    return -xp.log(xp.maximum(xp.exp(-neg_log_threshold) - 1 / size, 1e-30)) * (1 + 1e-5)


def with_the_rest(part: Sample, totals: AnyArray, squares: AnyArray, limit: AnyArray) -> Sample:
    """With one more row for each group, which has the total weight of its rows below the limit.

    Of their squared weights only the sum matters. The arrays may have leading axes.
    """
    xp, shape, weights = namespace(part), totals.shape, cast(AnyArray, part.weights)

    def joined(own: AnyArray, rest: AnyArray) -> Any:
        rest = xp.broadcast_to(rest, shape + own.shape[len(shape) :]).astype(own.dtype)
        return xp.concatenate([own, rest], len(shape) - 1)

    return replace(
        part,
        y=joined(part.y, 2 * limit[..., None, None]),
        weights=joined(weights, totals),
        squares=joined(weights**2, squares[..., None] / shape[-1]),
        groups=None if part.groups is None else joined(part.groups, xp.arange(shape[-1])),
    )


def _exceeds(sample: Sample) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Which rows exceed, the limit of y for that, and the weights."""
    xp = namespace(sample)
    weights = xp.ones(len(sample.y), sample.y.dtype) if sample.weights is None else sample.weights
    size = effective_count(weights) if sample.size is None else sample.size
    limit = exceeding_limit(xp.asarray(sample.neg_log_threshold), size)
    return (sample.y < limit).any(1) & (weights > 0), limit, weights


@numpy_or_jit
def _count(sample: Sample) -> AnyArray:
    return _exceeds(sample)[0].sum()


@numpy_or_jit
def _reduced(sample: Sample, *, count: int) -> Sample:
    xp, y, groups, units = namespace(sample), sample.y, sample.groups, max(sample.group_count, 1)
    exceeds, limit, weights = _exceeds(sample)
    kept = first_places(exceeds, count)
    own, rest = weights[kept] * (xp.arange(count) < exceeds.sum()), xp.where(exceeds, 0, weights)
    if groups is None:
        totals = rest.sum(keepdims=True)
    else:
        totals = (
            np.bincount(groups, rest, units)
            if xp is np
            else jnp.zeros(units, y.dtype).at[groups].add(rest)
        )
        groups = groups[kept]
    part = replace(
        sample,
        y=y[kept],
        weights=nan_unless(exceeds.sum() <= count, own.astype(y.dtype)),
        groups=groups,
        # From here on, only their number matters.
        covariates=jax.tree.map(
            lambda x: xp.zeros((count + units, x.shape[1]), x.dtype), sample.covariates
        ),
    )
    return with_the_rest(part, totals, (rest**2).sum(), limit)


def kept_in_column(n: int, threshold: float) -> int:
    """Enough to see that a group of ties at the threshold is too large."""
    return min(n, math.ceil(1.5 * n * (1 - threshold)) + 8)


@numpy_or_jit
def _top_k(x: jax.Array, is_used: jax.Array, *, kept: int) -> Sequence[jax.Array]:
    return jax.lax.top_k(jax.numpy.where(is_used, x.T, -np.inf), kept)


class TopK(NamedTuple):
    """Of c series of p columns, in their complete rows."""

    values: np.ndarray  # (c, p, k), in no order, and filled up with -inf
    rows: np.ndarray  # where they stood
    counts: np.ndarray  # (c, groups): the complete rows
    lowest: np.ndarray  # (c, p)
    has_values: np.ndarray  # (c, p), in any row

    @classmethod
    def of(cls, x: np.ndarray, rows: np.ndarray, kept: int, groups: np.ndarray | None) -> "TopK":
        """From x (c, p, n), which it overwrites. `groups` are those of the whole series."""
        own = np.zeros(len(rows), int) if groups is None else groups[rows]
        size = 1 if groups is None else groups.max() + 1
        counts = np.tile(np.bincount(own, minlength=size), (len(x), 1))
        has_values = ~np.isnan(lowest := x.min(2))
        if len(gappy := np.flatnonzero(~has_values.all(1))):
            is_absent = np.isnan(x[gappy])
            has_values[gappy], is_absent = ~is_absent.all(2), is_absent.any(1, keepdims=True)
            lowest[gappy] = np.where(is_absent, np.inf, x[gappy]).min(2)
            x[gappy] = np.where(is_absent, -np.inf, x[gappy])
            starts = np.flatnonzero(np.diff(own, prepend=-1))
            lost = np.add.reduceat(is_absent[:, 0], starts, 1, int)
            np.subtract.at(counts, (gappy[:, None], own[starts]), lost)
        return cls(x, rows, counts, lowest, has_values)._largest(kept)

    @classmethod
    def on_device(
        cls, x: AnyArray, is_used: np.ndarray, kept: int, groups: np.ndarray | None
    ) -> "TopK":
        """Of one checked series (n, p), of which only these come to the host."""
        top = _top_k(x, to_device(is_used), kept=kept)
        values, rows = (np.asarray(each)[None] for each in top)
        counts = np.bincount(np.zeros(len(x), int) if groups is None else groups, is_used)
        return cls(values, rows, counts[None].astype(int), values.min(2), values[..., 0] > -np.inf)

    @classmethod
    def merged(cls, parts: Sequence["TopK"], kept: int) -> "TopK":
        values, rows, counts, lowest, has_values = zip(*parts, strict=True)
        joined = np.concatenate(values, 2), np.concatenate(rows, 2), np.sum(counts, 0)
        return cls(*joined, np.min(lowest, 0), np.any(has_values, 0))._largest(kept)

    def _largest(self, kept: int) -> "TopK":
        if self.values.shape[2] <= kept:
            return self._replace(rows=np.broadcast_to(self.rows, self.values.shape))
        return self._at(np.argpartition(self.values, -kept, 2)[..., -kept:])

    def _at(self, places: np.ndarray) -> "TopK":
        # Several times as fast as `take_along_axis`.
        c, p, k = self.values.shape
        flat = places + k * np.arange(c * p).reshape(c, p, 1)
        rows = self.rows.take(places if self.rows.ndim == 1 else flat)
        return self._replace(values=self.values.take(flat), rows=rows)

    def sample(
        self, threshold: float, groups: np.ndarray | None, dtype: np.dtype, least_length: int = 0
    ) -> tuple[Sample, tuple[AnyArray, AnyArray, AnyArray]]:
        """A stack of c samples as `exceeding_rows` gives them, and their columns' runs of ties."""
        (c, p, k), units = self.values.shape, self.counts.shape[1]
        values, rows = self._at(np.argsort(-self.values, 2))[:2]
        n, neg_log_threshold = (
            np.maximum(self.counts.sum(1), 1),
            np.full(c, -np.log(threshold), dtype),
        )
        runs = *tie_runs(-values.reshape(-1, k)), n.repeat(p)[:, None]
        limit, size = exceeding_limit(neg_log_threshold, n), n.astype(dtype)[:, None, None]
        above = np.minimum((runs[0] + runs[1]).reshape(c, p, k).astype(dtype) / 2, size)
        y = y_of_rank(above, size)
        # The last run may go on beyond what was kept. If it exceeds, it is too large anyway.
        found = np.flatnonzero((y < limit.astype(dtype)[:, None, None]) & (values > -np.inf))
        series = found // k
        cell = series // p

        # Each row that exceeds gets a place, which the columns that it exceeds in share.
        span = int(rows.max()) + 1
        keys, is_kept = cell * span + rows.take(found), np.zeros(c * span, bool)
        is_kept[keys] = True
        sizes = np.diff(np.searchsorted(kept := np.flatnonzero(is_kept), np.arange(c + 1) * span))
        length = standard_rows(max(int(sizes.max()), least_length) + units) - units
        is_filled, table = np.arange(length) < sizes[:, None], np.empty(c * span, np.int32)
        table[kept], owner = np.flatnonzero(is_filled), np.arange(c).repeat(sizes)

        top, labels = np.empty((c, length, p), dtype), np.zeros((c, length), np.int32)
        top[:] = 2 * limit[:, None, None]
        top.put((slot := table.take(keys)) * p + (series - cell * p), y.take(found))
        labels[is_filled] = own = 0 if groups is None else groups.take(kept - owner * span)
        rest = self.counts - np.bincount(owner * units + own, minlength=c * units).reshape(c, -1)
        part = Sample(
            top,  # type: ignore[arg-type]
            is_filled.astype(dtype),  # type: ignore[arg-type]
            groups=None if groups is None else labels,  # type: ignore[arg-type]
            neg_log_threshold=neg_log_threshold,  # type: ignore[arg-type]
            margins="rank",
            group_count=0 if groups is None else units,
        )
        sample = with_the_rest(part, rest, rest.sum(1), limit)
        ordering = _ordering(
            (c, p, length + units), series, slot - cell * length, *(x.take(found) for x in runs[:2])
        )
        return replace(sample, ordering=ordering), runs


def _ordering(
    shape: tuple[int, ...], series: np.ndarray, slots: np.ndarray, *runs: AnyArray
) -> Ordering:
    """From the values that exceed, series by series and from the top. It spares XLA a sort."""
    length, places = shape[-1], series * shape[-1] + slots
    counts = np.diff(np.searchsorted(series, np.arange(math.prod(shape[:-1]) + 1)))[:, None]
    order, below, up_to = (np.empty((len(counts), length), np.int32) for _ in range(3))
    below[:], up_to[:] = counts, length
    for spans, own in zip((below, up_to), runs, strict=True):
        spans.put(places, own)
    is_top, is_rest = np.arange(length) < counts, below == counts
    order[is_top], order[~is_top] = (
        slots,
        np.broadcast_to(np.arange(length, dtype=np.int32), order.shape)[is_rest],
    )
    return Ordering(*(x.reshape(shape) for x in (order, below, up_to)))
