"""The OLS design matrix, factored once: it does not depend on w."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import matmul


class Design(NamedTuple):
    """Rows of the pseudo-inverse, for regressing anything on an intercept and -log y - gamma."""

    intercept: jax.Array  # (n,)
    slopes: jax.Array  # (n, p)
    leverage: jax.Array  # (n,)
    rank: jax.Array  # of the p regressors


def factor_design(y: jax.Array, mass: jax.Array) -> Design:
    """Weighted least squares with row weights `mass`, which sum to 1.

    Only p x p products of columns are formed, so rows sharded over devices are never gathered.
    """

    def mean(x: jax.Array) -> jax.Array:
        return (x * mass).sum(1, keepdims=True)

    # One regressor to a row, so that the long axis is the vectorised one.
    regressors = -jnp.log(y.T) - np.euler_gamma
    centred = regressors - mean(regressors)
    # The fit is the same in any basis, so this one needs no derivative.
    basis, is_kept = _whitening_basis(jax.lax.stop_gradient(centred * jnp.sqrt(mass)).T)
    white = matmul(basis.T, centred)
    white -= mean(white)
    weighted = white * mass
    to_slopes = jnp.linalg.solve(matmul(weighted, white.T) + jnp.diag(~is_kept), basis.T)
    return Design(
        intercept=mass - (matmul(to_slopes, mean(regressors)) * weighted).sum(0),
        slopes=matmul(weighted.T, to_slopes),
        leverage=mass * (1 + (white**2).sum(0)),
        rank=is_kept.sum(),
    )


def _whitening_basis(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A basis in which the columns of x are orthonormal, with zeros for collinear directions.

    One Gram matrix resolves singular values only down to sqrt(eps). A second, formed after
    whitening by the first, resolves them to eps.
    """
    eps = float(jnp.finfo(x.dtype).eps)
    values, vectors = jnp.linalg.eigh(matmul(x.T, x))
    scales = jnp.sqrt(jnp.maximum(values, eps * jnp.maximum(values[-1], eps)))
    rough = matmul(x, vectors / scales)
    refined_values, refined_vectors = jnp.linalg.eigh(matmul(rough.T, rough))
    refined_root = refined_vectors * jnp.sqrt(jnp.maximum(refined_values, 0))
    directions, singular, _ = jnp.linalg.svd(matmul(vectors * scales, refined_root))
    is_kept = singular > max(1e-7, 200 * eps) * jnp.maximum(singular[0], 1)
    return directions * jnp.where(is_kept, 1 / singular, 0), is_kept
