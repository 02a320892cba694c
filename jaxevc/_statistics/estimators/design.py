"""The OLS design matrix, factored once: it does not depend on w."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.arrays import matmul
from ..._base.minmax import maximum
from ..._kernels import over_columns
from ..sample import Rows

_MOST_ONE_BY_ONE = 12  # columns; up to here it compiles and runs sooner than the spectral way


class Design(NamedTuple):
    """The regression on an intercept and -log y - gamma, with row weights `mass`.

    Only products of columns are formed, so sharded rows are never gathered.
    """

    orthonormal: jax.Array  # (p + 1, n), with zeros for collinear directions
    basis: jax.Array  # (p + 1, p + 1): each of those in terms of the intercept and the regressors

    @property
    def intercept_factor(self) -> jax.Array:
        """(n,): the intercept is the mean of the response times this."""
        return over_columns(jnp.add, self.basis[:, :1] * self.orthonormal)


def factor_design(rows: Rows, least_norm: bool = False) -> Design:
    """With `least_norm`, collinear columns share their slope. The intercept is the same."""
    # One regressor to a row, so that the long axis is the vectorised one.
    regressors = rows.g.T - np.euler_gamma
    is_few = len(regressors) <= _MOST_ONE_BY_ONE and not least_norm
    return (_gram_schmidt if is_few else _spectral)(regressors, rows.mass)


def _collinear_below(dtype: np.dtype) -> float:
    return max(1e-7, 200 * float(jnp.finfo(dtype).eps))


def _gram_schmidt(regressors: jax.Array, mass: jax.Array) -> Design:
    def orthonormalised(
        done: list[Design], vector: jax.Array, terms: jax.Array, passes: int = 2
    ) -> Design:
        """Against each of `done`, which hold one vector or several."""
        for _ in range(passes):  # once is not enough when columns are nearly collinear
            for vectors, basis in done:
                overlap = (vectors * (mass * vector)).sum(1, keepdims=True)
                vector -= over_columns(jnp.add, overlap * vectors)
                terms -= over_columns(jnp.add, overlap * basis)
        square = (mass * vector**2).sum()
        is_collinear = square <= _collinear_below(mass.dtype) ** 2
        scale = jnp.where(is_collinear, 0, jax.lax.rsqrt(jnp.where(is_collinear, 1, square)))
        return Design(scale * vector[None], scale * terms[None])

    units = jnp.eye(len(regressors) + 1, dtype=mass.dtype)
    constant = jax.lax.rsqrt(mass.sum())
    done = [Design(constant * jnp.ones_like(regressors[:1]), constant * units[:1])]
    if len(regressors) == 2:  # unrolled, for the pairs
        for column in zip(regressors, units[1:], strict=True):
            done.append(orthonormalised(done, *column, passes=len(done)))
        return Design(*map(jnp.vstack, zip(*done, strict=True)))

    def add(done: Design, column: tuple[jax.Array, jax.Array]) -> tuple[Design, None]:
        new = orthonormalised([done], *column)
        return Design(
            *(old + column[1][:, None] * x for old, x in zip(done, new, strict=True))
        ), None

    return loops.scan(add, Design(*(units[:, :1] * x for x in done[0])), (regressors, units[1:]))[0]


def _spectral(regressors: jax.Array, mass: jax.Array) -> Design:
    constant = jax.lax.rsqrt(mass.sum())

    def mean(x: jax.Array) -> jax.Array:
        return (x * mass).sum(1, keepdims=True) * constant**2

    centred = regressors - mean(regressors)
    # The fit is the same in any basis, so this one needs no derivative.
    basis, is_kept = _whitening_basis(jax.lax.stop_gradient(centred * jnp.sqrt(mass)).T)
    white = matmul(basis.T, centred)
    white -= mean(white)
    root = jnp.linalg.cholesky(matmul(white * mass, white.T) + jnp.diag(~is_kept))
    polish = jax.lax.linalg.triangular_solve(
        root, jnp.eye(len(root), dtype=root.dtype), left_side=True, lower=True
    )
    slopes = matmul(polish, basis.T)
    terms = jnp.hstack([-matmul(slopes, mean(regressors)), slopes])
    return Design(
        jnp.vstack([constant * jnp.ones_like(white[:1]), matmul(polish, white)]),
        jnp.vstack([constant * jnp.eye(1, len(root) + 1, dtype=root.dtype), terms]),
    )


def _whitening_basis(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A basis in which the columns of x are orthonormal, with zeros for collinear directions.

    One Gram matrix resolves singular values only down to sqrt(eps). A second, formed after
    whitening by the first, resolves them to eps.
    """
    eps = float(jnp.finfo(x.dtype).eps)
    values, vectors = jnp.linalg.eigh(matmul(x.T, x))
    scales = jnp.sqrt(maximum(values, eps * maximum(values[-1], eps)))
    rough = matmul(x, vectors / scales)
    refined_values, refined_vectors = jnp.linalg.eigh(matmul(rough.T, rough))
    refined_root = refined_vectors * jnp.sqrt(maximum(refined_values, 0))
    directions, singular, _ = jnp.linalg.svd(matmul(vectors * scales, refined_root))
    is_kept = singular > _collinear_below(x.dtype) * maximum(singular[0], 1)
    return directions * jnp.where(is_kept, 1 / singular, 0), is_kept
