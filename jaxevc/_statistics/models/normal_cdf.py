"""The multivariate normal and t distribution functions, by Genz's separation of variables.

With the Cholesky factor, P(X <= b) is the mean over a unit cube of a product of univariate normal
probabilities, each given the draws before it. A t probability also averages over a chi-square
scale.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from ..._base import loops
from ..._base.minmax import clip, maximum

_SCALES = 128
_SCALE_TABLE = 2048


def normal_cdf(upper: jax.Array, covariance: jax.Array) -> jax.Array:
    """P(X <= upper) for centred normal X. An infinite limit costs no accuracy."""
    is_free = jnp.isposinf(upper)
    rule = integration_rule(len(upper) - 1)
    return _integrate(jnp.where(is_free, 0, upper), is_free, covariance, rule, 1)


def scale_mixture_cdf(
    upper: jax.Array, is_free: jax.Array, covariance: jax.Array, dof: jax.Array
) -> jax.Array:
    """P(X <= upper * S), where S^2 is chi-square: a t probability. Free limits are infinite."""
    is_exact = len(upper) <= 2
    offsets, shares = gamma_rule(dof / 2, _SCALES if is_exact else _SCALE_TABLE, upper.dtype)

    def integral(rule: tuple[np.ndarray, np.ndarray], offsets: jax.Array) -> jax.Array:
        return _integrate(upper, is_free, covariance, rule, jnp.sqrt(dof * jnp.exp(offsets)))

    if is_exact:
        return (shares * jax.vmap(lambda x: integral(integration_rule(1), x))(offsets)).sum()
    # The scale is one more coordinate of the quasi-random points.
    nodes, weights = integration_rule(max(len(upper) - 1, 3))
    levels = ((np.arange(len(weights)) + 0.5) / len(weights)).astype(upper.dtype)
    quantiles = jnp.interp(levels, jnp.cumsum(shares) - shares / 2, offsets)
    return integral((nodes[-len(upper) :], weights), quantiles)


def gamma_rule(shape: jax.Array, count: int, dtype: np.dtype) -> tuple[jax.Array, jax.Array]:
    """Nodes log(T / shape), and weights, for T ~ Gamma(shape): the trapezoid rule, centred on the
    mode of log T and scaled by its spread. The density at its ends is below rounding."""
    offsets = jnp.linspace(-38, 10, count, dtype=dtype) / jnp.sqrt(shape)
    return offsets, jax.nn.softmax(shape * (offsets - jnp.expm1(offsets)))


def semidefinite_cholesky(covariance: jax.Array) -> jax.Array:
    """The lower factor, also where the matrix is singular, or by rounding a little indefinite.

    Each row keeps its variance, however much larger the others are.
    """
    place = jnp.arange(len(covariance))
    least = 10 * jnp.finfo(covariance.dtype).eps * jnp.diag(covariance)

    def eliminate(rest: jax.Array, i: jax.Array) -> tuple[jax.Array, jax.Array]:
        roots = jnp.sqrt(maximum(jnp.diag(rest), least))
        column = jnp.where((place > i) & (rest[i, i] > least[i]), rest[i] / roots[i], 0)
        column = jnp.where(abs(column) > roots, jnp.sign(column) * roots, column)
        return rest - column[:, None] * column, jnp.where(place == i, roots, column)

    return loops.scan(eliminate, covariance, place)[1].T


def scale_mixture_cost(size: int) -> int:
    return _SCALES * integration_rule(1)[0].size if size <= 2 else size * 2**13


def _integrate(
    upper: jax.Array,
    is_free: jax.Array,
    covariance: jax.Array,
    rule: tuple[np.ndarray, np.ndarray],
    scales: jax.Array | float,
) -> jax.Array:
    size, limits = len(upper), jnp.finfo(upper.dtype)
    if size == 1:
        return jnp.where(is_free[0], 1, ndtr(upper[0] * scales / jnp.sqrt(covariance[0, 0])))
    # The tightest limits go first, where the rule is most accurate.
    tightness = jnp.where(is_free, jnp.inf, upper / jnp.sqrt(jnp.diag(covariance)))
    order = jnp.argsort(jax.lax.stop_gradient(tightness))
    factor = semidefinite_cholesky(covariance[order][:, order])
    is_free, upper = is_free[order], upper[order]
    nodes, node_weights = (x.astype(upper.dtype) for x in rule)

    def condition(state: tuple, row: tuple) -> tuple[tuple, None]:
        (probability, means), (i, node) = state, row
        below = jnp.where(is_free[i], 1, ndtr((upper[i] * scales - means[i]) / factor[i, i]))
        draw = ndtri(clip(node * below, np.sqrt(limits.tiny), 1 - limits.eps))
        return (probability * below, means + factor[:, i, None] * draw), None

    state = jnp.asarray(node_weights), jnp.zeros(nodes.shape, upper.dtype)
    return loops.scan(condition, state, (jnp.arange(size), nodes))[0][0].sum()


@functools.cache
def integration_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (size + 1, count) in the unit cube, and weights. The last row is never used."""
    if size <= 2:
        # Tanh-sinh, which copes with the integrand's singular derivatives on the boundary.
        t = np.linspace(-3, 3, 161 if size == 1 else 61)
        stretched = np.pi / 2 * np.sinh(t)
        line, line_weights = (1 + np.tanh(stretched)) / 2, np.cosh(t) / np.cosh(stretched) ** 2
        index = np.indices((len(t),) * size).reshape(size, len(t) ** size)
        nodes, weights = line[index], line_weights[index].prod(0)
    else:
        from scipy.stats import qmc  # slow to import, and rarely needed

        nodes = qmc.Sobol(size, rng=0).random_base2(13).T
        weights = np.ones(nodes.shape[1])
    return np.vstack([nodes, np.full(len(weights), 0.5)]), weights / weights.sum()
