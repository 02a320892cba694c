"""Chi-bar, which tends to 1 if dependence lasts into the far tail, and to less if it fades."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from ..._base.arrays import ArrayLike, as_floats, to_device
from ..._base.checks import as_level, guard
from ..._base.compilation import compiled, standard_promotion
from ..._kernels import map_points
from ..margins.maxima import as_maxima
from ..margins.ranks import ranks_to_y


class ChiBar(NamedTuple):
    """Each has the shape of the thresholds. The limits assume independent rows."""

    estimate: jax.Array
    lower: jax.Array
    upper: jax.Array


@standard_promotion()
def chi_bar(x: ArrayLike, thresholds: ArrayLike, level: ArrayLike = 0.95) -> ChiBar:
    """2 log(1 - u) / log P(both exceed their quantile u) - 1, with P averaged over the pairs.

    It is 0 for independence and 1 for complete dependence, and NaN where no pair exceeds.

    >>> print(f"{evc.diagnostics.chi_bar(maxima[:, [0, 0]], 0.8).estimate:.2f}")
    1.00
    """
    u = as_floats(thresholds)
    u = guard(u, (u > 0) & (u < 1), "thresholds must lie strictly between 0 and 1, such as 0.95.")
    y = ranks_to_y(as_maxima(x, "drop").values)
    return _chi_bar(*map(to_device, (u, y, as_level(level))))


@compiled
def _chi_bar(thresholds: jax.Array, y: jax.Array, level: jax.Array) -> ChiBar:
    n, dim = y.shape

    def at(u: jax.Array) -> ChiBar:
        count = (y < -jnp.log(u) * (1 - 8 * jnp.finfo(y.dtype).eps)).sum(1).astype(y.dtype)
        both = count * (count - 1) / (dim * (dim - 1)) + 0 * y.sum(1)
        share, log_rest = both.mean(), jnp.log1p(-u[0])
        estimate = jnp.where(share > 0, 2 * log_rest / jnp.log(share) - 1, jnp.nan)
        slope = 2 * log_rest / (share * jnp.log(share) ** 2)
        margin = slope * ndtri((1 - level) / 2) * jnp.sqrt(both.var() / n)
        return ChiBar(estimate, estimate - margin, estimate + margin)

    return map_points(at, thresholds[..., None], y.size)
