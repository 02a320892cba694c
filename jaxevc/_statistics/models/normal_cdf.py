"""The multivariate normal distribution function, by Genz's separation of variables."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri


def normal_cdf(upper: jax.Array, covariance: jax.Array) -> jax.Array:
    """P(X <= upper) for centred normal X. An infinite limit costs no accuracy."""
    size, limits = len(upper), jnp.finfo(upper.dtype)
    # The tightest limits go first, where the rule is most accurate.
    order = jnp.argsort(jax.lax.stop_gradient(upper / jnp.sqrt(jnp.diag(covariance))))
    factor = jnp.linalg.cholesky(covariance[order][:, order])
    is_free = jnp.isposinf(upper[order])
    upper = jnp.where(is_free, 0, upper[order])
    nodes, node_weights = (x.astype(upper.dtype) for x in integration_rule(size - 1))

    def condition(state: tuple, row: tuple) -> tuple[tuple, None]:
        (probability, means), (i, node) = state, row
        below = jnp.where(is_free[i], 1, ndtr((upper[i] - means[i]) / factor[i, i]))
        draw = ndtri(jnp.clip(node * below, np.sqrt(limits.tiny), 1 - limits.eps))
        return (probability * below, means + factor[:, i, None] * draw), None

    state = jnp.asarray(node_weights), jnp.zeros(nodes.shape, upper.dtype)
    return jax.lax.scan(condition, state, (jnp.arange(size), nodes))[0][0].sum()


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
