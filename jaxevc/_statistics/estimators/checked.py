"""The estimators as users call them: inputs checked, compiled, never clipped."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import ArrayLike, to_device
from ..._base.checks import as_points, as_standardised, guard, rounding_tolerance
from ..._base.compilation import compiled
from . import formulas
from .formulas import OLSRegression

Weights = ArrayLike | Callable[[jax.Array], ArrayLike] | None


def naive(y: ArrayLike, w: ArrayLike) -> jax.Array:
    """log A(w) = -mean_i log xi_i(w) - gamma, where xi_i(w) = min_j y_ij / w_j.

    It is not 1 at the vertices. Here and in every estimator, `y` is the standardised sample
    (n, p), `w` holds points (..., p), and the result has shape (...).

    >>> print(f"{evc.estimators.naive([[1.0, 2.0], [0.5, 0.25]], [0.5, 0.5]):.4f}")
    0.5615
    """
    return estimate(*_checked("naive", y, w), method="naive")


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
    return estimate(y, w, as_weights(weights, w), method="cfg")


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
        jnp.abs(weights.sum(-1, keepdims=True) - 1) <= rounding_tolerance(weights.dtype),
        "ZWP's weights must sum to 1 at every point; cfg takes any weights.",
    )
    return estimate(y, w, weights, method="zwp")


def ols(y: ArrayLike, w: ArrayLike) -> jax.Array:
    """log A(w) = the intercept of -log xi_i(w) - gamma regressed on the -log y_ij - gamma.

    This is CFG with estimated optimal weights. It needs n > p + 1.

    >>> print(f"{evc.estimators.ols(evc.margins.rank(maxima), [0.0, 1.0, 0.0]):.4f}")
    1.0000
    """
    return estimate(*_checked("ols", y, w), method="ols")


def ols_regression(y: ArrayLike, w: ArrayLike) -> OLSRegression:
    """The whole regression behind `ols`: `.log_A`, the slopes `.weights`, and `.sigma2`.

    sigma2 = sum_i residual_i^2 / (n - p - 1) is the paper's variance of sqrt(n) log A. It holds
    for known margins only, and not next to a vertex: use `Fit.interval` for intervals. Collinear
    columns share their slope equally and count once in p.

    >>> y, w = evc.margins.rank(maxima), evc.simplex_grid(3, 10)
    >>> evc.estimators.ols_regression(y, w).weights.shape
    (66, 3)
    """
    return _regression(*_checked("ols", y, w))


def pickands(y: ArrayLike, w: ArrayLike) -> jax.Array:
    """1 / A(w) = mean_i xi_i(w). It is not 1 at the vertices.

    >>> print(f"{evc.estimators.pickands([[1.0, 2.0], [0.5, 0.25]], [0.5, 0.5]):.4f}")
    0.8000
    """
    return estimate(*_checked("pickands", y, w), method="pickands")


def deheuvels(y: ArrayLike, w: ArrayLike) -> jax.Array:
    """1 / A(w) = mean_i xi_i(w) - sum_j w_j (mean_i y_ij - 1).

    >>> print(f"{evc.estimators.deheuvels([[1.0, 2.0], [0.5, 0.25]], [0.5, 0.5]):.4f}")
    0.7619
    """
    return estimate(*_checked("deheuvels", y, w), method="deheuvels")


def hall_tajvidi(y: ArrayLike, w: ArrayLike) -> jax.Array:
    """Pickands' estimator on y_ij / mean_i y_ij.

    >>> print(f"{evc.estimators.hall_tajvidi([[1.0, 2.0], [0.5, 0.25]], [0.5, 0.5]):.4f}")
    0.6429
    """
    return estimate(*_checked("hall_tajvidi", y, w), method="hall_tajvidi")


def madogram(y: ArrayLike, w: ArrayLike) -> jax.Array:
    """A(w) = s / (1 - s), with u = exp(-y) and

    s = mean_i [max_j u_ij^(1 / w_j) - mean_j u_ij^(1 / w_j)] + mean_j w_j / (1 + w_j).

    >>> print(f"{evc.estimators.madogram([[1.0, 1.0], [0.5, 0.5]], [0.5, 0.5]):.4f}")
    0.5000
    """
    return estimate(*_checked("madogram", y, w), method="madogram")


def _checked(method: str, y: ArrayLike, w: ArrayLike) -> tuple[jax.Array, jax.Array]:
    y = as_standardised(y)
    formulas.check_method(method, *y.shape)
    return y, as_points(w, y.shape[1])


def as_weights(weights: Weights, w: jax.Array) -> jax.Array:
    if weights is None:
        return w
    values = to_device(weights(w) if callable(weights) else weights)
    if values.shape[-1:] != w.shape[-1:] or not _broadcasts(values.shape, w.shape):
        raise ValueError(
            f"weights must have one value per coordinate and broadcast to the shape of w, "
            f"{w.shape}; got shape {values.shape}."
        )
    values = guard(values, jnp.isfinite(values), "weights must be finite.")
    return jnp.broadcast_to(values, w.shape)


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    try:
        return np.broadcast_shapes(shape, target) == target
    except ValueError:
        return False


def promoted(y: jax.Array, w: jax.Array) -> tuple[jax.Array, jax.Array]:
    dtype = jnp.result_type(y, w)
    return y.astype(dtype), w.astype(dtype)


@compiled
def estimate(y: jax.Array, w: jax.Array, *weights: jax.Array, method: str) -> jax.Array:
    y, w = promoted(y, w)
    return formulas.METHODS[method](y, w, formulas.equal_mass(y), *weights)


@compiled
def _regression(y: jax.Array, w: jax.Array) -> OLSRegression:
    return formulas.ols_regression(*promoted(y, w))
