"""The estimators as users call them: inputs checked, compiled, never clipped."""

import math
from typing import Protocol, cast

import jax

from .._base.arrays import AnyArray, ArrayLike, PerPoint, promoted, standard_promotion
from .._base.jit import compiled
from .._base.validation import (
    Weights,
    as_points,
    as_standardised,
    as_weights,
    guard,
    rounding_tolerance,
)
from .._kernels import Grid
from .._statistics.estimators import formulas
from .._statistics.estimators.formulas import OLSRegression
from .._statistics.estimators.methods import METHODS, check_method
from .._statistics.sample import Sample


class Estimator(Protocol):
    def __call__(self, y: ArrayLike, w: ArrayLike) -> PerPoint: ...


def estimator(method: str) -> Estimator:
    """The public function of a registered formula."""

    def function(y: ArrayLike, w: ArrayLike) -> PerPoint:
        return estimate(*_checked(method, y, w), method=method)

    function.__name__ = function.__qualname__ = method
    function.__doc__, function.__module__ = METHODS[method].formula.__doc__, "jaxevc.estimators"
    return function


def cfg(y: ArrayLike, w: ArrayLike, weights: Weights = None) -> PerPoint:
    """The estimator of Caperaa, Fougeres and Genest (CFG), corrected at the vertices.

    log A(w) = log naive(w) - sum_j weights_j(w) log naive(e_j).

    `weights` is an array that broadcasts to the shape of `w`, or a function that takes all of
    `w` and returns one. The default is w itself. Estimated weights give the adaptive CFG.

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.
        weights: (..., p), or a function that takes all of `w` and returns that. By default, `w`.

    >>> y, w = evc.margins.rank(maxima), [0.2, 0.3, 0.5]
    >>> adaptive = evc.estimators.cfg(y, w, lambda w: evc.estimators.ols_regression(y, w).weights)
    >>> bool(jnp.isclose(adaptive, evc.estimators.ols(y, w)))
    True
    """
    sample, points = _checked("cfg", y, w)
    return _weighted(sample, points, as_weights(weights, points))


def zwp(y: ArrayLike, w: ArrayLike, weights: Weights = None) -> PerPoint:
    """CFG, in its form as an integral.

    log A(w) = sum_j weights_j(w) int_0^{1 - w_j} (mean_i 1[Z_ij(w) <= z] - z) / (z (1 - z)) dz.

    This is Zhang, Wells and Peng's form. The weights are given as for `cfg` and must sum to 1.
    The integral then equals `cfg`, as Gudendorf and Segers show, and is computed that way.

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.
        weights: (..., p), or a function that takes all of `w` and returns that. By default, `w`.

    >>> y, w = evc.margins.rank(maxima), [0.2, 0.3, 0.5]
    >>> bool(jnp.isclose(evc.estimators.zwp(y, w), evc.estimators.cfg(y, w)))
    True
    """
    sample, points = _checked("zwp", y, w)
    shares = as_weights(weights, points)
    sums_to_one = abs(shares.sum(-1, keepdims=True) - 1) <= rounding_tolerance(shares.dtype)
    message = "ZWP's weights must sum to 1 at every point; cfg takes any weights."
    return _weighted(sample, points, guard(shares, sums_to_one, message))


def ols_regression(y: ArrayLike, w: ArrayLike) -> OLSRegression:
    """The whole regression behind `ols`: `.log_A`, the slopes `.weights`, and `.sigma2`.

    sigma2 = sum_i residual_i^2 / (n - p - 1) is the paper's variance of sqrt(n) log A. It holds
    for known margins only, and not next to a vertex: use `Fit.interval` for intervals. Collinear
    columns share their slope equally and count once in p.

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.

    >>> y, w = evc.margins.rank(maxima), evc.simplex_grid(3, 10)
    >>> evc.estimators.ols_regression(y, w).weights.shape
    (66, 3)
    """
    return _regression(*_checked("ols", y, w))


@standard_promotion()
def _as_ranks(method: str, y: AnyArray) -> AnyArray:
    slack = 1 + 1e-3  # for an inexact logarithm
    lowest, highest = math.log1p(1 / len(y)) / slack, math.log1p(len(y)) * slack
    return guard(
        y,
        ((y >= lowest) & (y <= highest)).all(),
        f"{method} takes y = -log(rank / (n + 1)), as margins.rank gives it, and this y is outside "
        "that range. With any other margins, use hall_tajvidi.",
    )


def _checked(method: str, y: ArrayLike, w: ArrayLike) -> tuple[Sample, AnyArray]:
    y = as_standardised(y)
    check_method(method, *y.shape)
    y = _as_ranks(method, y) if METHODS[method].needs_ranks else y
    return Sample(cast(jax.Array, y)), as_points(w, y.shape[1])


@compiled(rows="sample", points="w")
def estimate(sample: Sample, w: jax.Array, *, method: str) -> jax.Array:
    sample, w = promoted(sample, w)
    return METHODS[method].formula(sample.rows)(Grid(w))


@compiled(rows="sample", points="w weights")
def _weighted(sample: Sample, w: jax.Array, weights: jax.Array) -> jax.Array:
    sample, w, weights = promoted(sample, w, weights)
    return formulas.cfg(sample.rows, weights)(Grid(w))


@compiled(rows="sample", points="w")
def _regression(sample: Sample, w: jax.Array) -> OLSRegression:
    sample, w = promoted(sample, w)
    return formulas.ols_regression(sample.rows, w)
