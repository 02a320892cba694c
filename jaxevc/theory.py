"""The paper's asymptotic theory, for any dependence function and known margins."""

from ._statistics.inference.asymptotics import (
    cfg_variance,
    optimal_variance,
    optimal_weights,
    sample_zeta_covariance,
    sigma,
    zeta_covariance,
)

__all__ = [
    "cfg_variance",
    "optimal_variance",
    "optimal_weights",
    "sample_zeta_covariance",
    "sigma",
    "zeta_covariance",
]
