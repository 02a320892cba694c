"""Running moments of Monte Carlo errors, with their own standard errors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._base.arrays import safe_sqrt
from .._base.minmax import maximum


class Summary(NamedTuple):
    mean: jax.Array
    mean_se: jax.Array
    variance: jax.Array
    variance_se: jax.Array
    mean_square: jax.Array
    mean_square_se: jax.Array


def power_sums(values: jax.Array, counts: jax.Array, pivot: jax.Array) -> jax.Array:
    """Sums of the first four powers of values - pivot over the rows that count.

    They add across chunks. A pivot near the mean keeps the central moments from cancelling.
    """
    shifted = jnp.where(counts.reshape(-1, *[1] * pivot.ndim), values - pivot, 0)
    return jnp.stack([(shifted**power).sum(0) for power in (1, 2, 3, 4)])


def summarise(sums: jax.Array, pivot: jax.Array, count: jax.Array) -> Summary:
    shift, raw2, raw3, raw4 = sums / count
    mean = pivot + shift
    central2 = maximum(raw2 - shift**2, 0)
    central3 = raw3 - 3 * shift * raw2 + 2 * shift**3
    central4 = raw4 - 4 * shift * raw3 + 6 * shift**2 * raw2 - 3 * shift**4
    spread_of_deviation2 = central4 - central2**2
    spread_of_square = spread_of_deviation2 + 4 * mean * central3 + 4 * mean**2 * central2
    return Summary(
        mean=mean,
        mean_se=safe_sqrt(central2 / (count - 1)),
        variance=central2 * count / (count - 1),
        variance_se=safe_sqrt(spread_of_deviation2 / (count - 1)),
        mean_square=central2 + mean**2,
        mean_square_se=safe_sqrt(spread_of_square / (count - 1)),
    )
