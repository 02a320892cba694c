"""What each column holds, found in one pass."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, held_fixed, namespace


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
    xp, x = namespace(x), held_fixed(x)
    is_number = ~xp.isnan(x)
    if xp is np:
        return Ranges(
            np.fmin.reduce(x, initial=np.inf), np.fmax.reduce(x, initial=-np.inf), is_number.sum(0)
        )

    def joined(a: Ranges, b: Ranges) -> Ranges:
        return Ranges(
            jnp.minimum(a.lowest, b.lowest), jnp.maximum(a.highest, b.highest), a.size + b.size
        )

    # On a CPU, three separate reductions would each copy x, and take ten times as long.
    empty = Ranges(np.array(np.inf, x.dtype), np.array(-np.inf, x.dtype), np.array(0, np.int32))
    cells = Ranges(*(jnp.where(is_number, *pair) for pair in zip((x, x, 1), empty, strict=True)))
    return jax.lax.reduce(cells, empty, joined, (0,))
