"""Named columns of numbers."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from .notices import listing, notify

Names = tuple[str, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Variables in columns, as `read_table` and `block_maxima` return them. `fit` takes one."""

    values: np.ndarray  # (n, p) float64, with NaN where a value is missing
    columns: Names
    dates: np.ndarray | None = None  # (n,) datetime64, in years, months or days
    set_aside: dict[str, str] = dataclasses.field(default_factory=dict)  # column: why
    # Why `dates` is None although there is a date column. It matters only if they are needed.
    _date_problem: str | None = dataclasses.field(default=None, repr=False)
    # The dates with their time of day, where the rows have one.
    _times: np.ndarray | None = dataclasses.field(default=None, repr=False)
    # Why the rows are not one series: they come from several stations, one below the other.
    _pooling: str | None = dataclasses.field(default=None, repr=False)
    # Why the columns can be compared only by blocks: they were joined from unlike schedules.
    _mismatch: str | None = dataclasses.field(default=None, repr=False)
    # Of the columns, where the file states them.
    _units: dict[str, object] | None = dataclasses.field(default=None, repr=False)
    rows: np.ndarray | None = None  # from `decluster`: the position of each cluster's first row

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)


@functools.lru_cache(maxsize=16)
def default_names(dim: int) -> Names:
    return tuple(f"x{j + 1}" for j in range(dim))


def matching_name(name: object, names: Sequence[str]) -> str | None:
    """The name itself, or the only one that differs from it in case and spaces alone."""
    if not isinstance(name, str):
        return None
    if name in names:
        return name
    alike = [each for each in names if each.casefold().split() == name.casefold().split()]
    return alike[0] if len(alike) == 1 else None


def column_indices(columns: Sequence[int | str] | None, names: Names) -> tuple[int, ...]:
    """Positions of the columns given by name or by position from 0. None means all."""
    if columns is None:
        return tuple(range(len(names)))
    indices = []
    for column in [columns] if isinstance(columns, str | int) else columns:
        if isinstance(column, str):
            name = matching_name(column, names)
            if name is None or names.count(name) != 1:
                problem = "No column is" if name is None else "Several columns are"
                raise ValueError(f"{problem} named {column!r}; there are {listing(names, 12)}.")
            indices.append(names.index(name))
        elif column == int(column) and -len(names) <= column < len(names):
            indices.append(int(column) % len(names))
        else:
            raise ValueError(f"There is no column {column}; count from 0 to {len(names) - 1}.")
    if not indices or len(set(indices)) < len(indices):
        raise ValueError(f"Name at least one column, and each only once; got {list(columns)}.")
    return tuple(indices)


def matching_columns(
    model: Names, data: Names, whose: Names = ("model's variables", "data's")
) -> tuple[int, ...]:
    """For each of a model's variables, its column in the data: by name where both have names."""
    in_order = tuple(range(len(data)))
    if model == data or default_names(len(data)) in (model, data):
        return in_order
    if sorted(model) == sorted(data):
        return column_indices(model, data)
    both = f"The {whose[0]} are {listing(model)}, and the {whose[1]} are {listing(data)}"
    if any(name in model and name != own for name, own in zip(data, model, strict=True)):
        raise ValueError(f"{both}. Give them the same names, or pass a plain array.")
    notify(f"{both}, so they are matched by position.")
    return in_order
