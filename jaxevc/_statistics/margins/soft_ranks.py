"""A derivative for ranks: each value moves between the rows about sqrt(n) ranks below and above.

A change of margin moves all three alike, and so cancels.
"""

import jax
import jax.numpy as jnp

from ..._base.jit import standard_promotion
from ..._kernels import ordering_of

_SHARE_OF_TAIL = 8  # a wider window would bend with the margin


@jax.custom_jvp
def with_soft_derivative(y: jax.Array, x: jax.Array, is_present: jax.Array) -> jax.Array:
    """y, the rank margins of x. All three are (n, p)."""
    return y


@with_soft_derivative.defjvp
@standard_promotion()
def _soft_derivative(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    y, x, is_present = (each.T for each in primals)
    dy, dx = (each.T for each in tangents[:2])
    order, below, up_to = ordering_of(jax.lax.stop_gradient(jnp.where(is_present, x, jnp.inf)))
    n = is_present.sum(1, keepdims=True)
    # Counted from the ends of a group of ties, equally far on both sides, and less near the ends.
    reach = jnp.clip(
        -(-jnp.minimum(below, n - up_to) // _SHARE_OF_TAIL),
        0,
        jnp.sqrt(n).round().astype(below.dtype),
    )
    low, high = (jnp.take_along_axis(order, end, 1) for end in (below - reach, up_to - 1 + reach))

    def from_low_to_high(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        start = jnp.take_along_axis(values, low, 1)
        return values - start, jnp.take_along_axis(values, high, 1) - start

    (offset, spacing), (d_offset, d_spacing) = from_low_to_high(x), from_low_to_high(dx)
    is_usable = is_present & jnp.isfinite(spacing) & (spacing > 1e4 * jnp.finfo(x.dtype).tiny)
    spacing = jnp.where(is_usable, spacing, 1)
    slope = jnp.where(is_usable, y * from_low_to_high(jnp.log(y))[1] / spacing, 0)
    # The reciprocal of k spacings is too large by k / (k - 1) on average.
    slope *= 1 - 1 / jnp.maximum(up_to - below - 1 + 2 * reach, 1)
    change = slope * (d_offset - jnp.where(is_usable, offset / spacing, 0) * d_spacing)
    return with_soft_derivative(*primals), (dy + change).T
