"""The flags of `jaxevc estimate` and `jaxevc map`, and how their values are read."""

import argparse
import calendar
import csv
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from .catalogue import FITTED

STANDARD_MARGINS = ("uniform", "frechet", "gumbel")

Add = Callable[..., object]


def words(text: str) -> list[str]:
    return [word.strip() for word in next(csv.reader([text], skipinitialspace=True))]


def settings(text: str) -> dict[str, str]:
    """NAME=VALUE, with commas between several."""
    pairs = [word.rpartition("=") for word in words(text) or [""]]
    if not all(name for name, _, _ in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, or a list of those")
    return {name.strip(): value.strip() for name, _, value in pairs}


def conditions(text: str) -> dict[str, list[str]]:
    """COLUMN=VALUE. A value with no column of its own is one more for the column before."""
    found, name = dict[str, list[str]](), ""
    for word in words(text) or [""]:
        before, is_new, value = word.partition("=")
        if not (name := before.strip() if is_new else name):
            raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=VALUE, or a list of those")
        found.setdefault(name, []).append(value.strip() if is_new else word)
    return found


def lags(text: str) -> dict[str, int]:
    try:
        return {name: int(rows) for name, rows in settings(text).items()}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} does not give whole numbers of rows") from None


def separation(text: str) -> int | None:
    return None if text == "auto" else int(text)


class Merged(argparse.Action):
    """Settings from a flag that may be repeated."""

    def __call__(
        self, _: object, space: argparse.Namespace, values: Any, __: object = None
    ) -> None:
        old = getattr(space, self.dest) or {}
        setattr(
            space, self.dest, old | {k: old[k] + x if k in old else x for k, x in values.items()}
        )


class Added(argparse.Action):
    """A list from a flag that may be repeated. The first time, it replaces the default."""

    def __call__(
        self, _: object, space: argparse.Namespace, values: Any, __: object = None
    ) -> None:
        old = getattr(space, self.dest)
        old = [] if old is self.default else old
        setattr(space, self.dest, old + [x for x in values if x not in old])


def numbers(text: str) -> list[float]:
    try:
        return [float(Fraction(word)) for word in text.split(",")]
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers with commas") from None


def event(text: str) -> list[float] | dict[str, float]:
    return {k: numbers(x)[0] for k, x in settings(text).items()} if "=" in text else numbers(text)


def periods(text: str) -> list[float]:
    if re.search(r"\d,0\d\d\b", text):
        raise argparse.ArgumentTypeError(
            f"in {text!r} a comma parts two periods; write a thousand as 1000"
        )
    return numbers(re.sub(r"(?i)(?<=\d)[ -]?(y|yrs?|years?)\b", "", text))


def month(text: str) -> int:
    """A number, or the start of an English name."""
    word = text.strip().lower()
    for number, name in enumerate(calendar.month_name):
        if number and (
            word.lstrip("0") == str(number) or (word[2:] and name.lower().startswith(word))
        ):
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is not a month, such as 10 or Oct")


def months(text: str) -> list[int]:
    """Months, ranges of them such as 11-2, and runs of their initials such as DJF."""
    found = list[int]()
    for word in words(text) or [""]:
        start = (2 * "jfmamjjasond").find(word.lower())
        if start >= 0 and len(word) > 1:
            first, count = start + 1, len(word)
        else:
            first, last = month(word.split("-")[0]), month(word.split("-", 1)[-1])
            count = (last - first) % 12 + 1
        found += [(first + i - 1) % 12 + 1 for i in range(count)]
    return found


def whole_numbers(text: str) -> list[int]:
    values = numbers(text)
    if not all(value.is_integer() and value > 0 for value in values):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of positive whole numbers")
    return list(map(int, values))


def rows(separator: str) -> Callable[[str], list[list[float]]]:
    return lambda text: [numbers(row) for row in text.split(separator)]


def period(*names: str) -> Callable[[str], str | int]:
    """One of the names, or a number of rows."""

    def read(text: str) -> str | int:
        if (text := text.lower()) not in names and not (text.isdecimal() and int(text) > 0):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not {', '.join(names)} or a number of rows"
            )
        return int(text) if text.isdecimal() else text

    return read


def some_of(names: tuple[str, ...]) -> Callable[[str], list[str]]:
    def read(text: str) -> list[str]:
        if unknown := [word for word in words(text) or [""] if word not in names]:
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(names)}")
        return words(text)

    return read


def method(text: str) -> str:
    from .._statistics.estimators.methods import METHODS  # only now, since it loads JAX

    if text not in METHODS:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(METHODS)}")
    return text


def add_estimate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="+",
        metavar="FILE",
        help="CSV, TSV, aligned text, xlsx, Parquet, npy or netCDF; - is standard input. Several "
        "are joined on their dates",
    )
    for title, add_flags in (
        ("which values", _values),
        ("the estimate", _estimate),
        ("results", _results),
        ("reading", _reading),
    ):
        add_flags(parser.add_argument_group(title).add_argument)


def add_map(parser: argparse.ArgumentParser) -> None:
    """It shares these flags with `estimate`."""
    shared = "columns months block min-coverage start-month threshold minima method trend seasonal"
    shared += " groups level missing time-axis"
    add = parser.add_argument
    add("file", nargs="+", metavar="FILE", help="netCDF. Several are joined on their dates")

    def add_if_shared(flag: str, **options: Any) -> None:
        if flag[2:] in shared.split():
            add(flag, **options)

    for add_flags in (_values, _estimate, _reading):
        add_flags(add_if_shared)
    add(
        "--pool",
        type=words,
        action=Added,
        default=[],
        metavar="DIM,..",
        help="further axes to pool, such as an ensemble's members",
    )
    add("--out", metavar="NC", help="write the coefficient, its limits and n as netCDF")
    add("--plot", metavar="IMAGE", help="draw the map as .png, .pdf or .svg")


