"""Parametric dependence functions with exact samplers. Each is a pytree of its parameters."""

from ._statistics.models.asymmetric_logistic import AsymmetricLogistic, CyclicLogistic
from ._statistics.models.brown_resnick import BrownResnick
from ._statistics.models.custom import Custom
from ._statistics.models.extremal_t import ExtremalT
from ._statistics.models.husler_reiss import HuslerReiss
from ._statistics.models.logistic import Logistic
from ._statistics.models.model import Model
from ._statistics.models.negative_logistic import NegativeLogistic
from ._statistics.models.spectral import Spectral

__all__ = [
    "AsymmetricLogistic",
    "BrownResnick",
    "Custom",
    "CyclicLogistic",
    "ExtremalT",
    "HuslerReiss",
    "Logistic",
    "Model",
    "NegativeLogistic",
    "Spectral",
]
