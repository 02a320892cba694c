"""Raw maxima, checked, with their incomplete rows dropped or their gaps marked."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import (
    AnyArray,
    ArrayLike,
    is_readable,
    is_small,
    is_traced,
    namespace,
    on_host_if_small,
    stop_gradient,
)
from .._base.jit import compiled, numpy_or_jit, to_accelerator
from .._base.notices import counted, listing, notify
from .._base.table import Names, default_names
from .._base.validation import check_choice, check_sample_shape, nan_unless
from .._base.versions import runs_on_cpu
from .._data.inputs import values_and_names
from .._data.labels import by_row
from .._kernels import ranges_of
from .row_options import RowOptions, row_options

Incomplete = Literal["drop", "raise", "available"]

_CONSTANT = "Column {} is constant, so it says nothing about dependence."
_AVAILABLE = (
    '--incomplete available (incomplete="available" in Python) uses every row that is complete '
    "in the columns asked about"
)


class Maxima(NamedTuple):
    """`values` stay on the host if they came from it, so that float64 keeps its digits."""

    values: AnyArray  # absent cells hold some other value of their column
    names: Names
    options: RowOptions = RowOptions()
    is_present: AnyArray | None = None  # (n, p) with gaps, (n, 1) with weights alone, else None
    is_concrete: bool = True  # the values and weights, so that checks can raise and give notice
    kept: np.ndarray | slice = slice(None)  # of the rows that were passed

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

    @property
    def comparable(self) -> AnyArray:
        """Values with the same order and ties, on an accelerator if that is worth it."""
        is_moved = namespace(self.values) is np and not is_small(self.values) and not runs_on_cpu()
        return to_accelerator(self.values - self.values[0]) if is_moved else self.values


@numpy_or_jit
def _cell_weights(x: AnyArray, is_present: AnyArray, weights: AnyArray | None) -> AnyArray:
    return is_present.astype(x.dtype) * (1 if weights is None else weights[:, None].astype(x.dtype))


def as_maxima(
    x: ArrayLike,
    incomplete: str,
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    fewest_columns: int = 2,
) -> Maxima:
    check_choice("incomplete", incomplete, ("drop", "raise", "available"))
    values, names = values_and_names(x)
    values = values[:, None] if values.ndim == fewest_columns == 1 else values
    check_sample_shape("x", values.shape, fewest_columns)
    given = {"weights": weights, "groups": groups, "covariates": covariates}
    options = row_options(len(values), *(by_row(own, x, name) for name, own in given.items()))
    maxima = Maxima(on_host_if_small(values), names or default_names(values.shape[1]), options)
    maxima, has_gaps = _checked(maxima, incomplete), incomplete == "available"
    if maxima.options.weights is None and not has_gaps:
        return maxima
    filled, is_present = _filled(maxima.values, maxima.options.weights, has_gaps=has_gaps)
    return maxima._replace(values=filled, is_present=is_present)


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


def _checked(maxima: Maxima, incomplete: str) -> Maxima:
    x, weights = maxima.values, maxima.options.weights
    found = _survey(x, weights)
    if is_traced(x, found):
        return maxima._replace(
            values=_spoiled(x, weights, found, has_gaps=incomplete == "available"),
            is_concrete=False,
        )
    found = jax.device_get(found)
    if found.has_infinity.any():
        raise ValueError(
            f"There are infinite values in column {maxima.names_where(found.has_infinity)}. "
            "Correct them, or mark them as missing (NaN)."
        )
    constant = _CONSTANT.format(maxima.names_where(found.is_constant))
    if incomplete == "available":
        if found.is_constant.any():
            notify(f"{constant} Its estimates are NaN.")
        return maxima
    if found.has_gap.any():
        return _checked(_complete_rows(maxima, found, incomplete), incomplete)
    if found.rows < 2:
        raise ValueError("There is only one row; an estimate needs at least 2.")
    if found.is_constant.any():
        raise ValueError(f"{constant} Leave it out.")
    return maxima


@compiled()
def _spoiled(
    x: jax.Array, weights: jax.Array | None, found: _Survey, *, has_gaps: bool
) -> jax.Array:
    """Every cell is NaN if any is bad, since with gaps allowed one NaN would pass for a gap."""
    is_bad = found.has_infinity | (
        ~jnp.asarray(has_gaps) & (found.has_gap | found.is_constant | (found.rows < 2))
    )
    return nan_unless(
        ~is_bad.any(), x if weights is None else jnp.where(weights[:, None] == 0, 0, x)
    )


def _complete_rows(maxima: Maxima, found: _Survey, incomplete: str) -> Maxima:
    missing = _missing_in_rows(maxima.values, maxima.options.weights)
    if not is_readable(missing):
        raise ValueError(
            "Incomplete rows cannot be dropped from an array that spans several processes. Give "
            'them a weight of 0, or pass incomplete="available".'
        )
    missing, n, dim = np.asarray(missing), int(found.rows), len(maxima.names)
    gaps = int(np.count_nonzero(missing))
    where = f"missing values in {maxima.names_where(found.has_gap)}"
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
        raise ValueError(
            f"Fewer than 2 of {counted(n, 'row')} are complete ({where}). "
            f"Leave out the columns with the most gaps.{hint}"
        )
    notify(f"Dropped {counted(gaps, 'incomplete row')} of {n:,} ({where}).{hint}")
    kept = np.flatnonzero(missing == 0)
    values, *options = jax.tree.map(
        lambda x: _rows_at(kept[:, None], x), (maxima.values, *maxima.options[:3])
    )
    remaining = RowOptions._make([*options, maxima.options.are_alike])
    return Maxima(values, maxima.names, remaining, kept=kept)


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
