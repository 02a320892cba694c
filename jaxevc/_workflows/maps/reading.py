"""Reading a grid in chunks of cells and of time, which follow its own chunks.

A few cells are kept whole meanwhile, and get the checks that a table's columns get.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._base.notices import held_notices
from ..._base.placement import host_memory
from ..._base.programs import Threads
from ..._data.cf.encoding import values_of
from ..._data.cf.grids import Cube, SourceArray
from ..._data.cf.variables import flag_remedy
from ..._data.inputs import stamps_of
from ..._data.sentinels import notify_of_codes, notify_of_flags
from ..._data.time.dates import MOST_REPEATS_OF_EVENTS, notify_of_repeats
from ..._preprocessing.order_statistics import TopK
from .reductions import Reduced, Reduction, TimeChunk

if TYPE_CHECKING:
    from xarray import Variable


SpatialChunk = dict[str, slice]
# Of one piece in one stretch: the piece, its rows there, and its values, as yet unread.
Share = tuple[SourceArray, np.ndarray, "Variable"]

_READ_VALUES = 2**22  # at a time, unless a chunk has more
_KEPT_BYTES = 2**28  # for a box, where reading in more boxes costs nothing
_SHARE_OF_MEMORY = 1 / 8  # where it would decompress chunks again
_MERGED_AT_ONCE = 8
_WATCHED_CELLS = 6


class Reader(NamedTuple):
    grid: Cube
    reduction: Reduction

    def boxes(self) -> list[SpatialChunk]:
        """In the order of the cells."""
        grid, (chunk, is_chunked) = self.grid, _chunk_of(self._leader, self.reduction)
        series = len(grid.names) * grid.members
        each = series * self.reduction.kept * max(4, self._leader.values.dtype.itemsize)
        most = max(1, int(max(_KEPT_BYTES, is_chunked * _SHARE_OF_MEMORY * host_memory()) // each))
        room = min(_KEPT_BYTES // each, _READ_VALUES // (series * chunk[self._leader.time]))
        steps = {dim: min(chunk.get(dim, 1), size) for dim, size in grid.cells.items()}
        for dim, size in reversed(grid.cells.items()):
            steps[dim] = min(size, steps[dim] * max(1, int(room) // math.prod(steps.values())))
        for dim in steps:
            room = max(1, most * steps[dim] // math.prod(steps.values()))
            steps[dim] = math.ceil(steps[dim] / math.ceil(steps[dim] / room))
        cuts = [
            [slice(i, min(i + steps[dim], size)) for i in range(0, size, steps[dim])]
            for dim, size in grid.cells.items()
        ]
        return [dict(zip(grid.cells, box, strict=True)) for box in itertools.product(*cuts)]

    def reduced(self, box: SpatialChunk, watch: Callable[[TimeChunk], object]) -> Iterator[Reduced]:
        """The box's cells, some at a time. `watch` sees each stretch."""
        sizes, held = self.grid.pooled | sizes_of(box), list[list]()
        stretches = (
            (start, _stretch(shares, len(self.grid.names), length, sizes, len(box)))
            for start, length, shares in self._stretches(box)
        )
        for step, (start, stretch) in enumerate(_prefetched(stretches)):
            watch(stretch)
            parts = _parts(self.reduction, stretch, start)
            held = held or [[] for _ in parts]
            for turn, (own, part) in enumerate(zip(held, parts, strict=True), step):
                own.append(part)
                # A merge is due when as much waits as is held. Taking turns halves what waits.
                if own[1:] and turn % math.ceil(_size(own[0]) / _size(part)) == 0:
                    own[:] = [self.reduction.merged(own)]
        for own in held:  # all of them first, which frees memory for the fits
            own[:] = [self.reduction.merged(own)] if own[1:] else own
        while held:
            yield self.reduction.finished(held.pop(0)[0])

    def delayed(self, box: SpatialChunk) -> Any:
        """The same as a Dask task, in which each chunk is reduced where it is read."""
        from dask import delayed

        sizes, dim, tasks = self.grid.pooled | sizes_of(box), len(self.grid.names), []
        reduction = delayed(self.reduction, traverse=False)
        for start, length, shares in self._stretches(box):
            bare = [(x._replace(values=None, flags={}, rows=None), rows) for x, rows, _ in shares]  # type: ignore[arg-type]
            fixed = delayed((bare, dim, length, sizes, len(box)), traverse=False)
            arrays = [(x.dims, _as_one_task(x)) for *_, x in shares]
            tasks.append(delayed(_read)(reduction, start, fixed, *arrays))
        while len(tasks) > 1:
            starts = range(0, len(tasks), _MERGED_AT_ONCE)
            tasks = [delayed(_merged)(reduction, *tasks[i : i + _MERGED_AT_ONCE]) for i in starts]
        return delayed(_finished)(reduction, tasks[0])

    @property
    def _leader(self) -> SourceArray:
        """The piece whose layout the reading follows."""
        return max(
            self.grid.pieces,
            key=lambda x: (x.values.ndim, _chunk_of(x, self.reduction)[1], len(x.rows)),
        )

    def _stretches(self, box: SpatialChunk) -> Iterator[tuple[int, int, list[Share]]]:
        grid, column = self.grid, self._leader.column
        cells = math.prod(sizes_of(box).values())
        least, end = max(1, _READ_VALUES // (len(grid.names) * grid.members * cells)), 0
        starts = [_chunk_starts(x, self.reduction) for x in grid.pieces if x.column == column]
        allowed = np.unique(np.concatenate([*starts, [len(grid.timeline)]]))
        spans = np.array([(x.rows.min(), x.rows.max()) for x in grid.pieces])
        while (start := end) < len(grid.timeline):
            end = int(allowed[allowed >= min(start + least, len(grid.timeline))][0])
            shares = []
            for i in np.flatnonzero((spans[:, 0] < end) & (spans[:, 1] >= start)):
                piece = grid.pieces[i]
                if len(steps := np.flatnonzero((piece.rows >= start) & (piece.rows < end))):
                    shares.append((piece, piece.rows[steps] - start, piece.part(steps, box)))
            yield start, end - start, shares


def _prefetched(items: Iterator[tuple[int, TimeChunk]]) -> Iterator[tuple[int, TimeChunk]]:
    """Another thread reads each while the one before is reduced. Its notices go where ours do."""
    with Threads(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def sizes_of(box: SpatialChunk) -> dict[str, int]:
    return {dim: cut.stop - cut.start for dim, cut in box.items()}


def _chunk_of(piece: SourceArray, reduction: Reduction) -> tuple[Mapping[Hashable, int], bool]:
    """How much is best read at once along each dimension, and whether less would cost as much."""
    x = piece.values
    if x.chunks is not None:
        return {dim: max(sizes) for dim, sizes in x.chunksizes.items()}, True
    if stored := x.encoding.get("preferred_chunks"):
        return {piece.time: 1} | stored, True
    by_steps = ("source" in x.encoding or reduction.merges_cheaply) and x.dims[0] == piece.time
    return {piece.time: 1 if by_steps else len(piece.rows)}, False


def _chunk_starts(piece: SourceArray, reduction: Reduction) -> np.ndarray:
    """The first row that each chunk in time gives."""
    sizes = piece.values.chunksizes.get(piece.time)
    firsts = np.arange(0, len(piece.rows), _chunk_of(piece, reduction)[0][piece.time])
    firsts = firsts if sizes is None else np.cumsum(sizes) - sizes
    rows = np.fmin.reduceat(np.where(piece.rows < 0, np.nan, piece.rows), firsts)
    return rows[rows == rows].astype(int)


def _stretch(
    shares: Sequence[Share], dim: int, length: int, sizes: dict[str, int], axes: int
) -> TimeChunk:
    """The last `axes` of the `sizes` run over the cells."""
    stretch = []
    for j in range(dim):
        own = [(rows, x.decoded(part, sizes)) for x, rows, part in shares if x.column == j]
        if len(own) == 1 and np.array_equal(own[0][0], np.arange(length)):
            values = own[0][1]
        else:
            dtype = np.result_type(np.float32, *(x for _, x in own))
            values = np.full((length, *sizes.values()), np.nan, dtype)
            for rows, x in own:
                values[rows] = np.fmax(values[rows], x)
        stretch.append(values.reshape(length, -1, math.prod(values.shape[values.ndim - axes :])))
    return stretch


def _parts(reduction: Reduction, stretch: TimeChunk, start: int) -> list:
    width = reduction.width(cells := stretch[0].shape[2])
    cuts = [slice(i, i + width) for i in range(0, cells, width)]
    return [reduction.part([x[..., cut] for x in stretch], start) for cut in cuts]


def _as_one_task(x: "Variable") -> Any:
    """Left to itself, `delayed` would copy the graph of the whole array for each part of it."""
    blocks = (x if x.chunks else x.chunk()).data.rechunk(-1, method="tasks")
    return blocks.to_delayed(optimize_graph=False).item()


def _read(reduction: Reduction, start: int, fixed: tuple, *arrays: tuple) -> list:
    from xarray import Variable

    shares = [
        (piece, rows, Variable(*x)) for (piece, rows), x in zip(fixed[0], arrays, strict=True)
    ]
    return _parts(reduction, _stretch(shares, *fixed[1:]), start)


def _merged(reduction: Reduction, *parts: list) -> list:
    return [reduction.merged(own) for own in zip(*parts, strict=True)]


def _finished(reduction: Reduction, parts: list) -> list[Reduced]:
    return list(map(reduction.finished, parts))


def _size(part: Any) -> int:
    return np.size(part.values if isinstance(part, tuple) else part)  # type: ignore[attr-defined]


class SampledCells:
    """Cells from across the grid, and for each variable the one with its most extreme value."""

    def __init__(self, grid: Cube, sign: int, boxes: int) -> None:
        self.grid, self.sign, self.boxes = grid, sign, boxes
        self.series: dict[int, list[np.ndarray]] = {}  # by box, stretches (rows, cells, p)
        self.extremes: dict[int, tuple[float, dict[str, int], np.ndarray]] = {}

    def see(self, box: int, stretch: TimeChunk) -> None:
        if box % max(1, self.boxes // _WATCHED_CELLS) == 0:
            count = min(stretch[0].shape[2], max(1, _WATCHED_CELLS // self.boxes))
            cells = np.linspace(0, stretch[0].shape[2] - 1, count).astype(int)
            self.series.setdefault(box, []).append(np.stack([x[:, 0, cells] for x in stretch], 2))

    def see_reduced(self, box: SpatialChunk, first: int, reduced: Reduced) -> None:
        """Of the box's cells from the `first` on."""
        x = reduced.values if isinstance(reduced, TopK) else reduced
        for j, peaks in enumerate(np.fmax.reduce(x, 2, initial=-np.inf).T):
            if peaks[i := peaks.argmax()] > self.extremes.get(j, [-np.inf])[0]:
                place = np.unravel_index(first + i, tuple(sizes_of(box).values()))
                cell = {dim: box[dim].start + k for dim, k in zip(box, place, strict=True)}
                self.extremes[j] = peaks[i], cell, self.sign * x[i, j][np.isfinite(x[i, j])]

    def notify(self) -> None:
        grid, series = self.grid, np.hstack([np.vstack(x) for x in self.series.values()])
        if grid.timeline.dates is not None:
            rows = series.reshape(len(series), -1)
            notify_of_repeats(stamps_of(grid.timeline), MOST_REPEATS_OF_EVENTS, rows)
        series = series.swapaxes(1, 2).reshape(len(series), -1)
        names = np.repeat(grid.names, series.shape[1] // len(grid.names)).tolist()
        is_clear = not notify_of_codes(series.astype(float), names)
        for j, (_, cell, values) in self.extremes.items():
            is_clear = is_clear and not notify_of_codes(
                values[:, None].astype(float), [grid.names[j]]
            )
            self._notify_of_flags(j, cell | dict.fromkeys(grid.pooled, 0))

    def _notify_of_flags(self, column: int, cell: dict[str, int]) -> None:
        """Only a variable that has flags is read again, in that one cell."""
        pieces, name = [x for x in self.grid.pieces if x.column == column], self.grid.names[column]
        for flag in dict.fromkeys(flag for x in pieces for flag in x.flags):
            values, marks = [], []
            for piece in (x for x in pieces if flag in x.flags):
                steps = np.arange(len(piece.rows))
                with held_notices():  # which the first reading gave
                    values.append(piece.decoded(piece.part(steps, cell), {}))
                marks.append(values_of(piece.part(steps, cell, piece.flags[flag]), piece.source))
            remedy = functools.partial(flag_remedy, name, flag)
            notify_of_flags(
                np.hstack(values)[:, None], [name], np.hstack(marks)[:, None], flag, remedy
            )
