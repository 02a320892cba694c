"""How the cells of several arrays meet: by their labels, or by position if they have none."""

import re
from typing import TYPE_CHECKING

import numpy as np

from ..._base.notices import quoted
from ..frames import STATION_NAME

if TYPE_CHECKING:
    from xarray import DataArray


# By standard name, units or name.
LONGITUDE = r"longitude|degrees?_?e(ast)?|(nav_|x)?long?"
LATITUDE = r"latitude|degrees?_?n(orth)?|(nav_|x)?lat"


def is_known_as(line: "DataArray", pattern: str) -> bool:
    words = line.attrs.get("standard_name"), line.attrs.get("units"), line.name
    return any(re.fullmatch(pattern, str(word), re.IGNORECASE) for word in words)


def names_along(array: "DataArray", dim: str) -> "DataArray | None":
    """The stations' ids, or else any text that runs along them."""
    lines = [
        x
        for x in array.coords.values()
        if x.dims == (dim,)
        and ("cf_role" in x.attrs or x.dtype.kind in "OSUT" or STATION_NAME.fullmatch(str(x.name)))
    ]
    return min(
        lines,
        key=lambda x: ("cf_role" not in x.attrs, x.dtype.kind not in "OSUT", x.name != dim),
        default=None,
    )


def words_of(line: "DataArray") -> list[str]:
    return [
        (x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip()
        for x in line.values
    ]


def on_places_of(leader: "DataArray", array: "DataArray", both: str) -> dict[str, tuple]:
    """For each dimension of `array` that `leader` has too: its name there, and the order that
    puts it as it is there. Neither has a time axis. `both` names them in a refusal."""
    names = {str(dim): str(dim) for dim in array.dims if dim in leader.dims}
    for own, theirs in _twins(array, leader):
        if own.ndim == theirs.ndim and set(own.dims) != set(theirs.dims):
            names |= dict(zip(map(str, own.dims), map(str, theirs.dims), strict=True))
    found, is_named = {}, False
    for dim, name in names.items():
        if array.sizes[dim] == 1 and (leader.sizes[name] > 1 or not _is_place(array, dim)):
            continue
        own_labels, their_labels = _labels(array, dim, leader, name)
        is_named |= own_labels.dtype.kind == "U"
        if (order := _order(own_labels, their_labels)) is None:
            raise ValueError(
                f"{both} differ along {quoted(name)}: {_summary(their_labels)} against "
                f"{_summary(own_labels)}. Put them on the same places first, as with xarray's sel "
                "or interp_like."
            )
        found[dim] = name, order
    moved = array.isel({dim: order for dim, (_, order) in found.items()})
    for own, theirs in () if is_named else _twins(moved, leader):
        if own.ndim == theirs.ndim > 0 and set(own.dims) <= set(found):
            values = theirs.transpose(*(found[str(dim)][0] for dim in own.dims)).values
            if (abs((own.values - values + 180) % 360 - 180) > 1e-3).any():
                raise ValueError(
                    f"{both} lie at different places: their {quoted(theirs.name)} differs. Put "
                    "them on one grid first."
                )
    return found


def _twins(a: "DataArray", b: "DataArray") -> list[tuple["DataArray", "DataArray"]]:
    """The latitudes, longitudes and station ids that both have, whatever they are called."""

    def first(x: "DataArray", pattern: str | None) -> "DataArray | None":
        lines = (c for c in x.coords.values() if c.ndim)
        return next(
            (c for c in lines if (is_known_as(c, pattern) if pattern else "cf_role" in c.attrs)),
            None,
        )

    pairs = ((first(a, each), first(b, each)) for each in (LATITUDE, LONGITUDE, None))
    return [(x, y) for x, y in pairs if x is not None and y is not None]


def _is_place(array: "DataArray", dim: str) -> bool:
    """As a height or a member is not."""
    lines = [x for x in array.coords.values() if dim in x.dims]
    return any("cf_role" in x.attrs or is_known_as(x, f"{LATITUDE}|{LONGITUDE}") for x in lines)


def _labels(a: "DataArray", a_dim: str, b: "DataArray", b_dim: str) -> list[np.ndarray]:
    """The surest that both have: names, a place on the globe, an index, or else positions."""
    sides = (a, a_dim), (b, b_dim)
    names = [x for x in (names_along(*side) for side in sides) if x is not None]
    if len(names) == 2:
        texts = [np.array(words_of(x)) for x in names]
        if all(len(set(x)) == len(x) for x in texts):
            return texts
    twins = [pair for pair in _twins(a, b) if a_dim in pair[0].dims and b_dim in pair[1].dims]
    if twins := [pair for pair in twins if all(x.dtype.kind in "fiu" for x in pair)]:
        return [
            np.column_stack([part for pair in twins for part in _on_circle(pair[i], dim)])
            for i, (_, dim) in enumerate(sides)
        ]
    if all(dim in x.coords for x, dim in sides):
        lines = [x[dim] for x, dim in sides]
        are_numbers = all(x.dtype.kind in "fiu" for x in lines)
        return [x.values[:, None] if are_numbers else np.array(words_of(x)) for x in lines]
    return [np.arange(x.sizes[dim])[:, None] for x, dim in sides]


def _on_circle(degrees: "DataArray", dim: str) -> tuple[np.ndarray, np.ndarray]:
    """So that 350 is -10. A curved grid's line stands at the mean of its cells."""
    values = degrees.transpose(dim, ...).values.astype(float).reshape(degrees.sizes[dim], -1)
    points = np.nan_to_num(np.exp(1j * np.radians(values))).mean(1)
    return points.real, points.imag


def _order(own: np.ndarray, theirs: np.ndarray) -> np.ndarray | slice | None:
    """None unless they are the same labels, but for order and rounding."""
    if own.shape != theirs.shape:
        return None
    if np.array_equal(own, theirs):
        return slice(None)
    if own.dtype.kind == "U":
        order = np.argsort(own)[np.argsort(np.argsort(theirs))]
        return order if np.array_equal(own[order], theirs) else None
    from scipy.spatial import KDTree

    own, theirs = np.nan_to_num(own), np.nan_to_num(theirs)
    distances, order = (tree := KDTree(own)).query(theirs)
    spacing = np.median(tree.query(own, 2)[0][:, 1]) if len(own) > 1 else 0
    rounding = max(spacing / 100, 1e-6 * np.abs(own).max() * (own.dtype.kind == "f"))
    if np.abs(own - theirs).max() <= rounding:
        return slice(None)
    if distances.max() > rounding or len(set(order)) < len(order):
        return None
    return slice(None, None, -1) if (np.diff(order) == -1).all() else order


def _summary(labels: np.ndarray) -> str:
    if labels.ndim > 1 and labels.shape[1] > 1:
        labels = np.degrees(np.arctan2(labels[:, 1], labels[:, 0])).round(4)
    ends = np.sort(labels.ravel())[[0, -1]].tolist()
    return f"{len(labels):,} from {quoted(ends[0])} to {quoted(ends[1])}"
