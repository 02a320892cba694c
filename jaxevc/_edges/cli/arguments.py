"""The command line's grammar. It imports no numerical library, so that --help is instant."""

import argparse
import csv
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

METHODS = ("ols", "cfg", "zwp", "naive", "pickands", "deheuvels", "hall_tajvidi", "madogram")
LAWS = ("uniform", "frechet", "gumbel")
MODEL_PARAMETERS = {
    "symmetric": (),
    "asymmetric": (),
    "logistic": ("r", "dim"),
    "cyclic-logistic": ("r", "theta", "phi", "psi"),
    "asymmetric-logistic": ("r", "subset", "dim"),
    "negative-logistic": ("r", "dim"),
    "husler-reiss": ("variogram",),
    "spectral": ("atom",),
}

_EXAMPLES = {
    "estimate": """\
  jaxevc estimate maxima.csv
  jaxevc estimate daily.xlsx --block year --start-month 10 --plot floods.png
  jaxevc estimate maxima.csv --columns a,b,c --resolution 50 --out result.csv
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
    for name, purpose, add_arguments in (
        ("estimate", "estimate A from a table of maxima, or from a series", _add_estimate),
        ("simulate", "write a sample from a model as CSV", _add_simulate),
        ("study", "compare estimators by simulation, as in the paper", _add_study),
    ):
        epilog = "examples:\n" + _EXAMPLES[name]
        add_arguments(
            commands.add_parser(
                name, help=purpose, description=purpose, epilog=epilog, **layout
            ).add_argument
        )
    # argparse would take "--missing -9999,-999" for two flags.
    words = iter(argv)
    return parser.parse_args(
        [f"{x}={next(words, '')}" if x in ("--missing", "--at") else x for x in words]
    )


def _add_estimate(add: Callable[..., Any]) -> None:
    add(
        "file",
        metavar="FILE",
        help="CSV, TSV, aligned text, xlsx, Parquet or npy; - is standard input",
    )
    add(
        "--columns",
        type=_words,
        metavar="A,B,..",
        help="variables by name (default: all but years, dates and labels)",
    )
    add(
        "--method",
        choices=METHODS,
        default="ols",
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: ols)",
    )
    add("--margins", choices=("rank", "gev", *LAWS), default="rank", help="default: rank")
    add("--level", type=float, default=0.95, help="of the confidence limits (default: 0.95)")
    add(
        "--shape",
        choices=("raw", "clip", "convex", "project"),
        default="clip",
        help="correction: none, clip to the bounds (default), convex minorant, "
        "or projection onto a genuine copula",
    )
    add(
        "--exceed",
        type=float,
        metavar="U",
        help="also report how often any and all variables exceed their quantile "
        "of level U, such as 0.99",
    )
    add(
        "--incomplete",
        choices=("drop", "raise"),
        default="drop",
        help="rows with a missing value (default: drop, with a notice)",
    )

    add(
        "--out",
        metavar="CSV",
        help="write w, A, lower and upper for each point; - is standard output",
    )
    add(
        "--resolution",
        type=int,
        metavar="K",
        help="points: every one with coordinates in multiples of 1/K",
    )
    add(
        "--at",
        type=_numbers,
        action="append",
        metavar="W1,W2,..",
        help="points: this one, such as 1/3,1/3,1/3; may be repeated",
    )
    add("--plot", metavar="IMAGE", help="draw the estimate as .png, .pdf or .svg")

    add(
        "--block",
        type=_block,
        metavar="year|month|N",
        help="first reduce a series to its block maxima",
    )
    add(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="of a full block's values that a block needs (default: 0.8)",
    )
    add("--start-month", type=int, metavar="1..12", help="in which a year starts (default: 1)")
    add("--minima", action="store_true", help="low values are the extreme ones")

    add(
        "--missing",
        type=_words,
        action="extend",
        default=[],
        metavar="CODE,..",
        help="further codes for a missing value, such as -9999",
    )
    add("--delimiter", metavar="CHAR", help="one character, tab or space (default: detected)")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , (default: detected)")
    add("--encoding", metavar="NAME", help="such as cp1250 (default: detected)")
    add(
        "--header",
        type=int,
        metavar="ROW",
        help="the row with the names, or 0 for none (default: detected)",
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="default: detected")
    add("--sheet", metavar="NAME", help="of an xlsx workbook (default: the first with numbers)")


def _add_simulate(add: Callable[..., Any]) -> None:
    _add_model(add, "logistic")
    add("-n", "--n", type=int, default=100, help="rows (default: 100)")
    add("--margins", choices=LAWS, default="uniform", help="default: uniform")
    add("--out", default="-", metavar="CSV", help="default: standard output")


def _add_study(add: Callable[..., Any]) -> None:
    _add_model(add, "both of the paper's")
    add(
        "-n",
        "--n",
        type=_whole_numbers,
        default=[50, 100, 200],
        metavar="N,..",
        help="sample sizes (default: 50,100,200)",
    )
    add(
        "--replicates", type=int, default=10_000, help="samples per model and size (default: 10000)"
    )
    add(
        "--methods",
        type=_words,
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


def _add_model(add: Callable[..., Any], default: str) -> None:
    add(
        "--model",
        choices=tuple(MODEL_PARAMETERS),
        metavar="NAME",
        help=f"{', '.join(MODEL_PARAMETERS)}; the first two are the paper's (default: {default})",
    )
    add("--r", type=float, help="strength of dependence (default: 3)")
    add("--dim", type=int, help="number of variables (default: 3)")
    for name in ("theta", "phi", "psi"):
        add(f"--{name}", type=float, help="weight in cyclic-logistic")
    add(
        "--subset",
        type=_rows(":"),
        action="append",
        metavar="J,K:WJ,WK",
        help="for asymmetric-logistic: variables from 1, and their weights; repeat it",
    )
    add(
        "--variogram",
        type=_rows(";"),
        metavar="ROW;ROW",
        help="for husler-reiss, such as '0,1;1,0'",
    )
    add(
        "--atom",
        type=_rows(":"),
        action="append",
        metavar="V1,V2:MASS",
        help="for spectral; repeat it",
    )
    add("--seed", type=int, default=0, help="default: 0")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"jaxevc {version('jaxevc')}")
        parser.exit()


def _words(text: str) -> list[str]:
    return [word.strip() for word in next(csv.reader([text], skipinitialspace=True))]


def _numbers(text: str) -> list[float]:
    try:
        return [float(Fraction(word)) for word in text.split(",")]
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers with commas") from None


def _whole_numbers(text: str) -> list[int]:
    numbers = _numbers(text)
    if not all(number.is_integer() and number > 0 for number in numbers):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of positive whole numbers")
    return list(map(int, numbers))


def _rows(separator: str) -> Callable[[str], list[list[float]]]:
    return lambda text: [_numbers(row) for row in text.split(separator)]


def _block(text: str) -> str | int:
    if text not in ("year", "month") and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not year, month or a number of rows")
    return int(text) if text.isdecimal() else text
