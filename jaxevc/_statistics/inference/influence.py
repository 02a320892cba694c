"""Influence values by the infinitesimal jackknife, for every estimator and every margin.

A statistic supplies its derivatives in the masses and in -log y. The margins turn the second into
the first, and the result is summed within the units that are independent: rows, or groups.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..._base.arrays import effective_count, matmul, safe_sqrt
from ..._base.minmax import amax, maximum
from ..estimators.design import factor_design
from ..estimators.methods import Method
from ..margins.kinds import margin_of
from ..margins.margin import Response
from ..sample import Rows, Sample


def total_derivative(
    response: Response | None, in_mass: jax.Array, in_g: jax.Array | None
) -> jax.Array:
    return in_mass if response is None or in_g is None else in_mass + response.in_mass(in_g)


class Units(NamedTuple):
    """The independent units of a sample."""

    mass: jax.Array  # (n,)
    factor: jax.Array  # (n,): from a row's centred derivative to its influence value
    groups: jax.Array | None
    is_used: jax.Array  # (units,)
    dof: jax.Array | None  # of the variance, where there are groups

    @classmethod
    def of(cls, sample: Sample, rows: Rows, method: Method | None = None) -> "Units":
        factor, unit_mass, count, dof = rows.mass, rows.mass, rows.size, None
        if sample.groups is not None:
            unit_mass = jax.ops.segment_sum(rows.mass, sample.groups, sample.group_count)
            count = effective_count(unit_mass)
            dof = count - 1
        elif sample.squares is not None and sample.weights is not None:
            factor = safe_sqrt(sample.squares) / sample.weights.sum()
        needs_hc3 = method is not None and method.regresses and not margin_of(sample).is_estimated
        if needs_hc3:
            # A row with leverage has pulled the fit toward itself and shrunk its own residual.
            leverage = rows.mass * (factor_design(rows).orthonormal ** 2).sum(0)
            factor /= maximum(1 - leverage, 1 / rows.size)
        if not needs_hc3 or dof is not None:
            factor *= (count / (count - 1)) ** 0.5
        return cls(rows.mass, factor, sample.groups, unit_mass > 0, dof)

    def influence(self, derivative: jax.Array) -> jax.Array:
        """From (n, L) to the values (units, L) whose sum of squares is the variance."""
        centred = derivative - matmul(self.mass, derivative)
        values = self.factor[:, None] * centred
        if self.groups is None:
            return values
        return jax.ops.segment_sum(values, self.groups, len(self.is_used))


def effective_size(sample: Sample, rows: Rows) -> jax.Array | int:
    """How many independent rows, or exceedances of a column, the sample is worth.

    Groups lower it as much as they raise the variance of the mean of each row's largest -log y.
    """
    size = rows.size * rows.tail_share
    if sample.groups is None:
        return size
    top = amax(rows.g, 1, keepdims=True)
    top = top if rows.depth is None else maximum(top + jnp.log(rows.depth), 0)
    return size / design_effect(sample, rows, top)[0]


def design_effect(sample: Sample, rows: Rows, values: jax.Array) -> jax.Array:
    """(L,): how many times groups raise the variance of the means of (n, L), and at least 1."""
    if sample.groups is None:
        return jnp.ones_like(values[0])
    grouped, single = (
        (Units.of(each, rows).influence(values) ** 2).sum(0)
        for each in (sample, replace(sample, groups=None))
    )
    return maximum(grouped / jnp.where(single > 0, single, 1), 1)
