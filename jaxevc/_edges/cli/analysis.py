"""A fit with its shape correction, as `jaxevc estimate` reports it."""

from typing import NamedTuple

import numpy as np

from ..._base.notices import held_notices
from ..._statistics.dependence import DependenceFunction
from ..._workflows.fit import Fit, inference


class Analysis(NamedTuple):
    fit: Fit
    corrected: DependenceFunction  # the fit itself, or its shape correction
    level: float

    def with_limits(self, w: np.ndarray) -> np.ndarray:
        """Columns A, lower, upper. The fit's limits are widened to hold a corrected A."""
        with held_notices():  # callers count NaN
            own, _, (lower, upper) = inference(self.fit, w, self.level)
        a = np.asarray(own if self.corrected is self.fit else self.corrected.pickands(w))
        return np.column_stack(
            [a, np.minimum(np.asarray(lower), a), np.maximum(np.asarray(upper), a)]
        )
