"""Margins that the user knows: a standard distribution by name, or CDFs of their own."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import numpy as np

from .._base.arrays import AnyArray, ArrayLike, as_floats, is_readable, namespace
from .._base.jit import numpy_or_jit
from .._base.notices import notify
from .._base.placement import (
    as_array,
    in_working_precision,
    on_host_if_small,
)
from .._base.validation import nan_unless, notify_unless, require
from .._data.labels import by_column
from .._statistics.margins.margin import STANDARD_MARGINS
from .observations import Observations


class Distribution(Protocol):
    def cdf(self, x: np.ndarray) -> ArrayLike: ...


CDF = Callable[[jax.Array], ArrayLike] | Distribution


def known_margins(data: Observations, margins: str | CDF | Sequence[CDF]) -> AnyArray:
    data = data if data.origin is None else data._replace(values=data.values + data.origin)
    with np.errstate(all="ignore"):
        if isinstance(margins, str):
            y, law = STANDARD_MARGINS[margins].to_y(data.values), f"the standard {margins} law"
            y = inside_support(
                data, y, f"the {margins} margin ({STANDARD_MARGINS[margins].support})"
            )
        else:
            y, law = _through_cdfs(data, margins), "the given margin"
            y = inside_support(data, y, "its margin (0 < F(x) < 1, in floating point)")
    if data.is_concrete and is_readable(y) and _are_ranks(y, data.is_present):
        notify(
            "These values are ranks: each column's probabilities average exactly 1/2. As known "
            "margins, their limits leave out the error of ranking. Use --margins rank "
            '(margins="rank" in Python).'
        )
    is_wrong = contradicted_columns(on_host_if_small(y), data.is_present)
    notify_unless(
        ~is_wrong.any(),
        lambda: (
            f"Column {data.names_where(is_wrong)} plainly does not follow {law}, so the estimate "
            'is not to be trusted. Known margins are not fitted to the data: use "rank" or "gev".'
        ),
    )
    return y


def _are_ranks(y: AnyArray, is_present: AnyArray | None) -> bool:
    """Ties or not, their mean is 1/2. By chance, one column in 2,000 comes as close."""
    y = np.asarray(y)
    for j in range(y.shape[1]):
        own = y[:, j] if is_present is None else y[np.broadcast_to(is_present, y.shape)[:, j], j]
        if not abs(np.exp(-own).sum(dtype=float) - len(own) / 2) < 2e-4 * math.sqrt(len(own)):
            return False
    return True


def _through_cdfs(data: Observations, cdfs: CDF | Sequence[CDF]) -> AnyArray:
    cdfs = by_column(cdfs, data.names, "margins")
    cdfs = [cdfs] * len(data.names) if callable(cdfs) or hasattr(cdfs, "cdf") else cdfs
    if not isinstance(cdfs, Sequence):
        raise ValueError(f"margins must be a name or a list of CDFs; got {cdfs!r}.")
    if len(cdfs) != len(data.names):
        raise ValueError(f"Give one CDF per column: got {len(cdfs)} for {len(data.names)}.")
    columns = [_neg_log_cdf(cdf, data.values[:, j], data.is_concrete) for j, cdf in enumerate(cdfs)]
    return namespace(*columns).stack(columns, axis=1)


def inside_support(data: Observations, y: AnyArray, margin: str) -> jax.Array:
    y, is_inside, is_valid = _if_inside(in_working_precision(y))
    require(
        not data.is_concrete or is_valid,
        lambda: (
            f"Column {data.names_where(~is_inside)} has values outside the support of "
            f'{margin}. Check the margins, or use "rank".'
        ),
    )
    return as_array(y)


@numpy_or_jit
def _if_inside(y: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    is_inside = ((y >= np.finfo(y.dtype).tiny) & (y < np.inf)).all(0)
    return nan_unless(is_inside.all(), y), is_inside, is_inside.all()


@numpy_or_jit
def contradicted_columns(y: AnyArray, is_present: AnyArray | None) -> AnyArray:
    """Which columns of y are plainly not standard exponential, by their shares below its deciles.

    Chance exceeds the bound on the distance less than once in a million columns.
    """
    xp, levels = namespace(y, is_present), np.arange(1, 10) / 10
    y = y if is_present is None else xp.where(is_present, y, np.nan)
    n = (y == y).sum(0)
    gaps = xp.stack([abs((y < -np.log(1 - u)).sum(0) - u * n) for u in levels])
    return gaps.max(0) > xp.maximum(2.7 * xp.sqrt(n), 0.15 * n)


def _neg_log_cdf(cdf: Any, x: AnyArray, is_concrete: bool) -> AnyArray:
    if hasattr(cdf, "logcdf") and hasattr(cdf, "sf"):
        if not is_concrete:
            raise ValueError(
                "A SciPy distribution cannot run under jit, vmap or grad. Pass a CDF written in "
                "JAX, such as those in jax.scipy.stats."
            )
        # Far in the upper tail F rounds to 1, but the survival function keeps its digits.
        x = np.asarray(x, float)
        survival = cdf.sf(x)
        return -np.where(survival < 0.5, np.log1p(-survival), cdf.logcdf(x))
    function = getattr(cdf, "cdf", cdf)
    if not callable(function):
        raise ValueError(f"A margin must be a CDF or a frozen SciPy distribution; got {cdf!r}.")
    u = as_floats(function(x))
    if u.shape != x.shape:
        raise ValueError(f"A CDF must return one value per row: got shape {u.shape} for {x.shape}.")
    return STANDARD_MARGINS["uniform"].to_y(u)
