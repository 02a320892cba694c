"""`jaxevc estimate --model`: fitting several families, and ranking them."""

import warnings
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..._base.notices import DataNotice
from ..._statistics.fitting.estimation import ModelFit
from ..._statistics.models.asymmetric_logistic import AsymmetricLogistic, CyclicLogistic
from ..._statistics.models.brown_resnick import BrownResnick
from ..._statistics.models.extremal_t import ExtremalT
from ..._statistics.models.husler_reiss import HuslerReiss
from ..._statistics.models.logistic import Logistic
from ..._statistics.models.model import Model
from ..._statistics.models.negative_logistic import NegativeLogistic
from ..._workflows.fit_model import fit_model
from ..reader.sites import Sites
from .preparation import Prepared

_MOST_UNSTRUCTURED = 12  # variables, for a family with a parameter for each pair
_USUAL_DF = 4.0


class Candidate(NamedTuple):
    name: str
    result: ModelFit | None
    remark: str  # why there is no result


def fit_families(arguments: Namespace, prepared: Prepared, sites: Sites | None) -> list[Candidate]:
    """The best first, and those that failed last."""

    def candidate(name: str) -> Candidate:
        try:
            start = _start(name, len(prepared.rows.columns), sites)
            options = prepared.options(arguments)
            return Candidate(
                name, fit_model(prepared.rows, start, arguments.margins, **options), ""
            )
        except ValueError as error:
            return Candidate(name, None, str(error).split(". ")[0].rstrip("."))

    # Side by side, because most of the time goes into compiling. The fit gave every notice.
    with (
        warnings.catch_warnings(action="ignore", category=DataNotice),
        ThreadPoolExecutor(2) as pool,
    ):
        candidates = list(pool.map(candidate, dict.fromkeys(arguments.model or ())))
    return sorted(
        candidates, key=lambda x: np.inf if x.result is None else float(x.result.criterion)
    )


def _start(name: str, dim: int, sites: Sites | None) -> Model:
    apart = 1 - np.eye(dim)
    if name in ("husler-reiss", "extremal-t") and dim > _MOST_UNSTRUCTURED:
        raise ValueError(
            f"It has a parameter for each pair, and is fitted to at most {_MOST_UNSTRUCTURED} "
            "variables here; try brown-resnick with --sites"
        )
    match name:
        case "logistic":
            return Logistic(2.0, dim)
        case "negative-logistic":
            return NegativeLogistic(1.0, dim)
        case "asymmetric-logistic":
            return AsymmetricLogistic([range(dim)], [np.full(dim, 0.8)], 2.0)
        case "cyclic-logistic":
            return CyclicLogistic(2.0, 0.25, 0.25, 0.25)
        case "husler-reiss":
            return HuslerReiss(apart)
        case "extremal-t":
            return ExtremalT(1 - 0.3 * apart, _USUAL_DF)
    assert sites is not None
    return BrownResnick(sites.coordinates)


def family_lines(candidates: list[Candidate], sites: Sites | None) -> list[str]:
    width = max(len(x.name) for x in candidates)
    lines = ["Models, best first, by pairwise likelihood (a lower criterion is better)"]
    lines.append(
        f"  {'':<{width}}  {'criterion':>11}  {'log lik.':>11}  parameters (standard errors)"
    )
    for name, result, remark in candidates:
        if result is None:
            lines.append(f"  {name:<{width}}  no fit. {remark}.")
            continue
        numbers = f"{float(result.criterion):11.1f}  {float(result.log_likelihood):11.1f}"
        text = ", ".join(
            _parameter(result, x, sites) for d in result.model._domains for x in d.names
        )
        lines.append(f"  {name:<{width}}  {numbers}  {text}")
    if any("on the boundary" in line for line in lines):
        lines.append("  A parameter on the boundary of its range has no standard error.")
    return lines


def _parameter(result: ModelFit, name: str, sites: Sites | None) -> str:
    values, errors = (
        np.squeeze(np.asarray(getattr(x, name))) for x in (result.model, result.stderr)
    )
    if values.ndim == 2:
        values, errors = (x[np.triu_indices(len(x), 1)] for x in (values, errors))
    if values.size > 3:
        remark = " (on the boundary)" * bool(np.isnan(errors).any())
        return f"{name} from {values.min():.3g} to {values.max():.3g}{remark}"
    unit = f" {sites.unit}" if name == "range" and sites and sites.unit else ""
    texts = (
        f"{x:.4g}{unit} ({'on the boundary' if np.isnan(e) else f'{e:.2g}'})"
        for x, e in zip(values.ravel(), errors.ravel(), strict=True)
    )
    return f"{name} = {' '.join(texts)}"
