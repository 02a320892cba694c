"""The chance that all columns exceed, whether dependence lasts into the far tail or fades.

On exponential margins E, let T be a row's least E_j, each divided by its share of the target. All
exceed when T passes the target's largest coordinate, and the tail of T is exponential at a rate of
at least 1 (Wadsworth and Tawn, 2013). That tail is fitted to the sqrt(n) largest T, or the
ten largest if that is more.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._base import loops
from ..._base.arrays import Flags, Scalar, matmul, safe_product, safe_reciprocal
from ..._base.minmax import amax, amin, clip, maximum, minimum
from ..._kernels import fold
from ..gaps import Face
from .influence import SamplingUnits, design_effect
from .intervals import critical_value
from .joint_probability import Chance, Route, chances
from .results import Results

_BISECTIONS = 22
_FEWEST_BEYOND = 10.5  # rows; the half is for rounding


class Decay(NamedTuple):
    """log P(T > t) = log_share - rate (t - start)."""

    start: Scalar
    log_share: Scalar
    rate: Scalar
    size: Scalar  # the number of rows beyond the start
    d_mass: Float[jax.Array, "n 2"]  # the derivatives of the log share, and of -log rate

    def log_chances(self, face: Face, t: jax.Array, level: Scalar, below: jax.Array) -> jax.Array:
        """(3, ...), with the limits. `below` is the rows' log share, for t below the start."""
        reach = self.rate * maximum(t - self.start, 0)
        centre = jnp.where(t < self.start, below, self.log_share - reach)
        d_mass = matmul(self.d_mass, np.array([[1, 1], [0, 5]], t.dtype))  # near and far
        inflation = amax(design_effect(face.sample, face.rows, d_mass))
        unit = critical_value(level, SamplingUnits.of(face.sample, face.rows).dof)
        unit *= jnp.sqrt(inflation / self.size)
        margin = unit * jnp.sqrt(jnp.exp(minimum(self.log_share - centre, 0)) + reach**2)
        # If the rate could be 0, only the rarest margin bounds the chance.
        upper = jnp.where(unit >= 1, 0, centre + margin)
        return face.or_else(minimum(jnp.stack([centre, centre - margin, upper]), -t))


def to_exponential(y: jax.Array) -> jax.Array:
    """-log(1 - u) from -log u, and back."""
    y = clip(y, jnp.finfo(y.dtype).tiny ** 0.5, 80)
    return -jnp.where(y < 1, jnp.log(-jnp.expm1(-y)), jnp.log1p(-jnp.exp(-maximum(y, 1))))


def decay(face: Face, target: jax.Array) -> Decay:
    """A target among the data is not extrapolated to: the tail then starts there."""
    rows, t = face.rows, least_of_rows(face, target)
    share = clip(_FEWEST_BEYOND / rows.size, rows.size**-0.5, 0.5)
    start = minimum(_upper_quantile(t, rows.mass, share), amax(target))
    is_beyond, excess = (t > start).astype(t.dtype), maximum(t - start, 0)
    share = matmul(rows.mass, is_beyond)
    mean = matmul(rows.mass, excess) / share
    d_mass = jnp.stack([is_beyond, excess / mean - is_beyond], 1) / share
    return Decay(start, jnp.log(share), maximum(1 / mean, 1), share * rows.size, d_mass)


def joint_chances(
    results: Results, columns: np.ndarray, route: Route, is_all: Flags, level: Scalar
) -> Callable[[jax.Array], Chance]:
    """`chances`, or those that allow for fading."""
    if route == "fading":
        return functools.partial(fading_chance, results.faces.face_of(columns), level)
    return chances(results, columns, route, is_all, level)


def fading_chance(face: Face, level: Scalar, y: jax.Array) -> Chance:
    target = to_exponential(y)
    tail = decay(face, target)
    return Chance(*jnp.exp(tail.log_chances(face, amax(target), level, tail.log_share)))


def least_of_rows(face: Face, target: jax.Array) -> jax.Array:
    factors = safe_reciprocal(target / amax(target))
    return fold(minimum, safe_product, to_exponential(face.rows.y.T), factors)


def _upper_quantile(t: jax.Array, mass: jax.Array, share: Scalar) -> Scalar:
    """The largest T with more than `share` of the mass at or above it."""
    fixed, mass = jax.lax.stop_gradient((t, mass))

    def is_enough(cut: Scalar) -> jax.Array:
        return jnp.where(fixed >= cut, mass, 0).sum() > share * (1 + 1e-4)

    low = loops.bisect(is_enough, jnp.zeros_like(fixed[0]), fixed.max(), _BISECTIONS)[0]
    return amin(jnp.where((fixed >= low) & (mass > 0), t, jnp.inf))
