"""The model families that the command knows. It imports no numerical library.

Each function is handed `jaxevc.models` when it is needed.
"""

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .._statistics.models.model import Model


Flags = dict[str, Any]

DEFAULTS: Flags = {"r": 3.0, "dim": 3, "df": 4.0, "smoothness": 1.0}
_MOST_UNSTRUCTURED = 12  # variables, for a family with a parameter for each pair


class Family(NamedTuple):
    flags: tuple[str, ...]
    from_flags: Callable[[ModuleType, Flags], "Model"]
    # Where a fit starts, from the dimension and the sites' coordinates. None if it is not fitted.
    start: Callable[[ModuleType, int, object], "Model"] | None = None


def _matrix(dim: int, diagonal: float, other: float) -> list[list[float]]:
    if dim > _MOST_UNSTRUCTURED:
        raise ValueError(
            f"It has a parameter for each pair, and is fitted to at most {_MOST_UNSTRUCTURED} "
            "variables here; try brown-resnick with --sites"
        )
    return [[diagonal if j == k else other for k in range(dim)] for j in range(dim)]


def _rectangular(flag: str, rows: list[list[float]]) -> list[list[float]]:
    if len(set(map(len, rows))) > 1:
        raise ValueError(f"Every row given by --{flag} must have the same length.")
    return rows


def _halves(flag: str, given: Flags) -> tuple[list[list[float]], list[list[float]]]:
    if any(len(parts) != 2 for parts in given[flag]):
        raise ValueError(f"--{flag} needs two parts with a colon between them; see --help.")
    return [parts[0] for parts in given[flag]], [parts[1] for parts in given[flag]]


def _asymmetric(models: ModuleType, given: Flags) -> "Model":
    members, weights = _halves("subset", given)
    if any(j < 1 or not j.is_integer() for subset in members for j in subset):
        raise ValueError("--subset names its variables by whole numbers from 1.")
    subsets = [[int(j) - 1 for j in subset] for subset in members]
    return models.AsymmetricLogistic(subsets, weights, given["r"], given.get("given dim"))


def _extremal_t(models: ModuleType, given: Flags) -> "Model":
    matrix = _rectangular("correlation", given["correlation"])
    return models.ExtremalT(
        matrix[0][0] if len(matrix) == len(matrix[0]) == 1 else matrix, given["df"]
    )


def _brown_resnick(models: ModuleType, given: Flags) -> "Model":
    names, coordinates, _ = given["sites"]
    return models.BrownResnick(coordinates, given["range"], given["smoothness"], names=names)


def _spectral(models: ModuleType, given: Flags) -> "Model":
    atoms, masses = _halves("atom", given)
    return models.Spectral(_rectangular("atom", atoms), [x for mass in masses for x in mass])


FAMILIES = {
    "logistic": Family(
        ("r", "dim"),
        lambda models, x: models.Logistic(x["r"], x["dim"]),
        lambda models, dim, _: models.Logistic(2.0, dim),
    ),
    "negative-logistic": Family(
        ("r", "dim"),
        lambda models, x: models.NegativeLogistic(x["r"], x["dim"]),
        lambda models, dim, _: models.NegativeLogistic(1.0, dim),
    ),
    "asymmetric-logistic": Family(
        ("r", "subset", "dim"),
        _asymmetric,
        lambda models, dim, _: models.AsymmetricLogistic([range(dim)], [[0.8] * dim], 2.0),
    ),
    "cyclic-logistic": Family(
        ("r", "theta", "phi", "psi"),
        lambda models, x: models.CyclicLogistic(x["r"], x["theta"], x["phi"], x["psi"]),
        lambda models, *_: models.CyclicLogistic(2.0, 0.25, 0.25, 0.25),
    ),
    "husler-reiss": Family(
        ("variogram",),
        lambda models, x: models.HuslerReiss(_rectangular("variogram", x["variogram"])),
        lambda models, dim, _: models.HuslerReiss(_matrix(dim, 0.0, 1.0)),
    ),
    "extremal-t": Family(
        ("correlation", "df"),
        _extremal_t,
        lambda models, dim, _: models.ExtremalT(_matrix(dim, 1.0, 0.7), DEFAULTS["df"]),
    ),
    "brown-resnick": Family(
        ("sites", "range", "smoothness"),
        _brown_resnick,
        lambda models, _, sites: models.BrownResnick(sites),
    ),
    "spectral": Family(("atom",), _spectral),
}
FITTED = {name: family.start for name, family in FAMILIES.items() if family.start}
PAPERS = ("symmetric", "asymmetric")  # which take no flags
