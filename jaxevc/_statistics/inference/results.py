"""Estimates with their standard errors and limits, as a fit returns them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._kernels import Faces, TileFunction, by_face
from ..dependence import clip_to_bounds
from ..estimators.methods import Method
from ..sample import Sample
from .limits import confidence_limits
from .spread import pair_spreads, spread_at


class Inference(NamedTuple):
    a: jax.Array
    stderr: jax.Array
    limits: tuple[jax.Array, jax.Array]


def at_points(
    sample: Sample,
    method: Method,
    clip: bool,
    w: jax.Array,
    faces: Faces | None,
    level: jax.Array,
    key: jax.Array | None,
    draws: int,
) -> Inference:
    """With a key, the limits hold at all the points at once."""
    where = (faces or by_face(w)) if sample.has_gaps else w
    spread, peaks = spread_at(sample, method, where, key, draws)
    return _inference(spread, sample, method, clip, w, level, peaks)


def pair_limits(
    sample: Sample, method: Method, clip: bool, level: jax.Array
) -> tuple[TileFunction, int]:
    """The tile function of the limits of the extremal coefficients, and its cost per pair."""
    spreads, cost = pair_spreads(sample, method)
    half = jnp.array([0.5], sample.y.dtype)

    def tile(first: jax.Array, second: jax.Array) -> tuple[jax.Array, jax.Array]:
        lower, upper = _inference(spreads(first, second), sample, method, clip, half, level).limits
        return 2 * lower, 2 * upper

    return tile, cost


def _inference(
    spread: Any,
    sample: Sample,
    method: Method,
    clip: bool,
    w: jax.Array,
    level: jax.Array,
    peaks: jax.Array | None = None,
) -> Inference:
    def clipped(a: jax.Array) -> jax.Array:
        return clip_to_bounds(a, w) if clip else a

    a = clipped(spread.a)
    lower, upper = confidence_limits(
        spread._replace(a=a), w, level.astype(w.dtype), method, sample, peaks
    )
    return Inference(a, jnp.abs(a) * spread.stderr_of_log, (clipped(lower), clipped(upper)))
