"""The user's rows, checked: incomplete ones dropped or their gaps marked.

A row may come with a weight, a group and covariates.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import (
    AnyArray,
    ArrayLike,
    as_floats,
    is_readable,
    is_traced,
    namespace,
    stop_gradient,
)
from .._base.jit import compiled, numpy_or_jit
from .._base.notices import counted, listing, notify
from .._base.placement import on_host_if_small, origin_of
from .._base.table import Names, default_names
from .._base.validation import check_choice, check_sample_shape, nan_unless, require
from .._data.inputs import Record, label_numbers, read, read_column, read_covariates
from .._data.labels import align
from .._kernels import ranges_of

Incomplete = Literal["drop", "raise", "available"]

_CONSTANT = "Column {} is constant, so it says nothing about dependence."
_AVAILABLE = (
    '--incomplete available (incomplete="available" in Python) uses every row that is complete '
    "in the columns asked about"
)


class RowOptions(NamedTuple):
    weights: AnyArray | None = None
    groups: AnyArray | None = None
    covariates: AnyArray | None = None
    are_alike: bool = True  # in weight, but for those left out


class Observations(NamedTuple):
    """`values` stay on the host if they came from it, so that float64 keeps its digits."""

    values: AnyArray  # absent cells hold some other value of their column
    names: Names
    options: RowOptions = RowOptions()
    is_present: AnyArray | None = None  # (n, p) with gaps, (n, 1) with weights alone, else None
    is_concrete: bool = True  # the values and weights, so that checks can raise and give notice
    kept: np.ndarray | slice = slice(None)  # of the rows that were passed
    stamps: np.ndarray | None = None  # of all the rows that were passed
    covariates: Record | None = None  # as they were read, for their names and kinds
    origin: np.ndarray | None = None  # (p,): what has been subtracted from the values

    def centred(self) -> "Observations":
        """So that float64 values keep their digits when a device rounds them."""
        origin = origin_of(self.values)
        return self if origin is None else self._replace(values=self.values - origin, origin=origin)

    def names_where(self, flags: AnyArray) -> str:
        return listing([self.names[j] for j in np.flatnonzero(np.asarray(flags))])

    @property
    def has_gaps(self) -> bool:
        return self.is_present is not None and self.is_present.shape[1] > 1

    @property
    def cell_weights(self) -> AnyArray | None:
        return (
            self.is_present
            if self.is_present is None
            else _cell_weights(self.values, self.is_present, self.options.weights)
        )


def as_observations(
    x: ArrayLike,
    incomplete: str,
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    fewest_columns: int = 2,
) -> Observations:
    sides = {
        "weights": None if weights is None else read_column(weights, _as_weights),
        "groups": None if groups is None else read_column(groups, _as_groups),
        "covariates": None if covariates is None else read_covariates(covariates),
    }
    return checked(read(x), incomplete, sides, fewest_columns)


def _as_weights(weights: ArrayLike) -> AnyArray:
    """Flags stay flags, since rows that are only in or out can be handled sooner."""
    numbers = on_host_if_small(as_floats(weights))
    return numbers != 0 if getattr(weights, "dtype", None) == np.bool_ else numbers


def _as_groups(groups: ArrayLike) -> AnyArray:
    return label_numbers(groups) if is_readable(groups) else cast(jax.Array, groups)


def checked(
    record: Record,
    incomplete: str = "drop",
    sides: Mapping[str, Record | None] | None = None,
    fewest_columns: int = 2,
) -> Observations:
    """`sides` are the weights, the groups and the covariates, by those names."""
    check_choice("incomplete", incomplete, ("drop", "raise", "available"))
    values, sides = record.values, sides or {}
    values = values[:, None] if values.ndim == fewest_columns == 1 else values
    check_sample_shape("x", values.shape, fewest_columns)
    aligned = {name: align(own, record, name) for name, own in sides.items() if own is not None}
    data = Observations(
        values=on_host_if_small(values),
        names=record.names or default_names(values.shape[1]),
        options=row_options(len(values), **aligned),
        stamps=record.stamps,
        covariates=sides.get("covariates"),
    )
    if isinstance(data.options.weights, jax.Array):  # which take the values to their device
        data = data.centred()
    data, has_gaps = _checked(data, incomplete), incomplete == "available"
    if data.options.weights is None and not has_gaps:
        return data
    filled, is_present = _filled(data.values, data.options.weights, has_gaps=has_gaps)
    return data._replace(values=filled, is_present=is_present)


def row_options(
    n: int,
    weights: AnyArray | None = None,
    groups: AnyArray | None = None,
    covariates: AnyArray | None = None,
) -> RowOptions:
    """Checked for shape, with the largest weight scaled to 1 and groups numbered from 0."""
    options = RowOptions()
    if weights is not None:
        scaled, is_valid, has_any = _scaled(
            _one_per_row("weights", on_host_if_small(as_floats(weights)), n)
        )
        require(is_valid, "weights must be finite and >= 0; give 0 to leave a row out.")
        require(has_any, "All weights are zero, so no row is left.")
        options = options._replace(weights=scaled, are_alike=weights.dtype == np.bool_)
    if groups is not None:
        options = options._replace(groups=_one_per_row("groups", groups, n))
    if covariates is not None:
        if covariates.ndim != 2 or len(covariates) != n or not covariates.size:
            raise ValueError(
                f"covariates must have shape ({n},) or ({n}, k), one row per row of x; got "
                f"{covariates.shape}."
            )
        options = options._replace(covariates=covariates)
    return options


@numpy_or_jit
def _scaled(weights: jax.Array) -> tuple[AnyArray, AnyArray, AnyArray]:
    is_valid, largest = ((weights >= 0) & (weights < np.inf)).all(), stop_gradient(weights.max())
    return nan_unless(is_valid & (largest > 0), weights) / largest, is_valid, largest > 0


def _one_per_row(name: str, values: AnyArray, n: int) -> AnyArray:
    if values.shape != (n,):
        raise ValueError(
            f"{name} must have one value per row of x, shape ({n},); got {values.shape}."
        )
    return values


def numbered_groups(groups: AnyArray, weights: AnyArray | None) -> tuple[AnyArray, int]:
    """Each row's group from 0, and a static bound on the number of groups."""
    if isinstance(groups, jax.Array):
        return _numbered(groups), len(groups)
    is_labelled, are_several = _labels_in_use(groups, weights)
    require(is_labelled, "A row has no group. Give it a label, or a weight of 0.")
    require(
        are_several,
        "All rows are in one group, which leaves nothing to measure the variance by. Use "
        "shorter groups, such as months.",
    )
    labels, numbers = np.unique(groups, return_inverse=True)
    return numbers.astype(np.int32), len(labels)


