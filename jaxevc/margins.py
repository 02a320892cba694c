"""From raw maxima x to the standardised sample y = -log F(x) that the estimators take."""

from ._statistics.margins.gev import GEV
from ._workflows.margins import fit_gev, frechet, from_cdfs, gev, gumbel, rank, soft_rank, uniform

__all__ = [
    "GEV",
    "fit_gev",
    "frechet",
    "from_cdfs",
    "gev",
    "gumbel",
    "rank",
    "soft_rank",
    "uniform",
]
