"""The paper's limit theory, for known margins. zeta is the limit of sqrt(n) log(naive / A)."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import ArrayLike, inner, matmul, safe_log, standard_promotion
from ..._base.jit import compiled
from ..._base.minmax import amax, clip, maximum
from ..._base.validation import Weights, as_points, as_standardised, as_weights
from ..._kernels import fold, map_points, sum_neg_log_xi, sum_over_rows
from ..dependence import DependenceFunction
from ..sample import Sample

_GUMBEL_VARIANCE = np.pi**2 / 6

# Gauss-Legendre panels in s = logit u. The integrand decays like exp(-|s|).
_HALF_EDGES = np.concatenate([np.arange(0.25, 3, 0.25), np.arange(3, 8), [8, 10, 13, 17, 23, 36]])
_EDGES = np.concatenate([-_HALF_EDGES[::-1], [0], _HALF_EDGES])
_BEND = np.outer([-1, 1], 0.25 / 4.0 ** np.arange(1, 6)).ravel()  # its width is 1 / r
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)


@standard_promotion()
def zeta_covariance(dependence: DependenceFunction, v: ArrayLike, w: ArrayLike) -> jax.Array:
    """cov(zeta(v), zeta(w)), where v and w broadcast against each other. It equals

    int_0^1 log[((1 - u) A(v) + u A(w)) / l((1 - u) v max u w)] / (u (1 - u)) du.

    Args:
        dependence: a fit or a model.
        v: points (..., p), which broadcast against `w`.
        w: points (..., p) of the unit simplex.

    >>> model, w = evc.models.Logistic(r=3.0, dim=3), [0.2, 0.3, 0.5]
    >>> print(f"{evc.theory.zeta_covariance(model, w, w):.4f}")  # pi^2 / 6
    1.6449
    """
    v, w = dependence._points(v, "v"), dependence._points(w)
    return _covariance(dependence._checked(), *jnp.broadcast_arrays(v, w))


@standard_promotion()
def sample_zeta_covariance(y: ArrayLike, v: ArrayLike, w: ArrayLike) -> jax.Array:
    """The sample covariance, over n - 1, of -log xi_i(v) and -log xi_i(w).

    Args:
        y: the standardised sample (n, p), such as `margins.rank` gives.
        v: points (..., p), which broadcast against `w`.
        w: points (..., p) of the unit simplex.

    >>> y = evc.margins.gumbel(maxima)
    >>> covariance = evc.theory.sample_zeta_covariance(y, [1, 0, 0], [0, 1, 0])
    >>> bool(jnp.isclose(covariance, np.cov(maxima.T)[0, 1]))
    True
    """
    y = as_standardised(y)
    if len(y) < 2:
        raise ValueError("A sample covariance needs at least 2 rows.")
    v, w = as_points(v, y.shape[1], "v"), as_points(w, y.shape[1])
    return _sample_covariance(y, *jnp.broadcast_arrays(v, w))


@standard_promotion()
def sigma(dependence: DependenceFunction) -> jax.Array:
    """Sigma (p, p), the covariance matrix of zeta at the vertices.

    Args:
        dependence: a fit or a model.

    Returns:
        Shape (p, p).

    >>> print(f"{evc.theory.sigma(evc.models.Logistic(r=2.0, dim=2))[0, 1]:.4f}")
    1.2337
    """
    return _with_vertices(dependence._checked(), jnp.eye(dependence.dim))


def optimal_weights(dependence: DependenceFunction, w: ArrayLike) -> jax.Array:
    """The CFG weights (..., p) of least variance: Sigma^-1 cov(zeta(vertices), zeta(w)).

    Where Sigma is singular, they are the optimal weights of least norm.

    Args:
        dependence: a fit or a model.
        w: points (..., p) of the unit simplex.

    Returns:
        Shape (..., p).

    >>> print(f"{evc.theory.optimal_weights(evc.models.Logistic(r=3.0, dim=2), [0, 1])[1]:.4f}")
    1.0000
    """
    return _optimal_weights(dependence._checked(), dependence._points(w))


def cfg_variance(
    dependence: DependenceFunction, w: ArrayLike, weights: Weights = None
) -> jax.Array:
    """The limit of n var(log CFG(w)), with `weights` given as for `estimators.cfg`.

    Multiply by A(w)^2 / n for the variance of the estimate itself. It is a difference of terms
    near 1, so its absolute error is about 1e-5 in float32.

    Args:
        dependence: a fit or a model.
        w: points (..., p) of the unit simplex.
        weights: (..., p), or a function that takes all of `w` and returns that. By default, `w`.

    >>> model, w = evc.models.Logistic(r=3.0, dim=3), [0.1, 0.1, 0.8]
    >>> bool(evc.theory.cfg_variance(model, w) > evc.theory.optimal_variance(model, w))
    True
    """
    w = dependence._points(w)
    return _variance(dependence._checked(), w, as_weights(weights, w))


def optimal_variance(dependence: DependenceFunction, w: ArrayLike) -> jax.Array:
    """`cfg_variance` under the optimal weights, which is also the limit for OLS.

    Args:
        dependence: a fit or a model.
        w: points (..., p) of the unit simplex.

    >>> model, w = evc.models.Logistic(r=3.0), [0.3, 0.7]
    >>> bool(evc.theory.optimal_variance(model, w) < evc.theory.cfg_variance(model, w))
    True
    """
    return _variance(dependence._checked(), dependence._points(w), None)


@compiled(points="w")
def _covariance(dependence: DependenceFunction, v: jax.Array, w: jax.Array) -> jax.Array:
    def at_pair(pair: jax.Array) -> jax.Array:
        v, w = pair.reshape(2, -1)
        reach = float(-np.log(jnp.finfo(w.dtype).eps))
        # The integrand has a kink wherever a coordinate of the maximum changes sides, and under
        # strong dependence a sharp bend where the largest coordinate does.
        left, right = (safe_log(jnp.append(x, amax(x))) for x in (v, w))
        kinks = jax.lax.stop_gradient(jnp.nan_to_num(left - right))
        edges = jnp.concatenate([_EDGES.astype(w.dtype), kinks, kinks[-1] + _BEND.astype(w.dtype)])
        edges = jnp.sort(clip(edges, -reach, reach))
        half_widths = jnp.diff(edges)[:, None] / 2
        s = edges[:-1, None] + half_widths * (1 + _NODES.astype(w.dtype))
        u, rest = jax.nn.sigmoid(s), jax.nn.sigmoid(-s)
        a_v, a_w = dependence._pickands(jnp.stack([v, w]))
        joint = dependence._stdf(maximum(rest[..., None] * v, u[..., None] * w))
        integrand = jnp.log((rest * a_v + u * a_w) / joint)
        return (half_widths * _NODE_WEIGHTS.astype(w.dtype) * integrand).sum()

    cost = (len(_EDGES) + len(_BEND) + dependence.dim) * len(_NODES) * dependence.dim
    return map_points(at_pair, jnp.concatenate([v, w], -1), cost)


def _with_vertices(dependence: DependenceFunction, w: jax.Array) -> jax.Array:
    vertices = jnp.eye(dependence.dim, dtype=w.dtype)
    return _covariance(dependence, *jnp.broadcast_arrays(vertices, w[..., None, :]))


def _sigma_and_cross(dependence: DependenceFunction, w: jax.Array) -> tuple[jax.Array, jax.Array]:
    p = dependence.dim
    both = _with_vertices(dependence, jnp.vstack([jnp.eye(p, dtype=w.dtype), w.reshape(-1, p)]))
    return (both[:p] + both[:p].T) / 2, both[p:].reshape(w.shape)


@compiled(points="w")
def _optimal_weights(dependence: DependenceFunction, w: jax.Array) -> jax.Array:
    return _best_weights(*_sigma_and_cross(dependence, w))


def _best_weights(matrix: jax.Array, cross: jax.Array) -> jax.Array:
    cutoff = max(1e-10, 30 * float(jnp.finfo(matrix.dtype).eps))
    return matmul(cross, jnp.linalg.pinv(matrix, rtol=cutoff, hermitian=True))


@compiled(points="w")
def _variance(dependence: DependenceFunction, w: jax.Array, weights: jax.Array | None) -> jax.Array:
    """Under `weights`, or the optimal ones if None."""
    matrix, cross = _sigma_and_cross(dependence, w)
    weights = _best_weights(matrix, cross) if weights is None else weights
    return maximum(_GUMBEL_VARIANCE + inner(weights, matmul(weights, matrix) - 2 * cross), 0)


@compiled(points="w")
def _sample_covariance(y: jax.Array, v: jax.Array, w: jax.Array) -> jax.Array:
    mass = Sample(y).rows.mass
    # Shifting log w by the mean centres -log xi.
    centred = tuple(safe_log(x) - sum_neg_log_xi(mass, y, x)[..., None] for x in (v, w))
    return sum_over_rows(_product, mass, (-jnp.log(y),), centred) * len(y) / (len(y) - 1)


def _product(g: jax.Array, log_v: jax.Array, log_w: jax.Array) -> jax.Array:
    return fold(maximum, jnp.add, g, log_v) * fold(maximum, jnp.add, g, log_w)
