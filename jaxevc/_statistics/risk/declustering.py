"""A series in which each storm counts once, with each column's peak in it."""

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Int

from ..._base.arrays import PerCell
from ..._kernels import ordering_of

_NEVER = 2**30


def runs_clusters(
    exceeds: Bool[jax.Array, " n"], places: Int[jax.Array, " n"], separation: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Of rows in the order of their `places` in time: which start a storm, which lie in one, and
    which are so near one that an exceedance there would join it."""
    last = jax.lax.cummax(jnp.where(exceeds, places, -_NEVER))
    following = jax.lax.cummin(jnp.where(exceeds, places, _NEVER - 1), reverse=True)
    is_near = places - jnp.append(-_NEVER, last[:-1]) <= separation
    return exceeds & ~is_near, following - last <= separation, is_near


def cluster_maxima(
    x: PerCell, is_present: jax.Array, is_first: jax.Array, is_inside: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """For each cell, the row whose value it takes, and whether it is then present.

    A cluster's maxima go to its first row. Its other rows still count as time, and take the
    column's least value, so that they never exceed.
    """
    ordering, cluster = ordering_of(jax.lax.stop_gradient(x).T), jnp.cumsum(is_first)
    ranks = jnp.where(is_inside[:, None] & is_present, ordering.up_to.T, 0)
    highest = jax.ops.segment_max(ranks, cluster, len(x) + 1, indices_are_sorted=True)[cluster]
    peaks = jnp.take_along_axis(ordering.order.T, jnp.maximum(highest - 1, 0), 0)
    others = jnp.where(is_inside[:, None], ordering.order[:, 0], jnp.arange(len(x))[:, None])
    is_first = is_first[:, None]
    return jnp.where(is_first, peaks, others), jnp.where(is_first, highest > 0, is_present)
