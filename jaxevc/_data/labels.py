"""Labels win over positions: an argument that carries labels is put in the order of the data's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import as_floats, namespace
from .._base.table import Names, Table, matching_columns, matching_name
from .frames import frame_columns, is_frame
from .series import stamps_of


def by_column(values: Any, names: Names, what: str) -> Any:
    """With one entry for each of the named columns along its last axis."""
    if (labelled := _labelled_entries(values, names)) is None:
        return values
    labels, entries = tuple(map(str, labelled[0])), labelled[1]
    own = [matching_name(name, labels) for name in names]
    if None not in own and len(set(own)) == len(names):
        entries = [entries[labels.index(str(x))] for x in own]
    elif isinstance(values, Mapping):
        raise ValueError(f"{what} must have an entry for each of {', '.join(names)}.")
    elif len(labels) == len(names) and all(isinstance(x, str) for x in labelled[0]):
        entries = [
            entries[j] for j in matching_columns(names, labels, ("columns", f"labels of {what}"))
        ]
    has_rows = any(np.ndim(x) for x in entries)
    return namespace(entries).stack(list(map(as_floats, entries)), -1) if has_rows else entries


def _labelled_entries(values: Any, names: Names) -> tuple[list, list] | None:
    if isinstance(values, Table):
        return list(values.columns), list(values.values.T)
    if is_frame(values):
        labels, columns = zip(*frame_columns(values), strict=True)
        return list(values.columns if hasattr(values, "iloc") else labels), list(columns)
    if hasattr(values, "dims") and not isinstance(values, Mapping):  # a DataArray
        named = [
            x
            for x in values.dims
            if values.sizes[x] == len(names) and set(map(str, values[x].values)) == set(names)
        ]
        if not values.dims or (dim := (named or values.dims)[-1]) not in values.coords:
            return None
        return values[dim].values.tolist(), list(values.transpose(dim, ...).values)
    if isinstance(values, tuple) and set(getattr(values, "_fields", ())) >= set(names):
        return list(names), [getattr(values, x) for x in names]  # a row of `itertuples`
    if isinstance(values, np.ndarray | np.void) and (fields := values.dtype.names):
        return list(fields), [values[x] for x in fields]
    if isinstance(values, Mapping) or (hasattr(values, "iloc") and values.ndim == 1):
        return list(values.keys()), [x for _, x in values.items()]
    return None


def by_row(values: Any, x: Any, what: str) -> Any:
    """With one entry for each row of x, where both have an index."""
    if (own := _index(values, None)) is None or (wanted := _index(x, own)) is None:
        return values
    if own.equals(wanted) or (isinstance(x, Table) and np.array_equal(own, wanted)):
        return values
    is_comparable = own.nlevels == getattr(wanted, "nlevels", 1) and own.isin(wanted).any()
    is_numbering = own.name is None and np.array_equal(own, np.arange(len(wanted)))
    if not is_comparable or (is_numbering and not own.isin(wanted).all()):
        return values  # labels of another kind, such as row numbers against dates
    if not own.is_unique or (rows := own.get_indexer(wanted)).min() < 0:
        raise ValueError(
            f"The index of {what} repeats labels, or lacks some of the data's. Give both the same "
            "index, or pass a plain array in the order of the rows."
        )
    return values.iloc[rows] if hasattr(values, "iloc") else values[rows]


def _index(x: Any, like: Any) -> Any:
    """A pandas index, or a table's dates. Of a labelled array's, the one named `like`."""
    if isinstance(x, Table):
        return (
            stamps_of(x).astype("M8[s]")
            if x.dates is not None and like is not None and like.dtype.kind == "M"
            else None
        )
    if hasattr(x, "indexes"):
        return x.indexes.get(like.name if like is not None else next(iter(x.dims), None))
    return x.index if hasattr(x, "iloc") else None
