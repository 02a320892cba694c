"""The margins as users call them. Each takes raw maxima x (n, p), where large is extreme."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._base.arrays import ArrayLike, to_device
from ..._base.checks import check_choice, guard
from ..._base.table import Names
from .gev import GEV, fitted_gev, gev_log_y, reweighted_gev
from .known import LAWS, cdf_margins, inside_support, law_margins
from .maxima import as_maxima
from .ranks import rank_margins, reweighted_ranks

Margins = str | Sequence[Any]


class Standardised(NamedTuple):
    y: jax.Array
    names: Names
    margins: str  # "rank", "gev", the name of a known law, or "cdfs"
    gev: GEV | None = None


def standardised(x: ArrayLike, margins: Margins, incomplete: str) -> Standardised:
    if isinstance(margins, str):
        check_choice("margins", margins, ("rank", "gev", *LAWS))
    maxima = as_maxima(x, incomplete)
    if not isinstance(margins, str):
        is_single = callable(margins) or hasattr(margins, "cdf")
        if not is_single and not isinstance(margins, Sequence):
            raise ValueError(f"margins must be a name or a list of CDFs; got {margins!r}.")
        cdfs = [margins] * len(maxima.names) if is_single else margins
        return Standardised(cdf_margins(maxima, cdfs), maxima.names, "cdfs")
    if margins == "gev":
        y, laws = fitted_gev(maxima)
        return Standardised(y, maxima.names, margins, laws)
    y = rank_margins(maxima) if margins == "rank" else law_margins(maxima, margins)
    return Standardised(y, maxima.names, margins)


def reweighted(y: jax.Array, margins: str, laws: GEV | None, mass: jax.Array) -> jax.Array:
    """y as it would be if row i had probability mass[i]: estimated margins move with the rows."""
    if laws is not None:
        return reweighted_gev(y, laws.shape.astype(y.dtype), mass)
    return reweighted_ranks(y, mass) if margins == "rank" else y


def rank(x: ArrayLike, *, incomplete: str = "drop") -> jax.Array:
    """y = -log(rank / (n + 1)), with average ranks for ties.

    Incomplete rows are dropped first, with a `DataNotice`, unless `incomplete="raise"`. The same
    goes for every function here. Ranks have zero gradient: to differentiate with respect to the
    data, use `gev` or known margins.

    >>> np.exp(-np.array(evc.margins.rank([[3.0, 10.0], [1.0, 30.0], [2.0, 20.0]]))).round(2)
    array([[0.75, 0.25],
           [0.25, 0.75],
           [0.5 , 0.5 ]]...)
    """
    return standardised(x, "rank", incomplete).y


def uniform(x: ArrayLike, *, incomplete: str = "drop") -> jax.Array:
    """y = -log x, for margins known to be uniform on (0, 1)."""
    return standardised(x, "uniform", incomplete).y


def frechet(x: ArrayLike, *, incomplete: str = "drop") -> jax.Array:
    """y = 1 / x, for margins known to be unit Frechet.

    >>> evc.margins.frechet([[1.0, 2.0], [4.0, 0.5]]).tolist()
    [[1.0, 0.5], [0.25, 2.0]]
    """
    return standardised(x, "frechet", incomplete).y


def gumbel(x: ArrayLike, *, incomplete: str = "drop") -> jax.Array:
    """y = exp(-x), for margins known to be standard Gumbel."""
    return standardised(x, "gumbel", incomplete).y


def from_cdfs(x: ArrayLike, cdfs: Sequence[Any], *, incomplete: str = "drop") -> jax.Array:
    """y = -log F_j(x), given one CDF or frozen SciPy distribution per column.

    A CDF written in JAX is differentiable, in x and in whatever it closes over.

    >>> from scipy.stats import gumbel_r
    >>> y = evc.margins.from_cdfs(maxima, [gumbel_r()] * 3)
    >>> bool(jnp.allclose(y, evc.margins.gumbel(maxima)))
    True
    """
    return standardised(x, cdfs, incomplete).y


def gev(x: ArrayLike, parameters: GEV | None = None, *, incomplete: str = "drop") -> jax.Array:
    """y = (1 + shape (x - loc) / scale)^(-1 / shape), fitted unless `parameters` are given.

    Differentiable in x, through the fit, and in the parameters.

    >>> y = evc.margins.gev(maxima, evc.margins.GEV(loc=0.0, scale=1.0, shape=0.0))
    >>> bool(jnp.allclose(y, evc.margins.gumbel(maxima)))
    True
    """
    if parameters is None:
        return standardised(x, "gev", incomplete).y
    maxima = as_maxima(x, incomplete)
    loc, scale, shape = map(to_device, parameters)
    if any(value.shape not in ((), (len(maxima.names),)) for value in (loc, scale, shape)):
        raise ValueError("Each GEV parameter must be a scalar or have one value per column.")
    scale = guard(scale, scale > 0, "The GEV scale must be positive.")
    y = jnp.exp(gev_log_y((to_device(maxima.values) - loc) / scale, shape))
    return inside_support(maxima, y, "its GEV margin (1 + shape (x - loc) / scale > 0)")


def fit_gev(x: ArrayLike, *, incomplete: str = "drop") -> GEV:
    """The maximum-likelihood GEV law of each column.

    >>> evc.margins.fit_gev(maxima).shape.shape
    (3,)
    """
    return fitted_gev(as_maxima(x, incomplete))[1]
