"""Tests of the assumptions. Each is valid with ties, and works under jit and vmap."""

from ._statistics.diagnostics.calibration import TestResult
from ._statistics.diagnostics.chi_bar import ChiBar, chi_bar
from ._statistics.diagnostics.copula_tests import exchangeability, independence, max_stability
from ._statistics.diagnostics.goodness_of_fit import goodness_of_fit
from ._statistics.diagnostics.stationarity import stationarity

__all__ = [
    "ChiBar",
    "TestResult",
    "chi_bar",
    "exchangeability",
    "goodness_of_fit",
    "independence",
    "max_stability",
    "stationarity",
]
