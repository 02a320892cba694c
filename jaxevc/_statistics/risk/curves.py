"""Return curves of two columns at quantile levels: along each ray, the y with a given chance."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Scalar
from ..._base.winners import clip, least, maximum, minimum
from ..._kernels import map_points
from ..gaps import Face
from ..inference.chances import on_ray, rays
from ..inference.fading import decay, exponential, upper_quantile
from ..inference.results import Results

_POINTS = 101
_WIDEST_RATIO = 200  # of the two rates on a curve for "any"; beyond it, the curve is straight
_BISECTIONS = 30


def curve(
    results: Results, columns: np.ndarray, chance: Scalar, event: str, level: Scalar, fading: bool
) -> tuple[jax.Array, jax.Array]:
    """y (points, 3, 2) for the estimate and both limits of the dependence, and influence values.

    The first column's value rises along the curve. For "all" it runs from a common value, or from
    about the threshold, to the column's own return level.
    """
    sample, own = results.faces.sample, -jnp.log1p(-chance)
    places = jnp.linspace(1, -1, _POINTS, dtype=own.dtype)[:, None] * np.array([1, -1], own.dtype)
    if fading:
        face, farthest = results.faces.face_of(columns), -jnp.log(chance)
        nearest = minimum(exponential(jnp.asarray(sample.depth)) / farthest, 0.8)
        shares = 1 - (1 - nearest) * maximum(places, 0)
        return map_points(lambda x: _fading_point(face, x, farthest, level), shares, sample.y.size)

    ray_at = rays(results, columns, level)

    def point(direction: jax.Array) -> tuple[jax.Array, jax.Array]:
        ray, sign = ray_at(direction), 1 if event == "any" else -1

        def solved(a: jax.Array) -> jax.Array:
            def miss(log_size: jax.Array) -> jax.Array:
                return jnp.log(on_ray(a, jnp.exp(log_size) * direction, event == "all") / chance)

            return (
                jnp.exp(_root(miss, jnp.log(own) - 2, jnp.log(20 / least(direction)))) * direction
            )

        return jax.vmap(solved)(
            ray.a[np.array([0, 1, 2] if sign > 0 else [0, 2, 1])]
        ), sign * ray.influence

    ratio = _WIDEST_RATIO if event == "any" else maximum(2 / own, 4)
    return map_points(point, ratio ** minimum(places, 0), sample.y.size)


def _fading_point(
    face: Face, shares: jax.Array, farthest: Scalar, level: Scalar
) -> tuple[jax.Array, jax.Array]:
    """The target is t * shares, and the chance exp(-farthest)."""
    tail = decay(face, farthest * shares)
    t = tail.start + (tail.log_share + farthest) / tail.rate
    t = jnp.where(t < tail.start, upper_quantile(face, shares, jnp.exp(-farthest)), t)
    margin, influence = tail.error(face, maximum(t, tail.start), level)
    ends = clip(t + jnp.array([0, -1, 1]) * margin / tail.rate, 0, farthest)
    return face.or_else(exponential(ends[:, None] * shares)), influence


def _root(miss: Callable[[jax.Array], jax.Array], low: Scalar, high: Scalar) -> Scalar:
    """Of a rising function: by bisection, and then one step of Newton's for the derivative."""

    def halve(low: jax.Array, stride: jax.Array) -> tuple[jax.Array, None]:
        return jnp.where(miss(low + stride) < 0, low + stride, low), None

    strides = (high - low) * 0.5 ** jnp.arange(1, _BISECTIONS + 1, dtype=low.dtype)
    near = jax.lax.stop_gradient(jax.lax.scan(halve, low, strides)[0])
    value, slope = jax.jvp(miss, (near,), (jnp.ones_like(near),))
    return near - value / jax.lax.stop_gradient(slope)
