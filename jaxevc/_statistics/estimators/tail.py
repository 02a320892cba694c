"""Estimators that use only what lies above a threshold u. They take ranks."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.arrays import inner, safe_log, standard_promotion
from ..._base.minmax import amax, maximum
from ..._kernels import Points, largest_sum
from ..sample import Rows
from .methods import Estimate, method

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_LOGARITHMIC_FROM = 33  # beyond this, Ein(t) = log t + gamma to rounding


@method(is_for_tails=True, is_exact_if_comonotone=True, is_logarithmic=True)
def censored(rows: Rows) -> Estimate:
    """A(w) = max w * Ein^-1(S(w)) / Ein^-1(sum_j w_j S(e_j)), where

    S(w) = mean_i max(0, max_j log(-log(u) w_j / (y_ij max w))).
    """
    assert rows.neg_log_threshold is not None
    excess = rows.g + jnp.log(rows.neg_log_threshold)
    at_vertices = rows.mean(maximum(excess, 0))

    def estimate(at: Points) -> jax.Array:
        s = at.sum_excess(rows.mass, excess, relative_log(at.w))
        return amax(at.w, -1) * jnp.exp(_log_inverse_ein(s) - _log_inverse_ein(at.mix(at_vertices)))

    return estimate


@method(is_for_tails=True, counts=True)
def empirical(rows: Rows) -> Estimate:
    """A(w) = max w * #{i: some rank R_ij >= n + 1/2 - k w_j / max w} / k, with k = n (1 - u)."""
    heights, share = rank_heights(rows), rows.tail_share
    return lambda at: (
        amax(at.w, -1) * at.sum(_count, rows.mass, heights, relative_log(at.w)) / share
    )


def relative_log(w: jax.Array) -> jax.Array:
    return safe_log(w / amax(w, -1, keepdims=True))


def rank_heights(rows: Rows) -> jax.Array:
    """log(k / (n + 1/2 - R)), raised a little so that a rank right at the limit counts."""
    from_top = -(rows.size + 1) * jnp.expm1(-rows.y) - 0.5
    rounding = max(1e-9, 16 * float(jnp.finfo(rows.y.dtype).eps))
    return jnp.log(rows.size * rows.tail_share / maximum(from_top, rounding)) + rounding


def _count(heights: jax.Array, shifts: jax.Array) -> jax.Array:
    # The excess is exponential, so its derivative has the same mean as the step's.
    excess = maximum(largest_sum(heights, shifts), 0)
    return jnp.sign(excess) + (excess - jax.lax.stop_gradient(excess))


def _ein(log_t: jax.Array) -> jax.Array:
    """Ein(t) = int_0^t (1 - exp(-s)) / s ds."""
    nodes, weights = ((1 + _NODES) / 2).astype(log_t.dtype), _NODE_WEIGHTS.astype(log_t.dtype) / 2
    t = jnp.exp(log_t)
    integral = inner(-jnp.expm1(-t[..., None] * nodes), jnp.asarray(weights / nodes))
    return jnp.where(t > _LOGARITHMIC_FROM, log_t + np.euler_gamma, integral)


def _ein_slope(log_t: jax.Array) -> jax.Array:
    return -jnp.expm1(-jnp.exp(log_t))


@jax.custom_jvp
def _log_inverse_ein(s: jax.Array) -> jax.Array:
    # Ein is convex in log t and at least log(1 + t), so Newton's method descends from there.
    def step(log_t: jax.Array, _: None) -> tuple[jax.Array, None]:
        return log_t - (_ein(log_t) - s) / _ein_slope(log_t), None

    return loops.scan(step, s + jnp.log(-jnp.expm1(-s)), length=5)[0]


@_log_inverse_ein.defjvp
@standard_promotion()
def _log_inverse_ein_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    log_t = _log_inverse_ein(*primals)
    return log_t, tangents[0] / _ein_slope(log_t)