@compiled()
def _numbered(groups: jax.Array) -> jax.Array:
    return jnp.unique(groups, size=len(groups), return_inverse=True)[1].ravel()


@numpy_or_jit
def _labels_in_use(groups: AnyArray, weights: AnyArray | None) -> tuple[AnyArray, AnyArray]:
    xp, is_used = namespace(groups, weights), True if weights is None else weights != 0
    lowest = xp.where(is_used, groups, groups.max()).min()
    return lowest >= 0, xp.where(is_used, groups, -1).max() > lowest


def scaled_covariates(
    covariates: AnyArray, weights: AnyArray | None, at: AnyArray | None = None
) -> AnyArray:
    """Centred and scaled over the rows in use, and zero elsewhere. That changes no fit.

    With `at`, it gives that value alone, on the same scale.
    """
    if (origin := origin_of(covariates)) is not None:
        covariates, at = covariates - origin, None if at is None else at - origin
    scaled, is_finite, are_distinct = _standard_scores(covariates, weights, at)
    require(
        is_finite,
        "covariates must be finite in every row that is used. Fill them in, or give those rows "
        "a weight of 0.",
    )
    require(
        are_distinct,
        "The covariates are constant or collinear. Leave out the intercept column, which is added "
        "for you, and one level of each set of indicator columns.",
    )
    return scaled


@numpy_or_jit
def _standard_scores(
    x: AnyArray, weights: AnyArray | None, at: AnyArray | None
) -> tuple[AnyArray, AnyArray, AnyArray]:
    xp = namespace(x, weights)
    is_used = xp.ones((len(x), 1), bool) if weights is None else weights[:, None] != 0
    x, count = xp.where(is_used, x, 0), is_used.sum().astype(x.dtype)
    centre = stop_gradient(x.sum(0) / count)
    centred = xp.where(is_used, x - centre, 0)
    spread = stop_gradient(xp.sqrt((centred**2).sum(0) / count))
    varies = spread > 10 * np.finfo(x.dtype).eps * abs(centre)
    scores = stop_gradient(xp.where(varies, centred / spread, 0))
    singular = xp.linalg.svd(scores, compute_uv=False)  # JAX's `matrix_rank` takes rtol as absolute
    are_distinct = (singular > 1e-6 * singular[0]).sum() == x.shape[1]
    scores = (centred if at is None else at - centre) / spread
    return nan_unless(varies, scores), xp.isfinite(x).all(), are_distinct


@numpy_or_jit
def _cell_weights(x: AnyArray, is_present: AnyArray, weights: AnyArray | None) -> AnyArray:
    return is_present.astype(x.dtype) * (1 if weights is None else weights[:, None].astype(x.dtype))


class _Survey(NamedTuple):
    """Of the rows in use: three flags for each column, and their number."""

    has_infinity: AnyArray
    has_gap: AnyArray
    is_constant: AnyArray
    rows: AnyArray | int


