"""Labels win over positions: an argument that carries labels is put in the order of the data's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import AnyArray, as_floats, namespace
from .._base.notices import notify
from .._base.table import Names, Table, matching_columns, matching_name
from .frames import frame_columns, is_frame
from .inputs import Record
from .time.dates import holds_dates
from .time.stamps import at_coarser_step

_PLAIN_ARRAY = "Give both the same labels, or pass a plain array in the order of the rows."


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


def align(side: Record, data: Record, what: str) -> AnyArray:
    """The values of `side`, for each row of the data: by date, by index, or else as they stand."""
    rows = _by_index(side, data, what)
    if side.stamps is not None and data.stamps is not None:
        rows = _by_date(side, data, rows, what)
    return side.values if rows is None else side.values[rows]


def _by_index(side: Record, data: Record, what: str) -> np.ndarray | None:
    own, wanted = side.index, data.index
    if own is None or wanted is None or data.axis not in (None, own.name) or own.equals(wanted):
        return None
    is_comparable = own.nlevels == wanted.nlevels and own.isin(wanted).any()
    is_numbering = own.name is None and np.array_equal(own, np.arange(len(wanted)))
    if not is_comparable or (is_numbering and not own.isin(wanted).all()):
        return None  # labels of another kind, such as row numbers against dates
    if own.is_unique and (rows := own.get_indexer(wanted)).min() >= 0:
        return rows
    if side.stamps is not None and data.stamps is not None:
        return None
    raise ValueError(
        f"The index of {what} repeats labels, or lacks some of the data's. {_PLAIN_ARRAY}"
    )


def _by_date(side: Record, data: Record, rows: np.ndarray | None, what: str) -> np.ndarray | None:
    """`rows` are those of the index. They stand if the dates agree, since dates may repeat."""
    assert side.stamps is not None and data.stamps is not None
    tries = [(side.stamps, data.stamps), at_coarser_step(side.stamps, data.stamps)]
    if side.instants is not None and data.instants is not None:
        tries.insert(0, (side.instants, data.instants))
    for own, wanted in tries:
        if np.array_equal(own if rows is None else own[rows], wanted, equal_nan=True):
            return rows
        order = np.argsort(own, kind="stable")
        found = order[np.minimum(np.searchsorted(own[order], wanted), len(own) - 1)]
        is_found, repeats = (
            own[found] == wanted,
            own[order][1:][np.diff(own[order]).astype(int) == 0],
        )
        if is_found.all() and not len(repeats):
            return found
    # Dates that are themselves a covariate need not be those of the rows.
    if not is_found.any() or (any(side.are_dates) and not _is_dated_index(side)):
        if len(own) == len(wanted):
            notify(
                f"The dates of {what} are not the data's ({own[0]} against {wanted[0]} in the "
                "first row), so the rows are matched by position."
            )
        return rows
    problem = (
        f"repeats {repeats[0]}" if is_found.all() else f"lacks {np.sort(data.stamps[~is_found])[0]}"
    )
    raise ValueError(f"The date index of {what} {problem}, which the data have. {_PLAIN_ARRAY}")


def _is_dated_index(side: Record) -> bool:
    return side.index is not None and holds_dates(side.index)