def _values(add: Add) -> None:
    add(
        "--columns",
        type=words,
        action=Added,
        metavar="A,B,..",
        help="variables by name (default: all but dates, labels and flags)",
    )
    add("--by", metavar="COLUMN", help="in a long table, make a variable of each of its labels")
    add(
        "--where",
        type=conditions,
        action=Merged,
        metavar="COLUMN=VALUE,..",
        help="keep only the rows with these values",
    )
    add("--returns", action="store_true", help="take log returns of prices, before anything else")
    add(
        "--lag",
        type=lags,
        action=Merged,
        metavar="NAME=ROWS,..",
        help="give a variable the value that it had so many rows earlier; negative for later",
    )
    add(
        "--months",
        type=months,
        action=Added,
        metavar="12,1,2",
        help="use only these months; also 6-8, Oct or DJF",
    )
    add(
        "--block",
        type=period("year", "month", "week", "day"),
        metavar="year|month|week|day|N",
        help="reduce a series to its block maxima",
    )
    add(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="of a full block's time that a block needs (default: 0.8)",
    )
    add(
        "--start-month",
        type=month,
        metavar="1..12",
        help="in which a year starts (default: 1)",
    )
    add(
        "--threshold",
        type=float,
        metavar="U",
        help="peaks over threshold: use what lies above each variable's quantile U, such as 0.95",
    )
    add("--minima", action="store_true", help="low values are the extreme ones")
    add(
        "--incomplete",
        choices=("drop", "raise", "available"),
        default="drop",
        help="rows with a missing value: drop them with a notice (default), stop, or use each "
        "row wherever it is complete",
    )


def _estimate(add: Add) -> None:
    add(
        "--method",
        type=method,
        metavar="NAME",
        help="ols (default), cfg, or another of jaxevc.estimators; with --threshold, censored "
        "(default) or empirical",
    )
    add(
        "--margins",
        choices=("rank", "gev", *STANDARD_MARGINS),
        default="rank",
        help="rank (default), fitted gev, or the known distribution of the values",
    )
    add("--trend", action="store_true", help="let the margins drift linearly in time")
    add("--seasonal", action="store_true", help="let the margins follow the season")
    add(
        "--groups",
        type=period("year", "quarter", "month", "week"),
        metavar="year|quarter|month|week|N",
        help="within which rows may depend on each other (default: none, or chosen for "
        "--threshold)",
    )
    add("--level", type=float, default=0.95, help="of the confidence limits (default: 0.95)")
    add(
        "--variance",
        choices=("empirical", "plug_in"),
        default="empirical",
        help="behind the limits of the summary and --out: empirical (default), or plug_in, which "
        "is far quicker on a large grid",
    )
    add(
        "--shape",
        choices=("raw", "clip", "convex", "project"),
        default="clip",
        help="correction: none, clip to the bounds (default), convex minorant, or projection "
        "onto a genuine copula",
    )
    add(
        "--model",
        type=some_of(tuple(FITTED)),
        action=Added,
        metavar="NAME,..",
        help=f"also fit and rank these families: {', '.join(FITTED)}",
    )
    add(
        "--sites",
        metavar="FILE",
        help="a name and two coordinates a row, for brown-resnick and for a plot against distance",
    )
    add("--no-checks", action="store_true", help="do not test the assumptions")


def _results(add: Add) -> None:
    add(
        "--exceed",
        type=float,
        metavar="U",
        help="also report how often any and all variables exceed their quantile of level U, such "
        "as 0.99",
    )
    add(
        "--event",
        type=event,
        action="append",
        metavar="X1,X2,..",
        help="how often these values are passed, one for each variable, in order or as "
        "NAME=X; may be repeated",
    )
    add(
        "--period",
        type=periods,
        action=Added,
        metavar="T,..",
        help="return levels for these periods, which are years if there are dates; with --plot and "
        "two variables, their curves",
    )
    add(
        "--separation",
        type=separation,
        metavar="ROWS",
        help="with --threshold, the run length for declustering: exceedances at most so many rows "
        "apart are one cluster (default: auto, chosen from the data); 0 counts every row",
    )
    add(
        "--as-of",
        metavar="DATE",
        help="with --trend, when the periods and levels hold (default: the last row)",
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
        type=numbers,
        action="append",
        metavar="W1,W2,..",
        help="points: this one, such as 1/3,1/3,1/3; may be repeated",
    )
    add("--pairs", metavar="CSV", help="write every pair's extremal coefficient and its limits")
    add("--plot", metavar="IMAGE", help="draw the estimate as .png, .pdf or .svg")
    add(
        "--plot-margins",
        metavar="IMAGE",
        help="with --event or --period, draw each variable's return-level plot",
    )
    add(
        "--peaks",
        metavar="CSV",
        help="with --threshold, write each cluster of exceedances: its dates, length and maxima",
    )
    add("--keep-order", action="store_true", help="do not cluster the variables of a heat map")
    add(
        "--stability", metavar="IMAGE", help="draw the estimate across thresholds and block lengths"
    )


def _reading(add: Add) -> None:
    add(
        "--missing",
        type=words,
        action=Added,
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
    add(
        "--date",
        type=words,
        action=Added,
        metavar="COLUMN,..",
        help="the date; or a date and a time; or year, month, day and so on (default: detected)",
    )
    add("--date-format", metavar="FORMAT", help="as for strptime, such as %%d.%%m.%%Y")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="default: detected")
    add("--sheet", metavar="NAME", help="of an xlsx workbook (default: the first with numbers)")
    add("--time-axis", metavar="NAME", help="of a netCDF file (default: detected)")