@numpy_or_jit
def _survey(x: AnyArray, weights: AnyArray | None) -> _Survey:
    xp = namespace(x, weights)
    rows = len(x) if weights is None else xp.sum(weights != 0)
    found = ranges_of(x if weights is None else xp.where((weights != 0)[:, None], x, np.nan))
    has_infinity = (found.lowest == -np.inf) | (found.highest == np.inf)
    return _Survey(has_infinity, found.size < rows, found.is_constant, rows)


def _checked(data: Observations, incomplete: str) -> Observations:
    x, weights = data.values, data.options.weights
    found = _survey(x, weights)
    if is_traced(x, found):
        return data._replace(
            values=_nan_if_bad(x, weights, found, has_gaps=incomplete == "available"),
            is_concrete=False,
        )
    found = jax.device_get(found)
    if found.has_infinity.any():
        raise ValueError(
            f"There are infinite values in column {data.names_where(found.has_infinity)}. "
            "Correct them, or mark them as missing (NaN)."
        )
    constant = _CONSTANT.format(data.names_where(found.is_constant))
    if incomplete == "available":
        if found.is_constant.any():
            notify(f"{constant} Its estimates are NaN.")
        return data
    if found.has_gap.any():
        return _checked(_complete_rows(data, found, incomplete), incomplete)
    if found.rows < 2:
        raise ValueError("There is only one row; an estimate needs at least 2.")
    if found.is_constant.any():
        raise ValueError(f"{constant} Leave it out.")
    return data


@compiled()
def _nan_if_bad(
    x: jax.Array, weights: jax.Array | None, found: _Survey, *, has_gaps: bool
) -> jax.Array:
    """Every cell is NaN if any is bad, since with gaps allowed one NaN would pass for a gap."""
    is_bad = found.has_infinity | (
        ~jnp.asarray(has_gaps) & (found.has_gap | found.is_constant | (found.rows < 2))
    )
    return nan_unless(
        ~is_bad.any(), x if weights is None else jnp.where(weights[:, None] == 0, 0, x)
    )


def _complete_rows(data: Observations, found: _Survey, incomplete: str) -> Observations:
    missing = _missing_in_rows(data.values, data.options.weights)
    if not is_readable(missing):
        raise ValueError(
            "Incomplete rows cannot be dropped from an array that spans several processes. Give "
            'them a weight of 0, or pass incomplete="available".'
        )
    missing, n, dim = np.asarray(missing), int(found.rows), len(data.names)
    gaps = int(np.count_nonzero(missing))
    where = f"missing values in {data.names_where(found.has_gap)}"
    if incomplete == "raise":
        raise ValueError(
            f"{gaps:,} of {counted(n, 'row')} are incomplete ({where}). "
            "Fill them in, or let them be dropped."
        )
    counts = dim - missing[missing > 0].astype(float)
    per_pair = n - gaps + (counts * (counts - 1)).sum() / max(dim * (dim - 1), 1)
    would_help = per_pair > max(1.2 * (n - gaps), 2)
    hint = f" {_AVAILABLE}: {per_pair:,.0f} for the average pair." if would_help else ""
    if n - gaps < 2:
        remedy = (
            "Leave out the columns with the most gaps."
            if dim > 2
            else "The columns must be recorded at the same times. If their times alternate, take "
            "block maxima, as with --block year and no --threshold (block_maxima in Python)."
        )
        raise ValueError(
            f"Fewer than 2 of {counted(n, 'row')} are complete ({where}). {remedy}{hint}"
        )
    notify(f"Dropped {counted(gaps, 'incomplete row')} of {n:,} ({where}).{hint}")
    kept = np.flatnonzero(missing == 0)
    values, *options = jax.tree.map(
        lambda x: _rows_at(kept[:, None], x), (data.values, *data.options[:3])
    )
    remaining = RowOptions._make([*options, data.options.are_alike])
    return data._replace(values=values, options=remaining, kept=kept)


@numpy_or_jit
def _missing_in_rows(x: AnyArray, weights: AnyArray | None) -> AnyArray:
    return namespace(x).isnan(x).sum(1) * (True if weights is None else weights != 0)


@numpy_or_jit
def _rows_at(places: AnyArray, x: AnyArray) -> AnyArray:
    return x[places[:, 0]]


@numpy_or_jit
def _filled(x: AnyArray, weights: AnyArray | None, *, has_gaps: bool) -> tuple[AnyArray, AnyArray]:
    """x with its column's largest value in each absent cell, and which cells are present."""
    xp = namespace(x, weights)
    is_used = xp.ones((len(x), 1), bool) if weights is None else weights[:, None] != 0
    is_present = is_used & ~xp.isnan(x) if has_gaps else is_used
    largest = stop_gradient(xp.where(is_present, x, -np.inf).max(0))
    return xp.where(is_present, x, xp.where(largest == -np.inf, 0.5, largest)), is_present
