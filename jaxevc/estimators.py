"""The paper's estimators of A, never clipped, on a standardised sample y = -log F(x)."""

from ._statistics.estimators.checked import (
    cfg,
    deheuvels,
    hall_tajvidi,
    madogram,
    naive,
    ols,
    ols_regression,
    pickands,
    zwp,
)
from ._statistics.estimators.formulas import OLSRegression

__all__ = [
    "OLSRegression",
    "cfg",
    "deheuvels",
    "hall_tajvidi",
    "madogram",
    "naive",
    "ols",
    "ols_regression",
    "pickands",
    "zwp",
]
