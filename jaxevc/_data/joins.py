"""Several tables as one: stations joined on their dates, and periods of one station
concatenated."""

import itertools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import ArrayLike
from .._base.notices import listing, notify, quoted
from .._base.table import Table, matching_name
from .frames import frame_columns, frame_parts, is_frame, role_by_name
from .inputs import as_table, dated_table, label_numbers, stamps_of
from .series import dated, in_time_order, one_series, rows_of
from .time.align import check_units, concat, outer_join
from .time.dates import as_dates

_FEWEST_COMMON_LETTERS = 3  # at the start of the names, where other records stand beside them


def join_tables(records: Mapping[str, ArrayLike] | Sequence[ArrayLike]) -> Table:
    """One row for every date in any of the records, with NaN where a record has none.

    Each record is anything with dates that `block_maxima` takes. Given a dict, a record's one
    variable is named by its key, and several by the key and their own names. In a list, successive
    periods of one record are appended, with a notice. Records with unlike time steps can be
    joined, but must go through `block_maxima` before they are fitted.

    Args:
        records: a list, or a dict by name.

    Raises:
        ValueError: if a record has no dates, or two variables would share a name.

    >>> a = evc.Table(np.array([[1.0], [2.0]]), ("flow",), np.array(["2001", "2002"], "M8[Y]"))
    >>> b = evc.Table(np.array([[5.0], [6.0]]), ("flow",), np.array(["2002", "2003"], "M8[Y]"))
    >>> joined = evc.join_tables({"up": a, "down": b})
    >>> joined.columns, joined.values.tolist()
    (('up', 'down'), [[1.0, nan], [2.0, 5.0], [nan, 6.0]])
    """
    is_named = isinstance(records, Mapping)
    pairs = (
        records.items()
        if isinstance(records, Mapping)
        else ((f"Record {i + 1}", x) for i, x in enumerate(records))
    )
    tables = _in_time_order({str(key): record for key, record in pairs})
    return _joined(tables if is_named else with_periods_appended(tables), is_named)


def join_files(records: Mapping[str, Table]) -> Table:
    """As `join_tables` does a dict, but periods of one record are appended first."""
    tables = with_periods_appended(_in_time_order(records))
    return _joined(tables, is_named=len(tables) > 1)


def _in_time_order(records: Mapping[str, ArrayLike]) -> dict[str, Table]:
    if not records:
        raise ValueError("There is nothing to join; pass at least one record.")
    tables = {}
    for name, record in records.items():
        try:
            tables[name] = one_series(in_time_order(as_table(record), "Joins"))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return tables


def _joined(tables: dict[str, Table], is_named: bool) -> Table:
    names, set_aside = list[str](), dict[str, str]()
    for key, table in tables.items():
        own = [key] if len(table.columns) == 1 else [f"{key}_{x}" for x in table.columns]
        names += own if is_named else table.columns
        set_aside |= table.set_aside
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"Several variables would be named {listing(repeated)}. Pass a dict from distinct "
            "names to the records."
        )
    every, rows, problem = outer_join({key: stamps_of(x) for key, x in tables.items()})
    problem = next(filter(None, (x._mismatch for x in tables.values())), problem)
    values, start = np.full((len(every), len(names)), np.nan, order="F"), 0
    for key, table in tables.items():
        values[rows[key], start : (start := start + len(table.columns))] = table.values
    return dated_table(values, names, every, set_aside=set_aside, _mismatch=problem)


def widen(data: ArrayLike, by: str | ArrayLike, *, dates: ArrayLike | None = None) -> Table:
    """From a long table, with the stations one below the other, to one variable per station.

    Columns that are constant for each label, such as a station's height, are set aside.

    Args:
        data: a data frame, a `Table` or an array.
        by: the column that holds the labels, or the labels themselves.
        dates: one per row, for data that carry none.

    >>> wide = evc.widen([[1], [2], [3], [4]], list("aabb"), dates=[2001, 2002] * 2)
    >>> wide.columns, wide.values.tolist()
    (('a', 'b'), [[1.0, 3.0], [2.0, 4.0]])
    """
    table, labels = (
        _split_off_labels(data, by, dates) if isinstance(by, str) else (as_table(data, dates), by)
    )
    table, labels = replace(dated(table, "Long tables"), _pooling=None), np.asarray(labels)
    labels = same_but_for_spaces(labels)
    numbers = label_numbers(labels)
    if numbers.shape != (len(table),):
        raise ValueError(f"Give one label per row: got {numbers.size:,} for {len(table):,}.")
    if (numbers < 0).any():
        raise ValueError(f"Row {np.argmax(numbers < 0) + 1} of the data has no label; give it one.")
    order = np.argsort(numbers, kind="stable")
    firsts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
    highest, lowest = (f.reduceat(table.values[order], firsts) for f in (np.fmax, np.fmin))
    varies = (highest > lowest).any(0)
    if varies.any() and not varies.all():
        names = np.array(table.columns, object)
        aside = table.set_aside | dict.fromkeys(names[~varies], "constant for each label")
        table = replace(
            table, values=table.values[:, varies], columns=tuple(names[varies]), set_aside=aside
        )
    parts = sorted(np.split(order, firsts[1:]), key=lambda rows: rows[0])
    records = {_label_text(labels[rows[0]]): rows_of(table, rows) for rows in parts}
    notify_of_lookalikes(list(records), list(records))
    return join_tables(records)


