"""The command line's grammar. It imports no numerical library, so that --help is instant."""

import argparse
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

from . import estimate_flags as types
from .catalogue import FAMILIES, PAPERS
from .estimate_flags import STANDARD_MARGINS, add_estimate, add_map

_MODELS = (*PAPERS, *FAMILIES)
_LISTS = "--at", "--event", "--missing", "--months", "--period"

_EXAMPLES = {
    "estimate": """\
  jaxevc estimate maxima.csv
  jaxevc estimate daily.xlsx --block year --start-month 10 --plot floods.png
  jaxevc estimate gauges/*.csv --block year --incomplete available --pairs pairs.csv
  jaxevc estimate daily.csv --threshold 0.95 --seasonal --stability levels.png
  jaxevc estimate maxima.csv --columns a,b,c --resolution 50 --out result.csv
  jaxevc estimate maxima.csv --event 7,20 --period 10,100 --plot curves.png
""",
    "map": """\
  jaxevc map rain.nc wind.nc --block year --out map.nc --plot map.png
  jaxevc map daily.nc --columns rain,wind --threshold 0.95 --months 12,1,2 --out map.nc
""",
    "check-device": """\
  jaxevc check-device
""",
    "simulate": """\
  jaxevc simulate --model logistic --r 3 --dim 4 -n 1000 --out sample.csv
  jaxevc simulate --model asymmetric | jaxevc estimate - --margins uniform
""",
    "study": """\
  jaxevc study
  jaxevc study --model logistic --r 1.5 -n 100,400 --margins rank --out weak.csv
""",
}


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    layout: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # a flag added later would break an abbreviation in use
    }
    parser = argparse.ArgumentParser(
        prog="jaxevc",
        description="Estimate how extremes occur together: the Pickands dependence function A.",
        epilog="examples:\n" + "".join(_EXAMPLES.values()),
        **layout,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    flags = {}
    for name, purpose, add_arguments in (
        ("estimate", "estimate A from a table of maxima, or from a series", add_estimate),
        ("map", "estimate the extremal coefficient in every cell of a grid", add_map),
        ("check-device", "compare this device's results with float64 on the CPU", lambda _: None),
        ("simulate", "write a sample from a model as CSV", _add_simulate),
        ("study", "compare estimators by simulation, as in the paper", _add_study),
    ):
        epilog = "examples:\n" + _EXAMPLES[name]
        own = commands.add_parser(name, help=purpose, description=purpose, epilog=epilog, **layout)
        add_arguments(own)
        flags[name] = set(re.findall(r"--[\w-]+", own.format_usage()))
    for flag, first, second in zip(argv, argv[1:], argv[2:], strict=False):
        if flag in _LISTS and re.fullmatch(r"-?[\d./]+,?", second) and not os.path.exists(second):
            parser.error(f"give {flag} its values with commas, as in {first.rstrip(',')},{second}")
    # argparse would take "--missing -9999,-999" for two flags.
    words = iter(argv)
    arguments = parser.parse_args(
        [f"{x}={next(words, '')}" if x in ("--missing", "--at", "--event") else x for x in words]
    )
    arguments.foreign_flags = set.union(*flags.values()) - flags[arguments.command]
    return arguments


def _add_simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_model(add, "logistic")
    add("-n", "--n", type=int, default=100, help="rows (default: 100)")
    add("--margins", choices=STANDARD_MARGINS, default="uniform", help="default: uniform")
    add("--out", default="-", metavar="CSV", help="default: standard output")


def _add_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_model(add, "both of the paper's")
    add(
        "-n",
        "--n",
        type=types.whole_numbers,
        action=types.Added,
        default=[50, 100, 200],
        metavar="N,..",
        help="sample sizes (default: 50,100,200)",
    )
    add(
        "--replicates", type=int, default=10_000, help="samples per model and size (default: 10000)"
    )
    add(
        "--methods",
        type=types.words,
        action=types.Added,
        default=["ols", "cfg", "hall_tajvidi", "deheuvels"],
        metavar="NAME,..",
        help="default: ols,cfg,hall_tajvidi,deheuvels",
    )
    add("--points", type=int, default=21, help="along the line w1 = w2 (default: 21)")
    add("--margins", choices=("known", "rank"), default="known", help="default: known")
    add("--clip", action="store_true", help="clip the estimates to the bounds")
    add(
        "--out", default="study.csv", metavar="CSV", help="default: study.csv; - is standard output"
    )
    add(
        "--plot",
        metavar="IMAGE",
        help="each model's name is added to it (default: as --out, with .png)",
    )


def _add_model(add: Callable[..., object], default: str) -> None:
    add(
        "--model",
        choices=_MODELS,
        metavar="NAME",
        help=f"{', '.join(_MODELS)}; the first two are the paper's (default: {default})",
    )
    add("--r", type=float, help="strength of dependence (default: 3)")
    add("--dim", type=int, help="number of variables (default: 3)")
    for name in ("theta", "phi", "psi"):
        add(f"--{name}", type=float, help="weight in cyclic-logistic")
    add(
        "--subset",
        type=types.rows(":"),
        action="append",
        metavar="J,K:WJ,WK",
        help="for asymmetric-logistic: variables from 1, and their weights; repeat it",
    )
    add(
        "--variogram",
        type=types.rows(";"),
        metavar="ROW;ROW",
        help="for husler-reiss, such as '0,1;1,0'",
    )
    add(
        "--atom",
        type=types.rows(":"),
        action="append",
        metavar="V1,V2:MASS",
        help="for spectral; repeat it",
    )
    add(
        "--correlation",
        type=types.rows(";"),
        metavar="ROW;ROW",
        help="for extremal-t, such as '1,0.5;0.5,1', or one number for two variables",
    )
    add("--df", type=float, help="for extremal-t (default: 4)")
    add("--sites", metavar="FILE", help="for brown-resnick: a name and two coordinates a row")
    add("--range", type=float, help="for brown-resnick, in the sites' unit, or km for degrees")
    add("--smoothness", type=float, help="for brown-resnick, up to 2 (default: 1)")
    add("--seed", type=int, default=0, help="default: 0")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"jaxevc {version('jaxevc')}")
        parser.exit()
