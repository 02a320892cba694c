"""Known margins: the standard laws, and the user's own distribution functions."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import (
    AnyArray,
    as_floats,
    in_working_precision,
    is_traced,
    namespace,
    to_device,
)
from ..._base.checks import nan_unless
from .maxima import Maxima


class Law(NamedTuple):
    support: str
    to_y: Callable[[AnyArray], AnyArray]
    from_y: Callable[[jax.Array], jax.Array]


def _uniform_from_y(y: jax.Array) -> jax.Array:
    # Rounding up to 1 would put the draw outside the support.
    return jnp.minimum(jnp.exp(-y), 1 - jnp.finfo(y.dtype).epsneg)


LAWS = {
    "uniform": Law("0 < x < 1", lambda x: -namespace(x).log(x), _uniform_from_y),
    "frechet": Law("x > 0", lambda x: 1 / x, lambda y: 1 / y),
    "gumbel": Law("exp(-x) finite and > 0", lambda x: namespace(x).exp(-x), lambda y: -jnp.log(y)),
}


def law_margins(maxima: Maxima, name: str) -> jax.Array:
    with np.errstate(all="ignore"):
        y = LAWS[name].to_y(maxima.values)
    return inside_support(maxima, y, f"the {name} margin ({LAWS[name].support})")


def cdf_margins(maxima: Maxima, cdfs: Sequence[Any]) -> jax.Array:
    if len(cdfs) != len(maxima.names):
        raise ValueError(f"Give one CDF per column: got {len(cdfs)} for {len(maxima.names)}.")
    with np.errstate(all="ignore"):
        columns = [_neg_log_cdf(cdf, maxima.values[:, j]) for j, cdf in enumerate(cdfs)]
    y = namespace(*columns).stack(columns, axis=1)
    return inside_support(maxima, y, "its margin (0 < F(x) < 1, in floating point)")


def inside_support(maxima: Maxima, y: AnyArray, margin: str) -> jax.Array:
    y = in_working_precision(y)
    with jax.ensure_compile_time_eval():
        is_inside = (_is_inside if namespace(y) is np else _is_inside_on_device)(y)
        is_valid = is_inside.all()
    if is_traced(y, is_valid):
        return nan_unless(is_valid, y)
    if not is_valid:
        raise ValueError(
            f"Column {maxima.names_where(~is_inside)} has values outside the support of {margin}. "
            'Check the margins, or use "rank".'
        )
    return to_device(y)


def _is_inside(y: AnyArray) -> AnyArray:
    return ((y >= np.finfo(y.dtype).tiny) & (y < np.inf)).all(0)


_is_inside_on_device = jax.jit(_is_inside)


def contradicted_columns(columns: list[np.ndarray]) -> np.ndarray:
    """Which columns of y are plainly not standard exponential, by their shares below its deciles.

    Chance exceeds the bound on the distance less than once in a million columns.
    """
    levels = np.arange(1, 10) / 10

    def is_contradicted(y: np.ndarray) -> bool:
        y = np.sort(y[:: max(1, len(y) // 1000)])
        distance = np.abs(np.searchsorted(y, -np.log(levels[::-1])) - levels * len(y)).max()
        return bool(distance > max(2.7 * np.sqrt(len(y)), 0.15 * len(y)))

    return np.array([is_contradicted(y) for y in columns], bool)


def _neg_log_cdf(cdf: Any, x: AnyArray) -> AnyArray:
    if hasattr(cdf, "logcdf") and hasattr(cdf, "sf"):
        if is_traced(x):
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
    return LAWS["uniform"].to_y(u)
