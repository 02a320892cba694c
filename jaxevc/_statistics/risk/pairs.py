"""A pair's chance and its limits, none of which rises as a value rises.

Estimates at neighbouring directions need not agree, and their standard errors jump. So they are
taken along fixed rays, and each is raised to what any other ray implies for it. Between two rays
they are interpolated.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, Flags, Scalar, matmul
from ..._base.minmax import amax, amin, clip, maximum, minimum
from ..._base.validation import nan_unless
from ..._kernels import map_points
from ..exceedance import capped
from ..gaps import Face
from ..inference.chances import Chance, Route, of_overlaps, rays
from ..inference.fading import decay, exponential, joint_chances, least_of_rows
from ..inference.results import Results

Joint = Callable[[jax.Array], Chance]  # of y (k,)

# log(y1 / y2). Strong dependence bends sharply at 0.
_LOG_RATIOS = 8 * np.linspace(-1, 1, 127) * np.abs(np.linspace(-1, 1, 127))
# On exponential margins: the first share of the target less the second, and the larger coordinate.
_PLACES = np.linspace(-1, 1, 65) * 0.999
_COUNTED, _BEYOND = np.arange(0, 7, 0.2), np.geomspace(7, 80, 50)


def monotone_chances(
    results: Results, columns: np.ndarray, route: Route, is_all: Flags, level: Scalar
) -> Joint:
    """For other than two columns, they are those at the point itself."""
    if len(columns) != 2:
        return joint_chances(results, columns, route, is_all, level)
    if route == "fading":
        return _fading(results.faces.face_of(columns), level)
    return _lasting(results, columns, is_all, level)


def _lasting(results: Results, columns: np.ndarray, is_all: Flags, level: Scalar) -> Joint:
    """Both events are monotone if y1 + y2 - l(y) rises with each y."""
    w = (1 / (1 + np.exp(np.outer(_LOG_RATIOS, [-1, 1])))).astype(level.dtype)
    ray_at = rays(results, columns, level)
    overlaps = 1 - map_points(lambda w: ray_at(w).a, jnp.asarray(w), results.faces.sample.y.size)
    implied = (w[:, None] / w).min(2) / w.min(1, keepdims=True)
    shares = minimum(amax(implied * overlaps.T[:, None], 2), 1)  # of the smaller y
    shares = nan_unless(~jnp.isnan(overlaps).any(), shares)

    def along(log_ratio: AnyArray) -> jax.Array:
        """A function that is linear in y is linear in this, over the smaller y."""
        return jnp.expm1(maximum(log_ratio, 0)) - jnp.expm1(maximum(-log_ratio, 0))

    def at(y: jax.Array) -> Chance:
        logs = jnp.log(maximum(y := capped(y), jnp.finfo(y.dtype).tiny))
        place, knots = along(clip(logs[0] - logs[1], -9, 9)), along(_LOG_RATIOS.astype(y.dtype))
        return of_overlaps(amin(y) * _interp_rows(place, knots, shares), y, is_all)

    return at


def _fading(face: Face, level: Scalar) -> Joint:
    places, counted, ends = (
        x.astype(level.dtype) for x in (_PLACES, _COUNTED, np.append(_COUNTED, _BEYOND))
    )
    shares = 1 - np.maximum(np.outer(places, [-1, 1]), 0)

    def on_ray(shares: jax.Array) -> jax.Array:
        is_beyond = least_of_rows(face, shares) > counted[:, None]
        below = jnp.log(maximum(matmul(is_beyond.astype(level.dtype), face.rows.mass), 1e-30))
        below = jnp.append(below, jnp.full(len(_BEYOND), below[-1]))
        return decay(face, ends[-1] * shares).log_chances(face, jnp.asarray(ends), level, below)

    own = map_points(on_ray, jnp.asarray(shares), len(counted) * len(face.rows.y))
    # How far along ray k the event lies within that at each point of ray i.
    needed = jnp.asarray((shares / shares[:, None]).max(2))[..., None] * ends
    table = amax(jax.vmap(_interp_rows, (0, None, 0))(needed, ends, own), 0)  # (3, rays, ends)
    table = nan_unless(~jnp.isnan(own).any(), table)

    def at(y: jax.Array) -> Chance:
        t = amax(target := exponential(y))
        across = _interp_rows(t, ends, table)
        return Chance(*jnp.exp(_interp_rows((target[0] - target[1]) / t, places, across)))

    return at


def _interp_rows(x: jax.Array, knots: AnyArray, rows: jax.Array) -> jax.Array:
    """`jnp.interp` for each row, without its loop, which would cost an accelerator many kernels."""
    knots = jnp.asarray(knots)
    i = jnp.searchsorted(knots[1:-1], x, method="compare_all")
    share = clip((x - knots[i]) / (knots[i + 1] - knots[i]), 0, 1)
    return rows[..., i] * (1 - share) + rows[..., i + 1] * share
