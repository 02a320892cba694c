"""The checks on a table's values, made on a few cells of a grid while it is read."""

import functools

import numpy as np

from ..._base.notices import held_notices
from ..._data.cf.encoding import values_of
from ..._data.cf.grids import Grid
from ..._data.cf.variables import flag_remedy
from ..._data.sentinels import notify_of_codes, notify_of_flags
from ..._data.series import stamps_of
from ..._data.time.dates import MOST_REPEATS_OF_EVENTS, notify_of_repeats
from ..._preprocessing.order_statistics import TopK
from .reading import SpatialChunk, sizes_of
from .reductions import Reduced, TimeChunk

_WATCHED_CELLS = 6


class Witnesses:
    """Cells from across the grid, and for each variable the one with its most extreme value."""

    def __init__(self, grid: Grid, sign: int, boxes: int) -> None:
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
