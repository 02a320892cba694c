"""Tests of the assumptions. Each is valid with ties, and works under jit and vmap."""

from ._statistics.diagnostics.calibration import TestResult
from ._statistics.diagnostics.chi_bar import ChiBar
from ._workflows.diagnostics import (
    chi_bar,
    equal_dependence,
    exchangeability,
    goodness_of_fit,
    independence,
    max_stability,
    stationarity,
)

__all__ = [
    "ChiBar",
    "TestResult",
    "chi_bar",
    "equal_dependence",
    "exchangeability",
    "goodness_of_fit",
    "independence",
    "max_stability",
    "stationarity",
]
