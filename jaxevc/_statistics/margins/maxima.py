"""Raw maxima, checked and freed of incomplete rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, ArrayLike, is_traced, namespace
from ..._base.checks import check_choice, check_sample_shape, nan_unless
from ..._base.notices import counted, listing, notify
from ..._base.table import Names, default_names, values_and_names


class Maxima(NamedTuple):
    """`values` stay on the host if they came from it, so that float64 keeps its digits."""

    values: AnyArray
    names: Names

    def names_where(self, flags: AnyArray) -> str:
        return listing([self.names[j] for j in np.flatnonzero(np.asarray(flags))])


def as_maxima(x: ArrayLike, incomplete: str) -> Maxima:
    check_choice("incomplete", incomplete, ("drop", "raise"))
    values, names = values_and_names(x)
    check_sample_shape("x", values.shape)
    maxima = Maxima(values, names or default_names(values.shape[1]))
    if namespace(values) is np:
        return _cleaned(maxima, incomplete)
    with jax.ensure_compile_time_eval():
        is_clean = _is_clean(values)
    if is_traced(values, is_clean):
        return maxima._replace(values=nan_unless(is_clean, values))
    if is_clean:
        return maxima
    return _cleaned(maxima._replace(values=np.asarray(values)), incomplete)


@jax.jit
def _is_clean(x: jax.Array) -> jax.Array:
    return jnp.isfinite(x).all() & (x.max(0) > x.min(0)).all()


def _cleaned(maxima: Maxima, incomplete: str) -> Maxima:
    x = maxima.values
    if np.isinf(x).any():
        raise ValueError(
            f"There are infinite values in column {maxima.names_where(np.isinf(x).any(0))}. "
            "Correct them, or mark them as missing (NaN)."
        )
    is_missing = np.isnan(x)
    if gaps := int(is_missing.any(1).sum()):
        where = f"missing values in {maxima.names_where(is_missing.any(0))}"
        if incomplete == "raise":
            raise ValueError(
                f"{gaps:,} of {counted(len(x), 'row')} are incomplete ({where}). "
                "Fill them in, or let them be dropped."
            )
        if len(x) - gaps < 2:
            raise ValueError(
                f"Fewer than 2 of {counted(len(x), 'row')} are complete ({where}). "
                "Leave out the columns with the most gaps."
            )
        notify(f"Dropped {counted(gaps, 'incomplete row')} of {len(x):,} ({where}).")
        x = x[~is_missing.any(1)]
    if len(x) < 2:
        raise ValueError("There is only one row; an estimate needs at least 2.")
    if (is_constant := x.max(0) == x.min(0)).any():
        raise ValueError(
            f"Column {maxima.names_where(is_constant)} is constant, so it says nothing about "
            "dependence. Leave it out."
        )
    return maxima._replace(values=x)
