"""The flags of `jaxevc estimate`."""

import argparse
from collections.abc import Callable
from typing import Any

from . import flag_types as types
from .catalogue import FITTED

LAWS = ("uniform", "frechet", "gumbel")

Add = Callable[..., object]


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
        type=types.words,
        action=types.Added,
        default=[],
        metavar="DIM,..",
        help="further axes to pool, such as an ensemble's members",
    )
    add("--out", metavar="NC", help="write the coefficient, its limits and n as netCDF")
    add("--plot", metavar="IMAGE", help="draw the map as .png, .pdf or .svg")


def _values(add: Add) -> None:
    add(
        "--columns",
        type=types.words,
        action=types.Added,
        metavar="A,B,..",
        help="variables by name (default: all but dates, labels and flags)",
    )
    add("--by", metavar="COLUMN", help="in a long table, make a variable of each of its labels")
    add(
        "--where",
        type=types.conditions,
        action=types.Merged,
        metavar="COLUMN=VALUE,..",
        help="keep only the rows with these values",
    )
    add("--returns", action="store_true", help="take log returns of prices, before anything else")
    add(
        "--lag",
        type=types.lags,
        action=types.Merged,
        metavar="NAME=ROWS,..",
        help="give a variable the value that it had so many rows earlier; negative for later",
    )
    add(
        "--months",
        type=types.months,
        action=types.Added,
        metavar="12,1,2",
        help="use only these months; also 6-8, Oct or DJF",
    )
    add(
        "--block",
        type=types.period("year", "month", "week", "day"),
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
        type=types.month,
        metavar="1..12",
        help="in which a year starts (default: 1)",
    )
    add(
        "--threshold",
        type=float,
        metavar="U",
        help="use what lies above each variable's quantile U, such as 0.95",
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
        type=types.method,
        metavar="NAME",
        help="ols (default), cfg, or another of jaxevc.estimators; with --threshold, censored "
        "(default) or empirical",
    )
    add(
        "--margins",
        choices=("rank", "gev", *LAWS),
        default="rank",
        help="rank (default), fitted gev, or a standard law that the values are known to follow",
    )
    add("--trend", action="store_true", help="let the margins drift linearly in time")
    add("--seasonal", action="store_true", help="let the margins follow the season")
    add(
        "--groups",
        type=types.period("year", "quarter", "month", "week"),
        metavar="year|quarter|month|week|N",
        help="within which rows may depend on each other (default: none, or chosen for "
        "--threshold)",
    )
    add("--level", type=float, default=0.95, help="of the confidence limits (default: 0.95)")
    add(
        "--shape",
        choices=("raw", "clip", "convex", "project"),
        default="clip",
        help="correction: none, clip to the bounds (default), convex minorant, or projection "
        "onto a genuine copula",
    )
    add(
        "--model",
        type=types.some_of(tuple(FITTED)),
        action=types.Added,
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
        type=types.event,
        action="append",
        metavar="X1,X2,..",
        help="how often these values are passed, one for each variable, in order or as "
        "NAME=X; may be repeated",
    )
    add(
        "--period",
        type=types.periods,
        action=types.Added,
        metavar="T,..",
        help="return levels for these periods, which are years if there are dates; with --plot and "
        "two variables, their curves",
    )
    add(
        "--separation",
        type=int,
        metavar="ROWS",
        help="with --threshold, --event and --period count storms, which are over so many rows "
        "apart (default: chosen from the data); 0 counts every row",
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
        type=types.numbers,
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
        type=types.words,
        action=types.Added,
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
        type=types.words,
        action=types.Added,
        metavar="COLUMN,..",
        help="the date; or a date and a time; or year, month, day and so on (default: detected)",
    )
    add("--date-format", metavar="FORMAT", help="as for strptime, such as %%d.%%m.%%Y")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="default: detected")
    add("--sheet", metavar="NAME", help="of an xlsx workbook (default: the first with numbers)")
    add("--time-axis", metavar="NAME", help="of a netCDF file (default: detected)")
