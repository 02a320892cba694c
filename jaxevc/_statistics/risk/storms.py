"""A series in which each storm counts once, with each column's peak in it."""

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Int

from ..._base.arrays import PerCell
from ..._kernels import ordering_of

_NEVER = 2**30


def storms_of(
    exceeds: Bool[jax.Array, " n"], places: Int[jax.Array, " n"], separation: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Of rows in the order of their `places` in time: which start a storm, which lie in one, and
    which are so near one that an exceedance there would join it."""
    last = jax.lax.cummax(jnp.where(exceeds, places, -_NEVER))
    following = jax.lax.cummin(jnp.where(exceeds, places, _NEVER - 1), reverse=True)
    is_near = places - jnp.append(-_NEVER, last[:-1]) <= separation
    return exceeds & ~is_near, following - last <= separation, is_near


def peaks_first(
    x: PerCell, is_present: jax.Array, is_first: jax.Array, is_inside: jax.Array
) -> tuple[PerCell, jax.Array]:
    """The peaks stand in a storm's first row, and its other rows still count, but never exceed.

    It also gives the cells that are then present.
    """
    ordering, storm = ordering_of(jax.lax.stop_gradient(x).T), jnp.cumsum(is_first)
    ranks = jnp.where(is_inside[:, None] & is_present, ordering.up_to.T, 0)
    highest = jax.ops.segment_max(ranks, storm, len(x) + 1, indices_are_sorted=True)[storm]
    ordered = jnp.take_along_axis(x, ordering.order.T, 0)
    peaks = jnp.take_along_axis(ordered, jnp.maximum(highest - 1, 0), 0)
    calm = jnp.where(is_inside[:, None], jax.lax.stop_gradient(ordered[0]), x)
    is_first = is_first[:, None]
    return jnp.where(is_first, peaks, calm), jnp.where(is_first, highest > 0, is_present)
