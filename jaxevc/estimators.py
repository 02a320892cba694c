"""The paper's estimators of A, never clipped, on a standardised sample y = -log F(x)."""

from ._statistics.estimators.formulas import OLSRegression
from ._workflows.estimators import cfg, ols_regression, zwp
from ._workflows.estimators import estimator as _estimator

ols = _estimator("ols")
naive = _estimator("naive")
pickands = _estimator("pickands")
deheuvels = _estimator("deheuvels")
hall_tajvidi = _estimator("hall_tajvidi")
madogram = _estimator("madogram")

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
