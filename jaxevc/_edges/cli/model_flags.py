"""From the model flags of `simulate` and `study` to a model."""

from argparse import Namespace
from typing import Any

from ..._statistics.models.asymmetric_logistic import AsymmetricLogistic, CyclicLogistic
from ..._statistics.models.brown_resnick import BrownResnick
from ..._statistics.models.extremal_t import ExtremalT
from ..._statistics.models.husler_reiss import HuslerReiss
from ..._statistics.models.logistic import Logistic
from ..._statistics.models.model import Model
from ..._statistics.models.negative_logistic import NegativeLogistic
from ..._statistics.models.spectral import Spectral
from ..._workflows.study import paper_models
from ..reader.sites import read_sites
from .arguments import MODEL_PARAMETERS

_DEFAULTS: dict[str, Any] = {"r": 3.0, "dim": 3, "df": 4.0, "smoothness": 1.0}


def given_parameters(arguments: Namespace) -> list[str]:
    flags = {flag for flags in MODEL_PARAMETERS.values() for flag in flags}
    return sorted(flag for flag in flags if getattr(arguments, flag) is not None)


def build_model(name: str, arguments: Namespace) -> Model:
    given = {flag: getattr(arguments, flag) for flag in given_parameters(arguments)}
    if unused := [flag for flag in given if flag not in MODEL_PARAMETERS[name]]:
        raise ValueError(f"The {name} model takes no --{unused[0]}; drop it or change --model.")
    values = _DEFAULTS | given
    if absent := [flag for flag in MODEL_PARAMETERS[name] if flag not in values]:
        raise ValueError(f"The {name} model needs --{absent[0]}.")
    for flag in ("subset", "atom"):
        if any(len(parts) != 2 for parts in given.get(flag, ())):
            raise ValueError(f"--{flag} needs two parts with a colon between them; see --help.")

    match name:
        case "logistic":
            return Logistic(values["r"], values["dim"])
        case "negative-logistic":
            return NegativeLogistic(values["r"], values["dim"])
        case "cyclic-logistic":
            return CyclicLogistic(values["r"], given["theta"], given["phi"], given["psi"])
        case "asymmetric-logistic":
            members, weights = zip(*given["subset"], strict=True)
            if any(j < 1 or not j.is_integer() for subset in members for j in subset):
                raise ValueError("--subset names its variables by whole numbers from 1.")
            subsets = [[int(j) - 1 for j in subset] for subset in members]
            return AsymmetricLogistic(subsets, weights, values["r"], given.get("dim"))
        case "husler-reiss":
            return HuslerReiss(_rectangular("variogram", given["variogram"]))
        case "extremal-t":
            matrix = _rectangular("correlation", given["correlation"])
            return ExtremalT(
                matrix[0][0] if len(matrix) == len(matrix[0]) == 1 else matrix, values["df"]
            )
        case "brown-resnick":
            names, coordinates, _ = read_sites(given["sites"])
            return BrownResnick(coordinates, given["range"], values["smoothness"], names=names)
        case "spectral":
            atoms, masses = zip(*given["atom"], strict=True)
            return Spectral(_rectangular("atom", list(atoms)), [x for mass in masses for x in mass])
    return paper_models()[name]


def _rectangular(flag: str, rows: list[list[float]]) -> list[list[float]]:
    if len(set(map(len, rows))) > 1:
        raise ValueError(f"Every row given by --{flag} must have the same length.")
    return rows
