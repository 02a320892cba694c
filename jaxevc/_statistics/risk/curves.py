"""Return curves of two columns at quantile levels: along each ray, the y with a given chance."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.arrays import Scalar
from ..._base.minmax import maximum, minimum
from ..inference.fading import exponential
from .pairs import Joint

_POINTS = 101
_WIDEST_RATIO = 200  # of the two rates on a curve for "any"; beyond it, the curve is straight
_COMMON = 2.0  # y, where a curve for "all" starts if there is no threshold
_BISECTIONS = 20


def curves(joint: Joint, chance: Scalar, event: str, depth: Scalar | None) -> jax.Array:
    """y (points, 3, 2), at which the estimate, the lower and the upper limit equal `chance`.

    The first column's value rises along a curve. For "all" it runs from a common value, or from
    about the threshold, to the column's own return level.
    """
    places = np.maximum(np.outer(np.linspace(1, -1, _POINTS), [1, -1]), 0).astype(chance.dtype)
    farthest, own = -jnp.log(chance), jnp.log(-jnp.log1p(-chance))
    nearest = exponential(jnp.asarray(_COMMON if depth is None else depth, chance.dtype))

    def path(x: Scalar, place: jax.Array) -> jax.Array:
        if event == "any":
            return jnp.exp(x) / _WIDEST_RATIO ** place[::-1]
        return exponential(-x * (1 - (1 - minimum(nearest / farthest, 0.8)) * place))

    def point(place: jax.Array, which: jax.Array) -> jax.Array:
        def miss(x: Scalar) -> Scalar:
            return jnp.log(jnp.stack(joint(path(x, place)))[which] / chance)

        low, high = (own - 1, own + 0.1) if event == "any" else (-1.01 * farthest, 0 * own)
        return path(_root(miss, low, high), place)

    return jax.vmap(jax.vmap(point, (None, 0)), (0, None))(jnp.asarray(places), jnp.arange(3))


def _root(miss: Callable[[jax.Array], jax.Array], low: Scalar, high: Scalar) -> Scalar:
    """Of a rising function: by bisection, and then one step of Newton's for the derivative."""

    def halve(low: jax.Array, stride: jax.Array) -> tuple[jax.Array, None]:
        return jnp.where(miss(low + stride) < 0, low + stride, low), None

    strides = (high - low) * 0.5 ** jnp.arange(1, _BISECTIONS + 1, dtype=low.dtype)
    near = jax.lax.stop_gradient(loops.scan(halve, low, strides)[0])
    value, slope = jax.jvp(miss, (near,), (jnp.ones_like(near),))
    return near - value / jax.lax.stop_gradient(maximum(slope, 0.1))
