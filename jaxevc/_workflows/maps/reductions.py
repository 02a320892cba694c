"""What is kept of each cell's series while it is read: all of it, its maxima, or its top rows.

A reduction makes a part from a stretch of time, merges parts in their order, and finishes them.
A stretch comes as one array (rows, members, cells) for each variable.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._data.time.blocks import Blocks
from ..._preprocessing.order_statistics import TopK

TimeChunk = Sequence[np.ndarray]
Reduced = np.ndarray | TopK  # (cells, p, rows), member after member

_CACHED_VALUES = 2**17
_MOST_FLAGS = 2**23


def _by_cell(stretch: TimeChunk, sign: int) -> np.ndarray:
    """A copy (cells, p, members, rows)."""
    rows, members, cells = stretch[0].shape
    x = np.empty((cells, len(stretch), members, rows), np.result_type(*stretch))
    step = max(16, _CACHED_VALUES // 16 // (members * cells))
    for j, values in enumerate(stretch):
        for start in range(0, rows, step):
            x[:, j, :, start : start + step] = values[start : start + step].T
    return x if sign > 0 else np.negative(x, out=x)


@dataclass(frozen=True)
class Reduction:
    """This one keeps all."""

    length: int
    sign: int

    merges_cheaply: ClassVar[bool] = False

    def width(self, cells: int) -> int:
        """The cells in a part, of those in a box."""
        return 2**14

    @property
    def kept(self) -> float:
        """About how many values of a series it holds at most."""
        return 2 * self.length

    def part(self, stretch: TimeChunk, start: int) -> Any:
        return _by_cell(stretch, self.sign)

    def merged(self, parts: Sequence[Any]) -> Any:
        return np.concatenate(parts, 3)

    def finished(self, whole: Any) -> Reduced:
        return whole.reshape(*whole.shape[:2], -1)


@dataclass(frozen=True)
class TopRows(Reduction):
    count: int  # of each column, over all members
    groups: np.ndarray | None

    def width(self, cells: int) -> int:
        # A box of few cells has long stretches, and a part should stay in the cache.
        return min(max(16, cells // 8), 256)

    @property
    def kept(self) -> float:
        return 3 * min(self.count, self.length)

    def part(self, stretch: TimeChunk, start: int) -> TopK:
        x = _by_cell(stretch, self.sign)
        rows = start + np.arange(x.shape[3]) + self.length * np.arange(x.shape[2])[:, None]
        rows = rows.ravel().astype(np.min_scalar_type(self.length * x.shape[2]))
        return TopK.of(x.reshape(*x.shape[:2], -1), rows, self.count, self.groups)

    def merged(self, parts: Sequence[TopK]) -> TopK:
        return TopK.merged(parts, self.count)

    def finished(self, whole: TopK) -> Reduced:
        return whole


class Extremes(NamedTuple):
    blocks: np.ndarray  # (b,): their numbers
    values: np.ndarray  # (b, p, members, cells)
    # For each variable with gaps in a stretch: its number, the first row, and a bit for each value.
    gaps: list[tuple[int, int, np.ndarray]]


@dataclass(frozen=True)
class BlockMaxima(Reduction):
    blocks: Blocks
    are_short: np.ndarray  # (blocks,): in a series with no gap

    merges_cheaply = True

    @property
    def kept(self) -> float:
        return 3 * len(self.are_short) + self.length / 32

    def part(self, stretch: TimeChunk, start: int) -> Extremes:
        firsts, size = self.blocks.first_rows, len(stretch[0])
        blocks = np.arange(*np.searchsorted(firsts, [start + 1, start + size]) - [1, 0])
        edges = np.append(np.maximum(firsts[blocks] - start, 0), size)
        shape = len(blocks), len(stretch), *stretch[0].shape[1:]
        values, gaps = np.empty(shape, np.result_type(*stretch)), []
        for j, x in enumerate(stretch):
            # The first pair keeps NaN, and so tells of gaps at no cost.
            for largest, least in ((np.maximum, np.minimum), (np.fmax, np.fmin)):
                for i, (first, end) in enumerate(itertools.pairwise(edges)):
                    values[i, j] = (largest if self.sign > 0 else least).reduce(x[first:end])
                if largest is np.fmax or not np.isnan(values[:, j]).any():
                    break
                gaps.append((j, start, np.packbits(np.isnan(x).reshape(size, -1), 1)))
        return Extremes(blocks, self.sign * values, gaps)

    def merged(self, parts: Sequence[Extremes]) -> Extremes:
        first = parts[0].blocks[0]
        blocks = np.arange(first, parts[-1].blocks[-1] + 1)
        dtype = np.result_type(*(x.values for x in parts))
        values = np.full((len(blocks), *parts[0].values.shape[1:]), np.nan, dtype)
        for part in parts:
            values[part.blocks - first] = np.fmax(values[part.blocks - first], part.values)
        return Extremes(blocks, values, [gap for part in parts for gap in part.gaps])

    def finished(self, peaks: Extremes) -> Reduced:
        values = peaks.values.reshape(*peaks.values.shape[:2], -1)
        is_short = np.broadcast_to(self.are_short[:, None, None], values.shape).copy()
        for j in {j for j, _, _ in peaks.gaps}:
            gaps = [gap[1:] for gap in peaks.gaps if gap[0] == j]
            some = np.bitwise_or.reduce([np.bitwise_or.reduce(bits) for _, bits in gaps])
            series = np.flatnonzero(np.unpackbits(some, count=values.shape[2]))
            series = series[~np.isnan(values[:, j, series]).all(0)]
            for part in np.array_split(series, len(series) * self.length // _MOST_FLAGS + 1):
                is_short[:, j, part] = self._are_short(gaps, part)
        values = np.where(is_short, np.nan, values).reshape(peaks.values.shape)
        return super().finished(values.transpose(3, 1, 2, 0))

    def _are_short(self, gaps: list[tuple[int, np.ndarray]], series: np.ndarray) -> np.ndarray:
        """Series with the same gaps are judged once."""
        is_present = np.ones((len(series), self.length), bool)
        for start, bits in gaps:
            own = bits[:, series // 8] & (128 >> series % 8).astype(np.uint8)
            is_present[:, start : start + len(bits)] = own.T == 0
        kinds: dict[bytes, int] = {}
        like = [kinds.setdefault(x.tobytes(), i) for i, x in enumerate(np.packbits(is_present, 1))]
        distinct, places = np.unique(np.array(like, int), return_inverse=True)
        return self.blocks.are_short(is_present[distinct].T)[:, places]
