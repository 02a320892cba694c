"""Series cut down to their largest values, which are all that a threshold needs.

Parts of a series are cut down as they are read, and merged. Nothing else is ever ranked.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from .._base.arrays import AnyArray
from .._base.jit import compiled, standard_rows
from .._kernels import Ordering, tie_runs
from .._statistics.margins.ranks import y_of_rank
from .._statistics.sample import Sample
from .exceeding import exceeding_limit, with_the_rest


def kept_in_column(n: int, threshold: float) -> int:
    """Enough to see that a group of ties at the threshold is too large."""
    return min(n, math.ceil(1.5 * n * (1 - threshold)) + 8)


@compiled()
def _top_k(x: jax.Array, is_used: jax.Array, *, kept: int) -> Sequence[jax.Array]:
    return jax.lax.top_k(jax.numpy.where(is_used, x.T, -np.inf), kept)


class Tops(NamedTuple):
    """Of c series of p columns, in their complete rows."""

    values: np.ndarray  # (c, p, k), in no order, and filled up with -inf
    rows: np.ndarray  # where they stood
    counts: np.ndarray  # (c, groups): the complete rows
    lowest: np.ndarray  # (c, p)
    has_values: np.ndarray  # (c, p), in any row

    @classmethod
    def of(cls, x: np.ndarray, rows: np.ndarray, kept: int, groups: np.ndarray | None) -> "Tops":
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
        cls, x: jax.Array, is_used: np.ndarray, kept: int, groups: np.ndarray | None
    ) -> "Tops":
        """Of one checked series (n, p), of which only these come to the host."""
        values, rows = (np.asarray(each)[None] for each in _top_k(x, is_used, kept=kept))
        counts = np.bincount(np.zeros(len(x), int) if groups is None else groups, is_used)
        return cls(values, rows, counts[None].astype(int), values.min(2), values[..., 0] > -np.inf)

    @classmethod
    def merged(cls, parts: Sequence["Tops"], kept: int) -> "Tops":
        values, rows, counts, lowest, has_values = zip(*parts, strict=True)
        joined = np.concatenate(values, 2), np.concatenate(rows, 2), np.sum(counts, 0)
        return cls(*joined, np.min(lowest, 0), np.any(has_values, 0))._largest(kept)

    def _largest(self, kept: int) -> "Tops":
        if self.values.shape[2] <= kept:
            return self._replace(rows=np.broadcast_to(self.rows, self.values.shape))
        return self._at(np.argpartition(self.values, -kept, 2)[..., -kept:])

    def _at(self, places: np.ndarray) -> "Tops":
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
        n, depth = np.maximum(self.counts.sum(1), 1), np.full(c, -np.log(threshold), dtype)
        runs = *tie_runs(-values.reshape(-1, k)), n.repeat(p)[:, None]
        limit, size = exceeding_limit(depth, n), n.astype(dtype)[:, None, None]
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
            depth=depth,  # type: ignore[arg-type]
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
