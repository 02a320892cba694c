"""The one way in for arrays, data frames and labelled arrays. It imports no such library."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import AnyArray, ArrayLike, as_floats, on_host_if_small
from .._base.notices import listing, notify
from .._base.table import Names, Table, default_names
from .dates import as_dates, holds_dates
from .labelled import is_labelled, labelled_columns

YEAR_NAME = re.compile(r"years?|yrs?|yy(?:yy)?|jahr|ann[eé]e|anno|a[nñ]o|jaar", re.IGNORECASE)


def dated_table(
    values: np.ndarray, names: Sequence[str], stamps: np.ndarray | None, **rest: Any
) -> Table:
    """`Table.dates` stop at the day, and any time of day is kept beside them."""
    if stamps is not None and stamps.dtype == "datetime64[s]":
        return Table(values, tuple(names), stamps.astype("datetime64[D]"), _times=stamps, **rest)
    return Table(values, tuple(names), stamps, **rest)


def as_table(data: ArrayLike, dates: ArrayLike = None) -> Table:
    """`dates` replace any that the data carry."""
    if isinstance(data, Table) and dates is None:
        return data
    values, names, own_dates, set_aside = _parts(data)
    values = np.asarray(values, float)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"The series must have shape (n, p); got {values.shape}.")
    dates = own_dates if dates is None else dates
    if dates is not None:
        dates = as_dates(dates)
        if dates.shape != values.shape[:1]:
            raise ValueError(f"Give one date per row: got {dates.size:,} for {len(values):,}.")
    return dated_table(values, names or default_names(values.shape[1]), dates, set_aside=set_aside)


def values_and_names(x: ArrayLike) -> tuple[AnyArray, Names | None]:
    """A JAX array stays where it is."""
    values, names, *_ = _parts(x)
    return values, names


def as_covariate_values(covariates: ArrayLike) -> AnyArray:
    """Numbers, or dates as days."""
    if not is_frame(covariates) and np.ndim(covariates) == 1 and holds_dates(covariates):
        dates = as_dates(covariates).astype("datetime64[s]")
        return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    try:
        return on_host_if_small(
            as_floats(covariates.to_numpy() if is_frame(covariates) else covariates)
        )
    except (TypeError, ValueError):
        raise ValueError(
            "covariates must be numbers or dates. Turn labels into columns of 0 and 1."
        ) from None


def label_numbers(labels: ArrayLike) -> np.ndarray:
    """Labels of any kind numbered in their sorted order, with -1 for a missing one."""
    array = np.asarray(labels)
    if array.dtype.kind in "OU":
        array = array.astype(str)
        is_missing = np.isin(array, ("None", "nan", "NaT", "<NA>"))
    else:
        is_missing = (array != array) | np.ma.getmaskarray(labels if np.ma.isMA(labels) else array)
    return np.where(is_missing, -1, np.unique(array, return_inverse=True)[1].reshape(array.shape))


def is_frame(x: object) -> bool:
    """Whether x is a pandas, Polars or Arrow table."""
    return hasattr(x, "column_names") or (hasattr(x, "columns") and hasattr(x, "to_numpy"))


def frame_columns(frame: Any) -> list[tuple[str, Any]]:
    if hasattr(frame, "column_names"):
        return list(zip(frame.column_names, frame.columns, strict=True))
    pairs = frame.items() if hasattr(frame, "items") else zip(frame.columns, frame, strict=True)
    return [
        (" ".join(map(str, k)) if isinstance(k, tuple) else str(k), column) for k, column in pairs
    ]


def frame_parts(
    columns: list[tuple[str, Any]], index: Any
) -> tuple[np.ndarray, Names, Any, dict[str, str]]:
    """The index gives the dates if it can, and otherwise the first column of dates."""
    numbers = [_numbers(column) for _, column in columns]
    others = [pair for pair, values in zip(columns, numbers, strict=True) if values is None]
    if text := [name for name, column in others if not holds_dates(column)]:
        raise ValueError(
            f"These columns are not numeric: {listing(text)}. Select the variables only, or if "
            "one names the station of each row, pass it to jaxevc.widen."
        )
    is_dated = index is not None and (holds_dates(index) or YEAR_NAME.fullmatch(str(index.name)))
    sources = [("the index", index)] * bool(is_dated) + [(f"column {x}", c) for x, c in others]
    if len(sources) > 1:
        notify(f"The dates are those of {sources[0][0]}, not {sources[1][0]}; choose with dates=.")
    kept = [(name, x) for (name, _), x in zip(columns, numbers, strict=True) if x is not None]
    for name in filter(YEAR_NAME.fullmatch, dict(kept)):
        notify(f"Column {name} is being used as a variable; drop it if it is a label.")
    values = np.array([x for _, x in kept], float).T
    dates = sources[0][1] if sources else None
    return values, tuple(name for name, _ in kept), dates, {name: "date" for name, _ in others}


def _parts(x: ArrayLike) -> tuple[AnyArray, Names | None, Any, dict[str, str]]:
    """Values, names, dates as they came, and what was set aside."""
    if isinstance(x, Table):
        return as_floats(x.values), x.columns, x.dates, x.set_aside
    if is_labelled(x):
        return labelled_columns(x)
    if hasattr(x, "to_frame"):  # a series
        x = x.to_frame()
    if is_frame(x):
        return frame_parts(frame_columns(x), getattr(x, "index", None))
    if isinstance(x, np.ndarray) and x.dtype.kind in "mM":
        raise ValueError("x holds dates; pass an (n, p) array of numbers.")
    try:
        return as_floats(x), None, None, {}
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"x must be an (n, p) array or a data frame of numbers ({error}). "
            "To load a file, use jaxevc.read_table."
        ) from None


def _numbers(column: Any) -> np.ndarray | None:
    if not hasattr(column, "dtype"):  # Arrow
        is_numeric = re.match("u?int|(half)?float|double|decimal", str(column.type))
        return np.asarray(column.cast("double", safe=False)) if is_numeric else None
    if hasattr(column.dtype, "is_numeric"):  # Polars
        return column.alias("").cast(float).to_numpy() if column.dtype.is_numeric() else None
    return column.to_numpy(dtype=float, na_value=np.nan) if column.dtype.kind in "fiu" else None
