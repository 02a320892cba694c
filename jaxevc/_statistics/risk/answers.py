"""Return levels, probabilities and return curves, with limits for margins and dependence together.

There is one rule. For a limit of a chance, each margin and the dependence stand at their own
limits, on the same side. A curve's limits are where those limits equal its chance.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Scalar
from ..._base.minmax import maximum, minimum
from ..._kernels import map_points
from .curves import curves
from .law import LEAST_LOG_RATE, Law
from .pairs import Joint
from .profile import Profile

_TABLE_COST = 4096  # values that one limit of one margin holds
_SIDES = np.array([-1.0, 1.0], "float32")


class Answer(NamedTuple):
    """An estimate with its confidence limits. All three have the same shape."""

    value: jax.Array
    lower: jax.Array
    upper: jax.Array


def return_levels(margins: Profile, periods: jax.Array) -> Answer:
    """`margins` are stacked, one for each column."""

    def at(period: jax.Array) -> Answer:
        return _values_at(margins, jnp.full((3, len(margins.reach)), -jnp.log1p(-1 / period[0])))

    return map_points(at, periods[..., None], _TABLE_COST * len(margins.reach))


def probabilities(margins: Profile, joint: Joint, values: jax.Array, cost: int) -> Answer:
    """`cost` is what one call of `joint` holds."""

    def at(x: jax.Array) -> Answer:
        own = jax.vmap(Law.log_rate_at)(margins.law, x)
        lower, upper = _on_both_sides(Profile.log_rate_limit, margins, jnp.stack([x, x]))
        h = jnp.stack([own, minimum(lower, own), maximum(upper, own)])
        found = jax.vmap(lambda h: joint(jax.vmap(Law.y_at)(margins.law, h)))(h)
        value, lower, upper = _around(found.value[0], jnp.stack([found.lower[1], found.upper[2]]))
        value, lower = (jnp.where(x < np.exp(1.5 * LEAST_LOG_RATE), 0, x) for x in (value, lower))
        return Answer(value, lower, maximum(upper, float(np.exp(1.5 * LEAST_LOG_RATE))))

    return map_points(at, values, 2 * values.shape[-1] * _TABLE_COST + 3 * cost)


def return_curve(
    margins: Profile, joint: Joint, period: Scalar, event: str, depth: Scalar | None
) -> Answer:
    y = curves(joint, 1 / period, event, depth).reshape(-1, 6)
    return map_points(lambda y: _values_at(margins, y.reshape(3, 2)), y, 4 * _TABLE_COST)


def _values_at(margins: Profile, y: jax.Array) -> Answer:
    """y (3, k) is for the estimate, the lower limit and the upper limit."""
    h = jax.vmap(Law.log_rate_of, (0, 1), 1)(margins.law, y)
    ends = _on_both_sides(Profile.value_limit, margins, h[1:])
    return _around(jax.vmap(Law.value_at)(margins.law, h[0]), ends)


def _on_both_sides(limit: Callable[..., Scalar], margins: Profile, at: jax.Array) -> jax.Array:
    each = jax.vmap(limit, (0, 0, None))
    return jax.vmap(each, (None, 0, 0))(margins, at, _SIDES.astype(at.dtype))


def _around(value: jax.Array, ends: jax.Array) -> Answer:
    return Answer(value, minimum(value, minimum(*ends)), maximum(value, maximum(*ends)))
