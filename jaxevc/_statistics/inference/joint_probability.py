"""The probability that any or all of some columns exceed, with its confidence interval.

With y = -log u, P(any) = 1 - exp(-l(y)), and P(all) = sum_S (-1)^|S| exp(-l(y_S)) over the subsets
S.
"""

import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._base.arrays import Flags, Scalar, matmul, safe_sqrt
from ..._base.minmax import amax, amin, clip, maximum, minimum
from ..._kernels import map_items
from .. import dependence
from .intervals import critical_value, score_margin
from .results import Results
from .standard_errors import EstimateWithError, with_standard_error

# What a chance is computed from: A at one point, A on every subset, or the rate at which it fades.
Route = Literal["ray", "subsets", "fading"]


def route_of(event: str, size: int, fading: bool) -> Route:
    return "fading" if fading else "ray" if event == "any" or size <= 2 else "subsets"


class Chance(NamedTuple):
    value: Scalar
    lower: Scalar
    upper: Scalar


class Ray(NamedTuple):
    """A at one point, with its limits and the influence values of its logarithm."""

    a: Float[jax.Array, " 3"]
    influence: Float[jax.Array, " units"]
    error: EstimateWithError


def rays(results: Results, columns: np.ndarray, level: Scalar) -> Callable[[jax.Array], Ray]:
    """A function of y (k,), which gives the direction."""
    work = functools.partial(
        with_standard_error, method=results.faces.method, sup_statistic=lambda influence: influence
    )
    at = results.faces.at_point(work, columns)

    def ray(y: jax.Array) -> Ray:
        w = jnp.where(y.sum() > 0, y, 1)
        w = (w / w.sum())[None]
        own, influence = at(w)
        a, _, limits = results.limits(own, None, w, level)
        return Ray(jnp.concatenate([a, *limits]), jnp.ravel(jnp.asarray(influence)), own)

    return ray


def chances(
    results: Results, columns: np.ndarray, route: Route, is_all: Flags, level: Scalar
) -> Callable[[jax.Array], Chance]:
    """A function of y (k,), which is -log of the columns' quantile levels."""
    ray_at = rays(results, columns, level)

    def of_one_ray(y: jax.Array) -> Chance:
        ray = ray_at(y := dependence.capped(y))
        overlap = y.sum() - clip(ray.a * y.sum(), amax(y), y.sum())
        return of_overlaps(overlap, y, is_all)

    def of_subsets(y: jax.Array) -> Chance:
        parts = dependence.subsets(len(y))[1:] * (y := dependence.capped(y))
        return _of_subsets(map_items(ray_at, (parts,), results.faces.sample.y.size), parts, level)

    return of_one_ray if route == "ray" else of_subsets


def of_overlaps(overlaps: jax.Array, y: jax.Array, is_all: Flags) -> Chance:
    """From sum(y) - l(y), and its limits. For "all", there are at most two columns."""
    total = y.sum() - overlaps
    chances = -jnp.expm1(-total)
    if len(y) == 2:
        both = jnp.expm1(-y).prod() - jnp.exp(-total) * jnp.expm1(-overlaps)
        chances = jnp.where(is_all, both, chances)
    return Chance(chances[0], minimum(*chances[1:]), maximum(*chances[1:]))


def _of_subsets(rays: Ray, parts: jax.Array, level: Scalar) -> Chance:
    """The delta method, on the chance itself: on a log scale it could not reach independence."""
    y, error = parts[-1], jax.tree.map(lambda x: x[-1], rays.error)

    def chance_of(a: jax.Array) -> jax.Array:
        return dependence.all_exceed(jnp.pad(a * parts.sum(1), (1, 0)))

    raw = rays.error.a[:, 0]
    centre, slopes = jax.value_and_grad(chance_of)(raw)
    influence = matmul(slopes * raw, rays.influence)
    critical, most = critical_value(level, error.dof), -jnp.expm1(-amin(y))
    margin = critical * safe_sqrt((influence**2).sum())
    # As a share of the rarest exceedance the chance is a proportion, with Wilson's term for it.
    # Half of that stays at the near end too, for the bias of ranks in the alternating sum.
    wilson_term, share = most * critical**2 / (2 * error.size), clip(centre / most, 0, 1)
    lower = minimum(centre, most) - score_margin(margin, (1 + share) / 2 * wilson_term)
    upper = maximum(centre, 0) + score_margin(margin, (1 - share / 2) * wilson_term)
    value, lower, upper = dependence.within_bounds(
        jnp.stack([chance_of(rays.a[:, 0]), lower, upper]), y
    )
    return Chance(value, minimum(lower, value), maximum(upper, value))
