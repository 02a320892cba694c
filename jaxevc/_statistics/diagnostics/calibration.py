"""One calibration for every test: the data's statistics among those of samples from the null.

Null samples are made by moving ranks between rows, so each column keeps the data's own ties.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import inverse_permutation, matmul
from ..._base.jit import compiled
from ..._base.validation import nan_unless
from ..._kernels import map_points, packed_order

_MOST_PACKED_ROWS = 2**15  # beyond this, too few bits are left to tell the values apart
_STEP_PLACES = np.arange(1, 12) / 12


class TestResult(NamedTuple):
    """A small `p_value` speaks against the assumption.

    `statistic` is the data's largest departure, in standard deviations of the null samples. For
    `goodness_of_fit` and `equal_dependence` it is the distance itself.
    """

    statistic: jax.Array
    p_value: jax.Array


class Departures(NamedTuple):
    """Each of a test's components, with a p-value that allows for all of them."""

    value: jax.Array
    size: jax.Array
    p_value: jax.Array

    def overall(self) -> TestResult:
        return TestResult(self.size.max(), self.p_value.min())


def calibrated(
    key: jax.Array,
    statistics: Callable[[jax.Array, jax.Array], jax.Array],
    is_two_sided: bool | list[bool] | np.ndarray,
    draws: int,
    cost: int,
    controls: int = 0,
) -> Departures:
    """statistics(key, is_data) gives the components (K,), of the data or of one null sample.

    A null sample whose statistics are NaN is left out. The last `controls` components estimate
    the null's parameters, and the others are compared at equal values of those.
    """

    def of_draw(number: jax.Array) -> jax.Array:
        return statistics(jax.random.fold_in(key, number[0]), number[0] == 0)

    values = map_points(of_draw, jnp.arange(draws + 1)[:, None], cost)
    is_valid = ~jnp.isnan(values).any(1, keepdims=True)
    mass = is_valid.astype(values.dtype) / is_valid.sum()
    own = values[:, : values.shape[1] - controls]
    sizes = _standardised(_adjusted(own, values[:, -controls:], mass) if controls else own, mass)
    sizes = jnp.where(jnp.asarray(is_two_sided), jnp.abs(sizes), sizes)
    # A null sample that equals the data, as permutations of ties do, must count despite rounding.
    is_as_large = sizes.max(1, keepdims=True) >= sizes[0] - 1e4 * jnp.finfo(values.dtype).eps
    p_value = (is_valid & is_as_large).sum(0).astype(values.dtype) / is_valid.sum()
    return Departures(*(nan_unless(is_valid[0], x) for x in (own[0], sizes[0], p_value)))


def _centred(x: jax.Array, mass: jax.Array) -> jax.Array:
    return jnp.where(mass > 0, x - jnp.where(mass > 0, mass * x, 0).sum(0), 0)


def _standardised(x: jax.Array, mass: jax.Array) -> jax.Array:
    """A component that varies by rounding alone becomes zero."""
    spread = jnp.sqrt((mass * _centred(x, mass) ** 2).sum(0))
    return _centred(x, mass) / jnp.where(spread > 100 * jnp.finfo(x.dtype).eps, spread, jnp.inf)


def _adjusted(x: jax.Array, controls: jax.Array, mass: jax.Array) -> jax.Array:
    """With its mean and its spread regressed on the controls, and on the square of the first."""
    controls, basis = _centred(controls, mass), list[jax.Array]()
    for term in (*controls.T[:, :, None], _centred(controls[:, :1] ** 2, mass)):
        basis.append(functools.reduce(_without, basis, term))

    def unexplained(x: jax.Array) -> jax.Array:
        return functools.reduce(_without, basis, _centred(x, mass))

    sizes = jnp.abs(residuals := unexplained(x))
    # A line may pass zero at the edge of the draws, so the spread stops at a quarter of its mean.
    return residuals / jnp.maximum(sizes - unexplained(sizes), (mass * sizes).sum(0) / 4 + 1e-30)


def _without(x: jax.Array, term: jax.Array) -> jax.Array:
    return x - term * (term * x).sum(0) / jnp.maximum((term**2).sum(), 1e-30)


def order_of(u: jax.Array) -> jax.Array:
    """`argsort` along the last axis for continuous u in [0, 1]."""
    n = u.shape[-1]
    if n > _MOST_PACKED_ROWS:
        return jnp.argsort(u)
    steps = 2 ** (31 - (n - 1).bit_length())
    return packed_order(jnp.minimum((u * steps).astype(jnp.int32), steps - 1))


def random_order(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return order_of(jax.random.uniform(key, shape, jnp.float32))


def ranks_of(u: jax.Array) -> jax.Array:
    """From 0, along each row of u (p, n)."""
    return jax.vmap(inverse_permutation)(order_of(u))


class TiePattern(NamedTuple):
    """The data's y, column by column from the smallest x up."""

    ordered: jax.Array  # (p, n)
    own_ranks: jax.Array  # (p, n): where the data's rows stand in it

    @classmethod
    def of(cls, y: jax.Array) -> "TiePattern":
        order = jnp.argsort(-y.T).astype(jnp.int32)
        return cls(jnp.take_along_axis(y.T, order, 1), jax.vmap(inverse_permutation)(order))

    def given(
        self, ranks: jax.Array, is_data: jax.Array, function: Callable = lambda y: y
    ) -> jax.Array:
        """function(y), as (n, p), for these ranks, or for the data's own."""
        ranks = jnp.where(is_data, self.own_ranks, ranks)
        return jnp.take_along_axis(function(self.ordered), ranks, 1, mode="promise_in_bounds").T


def _contrasts(n: int) -> np.ndarray:
    """Unit rows: the trend, and then steps at several places, with the trend taken out."""
    rows = np.vstack([np.arange(n), np.arange(n) < n * _STEP_PLACES[:, None]]).astype(float)
    rows -= rows.mean(1, keepdims=True)
    rows[1:] -= np.outer(rows[1:] @ rows[0], rows[0]) / (rows[0] @ rows[0])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@compiled()
def in_row_order(key: jax.Array, y: jax.Array, *, draws: int) -> TestResult:
    (n, dim), u = y.shape, jnp.exp(-y)
    within_row = jnp.abs(u - u.mean(1, keepdims=True)).mean(1, keepdims=True)
    series = jnp.hstack([u, jnp.abs(u - 0.5), within_row])
    series -= series.mean(0)
    series *= jax.lax.rsqrt((series**2).mean(0) + 1e-10)
    contrasts = _contrasts(n).astype(y.dtype)
    # Averages over the levels, and over the spreads.
    means = np.array([np.arange(2 * dim + 1) < dim, np.arange(2 * dim + 1) >= dim], y.dtype).T
    means /= means.sum(0)

    def statistics(key: jax.Array, is_data: jax.Array) -> jax.Array:
        moved = series[jnp.where(is_data, jnp.arange(n), random_order(key, (n,)))]
        loadings = matmul(contrasts, moved)
        residuals = moved - matmul(contrasts[:1].T, loadings[:1])
        squares = matmul(loadings**2, means)
        serial = matmul((residuals[1:] * residuals[:-1]).mean(0), means)
        return jnp.concatenate([jnp.sqrt(squares[0]), jnp.sqrt(squares[1:].max(0)), serial])

    return calibrated(key, statistics, np.arange(6) >= 4, draws, 2 * series.size).overall()
