"""What `fit_risk` and `decluster` start from: checked rows, their times, and steady margins."""

import contextlib
from typing import NamedTuple

import numpy as np

from ..._base.arrays import AnyArray, ArrayLike, is_readable, namespace
from ..._base.jit import numpy_or_jit
from ..._base.notices import held_notices
from ..._base.placement import in_working_precision
from ..._base.table import Table
from ..._data.cf.variables import is_labelled
from ..._data.frames import is_frame
from ..._data.inputs import as_table
from ..._data.series import stamps_of
from ..._data.time.frequency import Timeline
from ..._data.time.stamps import DateProblem
from ..._preprocessing.observations import Observations
from ..._statistics.risk.marginal import thresholds_of


class Series(NamedTuple):
    """The rows that were kept. Its arrays have one entry for each of those."""

    data: Observations
    timeline: Timeline

    @classmethod
    def of(cls, x: ArrayLike, data: Observations) -> "Series":
        stamps, kept, n = None, data.kept, len(data.values)
        if isinstance(x, Table) or is_frame(x) or is_labelled(x) or hasattr(x, "to_frame"):
            with held_notices(), contextlib.suppress(DateProblem):  # which `data` gave
                table = as_table(x)
                stamps = None if table.dates is None else stamps_of(table)
        is_observed = np.ones(n, bool)
        if data.is_present is not None and is_readable(data.is_present):
            is_observed[:] = np.any(np.asarray(data.is_present), 1)
        rows = np.arange(n) if isinstance(kept, slice) else kept
        return cls(data, Timeline(None if stamps is None else stamps[rows], is_observed, rows))

    def observed(self) -> np.ndarray:
        """Concrete values, with NaN where they are absent."""
        values, is_present = np.asarray(self.data.values), self.data.is_present
        return values if is_present is None else np.where(np.asarray(is_present), values, np.nan)

    @property
    def cell_weights(self) -> AnyArray:
        values, weights = self.data.values, self.data.cell_weights
        weights = np.ones((1, 1), values.dtype) if weights is None else weights
        return namespace(weights).broadcast_to(weights, values.shape)

    def thresholds(self, level: AnyArray) -> AnyArray:
        depth = -namespace(level).log(level)
        return _thresholds(*map(in_working_precision, (self.data.values, self.cell_weights, depth)))


_thresholds = numpy_or_jit(thresholds_of)
