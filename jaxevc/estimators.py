"""The paper's estimators of A, never clipped, on a standardised sample y = -log F(x)."""

from ._statistics.estimators.formulas import OLSRegression
from ._workflows.estimators import cfg, ols_regression, zwp
from ._workflows.estimators import estimator as _estimator

ols = _estimator("ols")
naive = _estimator("naive")
pickands = _estimator("pickands")
deheuvels = _estimator("deheuvels")
hall_tajvidi = _estimator("hall_tajvidi")
hall_tajvidi_hazen = _estimator("hall_tajvidi_hazen")
madogram = _estimator("madogram")
f_madogram = _estimator("f_madogram")

__all__ = [
    "OLSRegression",
    "cfg",
    "deheuvels",
    "f_madogram",
    "hall_tajvidi",
    "hall_tajvidi_hazen",
    "madogram",
    "naive",
    "ols",
    "ols_regression",
    "pickands",
    "zwp",
]
