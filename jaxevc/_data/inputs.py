"""The one way in for arrays, data frames and labelled arrays. It imports no such library."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from .._base.arrays import AnyArray, ArrayLike, as_floats
from .._base.notices import held_notices
from .._base.placement import on_host_if_small
from .._base.table import Names, Table, default_names
from .cf.time_axis import dates_along, time_axis
from .cf.variables import is_labelled, labelled_columns
from .frames import dated_level, frame_columns, frame_parts, is_frame
from .sentinels import notify_of_fill_values
from .time.dates import MOST_REPEATS_OF_EVENTS, as_dates, holds_dates, in_utc, notify_of_repeats
from .time.stamps import DAY, DateProblem, has_time_of_day, seconds_of


class Record(NamedTuple):
    """Whatever a user passes by the row, with all that labels those rows."""

    values: AnyArray  # a JAX array stays where it is
    names: Names | None = None
    stamps: np.ndarray | None = None
    instants: np.ndarray | None = None  # the same in UTC, where they have a time zone
    index: Any = None  # of pandas
    axis: str | None = None  # the dimension of an xarray object that the index belongs to
    are_dates: tuple[bool, ...] = ()  # of covariates: which columns were dates, and are now days


def dated_table(
    values: np.ndarray, names: Sequence[str], stamps: np.ndarray | None, **rest: Any
) -> Table:
    """`Table.dates` stop at the day, and any time of day is kept beside them."""
    if stamps is not None and has_time_of_day(stamps):
        return Table(values, tuple(names), stamps.astype("datetime64[D]"), _times=stamps, **rest)
    return Table(values, tuple(names), stamps, **rest)


def stamps_of(table: Table) -> np.ndarray:
    """The dates of a dated table, with the time of day where it has one."""
    times, dates = table._times, as_dates(table.dates)
    # A user may have replaced the dates.
    fits = times is not None and np.array_equal(times.astype(dates.dtype), dates, equal_nan=True)
    return times if times is not None and fits else dates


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


def read(x: ArrayLike) -> Record:
    """A sample."""
    if isinstance(x, Table) and x._mismatch:
        raise ValueError(x._mismatch)
    values, names, dates, _ = _parts(x)
    axis = None
    if is_labelled(x):
        notify_of_fill_values(np.asarray(values), names or ())
        with contextlib.suppress(ValueError):  # a ragged file's rows are along none of its axes
            axis = time_axis(cast(Any, x))
    record = _with_labels(Record(values, names), x, dates, axis)
    if record.stamps is not None and not isinstance(x, Table):  # the reader has looked at a table
        notify_of_repeats(record.stamps, MOST_REPEATS_OF_EVENTS, np.asarray(values))
    return record


def read_column(x: Any, convert: Callable[[Any], AnyArray]) -> Record:
    """Weights or groups. A frame or a table may hold them, beside its dates."""
    columns, dates, axis = _columns(x)
    columns = [(name, own) for name, own in columns if own is not dates] or columns
    values = convert(columns[0][1]) if len(columns) == 1 else np.empty((len(x), len(columns)))
    return _with_labels(Record(values), x, dates, axis)


def read_covariates(x: Any) -> Record:
    """A column of dates is a covariate too, beside dating the rows."""
    columns, dates, axis = _columns(x)
    parts, names = [as_covariate_values(own) for _, own in columns], tuple(k for k, _ in columns)
    values = parts[0] if len(parts) == 1 else np.column_stack(parts)
    values = values[:, None] if values.ndim == 1 else values
    are_dates = [np.ndim(own) == 1 and holds_dates(own) for _, own in columns]
    are_named = all(names) and names != default_names(len(names))
    record = Record(
        values,
        names if are_named else None,
        are_dates=tuple(are_dates if len(parts) > 1 else are_dates * math.prod(values.shape[1:])),
    )
    return _with_labels(record, x, dates, axis)


def _columns(x: Any) -> tuple[list[tuple[str, Any]], Any, str | None]:
    """Its columns as they came, its dates if it has any, and an xarray object's axis of rows."""
    if isinstance(x, Table):
        return list(zip(x.columns, x.values.T, strict=True)), x.dates, None
    if is_labelled(x) and x.dims:
        lines = ((str(dim), dates_along(x, str(dim))) for dim in x.dims)
        axis, dates = next((y for y in lines if y[1] is not None), (str(next(iter(x.dims))), None))
        arrays = x.data_vars if hasattr(x, "data_vars") else {"": x}
        return [(str(k), own.transpose(axis, ...)) for k, own in arrays.items()], dates, axis
    columns = frame_columns(x) if is_frame(x) else [("", x)]
    with held_notices():  # of a long table, which the data's own index gives
        dates = dated_level(x.index) if hasattr(x, "iloc") else None
    if dates is None and len(columns) > 1:
        dates = next((own for _, own in columns if holds_dates(own)), None)
    return columns, dates, None


def _with_labels(record: Record, x: Any, dates: Any, axis: str | None) -> Record:
    if axis:
        index = x.indexes.get(axis)
        record = record._replace(index=index, axis=axis, instants=in_utc(index))
    else:
        index = x.index if hasattr(x, "iloc") else None
        record = record._replace(index=index, instants=in_utc(dates))
    if dates is not None:
        with contextlib.suppress(DateProblem):  # it matters only where dates are asked for
            return record._replace(stamps=stamps_of(x) if isinstance(x, Table) else as_dates(dates))
    return record


def as_covariate_values(covariates: Any) -> AnyArray:
    """Numbers, or dates as days."""
    if np.ndim(covariates) == 1 and holds_dates(covariates):
        dates = as_dates(covariates)
        return np.where(np.isnat(dates), np.nan, seconds_of(dates) / DAY)
    try:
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
        if is_missing.any():  # unless they came as that very text
            came = np.asarray(labels, object)[is_missing]
            is_missing[is_missing] = [not isinstance(x, str) for x in came]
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
