"""The one way in for arrays, data frames and labelled arrays. It imports no such library."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import AnyArray, ArrayLike, as_floats
from .._base.placement import on_host_if_small
from .._base.table import Names, Table, default_names
from .cf.variables import is_labelled, labelled_columns
from .frames import frame_columns, frame_parts, is_frame
from .sentinels import notify_of_fill_values
from .time.dates import MOST_REPEATS_OF_EVENTS, as_dates, holds_dates, notify_of_repeats
from .time.stamps import DateProblem


def dated_table(
    values: np.ndarray, names: Sequence[str], stamps: np.ndarray | None, **rest: Any
) -> Table:
    """`Table.dates` stop at the day, and any time of day is kept beside them."""
    if stamps is not None and stamps.dtype == "datetime64[s]":
        return Table(values, tuple(names), stamps.astype("datetime64[D]"), _times=stamps, **rest)
    return Table(values, tuple(names), stamps, **rest)


def as_table(data: ArrayLike, dates: ArrayLike | None = None) -> Table:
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
    names = names or default_names(values.shape[1])
    if not isinstance(data, Table):
        notify_of_fill_values(values, names)
    return dated_table(values, names, dates, set_aside=set_aside)


def values_and_names(x: ArrayLike) -> tuple[AnyArray, Names | None]:
    """A JAX array stays where it is."""
    if isinstance(x, Table) and x._mismatch:
        raise ValueError(x._mismatch)
    values, names, dates, _ = _parts(x)
    if is_labelled(x):
        notify_of_fill_values(np.asarray(values), names or ())
    if dates is not None and not isinstance(x, Table):  # the reader has looked at a table
        with contextlib.suppress(DateProblem):
            notify_of_repeats(as_dates(dates), MOST_REPEATS_OF_EVENTS, np.asarray(values))
    return values, names


def as_covariate_values(covariates: Any) -> AnyArray:
    """Numbers, or dates as days."""
    if not is_frame(covariates) and np.ndim(covariates) == 1 and holds_dates(covariates):
        dates = as_dates(covariates).astype("datetime64[s]")
        return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    try:
        if is_frame(covariates):
            columns = [np.asarray(as_covariate_values(x)) for _, x in frame_columns(covariates)]
            return np.column_stack(columns)
        return on_host_if_small(as_floats(covariates))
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


def _parts(x: ArrayLike) -> tuple[AnyArray, Names | None, ArrayLike | None, dict[str, str]]:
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
