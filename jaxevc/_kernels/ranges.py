"""What each column holds, found in one pass."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, namespace

_FEWEST_LANES = 16  # columns, below which NumPy reduces down the rows slowly


class Ranges(NamedTuple):
    """Of the values that are not NaN."""

    lowest: AnyArray
    highest: AnyArray
    size: AnyArray

    @property
    def is_constant(self) -> AnyArray:
        """Several values, all equal."""
        return (self.lowest == self.highest) & (self.size > 1)


def ranges_of(x: AnyArray) -> Ranges:
    """Along the first axis."""
    if namespace(x) is np:
        x = np.asfortranarray(x) if x.shape[-1] < _FEWEST_LANES else x
        size = (~np.isnan(x)).sum(0)
        return Ranges(np.fmin.reduce(x, initial=np.inf), np.fmax.reduce(x, initial=-np.inf), size)

    def joined(a: Ranges, b: Ranges) -> Ranges:
        return Ranges(
            jnp.minimum(a.lowest, b.lowest), jnp.maximum(a.highest, b.highest), a.size + b.size
        )

    # On a CPU, three separate reductions would each copy x, and take ten times as long. Devices
    # can only share the plain ones, so those join the shards that the rows may have.
    shards = math.gcd(len(x), jax.device_count())
    x = jax.lax.stop_gradient(x).reshape(shards, len(x) // shards, *x.shape[1:])
    empty = Ranges(np.array(np.inf, x.dtype), np.array(-np.inf, x.dtype), np.array(0, np.int32))
    cells = Ranges(*(jnp.where(x == x, *pair) for pair in zip((x, x, 1), empty, strict=True)))
    lowest, highest, size = jax.lax.reduce(cells, empty, joined, (1,))
    return Ranges(lowest.min(0), highest.max(0), size.sum(0))
