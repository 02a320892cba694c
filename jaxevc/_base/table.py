"""Named columns of numbers, and the way into them from arrays and data frames."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import AnyArray, ArrayLike, as_floats
from .notices import listing, notify

Names = tuple[str, ...]

YEAR_NAME = re.compile(r"years?|yrs?|yyyy|jahr|ann[eé]e|anno|a[nñ]o|jaar", re.IGNORECASE)


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Variables in columns, as `read_table` and `block_maxima` return them. `fit` takes one."""

    values: np.ndarray  # (n, p) float64, with NaN where a value is missing
    columns: Names
    dates: np.ndarray | None = None  # (n,) datetime64, in years, months or days
    set_aside: dict[str, str] = dataclasses.field(default_factory=dict)  # column: why
    # Why `dates` is None although there is a date column. It matters only to block maxima.
    _date_problem: str | None = dataclasses.field(default=None, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)


def default_names(dim: int) -> Names:
    return tuple(f"x{j + 1}" for j in range(dim))


def is_frame(x: object) -> bool:
    """Whether x is a pandas or Polars data frame, without importing either."""
    return hasattr(x, "columns") and hasattr(x, "to_numpy")


def frame_columns(frame: Any) -> list[tuple[str, Any]]:
    pairs = frame.items() if hasattr(frame, "items") else zip(frame.columns, frame, strict=True)
    return [(str(name), column) for name, column in pairs]


def values_and_names(x: ArrayLike) -> tuple[AnyArray, Names | None]:
    if isinstance(x, Table):
        return x.values, x.columns
    if is_frame(x):
        return stack_columns(frame_columns(x))
    if isinstance(x, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(x), np.nan, x.data), None
    if isinstance(x, np.ndarray) and x.dtype.kind in "mM":
        raise ValueError("x holds dates; pass an (n, p) array of numbers.")
    try:
        return as_floats(x), None
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"x must be an (n, p) array or a data frame of numbers ({error}). "
            "To load a file, use jaxevc.read_table."
        ) from None


def stack_columns(columns: Sequence[tuple[str, Any]]) -> tuple[np.ndarray, Names]:
    numbers = [_numbers(column) for _, column in columns]
    names = tuple(name for name, _ in columns)
    if others := [name for name, values in zip(names, numbers, strict=True) if values is None]:
        raise ValueError(
            f"These columns are not numeric: {listing(others)}. Select the variables only."
        )
    for name in filter(YEAR_NAME.fullmatch, names):
        notify(f"Column {name} is being used as a variable; drop it if it is a label.")
    return np.array(numbers, dtype=float).T, names


def _numbers(column: Any) -> np.ndarray | None:
    if hasattr(column.dtype, "is_numeric"):  # Polars
        return column.cast(float).to_numpy() if column.dtype.is_numeric() else None
    return column.to_numpy(dtype=float, na_value=np.nan) if column.dtype.kind in "fiu" else None


def column_indices(columns: Sequence[int | str] | None, names: Names) -> tuple[int, ...]:
    """Positions of the columns given by name or by position from 0. None means all."""
    if columns is None:
        return tuple(range(len(names)))
    indices = []
    for column in [columns] if isinstance(columns, str | int) else columns:
        if isinstance(column, str):
            if names.count(column) != 1:
                problem = "Several columns are" if column in names else "No column is"
                raise ValueError(f"{problem} named {column!r}; there are {listing(names, 12)}.")
            indices.append(names.index(column))
        elif column == int(column) and -len(names) <= column < len(names):
            indices.append(int(column) % len(names))
        else:
            raise ValueError(f"There is no column {column}; count from 0 to {len(names) - 1}.")
    if not indices or len(set(indices)) < len(indices):
        raise ValueError(f"Name at least one column, and each only once; got {list(columns)}.")
    return tuple(indices)
