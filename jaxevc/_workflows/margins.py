"""The margins as users call them. Each takes raw maxima x (n, p), where large is extreme."""

from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp

from .._base.arrays import ArrayLike, PerCell, as_floats, standard_promotion
from .._base.placement import as_array, on_host_if_small
from .._base.validation import check_choice, guard
from .._data.labels import by_column
from .._preprocessing.known_margins import CDF, inside_support
from .._preprocessing.observations import Observations, as_observations
from .._preprocessing.standardise import Margins, standardised
from .._statistics.margins.gev import GEV, gev_log_y
from .._statistics.sample import Sample

DropOrRaise = Literal["drop", "raise"]


def _complete(x: ArrayLike, incomplete: DropOrRaise) -> Observations:
    check_choice("incomplete", incomplete, ("drop", "raise"))
    return as_observations(x, incomplete)


@standard_promotion()
def _sample(x: ArrayLike, margins: Margins, incomplete: DropOrRaise) -> Sample:
    return standardised(_complete(x, incomplete), margins)


def rank(x: ArrayLike, *, incomplete: DropOrRaise = "drop") -> PerCell:
    """Rank margins, which assume nothing about the distributions of the columns.

    y = -log(rank / (n + 1)), with average ranks for ties.

    Incomplete rows are dropped first, with a `DataNotice`, unless `incomplete="raise"`. The same
    goes for every function here. Ranks have zero gradient: to differentiate with respect to the
    data, use `soft_rank`.

    Args:
        x: (n, p) maxima, in any form that `fit` takes.
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise" an error.

    >>> np.exp(-np.array(evc.margins.rank([[3.0, 10.0], [1.0, 30.0], [2.0, 20.0]]))).round(2)
    array([[0.75, 0.25],
           [0.25, 0.75],
           [0.5 , 0.5 ]]...)
    """
    return _sample(x, "rank", incomplete).y


def soft_rank(x: ArrayLike, *, incomplete: DropOrRaise = "drop") -> PerCell:
    """Exactly the values of `rank`, with a gradient that estimates the true one.

    For its derivative, each -log y is interpolated linearly in x between the rows about sqrt(n)
    ranks below and above. A change of margin alone then has almost no effect, as it should.

    Args:
        x: (n, p) maxima, in any form that `fit` takes.
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise" an error.

    >>> gradient = jax.grad(lambda x: evc.margins.soft_rank(x)[0, 0])(maxima)
    >>> int((gradient != 0).sum())
    3
    """
    return _sample(x, "soft_rank", incomplete).y


def uniform(x: ArrayLike, *, incomplete: DropOrRaise = "drop") -> PerCell:
    """y = -log x, for margins known to be uniform on (0, 1).

    Args:
        x: (n, p) maxima, in any form that `fit` takes.
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise" an error.

    >>> print(f"{evc.margins.uniform([[0.5, 0.2], [0.1, 0.9]])[0, 0]:.4f}")
    0.6931
    """
    return _sample(x, "uniform", incomplete).y


def frechet(x: ArrayLike, *, incomplete: DropOrRaise = "drop") -> PerCell:
    """y = 1 / x, for margins known to be unit Frechet.

    Args:
        x: (n, p) maxima, in any form that `fit` takes.
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise" an error.

    >>> evc.margins.frechet([[1.0, 2.0], [4.0, 0.5]]).tolist()
    [[1.0, 0.5], [0.25, 2.0]]
    """
    return _sample(x, "frechet", incomplete).y


def gumbel(x: ArrayLike, *, incomplete: DropOrRaise = "drop") -> PerCell:
    """y = exp(-x), for margins known to be standard Gumbel.

    Args:
        x: (n, p) maxima, in any form that `fit` takes.
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise" an error.

    >>> evc.margins.gumbel([[0.0, 1.0], [1.0, 0.0]])[0, 0].item()
    1.0
    """
    return _sample(x, "gumbel", incomplete).y


def from_cdfs(x: ArrayLike, cdfs: Sequence[CDF], *, incomplete: DropOrRaise = "drop") -> PerCell:
    """Margins of your own.

    y = -log F_j(x), given one CDF or frozen SciPy distribution per column.

    A CDF written in JAX is differentiable, in x and in whatever it closes over.

    Args:
        x: (n, p) maxima, in any form that `fit` takes.
        cdfs: one for each column.
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise" an error.

    >>> from scipy.stats import gumbel_r
    >>> y = evc.margins.from_cdfs(maxima, [gumbel_r()] * 3)
    >>> bool(jnp.allclose(y, evc.margins.gumbel(maxima)))
    True
    """
    return _sample(x, cdfs, incomplete).y


@standard_promotion()
def gev(
    x: ArrayLike, parameters: GEV | None = None, *, incomplete: DropOrRaise = "drop"
) -> PerCell:
    """Generalized extreme-value margins.

    y = (1 + shape (x - loc) / scale)^(-1 / shape), fitted unless `parameters` are given.

    Differentiable in x, through the fit, and in the parameters.

    Args:
        x: (n, p) maxima, in any form that `fit` takes.
        parameters: a `GEV` with one value, or one for each column.
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise" an error.

    >>> y = evc.margins.gev(maxima, evc.margins.GEV(loc=0.0, scale=1.0, shape=0.0))
    >>> bool(jnp.allclose(y, evc.margins.gumbel(maxima)))
    True
    """
    if parameters is None:
        return _sample(x, "gev", incomplete).y
    data = _complete(x, incomplete)
    loc, scale, shape = (
        on_host_if_small(as_floats(by_column(x, data.names, "parameters"))) for x in parameters
    )
    if any(value.shape not in ((), (len(data.names),)) for value in (loc, scale, shape)):
        raise ValueError("Each GEV parameter must be a scalar or have one value per column.")
    scale = guard(scale, scale > 0, "The GEV scale must be positive.")
    y = jnp.exp(gev_log_y(as_array(data.values - loc) / as_array(scale), as_array(shape)))
    return inside_support(data, y, "its GEV margin (1 + shape (x - loc) / scale > 0)")


def fit_gev(x: ArrayLike, *, incomplete: DropOrRaise = "drop") -> GEV:
    """The maximum-likelihood GEV distribution of each column.

    Args:
        x: (n, p) maxima, in any form that `fit` takes.
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise" an error.

    Returns:
        A `GEV`, whose fields have shape (p,).

    Raises:
        ValueError: if the likelihood has no maximum.

    >>> evc.margins.fit_gev(maxima).shape.shape
    (3,)
    """
    return _sample(x, "gev", incomplete).params
