"""One calibration for every test: the data's statistics among those of samples from the null.

Null samples are made by moving ranks between rows, so each column keeps the data's own ties.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._base.arrays import ArrayLike, held_fixed, inverse_permutation, to_device
from ..._base.checks import as_count, nan_unless, require
from ..._base.compilation import quickly, standard_promotion
from ..._base.keys import batchable
from ..._base.table import Names
from ..._kernels import map_points
from ..margins.maxima import as_maxima
from ..margins.ranks import ranks_to_y

FEWEST_ROWS = 8

_MOST_PACKED_ROWS = 2**15
_SMALL_JOB = 2**18  # values in all the draws together


class TestResult(NamedTuple):
    """A small `p_value` speaks against the assumption.

    `statistic` is the data's largest departure, in standard deviations of the null samples. For
    `goodness_of_fit` it is the distance itself.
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


def run_test(
    test: Callable[..., Any], key: jax.Array, x: ArrayLike, draws: int, *extra: Any
) -> Any:
    """test(key, y, *extra, draws=draws), a compiled function, on the checked ranks of x."""
    return run_on_ranks(test, key, checked_ranks(x)[0], draws, *extra)


@standard_promotion()
def checked_ranks(x: ArrayLike) -> tuple[jax.Array, Names]:
    maxima = as_maxima(x, "drop")
    values = held_fixed(maxima.values)
    require(
        len(values) >= FEWEST_ROWS, f"A test needs at least {FEWEST_ROWS} rows; got {len(values)}."
    )
    return to_device(ranks_to_y(values)), maxima.names


def run_on_ranks(
    test: Callable[..., Any],
    key: jax.Array,
    y: jax.Array,
    draws: int,
    *extra: Any,
    is_light: bool = True,
    **options: Any,
) -> Any:
    draws = as_count("draws", draws, 2)
    is_small = is_light and draws * y.size <= _SMALL_JOB
    return quickly(test, is_small)(batchable(key), y, *extra, draws=draws, **options)


def calibrated(
    key: jax.Array,
    statistics: Callable[[jax.Array, jax.Array], jax.Array],
    is_two_sided: Any,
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
    count = is_valid.sum()

    def centre(x: jax.Array) -> jax.Array:
        return jnp.where(is_valid, x - jnp.where(is_valid, x, 0).sum(0) / count, 0)

    centred = centre(values)
    if controls:
        given, centred = centred[:, -controls:], centred[:, :-controls]
        values, basis = values[:, :-controls], list[jax.Array]()
        for term in (*given.T[:, :, None], centre(given[:, :1] ** 2)):
            basis.append(functools.reduce(_without, basis, term))

        def unexplained(x: jax.Array) -> jax.Array:
            return functools.reduce(_without, basis, centre(x))

        # Both their mean and their spread follow the controls.
        centred = unexplained(centred)
        sizes, least = jnp.abs(centred), jnp.abs(centred).sum(0) / (4 * count) + 1e-30
        centred /= jnp.maximum(sizes - unexplained(sizes), least)
    spread = jnp.sqrt((centred**2).sum(0) / count)
    rounding = 100 * jnp.finfo(values.dtype).eps
    sizes = centred / jnp.where(spread > rounding, spread, jnp.inf)
    sizes = jnp.where(jnp.asarray(is_two_sided), jnp.abs(sizes), sizes)
    is_as_large = is_valid & (sizes.max(1, keepdims=True) >= sizes[0] - 100 * rounding)
    p_value = is_as_large.sum(0).astype(values.dtype) / count
    return Departures(*(nan_unless(is_valid[0], x) for x in (values[0], sizes[0], p_value)))


def _without(x: jax.Array, term: jax.Array) -> jax.Array:
    return x - term * (term * x).sum(0) / jnp.maximum((term**2).sum(), 1e-30)


def order_of(u: jax.Array) -> jax.Array:
    """`argsort` along the last axis for continuous u in [0, 1]; packed, for speed."""
    n = u.shape[-1]
    if n > _MOST_PACKED_ROWS:
        return jnp.argsort(u)
    bits = (n - 1).bit_length()
    leading = jnp.minimum((u * 2.0 ** (31 - bits)).astype(jnp.uint32), 2 ** (31 - bits) - 1)
    packed = leading.astype(jnp.int32) << bits | jnp.arange(n, dtype=jnp.int32)
    return jax.lax.sort(packed, is_stable=False) & (2**bits - 1)


def random_order(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return order_of(jax.random.uniform(key, shape, jnp.float32))


def ranks_of(u: jax.Array) -> jax.Array:
    """From 0, along each row of u (p, n)."""
    return jax.vmap(inverse_permutation)(order_of(u))


class Ties(NamedTuple):
    """The data's y, column by column from the smallest x up."""

    ordered: jax.Array  # (p, n)
    own_ranks: jax.Array  # (p, n): where the data's rows stand in it

    @classmethod
    def of(cls, y: jax.Array) -> "Ties":
        order = jnp.argsort(-y.T).astype(jnp.int32)
        return cls(jnp.take_along_axis(y.T, order, 1), jax.vmap(inverse_permutation)(order))

    def given(
        self, ranks: jax.Array, is_data: jax.Array, function: Callable = lambda y: y
    ) -> jax.Array:
        """function(y), as (n, p), for these ranks, or for the data's own."""
        ranks = jnp.where(is_data, self.own_ranks, ranks)
        return jnp.take_along_axis(function(self.ordered), ranks, 1, mode="promise_in_bounds").T
