"""Return levels, probabilities and return curves, with limits for margins and dependence together.

Each margin, and the dependence, has limits of its own that follow its skew. Their influence
values say how their errors go together. A joint limit moves each a share of the way to its own:
the shares that make the answer most extreme for a given distance, as in the delta method.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, Scalar, matmul, safe_sqrt
from ..._base.winners import largest, least, maximum, minimum
from ..._kernels import map_items, map_points
from ..inference.chances import Chance
from ..inference.influence import Units, design_effect
from ..inference.limits import critical_value
from ..sample import Sample
from .law import LEAST_LOG_RATE, Law
from .profile import Profile

_TABLE_COST = 4096  # values that one limit of one margin holds
_SIDES = np.array([-1.0, 1.0], "float32")


class Answer(NamedTuple):
    """An estimate with its confidence limits. All three have the same shape."""

    value: jax.Array
    lower: jax.Array
    upper: jax.Array


class Margins(NamedTuple):
    """Of k columns. Each method takes and returns one number for each."""

    profiles: Profile
    units: Units

    @classmethod
    def of(cls, laws: Law, sample: Sample, level: Scalar) -> "Margins":
        units = Units.of(sample, sample.rows)
        reach = critical_value(level, units.dof) * jnp.sqrt(inflation(laws, sample))
        return cls(jax.vmap(Profile.of)(laws, reach), units)

    def each(self, method: Callable[..., jax.Array], *arguments: AnyArray) -> jax.Array:
        is_of_law = getattr(Law, method.__name__, None) is method
        return jax.vmap(method)(self.profiles.law if is_of_law else self.profiles, *arguments)

    def influences(self, h: jax.Array) -> jax.Array:
        """(units, k), of the log rates."""
        return self.units.influence(self.each(Law.in_mass_at, h).T)


def inflation(laws: Law, sample: Sample) -> jax.Array:
    """How many times groups raise the variance in each margin, at worst over three rates."""

    def of_law(law: Law) -> jax.Array:
        slopes = jax.vmap(law.in_mass_at)(law.log_rate - jnp.array([0, 2, 5], law.shape.dtype))
        return largest(design_effect(sample, sample.rows, slopes.T))

    return jax.vmap(of_law)(laws)


def return_levels(margins: Margins, periods: jax.Array) -> Answer:
    def at(period: jax.Array) -> Answer:
        ones = jnp.ones_like(margins.profiles.reach)
        h = margins.each(Law.log_rate_of, -jnp.log1p(-ones / period))
        ends = jax.vmap(lambda side: margins.each(Profile.value_limit, h, side * ones))(_SIDES)
        return _around(margins.each(Law.value_at, h), ends)

    return map_points(at, periods[..., None], _TABLE_COST * len(margins.profiles.reach))


def probabilities(
    margins: Margins, chance: Callable[[jax.Array], Chance], values: jax.Array, is_all: jax.Array
) -> Answer:
    """`chance` takes y (k,)."""

    def of_rates(h: jax.Array) -> Chance:
        return chance(margins.each(Law.y_at, h))

    def at(x: jax.Array) -> Answer:
        h, size = margins.each(Law.log_rate_at, x), len(x)
        # Beyond an end point the chance is nil, but how sure that is shows at a rate nearby.
        visible, steps = maximum(h, LEAST_LOG_RATE / size), jnp.eye(size, dtype=h.dtype) / 2
        found = jax.vmap(of_rates)(jnp.vstack([h, visible, visible - steps, visible + steps]))
        value, joint = found.value[0], Chance(*(each[1] for each in found))
        below, above = jnp.log(found.value[2:]).reshape(2, size)
        of_margins = margins.influences(h)

        def limits(side: AnyArray, end: jax.Array) -> jax.Array:
            reach = jnp.abs(jnp.log(end / joint.value)) / least(margins.profiles.reach)
            sizes = jnp.append((above - below) * _norms(of_margins), reach)
            correlation = _correlation(jnp.column_stack([of_margins, joint.influence]))

            def moved(shares: jax.Array) -> jax.Array:
                there = of_rates(margins.each(Profile.log_rate_limit, x, side * shares[:-1]))
                own_end = jnp.where(side < 0, there.lower, there.upper)
                return there.value + maximum(shares[-1], 0) * (own_end - there.value)

            # Far from the estimate, as beyond an end point, other parts may matter more. So each
            # alone is tried too, and everything alike.
            tried = jnp.vstack([sizes, jnp.eye(size + 1, dtype=sizes.dtype), jnp.ones_like(sizes)])
            shares = jax.vmap(_shares, (None, 0))(correlation, tried)
            # "All" follows the rarest margin, and so whichever was underestimated most. Every one
            # of them must reach its own upper limit.
            shares = jnp.where(is_all, shares.at[-1, :-1].max(side), shares)
            return jax.vmap(moved)(shares)

        ends = jax.vmap(limits)(_SIDES, jnp.stack([joint.lower, joint.upper]))
        answer = _around(value, ends.ravel())
        return Answer(*(jnp.where(x < np.exp(1.5 * LEAST_LOG_RATE), 0, x) for x in answer))

    size = values.shape[-1]
    return map_points(at, values, 2 * size * (size + 4) * max(_TABLE_COST, len(margins.units.mass)))


def curve_in_units(margins: Margins, y: jax.Array, influences: jax.Array) -> Answer:
    """From y (points, 3, 2): the curve, and where it lies if the chance is at its lower or upper
    limit. `influences` (points, units) are those of that chance."""
    h = jax.vmap(jax.vmap(functools.partial(margins.each, Law.log_rate_of)))(y)
    normals = jnp.abs(jnp.asarray(jnp.gradient(h[:, 0], axis=0)))[:, ::-1]

    def at(h: jax.Array, normal: jax.Array, influence: jax.Array) -> Answer:
        of_margins = margins.influences(h[0])
        correlation = _correlation(jnp.column_stack([of_margins, influence]))

        def limit(side: AnyArray, end: jax.Array) -> jax.Array:
            reach = jnp.abs(matmul(normal, end - h[0])) / least(margins.profiles.reach)
            shares = _shares(correlation, jnp.append(normal * _norms(of_margins), reach))
            moved = h[0] + maximum(shares[-1], 0) * (end - h[0])
            return margins.each(Profile.value_limit, moved, side * shares[:-1])

        return _around(margins.each(Law.value_at, h[0]), jax.vmap(limit)(_SIDES, h[1:]))

    return map_items(at, (h, normals, influences), 4 * max(_TABLE_COST, len(margins.units.mass)))


def _around(value: jax.Array, ends: jax.Array) -> Answer:
    return Answer(value, minimum(value, least(ends, 0)), maximum(value, largest(ends, 0)))


def _norms(influences: jax.Array) -> jax.Array:
    return safe_sqrt((influences**2).sum(0))


def _correlation(influences: jax.Array) -> jax.Array:
    norms = _norms(influences)
    units = influences / jnp.where(norms > 0, norms, 1)
    return jnp.where(jnp.eye(len(norms), dtype=bool), 1, matmul(units.T, units))


def _shares(correlation: jax.Array, sizes: jax.Array) -> jax.Array:
    """Each part's correlation with the sum of the errors, whose standard deviations are `sizes`."""
    together = matmul(correlation, sizes)
    return together / safe_sqrt(matmul(sizes, together) + jnp.finfo(sizes.dtype).tiny ** 0.5)
