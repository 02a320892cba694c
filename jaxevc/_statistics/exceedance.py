"""Probabilities of joint exceedance, from a stable tail dependence function."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from .._base import loops
from .._base.minmax import amax, amin, minimum
from .._kernels import map_points

Stdf = Callable[[jax.Array], jax.Array]

MOST_JOINT = 12  # "all" costs 2^k values of A and 4^k operations


def check_size(event: str, size: int) -> None:
    if event == "all" and size > MOST_JOINT:
        raise ValueError(
            f'event="all" takes time exponential in the number of columns, so it is limited to '
            f"{MOST_JOINT}; got {size}. Name fewer columns."
        )


def probability(stdf: Stdf, y: jax.Array, event: str) -> jax.Array:
    """P(any or all U_j > exp(-y_j)), kept within the bounds that hold for every such copula."""
    y = capped(y)
    if event == "any":
        return -jnp.expm1(-_clip_value(stdf(y), amax(y, -1), y.sum(-1)))
    size = y.shape[-1]
    joint = map_points(lambda y: all_exceed(stdf(subsets(size) * y)), y, cost=size * 2**size)
    return within_bounds(joint, y)


def capped(y: jax.Array) -> jax.Array:
    """Beyond the cap, exceedance is certain."""
    return minimum(y, -np.log(jnp.finfo(y.dtype).eps) + 5)


def within_bounds(joint: jax.Array, y: jax.Array) -> jax.Array:
    """The chance that all exceed lies between those of independence and complete dependence."""
    each = -jnp.expm1(-y)
    return _clip_value(joint, each.prod(-1), amin(each, -1))


def subsets(size: int) -> np.ndarray:
    """(2^size, size): which columns belong to each set, the empty one first."""
    return (np.arange(2**size)[:, None] >> np.arange(size)) & 1 == 1


def _clip_value(x: jax.Array, lower: jax.Array, upper: jax.Array) -> jax.Array:
    # Unlike `clip`, this keeps x's whole derivative when it sits exactly on a bound.
    return jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))


def all_exceed(any_of: jax.Array) -> jax.Array:
    """Inclusion-exclusion, from l on each of the `subsets`, as a sum of positive terms.

    As printed it cancels: three independent exceedances of 1e-6 leave 1e-18 from terms of 1e-6.
    Instead, for each set T, storms that exceed in exactly T come as a Poisson count. All columns
    exceed when the sets of the storms that occur cover them.
    """
    size = len(any_of).bit_length() - 1
    sets, members = np.arange(2**size), subsets(size)
    # The rate of storms confined to each set, then, by Mobius inversion, of exactly that set.
    rates = (any_of[-1] - any_of[::-1]).reshape((2,) * size)
    for axis in range(size):
        rates = jnp.diff(rates, axis=axis, prepend=0)
    rates = rates.ravel()
    noise = (
        2
        * jnp.finfo(rates.dtype).eps
        * any_of[-1]
        * (2 ** (members.sum(1) / 2)).astype(rates.dtype)
    )
    rates -= jax.lax.stop_gradient(jnp.where(jnp.abs(rates) < noise, rates, 0))

    def add_storm(covered: jax.Array, storm: tuple) -> tuple[jax.Array, None]:
        storm_set, rate = storm
        widened = jnp.zeros_like(covered).at[sets | storm_set].add(covered)
        return covered * jnp.exp(-rate) - widened * jnp.expm1(-rate), None

    nothing_covered = jnp.zeros_like(rates).at[0].set(1)
    return loops.scan(add_storm, nothing_covered, (sets[1:], rates[1:]))[0][-1]
