"""Each estimator's formula, unchecked, with a probability `mass` on each row in place of 1 / n.

Differentiating in `mass` gives the influence values, so no estimator needs a variance formula.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import safe_log, safe_product, safe_reciprocal
from ..._base.checks import check_choice
from ..._kernels import fold, sum_neg_log_xi, sum_over_rows, sum_xi
from .design import factor_design

GAMMA = np.euler_gamma


def equal_mass(y: jax.Array) -> jax.Array:
    return jnp.full(len(y), 1 / len(y), y.dtype)


def _mean(x: jax.Array, mass: jax.Array) -> jax.Array:
    return (mass[:, None] * x).sum(0)


def naive(y: jax.Array, w: jax.Array, mass: jax.Array) -> jax.Array:
    return jnp.exp(sum_neg_log_xi(mass, y, w) - GAMMA)


def cfg(y: jax.Array, w: jax.Array, mass: jax.Array, weights: jax.Array | None = None) -> jax.Array:
    weights = w if weights is None else weights
    log_naive_at_vertices = _mean(-jnp.log(y), mass) - GAMMA
    return naive(y, w, mass) * jnp.exp(-(weights * log_naive_at_vertices).sum(-1))


def ols(y: jax.Array, w: jax.Array, mass: jax.Array) -> jax.Array:
    return naive(y, w, factor_design(y, mass).intercept)


def pickands(y: jax.Array, w: jax.Array, mass: jax.Array) -> jax.Array:
    return 1 / sum_xi(mass, y, w)


def deheuvels(y: jax.Array, w: jax.Array, mass: jax.Array) -> jax.Array:
    return 1 / (sum_xi(mass, y, w) - (w * (_mean(y, mass) - 1)).sum(-1))


def hall_tajvidi(y: jax.Array, w: jax.Array, mass: jax.Array) -> jax.Array:
    return pickands(y / _mean(y, mass), w, mass)


def madogram(y: jax.Array, w: jax.Array, mass: jax.Array) -> jax.Array:
    exponents = safe_reciprocal(w)
    s = sum_over_rows(_madogram_term, mass, (y,), (exponents,)) + (w / (1 + w)).mean(-1)
    return s / (1 - s)


def _madogram_term(y: jax.Array, exponents: jax.Array) -> jax.Array:
    largest = jnp.exp(-fold(jnp.minimum, safe_product, y, exponents))
    return largest - fold(jnp.add, lambda y, e: jnp.exp(-safe_product(y, e)), y, exponents) / len(y)


def zwp(y: jax.Array, w: jax.Array, mass: jax.Array, weights: jax.Array | None = None) -> jax.Array:
    weights = w if weights is None else weights
    return jnp.exp(sum_over_rows(_zwp_term, mass, (jnp.log(y),), (w, weights)))


def _zwp_term(log_y: jax.Array, w: jax.Array, weights: jax.Array) -> jax.Array:
    """sum_j weights_j * int_0^{1 - w_j} (1[Z_j <= z] - z) / (z (1 - z)) dz, for one row."""
    log_rest = safe_log(_of_the_others(jnp.sum, w, 0))  # log(1 - w_j), without cancellation
    is_vertex = jnp.isinf(log_rest)  # where the range of integration is empty
    log_rest = jnp.where(is_vertex, 0, log_rest)
    log_others = _of_the_others(jnp.min, log_y - safe_log(w), np.inf)
    logit_z = jnp.where(is_vertex, 0, log_others - (log_y - log_rest))
    logit_limit = log_rest - safe_log(w)
    logit_capped = jnp.where(is_vertex, 0, jnp.minimum(logit_z, logit_limit))
    return (weights * (log_rest - logit_capped)).sum(0)


def _of_the_others(reduce: Callable[..., jax.Array], x: jax.Array, neutral: float) -> jax.Array:
    """For each coordinate j, `reduce` over the coordinates k != j."""

    def without(j: jax.Array) -> jax.Array:
        is_own = (jnp.arange(len(x)) == j).reshape(-1, *[1] * (x.ndim - 1))
        return reduce(jnp.where(is_own, neutral, x), axis=0)

    return jax.lax.map(jax.checkpoint(without), jnp.arange(len(x)))


class OLSRegression(NamedTuple):
    """The regression behind the OLS estimator, at each point."""

    log_A: jax.Array  # (...): the intercept
    weights: jax.Array  # (..., p): the slopes, which estimate the optimal CFG weights
    sigma2: jax.Array  # (...): the residual variance


def ols_regression(y: jax.Array, w: jax.Array) -> OLSRegression:
    design = factor_design(y, equal_mass(y))
    log_a = sum_neg_log_xi(design.intercept, y, w) - GAMMA
    slopes = sum_neg_log_xi(design.slopes, y, w)
    offset = log_a[..., None] + GAMMA * (1 - slopes.sum(-1, keepdims=True))
    # Squared directly: expanding the square cancels badly next to a vertex.
    squares = sum_over_rows(
        _squared_residual, jnp.ones_like(y[:, 0]), (-jnp.log(y),), (safe_log(w), slopes, offset)
    )
    return OLSRegression(log_a, slopes, squares / (len(y) - design.rank - 1))


def _squared_residual(
    g: jax.Array, log_w: jax.Array, slopes: jax.Array, offset: jax.Array
) -> jax.Array:
    fitted = offset[0] + fold(jnp.add, jnp.multiply, g, slopes)
    return (fold(jnp.maximum, jnp.add, g, log_w) - fitted) ** 2


METHODS: dict[str, Callable[[jax.Array, jax.Array, jax.Array], jax.Array]] = {
    formula.__name__: formula  # type: ignore[misc]
    for formula in (ols, cfg, zwp, naive, pickands, deheuvels, hall_tajvidi, madogram)
}


def check_method(method: str, n: int, dim: int) -> None:
    check_choice("method", method, METHODS)
    if method == "ols" and n <= dim + 1:
        raise ValueError(
            f"OLS needs more than p + 1 = {dim + 1} rows for {dim} columns, and there are {n}. "
            "Use the CFG estimator (method 'cfg'), or fewer columns."
        )
