"""Nonparametric estimation of extreme-value copulas in any dimension, in JAX."""

# Names load on first use, so that `jaxevc --help` does not wait for JAX.
import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from . import diagnostics, estimators, margins, models, plot, theory
    from ._base.notices import DataNotice
    from ._base.simplex import simplex_grid, simplex_line, simplex_random
    from ._base.table import Table
    from ._edges.reader.read import read_table
    from ._records.blocks import block_maxima
    from ._records.joins import join_tables, widen
    from ._records.lags import lag
    from ._records.series import log_returns, select_months, time_covariates
    from ._statistics.dependence import DependenceFunction
    from ._statistics.fitting.estimation import ModelFit
    from ._statistics.shape.minorant import ConvexMinorant, convex_minorant
    from ._workflows.fit import Fit, fit
    from ._workflows.fit_map import fit_map
    from ._workflows.fit_model import fit_model
    from ._workflows.fit_risk import Risk, fit_risk
    from ._workflows.fit_tail import TailFit, fit_tail
    from ._workflows.monte_carlo import (
        MonteCarloLimits,
        MonteCarloResult,
        monte_carlo,
        monte_carlo_limits,
    )

__all__ = [
    "ConvexMinorant",
    "DataNotice",
    "DependenceFunction",
    "Fit",
    "ModelFit",
    "MonteCarloLimits",
    "MonteCarloResult",
    "Risk",
    "Table",
    "TailFit",
    "block_maxima",
    "convex_minorant",
    "diagnostics",
    "estimators",
    "fit",
    "fit_map",
    "fit_model",
    "fit_risk",
    "fit_tail",
    "join_tables",
    "lag",
    "log_returns",
    "margins",
    "models",
    "monte_carlo",
    "monte_carlo_limits",
    "plot",
    "read_table",
    "select_months",
    "simplex_grid",
    "simplex_line",
    "simplex_random",
    "theory",
    "time_covariates",
    "widen",
]

_HOMES = {
    "._base.notices": ("DataNotice",),
    "._base.simplex": ("simplex_grid", "simplex_line", "simplex_random"),
    "._base.table": ("Table",),
    "._edges.reader.read": ("read_table",),
    "._records.blocks": ("block_maxima",),
    "._records.joins": ("join_tables", "widen"),
    "._records.lags": ("lag",),
    "._records.series": ("log_returns", "select_months", "time_covariates"),
    "._statistics.dependence": ("DependenceFunction",),
    "._statistics.shape.minorant": ("ConvexMinorant", "convex_minorant"),
    "._workflows.fit": ("Fit", "fit"),
    "._workflows.fit_map": ("fit_map",),
    "._workflows.fit_risk": ("Risk", "fit_risk"),
    "._workflows.fit_tail": ("TailFit", "fit_tail"),
    "._statistics.fitting.estimation": ("ModelFit",),
    "._workflows.fit_model": ("fit_model",),
    "._workflows.monte_carlo": (
        "MonteCarloLimits",
        "MonteCarloResult",
        "monte_carlo",
        "monte_carlo_limits",
    ),
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version(__name__)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(_importlib.import_module(home, __name__), name)
                return globals()[name]
        return _importlib.import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