def same_but_for_spaces(labels: np.ndarray) -> np.ndarray:
    """Labels that differ only in their spaces all get one spelling."""
    if labels.dtype.kind not in "OU" or labels.ndim != 1:
        return labels
    spellings, usual = dict[str, str](), dict[object, object]()
    for label in dict.fromkeys(labels.tolist()):
        words = label.split() if isinstance(label, str) else None
        usual[label] = (
            label if words is None else spellings.setdefault("".join(words), " ".join(words))
        )
    if all(key is x or key == x for key, x in usual.items()):
        return labels
    return np.array([usual.get(label, label) for label in labels.tolist()], object)


def notify_of_lookalikes(labels: list[str], used: list[str]) -> None:
    """Labels that may be slips for one that is used. They may also be codes such as e and E."""

    def plain(label: str) -> str:
        return unicodedata.normalize("NFKC", label).casefold().strip(" .,;:")

    meant = {plain(label): label for label in reversed(used)}
    if slips := [x for x in labels if meant.get(plain(x), x) != x]:
        notify(
            f"The label {quoted(slips[0])} looks like {quoted(meant[plain(slips[0])])}, but was "
            "taken as a different one. If they are the same, correct the data."
        )


def _label_text(label: object) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _split_off_labels(frame: Any, by: str, dates: ArrayLike | None) -> tuple[Table, Any]:
    if isinstance(frame, Table):
        columns = dict(zip(frame.columns, frame.values.T, strict=True))
    elif is_frame(frame):
        is_level = by in (getattr(getattr(frame, "index", None), "names", None) or ())
        frame = frame.reset_index() if is_level else frame
        columns = dict(frame_columns(frame))
    else:
        raise ValueError("An array has no named columns; pass the labels themselves as `by`.")
    if (by := matching_name(by, list(columns)) or by) not in columns:
        raise ValueError(
            f"No column is named {quoted(by)}; there are {listing(list(columns), 12)}. For a file, "
            "pass by= to read_table."
        )
    labels = columns.pop(by)
    if isinstance(frame, Table):
        rest = replace(
            frame, values=np.column_stack(list(columns.values())), columns=tuple(columns)
        )
        return as_table(rest, dates), labels
    years = [columns.pop(name) for name in list(columns) if role_by_name(name) == "year"]
    values, names, own, aside = frame_parts(list(columns.items()), getattr(frame, "index", None))
    dates = next((x for x in (dates, own, *years) if x is not None), None)
    return dated_table(
        values, names, None if dates is None else as_dates(dates), set_aside=aside
    ), labels


def with_periods_appended(tables: dict[str, Table]) -> dict[str, Table]:
    """Records with the same variables that follow each other in time become one.

    Several stations may share their column names. Then the years in the names tell the periods.
    """
    for by_columns, by_name in ((False, False), (True, False), (True, True)):
        families = defaultdict(list)
        for name, table in tables.items():
            key = by_columns and frozenset(table.columns), by_name and _without_years(name)
            families[key].append(name)
        for names in families.values():
            starts = {name[:_FEWEST_COMMON_LETTERS] for name in names}
            if by_name or not by_columns or len(starts) == 1:
                tables = _with_family_appended(tables, names)
    return tables


def _with_family_appended(tables: dict[str, Table], names: list[str]) -> dict[str, Table]:
    """The whole takes the place of its first part, so the variables keep their order."""
    if (whole := _appended({name: tables[name] for name in names})) is None:
        return tables
    label, *others = set(map(_without_years, names))
    label = label if label and not others and label not in tables else names[0]
    kept = {name: table for name, table in tables.items() if name not in names[1:]}
    return dict((label, whole) if name == names[0] else (name, x) for name, x in kept.items())


def _without_years(name: str) -> str:
    return re.sub(r"(?<!\d)(1[89]|20)\d\d(\d\d){0,2}(?!\d)s?", "", name).strip(" _-")


def _appended(tables: dict[str, Table]) -> Table | None:
    """They may overlap a little, where they agree."""
    names = sorted(tables, key=lambda name: stamps_of(tables[name])[0].astype("datetime64[s]"))
    stamps = {name: stamps_of(tables[name]) for name in names}
    columns = tables[names[0]].columns
    for before, name in itertools.pairwise(names):
        is_new = stamps[name] > stamps[before][-1]
        if not set(columns) & set(tables[name].columns) or is_new.mean() <= 0.5:
            return None
        columns = tuple(dict.fromkeys(columns + tables[name].columns))

    def values_at(name: str, rows: np.ndarray | slice) -> np.ndarray:
        own = tables[name].values[rows]
        values = np.full((len(own), len(columns)), np.nan)
        values[:, [columns.index(x) for x in tables[name].columns]] = own
        return values

    for column in columns:
        check_units(column, {name: (x._units or {}).get(column) for name, x in tables.items()})
    if len(names) < 2 or (meeting := concat(stamps, values_at)) is None:
        return None
    values, aside = np.full((len(meeting.stamps), len(columns)), np.nan), dict[str, str]()
    for name, rows in meeting.rows.items():
        values[rows] = np.fmax(values[rows], values_at(name, slice(None)))
        aside |= tables[name].set_aside
    problem = next(filter(None, (x._mismatch for x in tables.values())), None)
    return dated_table(values, columns, meeting.stamps, set_aside=aside, _mismatch=problem)
