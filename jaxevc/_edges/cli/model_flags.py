"""From the model flags of `simulate` and `study` to a model."""

from argparse import Namespace

from ... import models
from ..._statistics.models.model import Model
from ..._workflows.monte_carlo import paper_models
from ..reader.sites import read_sites
from .catalogue import DEFAULTS, FAMILIES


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
