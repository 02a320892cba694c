"""Raw maxima, checked, with their incomplete rows dropped or their gaps marked."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, ArrayLike, held_fixed, is_traced, namespace, on_host_if_small
from ..._base.checks import check_choice, check_sample_shape, nan_unless
from ..._base.notices import counted, listing, notify
from ..._base.table import Names, default_names
from ..._records.arrays import values_and_names
from .row_options import RowOptions, row_options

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
    is_present: AnyArray = None  # (n, p) with gaps, (n, 1) with weights alone, else None

    def names_where(self, flags: AnyArray) -> str:
        return listing([self.names[j] for j in np.flatnonzero(np.asarray(flags))])

    @property
    def cell_weights(self) -> AnyArray:
        weights = self.options.weights
        if self.is_present is None:
            return None
        return self.is_present.astype(self.values.dtype) * (
            1 if weights is None else weights[:, None]
        )

    def concrete_columns(self, values: AnyArray) -> list[np.ndarray]:
        """The present cells of each column of `values`, for checks. Empty under tracing."""
        if is_traced(values, self.is_present) or not getattr(values, "is_fully_addressable", True):
            return []
        columns = np.asarray(values).T
        if self.is_present is None:
            return list(columns)
        flags = np.broadcast_to(np.asarray(self.is_present), values.shape).T
        return [column[flag] for column, flag in zip(columns, flags, strict=True)]


def as_maxima(
    x: ArrayLike,
    incomplete: str,
    weights: ArrayLike = None,
    groups: ArrayLike = None,
    covariates: ArrayLike = None,
) -> Maxima:
    check_choice("incomplete", incomplete, ("drop", "raise", "available"))
    values, names = values_and_names(x)
    check_sample_shape("x", values.shape)
    options = row_options(len(values), weights, groups, covariates)
    maxima = Maxima(on_host_if_small(values), names or default_names(values.shape[1]), options)
    return _with_absent_cells_filled(_checked(maxima, incomplete), incomplete == "available")


def _checked(maxima: Maxima, incomplete: str) -> Maxima:
    x, weights = maxima.values, maxima.options.weights
    if namespace(x) is jnp or is_traced(weights):
        with jax.ensure_compile_time_eval():
            is_clean = _is_clean(x, weights, allows_gaps=incomplete == "available")
        if is_traced(x, is_clean):
            # With gaps allowed NaN would pass for one, so every cell is spoiled.
            return maxima._replace(values=_spoiled_unless(is_clean, x, weights))
        if is_clean and incomplete != "available":
            return maxima
    return _cleaned(maxima._replace(values=np.asarray(x)), incomplete)


@jax.jit(static_argnames="allows_gaps")
def _is_clean(x: jax.Array, weights: jax.Array | None, allows_gaps: bool) -> jax.Array:
    used = None if weights is None else jnp.broadcast_to(weights[:, None] != 0, x.shape)
    if allows_gaps:
        return ~jnp.isinf(x).any(where=used)
    varies = x.max(0, where=used, initial=-jnp.inf) > x.min(0, where=used, initial=jnp.inf)
    return jnp.isfinite(x).all(where=used) & varies.all()


def _spoiled_unless(is_clean: jax.Array, x: AnyArray, weights: AnyArray) -> jax.Array:
    if namespace(x) is np:
        x = jnp.asarray(x)
    return nan_unless(is_clean, x if weights is None else jnp.where(weights[:, None] == 0, 0, x))


def _cleaned(maxima: Maxima, incomplete: str) -> Maxima:
    weights = maxima.options.weights
    is_used = np.ones(len(maxima.values), bool) if weights is None else np.asarray(weights) > 0
    x = maxima.values if weights is None else maxima.values[is_used]
    if np.isinf(x).any():
        raise ValueError(
            f"There are infinite values in column {maxima.names_where(np.isinf(x).any(0))}. "
            "Correct them, or mark them as missing (NaN)."
        )
    if incomplete == "available":
        if (is_constant := constant_columns(x)).any():
            notify(f"{_CONSTANT.format(maxima.names_where(is_constant))} Its estimates are NaN.")
        return maxima
    if (is_missing := np.isnan(x)).any():
        _report_incomplete_rows(maxima, is_missing, incomplete)
        x, is_kept = x[~is_missing.any(1)], ~(is_used & np.isnan(maxima.values).any(1))
        values, options = jax.tree.map(lambda each: each[is_kept], (maxima.values, maxima.options))
        maxima = maxima._replace(values=values, options=options)
    if len(x) < 2:
        raise ValueError("There is only one row; an estimate needs at least 2.")
    if (is_constant := constant_columns(x)).any():
        raise ValueError(f"{_CONSTANT.format(maxima.names_where(is_constant))} Leave it out.")
    return maxima


def constant_columns(x: np.ndarray) -> np.ndarray:
    """Those with several values, all equal."""
    return (np.fmax.reduce(x) == np.fmin.reduce(x)) & ((~np.isnan(x)).sum(0) > 1)


def _report_incomplete_rows(maxima: Maxima, is_missing: np.ndarray, incomplete: str) -> None:
    n, gaps = len(is_missing), int(is_missing.any(1).sum())
    where = f"missing values in {maxima.names_where(is_missing.any(0))}"
    if incomplete == "raise":
        raise ValueError(
            f"{gaps:,} of {counted(n, 'row')} are incomplete ({where}). "
            "Fill them in, or let them be dropped."
        )
    counts, dim = (~is_missing).sum(1), is_missing.shape[1]
    per_pair = (counts * (counts - 1)).sum() / (dim * (dim - 1))
    would_help = per_pair > max(1.2 * (n - gaps), 2)
    hint = f" {_AVAILABLE}: {per_pair:,.0f} for the average pair." if would_help else ""
    if n - gaps < 2:
        raise ValueError(
            f"Fewer than 2 of {counted(n, 'row')} are complete ({where}). "
            f"Leave out the columns with the most gaps.{hint}"
        )
    notify(f"Dropped {counted(gaps, 'incomplete row')} of {n:,} ({where}).{hint}")


def _with_absent_cells_filled(maxima: Maxima, has_gaps: bool) -> Maxima:
    x, weights = maxima.values, maxima.options.weights
    if weights is None and not has_gaps:
        return maxima
    xp = namespace(x, weights)
    is_present = True if weights is None else weights[:, None] != 0
    is_present = is_present & ~xp.isnan(x) if has_gaps else is_present
    largest = held_fixed(xp.where(is_present, x, -np.inf).max(0))
    filled = xp.where(is_present, x, xp.where(largest == -np.inf, 0.5, largest))
    return maxima._replace(values=filled, is_present=is_present)
