"""Each estimator's formula, unchecked, with a probability `mass` on each row in place of 1 / n.

A formula does its work on the sample, and returns what remains to be done at the points: a grid,
pairs of columns or a few points. Differentiating in `mass` gives the influence values, so no
estimator needs a variance formula. The docstrings are those of the public functions.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import matmul, safe_log, safe_product, safe_reciprocal
from ..._base.minmax import amax, maximum, minimum
from ..._kernels import Points, fold, sum_neg_log_xi, sum_over_rows, vector_log1p
from ..sample import Rows
from .design import factor_design
from .methods import Estimate, method

GAMMA = np.euler_gamma


@method(regresses=True, is_exact_if_comonotone=True, is_logarithmic=True)
def ols(rows: Rows) -> Estimate:
    """The paper's estimator, by ordinary least squares.

    log A(w) = the intercept of -log xi_i(w) - gamma regressed on the -log y_ij - gamma.

    This is CFG with estimated optimal weights. It needs n > p + 1.

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.

    >>> print(f"{evc.estimators.ols(evc.margins.rank(maxima), [0.0, 1.0, 0.0]):.4f}")
    1.0000
    """
    return naive(rows._replace(mass=rows.mass * factor_design(rows).intercept_factor))


@method("zwp", is_exact_if_comonotone=True, is_logarithmic=True)
def cfg(rows: Rows, weights: jax.Array | None = None) -> Estimate:
    """log A(w) = log naive(w) - sum_j weights_j log naive(e_j), with w as the usual weights."""
    log_naive_at_vertices = rows.mean(rows.g) - GAMMA

    def estimate(at: Points) -> jax.Array:
        mix = at.mix if weights is None else Points(weights).mix
        return jnp.exp(_log_naive(rows, at) - mix(log_naive_at_vertices))

    return estimate


@method(is_logarithmic=True)
def naive(rows: Rows) -> Estimate:
    """The naive estimator, on which CFG and OLS build.

    log A(w) = -mean_i log xi_i(w) - gamma, where xi_i(w) = min_j y_ij / w_j.

    It is not 1 at the vertices.

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.

    >>> print(f"{evc.estimators.naive([[1.0, 2.0], [0.5, 0.25]], [0.5, 0.5]):.4f}")
    0.5615
    """
    return lambda at: jnp.exp(_log_naive(rows, at))


@method()
def pickands(rows: Rows) -> Estimate:
    """Pickands' estimator.

    1 / A(w) = mean_i xi_i(w). It is not 1 at the vertices.

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.

    >>> print(f"{evc.estimators.pickands([[1.0, 2.0], [0.5, 0.25]], [0.5, 0.5]):.4f}")
    0.8000
    """
    return lambda at: 1 / _mean_xi(rows, at)


@method()
def deheuvels(rows: Rows) -> Estimate:
    """Deheuvels' estimator, which corrects Pickands' at the vertices.

    1 / A(w) = mean_i xi_i(w) - sum_j w_j (mean_i y_ij - 1).

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.

    >>> print(f"{evc.estimators.deheuvels([[1.0, 2.0], [0.5, 0.25]], [0.5, 0.5]):.4f}")
    0.7619
    """
    errors = rows.mean(rows.y) - 1
    return lambda at: 1 / (_mean_xi(rows, at) - at.mix(errors))


@method(is_exact_if_comonotone=True)
def hall_tajvidi(rows: Rows) -> Estimate:
    """Hall and Tajvidi's estimator.

    Pickands' estimator on y_ij / mean_i y_ij.

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.

    >>> print(f"{evc.estimators.hall_tajvidi([[1.0, 2.0], [0.5, 0.25]], [0.5, 0.5]):.4f}")
    0.6429
    """
    return pickands(with_unit_means(rows))


def with_unit_means(rows: Rows) -> Rows:
    return rows.with_y(rows.y / rows.mean(rows.y))


@method(is_exact_if_comonotone=True, needs_ranks=True)
def hall_tajvidi_hazen(rows: Rows) -> Estimate:
    """Hall and Tajvidi's estimator at Hazen's plotting position, for many variables and few rows.

    `hall_tajvidi` on y = -log((rank - 1/2) / n), in place of -log(rank / (n + 1)).

    With the usual ranks, the least of many y is too large, and so A too low. This position removes
    that bias to first order.

    Args:
        y: rank margins (n, p), as `margins.rank` gives them.
        w: points (..., p) of the unit simplex.

    >>> y = evc.margins.rank([[1.0, 2.0], [2.0, 1.0], [3.0, 3.0]])
    >>> print(f"{evc.estimators.hall_tajvidi_hazen(y, [0.5, 0.5]):.4f}")
    0.8502
    """
    return hall_tajvidi(at_hazens_position(rows))


def at_hazens_position(rows: Rows) -> Rows:
    n = rows.size
    above = -(n + 1) * jnp.expm1(-rows.y) - 0.5  # n + 1/2 - rank
    least = jnp.finfo(rows.y.dtype).eps  # a row of almost no weight may round to the very end
    return rows.with_y(vector_log1p(maximum(above, least) / maximum(n - above, least * n)))


@method()
def madogram(rows: Rows) -> Estimate:
    """The madogram estimator.

    A(w) = s / (1 - s), with u = exp(-y) and

    s = mean_i [max_j u_ij^(1 / w_j) - mean_j u_ij^(1 / w_j)] + mean_j w_j / (1 + w_j).

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.

    >>> print(f"{evc.estimators.madogram([[1.0, 1.0], [0.5, 0.5]], [0.5, 0.5]):.4f}")
    0.5000
    """
    return lambda at: _madogram(rows, at, at.w)


@method()
def f_madogram(rows: Rows) -> Estimate:
    """The F-madogram, which for a pair is (1 + 2 v) / (1 - 2 v) with v = mean_i |u_i1 - u_i2| / 2.

    A(w) = max w * s / (1 - s), with the s of `madogram` at w / max w in place of w.

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        w: points (..., p) of the unit simplex.

    >>> y = -np.log([[0.25, 0.5], [0.5, 0.25], [0.75, 0.75]])
    >>> print(f"{2 * evc.estimators.f_madogram(y, [0.5, 0.5]):.4f}")
    1.4000
    """

    def estimate(at: Points) -> jax.Array:
        largest = amax(at.w, -1)
        return largest * _madogram(rows, at, at.w / largest[..., None])

    return estimate


def _madogram(rows: Rows, at: Points, x: jax.Array) -> jax.Array:
    """The stable tail dependence function at x, a multiple of the points."""
    share = jnp.ones_like(x[..., :1]) / rows.dim
    s = at.sum(_madogram_term, rows.mass, rows.y, safe_reciprocal(x), share)
    s += (share * x / (1 + x)).sum(-1)
    return s / (1 - s)


def _log_naive(rows: Rows, at: Points) -> jax.Array:
    return at.sum_max_plus(rows.mass, rows.g, safe_log(at.w)) - GAMMA


def _mean_xi(rows: Rows, at: Points) -> jax.Array:
    return at.sum_min_times(rows.mass, rows.y, safe_reciprocal(at.w))


def _madogram_term(y: jax.Array, exponents: jax.Array, share: jax.Array) -> jax.Array:
    largest = jnp.exp(-fold(minimum, safe_product, y, exponents))
    total = fold(jnp.add, lambda y, e: jnp.exp(-safe_product(y, e)), y, exponents)
    return largest - share[0] * total


class OLSRegression(NamedTuple):
    """The regression behind the OLS estimator, at each point."""

    log_A: jax.Array  # (...): the intercept
    weights: jax.Array  # (..., p): the slopes, which estimate the optimal CFG weights
    sigma2: jax.Array  # (...): the residual variance


def ols_regression(rows: Rows, w: jax.Array) -> OLSRegression:
    design = factor_design(rows, least_norm=True)
    pseudo_inverse = matmul((design.orthonormal * rows.mass).T, design.basis)
    log_a = sum_neg_log_xi(pseudo_inverse[:, 0], rows.y, w) - GAMMA
    slopes = sum_neg_log_xi(pseudo_inverse[:, 1:], rows.y, w)
    offset = log_a[..., None] + GAMMA * (1 - slopes.sum(-1, keepdims=True))
    # Squared directly: expanding the square cancels badly next to a vertex.
    mean_square = sum_over_rows(
        _squared_residual, rows.mass, (rows.g,), (safe_log(w), slopes, offset)
    )
    rank = design.basis.any(1).sum()
    return OLSRegression(log_a, slopes, mean_square * rows.size / (rows.size - rank))


def _squared_residual(
    g: jax.Array, log_w: jax.Array, slopes: jax.Array, offset: jax.Array
) -> jax.Array:
    fitted = offset[0] + fold(jnp.add, jnp.multiply, g, slopes)
    return (fold(maximum, jnp.add, g, log_w) - fitted) ** 2
