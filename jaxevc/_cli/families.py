"""Models in the command: built from flags, or fitted and ranked for `estimate --model`."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np

from .. import models
from .._base.notices import held_notices
from .._base.programs import Threads
from .._io.sites import Sites, read_sites
from .._statistics.fitting.estimation import ModelFit
from .._statistics.models.domains import parameter_names
from .._statistics.models.model import Model
from .._workflows.fit_model import fit_model
from .._workflows.preparation import Prepared
from .._workflows.study import paper_models
from .catalogue import DEFAULTS, FAMILIES, FITTED
from .fitting import options_of


class Candidate(NamedTuple):
    name: str
    result: ModelFit | None
    remark: str  # why there is no result


def fit_families(arguments: Namespace, prepared: Prepared, sites: Sites | None) -> list[Candidate]:
    """The best first, and those that failed last."""

    def candidate(name: str) -> Candidate:
        try:
            start = FITTED[name](models, len(prepared.rows.columns), sites and sites.coordinates)
            options = options_of(arguments, prepared) | {"threshold": arguments.threshold}
            with held_notices():  # the fit gave those of the data, and the table shows the rest
                return Candidate(
                    name, fit_model(prepared.rows, start, arguments.margins, **options), ""
                )
        except ValueError as error:
            return Candidate(name, None, str(error).rstrip("."))

    # Side by side, because most of the time goes into compiling.
    with Threads(2) as pool:
        candidates = list(pool.map(candidate, dict.fromkeys(arguments.model or ())))
    return sorted(
        candidates, key=lambda x: np.inf if x.result is None else float(x.result.criterion)
    )


def family_lines(candidates: list[Candidate], sites: Sites | None, is_censored: bool) -> list[str]:
    kind = "censored pairwise" if is_censored else "pairwise"
    width = max(len(x.name) for x in candidates)
    lines = [f"Models, best first, by {kind} likelihood (a lower criterion is better)"]
    lines.append(
        f"  {'':<{width}}  {'criterion':>11}  {'log lik.':>11}  parameters (standard errors)"
    )
    for name, result, remark in candidates:
        if result is None:
            lines.append(f"  {name:<{width}}  no fit. {remark}.")
            continue
        numbers = f"{float(result.criterion):11.1f}  {float(result.log_likelihood):11.1f}"
        text = ", ".join(_parameter(result, x, sites) for x in parameter_names(result.model))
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


def given_parameters(arguments: Namespace) -> list[str]:
    flags = {flag for family in FAMILIES.values() for flag in family.flags}
    return sorted(flag for flag in flags if getattr(arguments, flag) is not None)


def build_model(name: str, arguments: Namespace) -> Model:
    flags = FAMILIES[name].flags if name in FAMILIES else ()
    given = {flag: getattr(arguments, flag) for flag in given_parameters(arguments)}
    if unused := [flag for flag in given if flag not in flags]:
        raise ValueError(f"The {name} model takes no --{unused[0]}; drop it or change --model.")
    if absent := [flag for flag in flags if flag not in DEFAULTS | given]:
        raise ValueError(f"The {name} model needs --{absent[0]}.")
    if name not in FAMILIES:
        return paper_models()[name]
    read = {"sites": arguments.sites and read_sites(arguments.sites), "given dim": arguments.dim}
    return FAMILIES[name].from_flags(models, DEFAULTS | given | read)
