"""What `fit_risk` and `decluster` start from: checked rows and their times."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import AnyArray, is_readable, namespace
from ..._base.jit import numpy_or_jit
from ..._base.placement import in_working_precision
from ..._data.time.frequency import Timeline
from ..._preprocessing.observations import Observations
from ..._statistics.risk.marginal import thresholds_of


class Series(NamedTuple):
    """The rows that were kept. Its arrays have one entry for each of those."""

    data: Observations
    timeline: Timeline

    @classmethod
    def of(cls, data: Observations) -> "Series":
        stamps, kept, n = data.stamps, data.kept, len(data.values)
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
        neg_log_threshold = -namespace(level).log(level)
        return _thresholds(
            *map(in_working_precision, (self.data.values, self.cell_weights, neg_log_threshold))
        )


_thresholds = numpy_or_jit(thresholds_of)
