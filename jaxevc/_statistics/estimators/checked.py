"""The estimators as users call them: inputs checked, compiled, never clipped."""

import functools
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import (
    AnyArray,
    ArrayLike,
    cast_floats,
    common_dtype,
    in_working_precision,
    namespace,
)
from ..._base.checks import as_points, as_standardised, check_choice, guard, rounding_tolerance
from ..._base.compilation import compiled_like, quickly, standard_promotion
from ..._base.padding import can_pad, on_padded_points, padded_points
from ..._kernels import Grid
from ..sample import Sample
from . import formulas, regression
from .formulas import OLSRegression
from .methods import METHODS, method_names
from .zwp import zwp as through_z

Weights = ArrayLike | Callable[[jax.Array], ArrayLike] | None


class Estimator(Protocol):
    def __call__(self, y: ArrayLike, w: ArrayLike) -> jax.Array: ...


def estimator(method: str) -> Estimator:
    """The public function of a registered formula."""

    def function(y: ArrayLike, w: ArrayLike) -> jax.Array:
        return _run(functools.partial(estimate, method=method), *_checked(method, y, w))

    function.__name__ = function.__qualname__ = method
    function.__doc__, function.__module__ = METHODS[method].formula.__doc__, "jaxevc.estimators"
    return function


def cfg(y: ArrayLike, w: ArrayLike, weights: Weights = None) -> jax.Array:
    """log A(w) = log naive(w) - sum_j weights_j(w) log naive(e_j).

    `weights` is an array that broadcasts to the shape of `w`, or a function that takes all of
    `w` and returns one. The default is w itself. Estimated weights give the adaptive CFG.

    >>> y, w = evc.margins.rank(maxima), [0.2, 0.3, 0.5]
    >>> adaptive = evc.estimators.cfg(y, w, lambda w: evc.estimators.ols_regression(y, w).weights)
    >>> bool(jnp.isclose(adaptive, evc.estimators.ols(y, w)))
    True
    """
    y, w = _checked("cfg", y, w)
    return _run(functools.partial(_weighted, method="cfg"), y, w, as_weights(weights, w))


def zwp(y: ArrayLike, w: ArrayLike, weights: Weights = None) -> jax.Array:
    """log A(w) = sum_j weights_j(w) int_0^{1 - w_j} (mean_i 1[Z_ij(w) <= z] - z) / (z (1 - z)) dz.

    Zhang, Wells and Peng's form, computed through Z_ij. The weights are given as for `cfg` and
    must sum to 1. The result then equals `cfg`, which is far quicker.

    >>> y, w = evc.margins.rank(maxima), [0.2, 0.3, 0.5]
    >>> bool(jnp.isclose(evc.estimators.zwp(y, w), evc.estimators.cfg(y, w)))
    True
    """
    y, w = _checked("zwp", y, w)
    weights = as_weights(weights, w)
    weights = guard(
        weights,
        abs(weights.sum(-1, keepdims=True) - 1) <= rounding_tolerance(weights.dtype),
        "ZWP's weights must sum to 1 at every point; cfg takes any weights.",
    )
    return _run(functools.partial(_weighted, method="zwp"), y, w, weights)


def ols_regression(y: ArrayLike, w: ArrayLike) -> OLSRegression:
    """The whole regression behind `ols`: `.log_A`, the slopes `.weights`, and `.sigma2`.

    sigma2 = sum_i residual_i^2 / (n - p - 1) is the paper's variance of sqrt(n) log A. It holds
    for known margins only, and not next to a vertex: use `Fit.interval` for intervals. Collinear
    columns share their slope equally and count once in p.

    >>> y, w = evc.margins.rank(maxima), evc.simplex_grid(3, 10)
    >>> evc.estimators.ols_regression(y, w).weights.shape
    (66, 3)
    """
    return _run(_regression, *_checked("ols", y, w))


def check_method(method: str, n: int, dim: int) -> None:
    check_choice("method", method, method_names(for_tails=False))
    if METHODS[method].regresses and n < METHODS[method].fewest_rows(dim):
        raise ValueError(
            f"OLS needs more than p + 1 = {dim + 1} rows for {dim} columns, and there are {n}. "
            "Use the CFG estimator (method 'cfg'), or fewer columns."
        )


def _checked(method: str, y: ArrayLike, w: ArrayLike) -> tuple[AnyArray, AnyArray]:
    y = as_standardised(y)
    check_method(method, *y.shape)
    return y, as_points(w, y.shape[1])


def _run(function: Callable[..., Any], y: AnyArray, *per_point: AnyArray) -> Any:
    w = per_point[0]
    if not w.size or not can_pad(
        (y, per_point), len(y), padded_points(w[..., 0].size) * y.shape[1]
    ):
        return function(Sample(y), *per_point)
    return on_padded_points(functools.partial(quickly(function), Sample(y).padded()), *per_point)


@standard_promotion()
def as_weights(weights: Weights, w: AnyArray) -> AnyArray:
    if weights is None:
        return w
    values = in_working_precision(weights(jnp.asarray(w)) if callable(weights) else weights)
    if values.shape[-1:] != w.shape[-1:] or not _broadcasts(values.shape, w.shape):
        raise ValueError(
            f"weights must have one value per coordinate and broadcast to the shape of w, "
            f"{w.shape}; got shape {values.shape}."
        )
    values = guard(values, namespace(values).isfinite(values), "weights must be finite.")
    return namespace(values).broadcast_to(values, w.shape)


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    try:
        return np.broadcast_shapes(shape, target) == target
    except ValueError:
        return False


def promoted(*trees: Any) -> Any:
    return cast_floats(trees, common_dtype(trees))


@compiled_like("w")
def estimate(sample: Sample, w: jax.Array, *, method: str) -> jax.Array:
    sample, w = promoted(sample, w)
    return METHODS[method].formula(sample.rows)(Grid(w))


@compiled_like("w")
def _weighted(sample: Sample, w: jax.Array, weights: jax.Array, *, method: str) -> jax.Array:
    sample, w, weights = promoted(sample, w, weights)
    if method == "zwp":
        return through_z(sample.rows, w, weights)
    return formulas.cfg(sample.rows, weights)(Grid(w))


@compiled_like("w")
def _regression(sample: Sample, w: jax.Array) -> OLSRegression:
    sample, w = promoted(sample, w)
    return regression.ols_regression(sample.rows, w)
