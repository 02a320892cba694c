"""Influence values by the infinitesimal jackknife, for every estimator and every margin.

With the rows' masses m and g = -log y, IF_i = m_i (d/dm_i + (dg/dm_i) d/dg) log A, centred, and
summed within each group. The margins supply dg/dm. `by_differentiation` is the definition. The fast
paths write out the same derivative, which is what the tests hold them to.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._base.arrays import effective_count, matmul, safe_log, safe_sqrt
from ..._base.minmax import TIED_WITHIN, amax, maximum
from ..._kernels import (
    ColumnValues,
    MaxPlus,
    Ordering,
    SmallPoints,
    fold,
    map_blocks,
    pays_to_presort,
    presorted,
    sums_of_largest,
)
from ..estimators import formulas, tail
from ..estimators.design import Design, factor_design
from ..estimators.methods import Formula, Method
from ..margins.margin import MarginInfluence
from ..margins.ranks import RankInfluence
from ..margins.registry import margin_of
from ..sample import Rows, Sample

# In the masses (n, L), and in -log y (p, n, L), or None where the first allows for the ranks.
Derivatives = tuple[jax.Array, jax.Array | None]
Sensitivity = Callable[[jax.Array], Derivatives]
# A table (k, n), and from points to the derivatives, those in -log y made from the table's rows.
RowWise = tuple[jax.Array, Callable[[jax.Array], tuple[jax.Array, ColumnValues]]]

_MOST_MATRIX_ROWS = 2048
_USUAL_SIZE = 8  # of g and the shifts, whose rounding remains where they cancel
_BOTH: Any = 0, 1  # static column numbers


def total_derivative(
    response: MarginInfluence | None, d_mass: jax.Array, d_g: jax.Array | None
) -> jax.Array:
    return d_mass if response is None or d_g is None else d_mass + response.d_mass(d_g)


class SamplingUnits(NamedTuple):
    """The independent units of a sample."""

    mass: jax.Array  # (n,)
    factor: jax.Array  # (n,): from a row's centred derivative to its influence value
    groups: jax.Array | None
    is_used: jax.Array  # (units,)
    dof: jax.Array | None  # of the variance, where there are groups

    @classmethod
    def of(cls, sample: Sample, rows: Rows, method: Method | None = None) -> "SamplingUnits":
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
    top = (
        top if rows.neg_log_threshold is None else maximum(top + jnp.log(rows.neg_log_threshold), 0)
    )
    return size / design_effect(sample, rows, top)[0]


def design_effect(sample: Sample, rows: Rows, values: jax.Array) -> jax.Array:
    """(L,): how many times groups raise the variance of the means of (n, L), and at least 1."""
    if sample.groups is None:
        return jnp.ones_like(values[0])
    grouped, single = (
        (SamplingUnits.of(each, rows).influence(values) ** 2).sum(0)
        for each in (sample, replace(sample, groups=None))
    )
    return maximum(grouped / jnp.where(single > 0, single, 1), 1)


def derivative_in_mass(
    formula: Formula, rows: Rows, response: MarginInfluence | None
) -> Callable[[jax.Array], jax.Array]:
    """From points (L, p) to the derivatives (n, L), directly and through the margins."""
    if formula not in _FAST_PATHS:
        sensitivity = (
            _empirical(rows) if formula is tail.empirical else by_differentiation(formula, rows)
        )
        return lambda w: total_derivative(response, *sensitivity(w))
    table, at = _FAST_PATHS[formula](rows)
    if (
        isinstance(response, RankInfluence)
        and isinstance(response.from_top, Ordering)
        and pays_to_presort(response.from_top)
    ):
        through_ranks = presorted(response.from_top, response.rate, table)
        return lambda w: through_ranks(*at(w)[::-1])

    def derivative(w: jax.Array) -> jax.Array:
        d_mass, d_g = at(w)
        if w.shape[1] == 2:  # unrolled, for the pairs
            return total_derivative(response, d_mass, jnp.stack([d_g(table, j) for j in _BOTH]))
        every = jax.vmap(d_g, (None, 0))(table, jnp.arange(w.shape[1]))
        return total_derivative(response, d_mass, every)

    return derivative


def derivative_at_pairs(
    formula: Formula, rows: Rows, response: MarginInfluence | None
) -> Callable[[jax.Array, jax.Array], jax.Array]:
    """The same (n, 1) at the middle of the edge between two columns.

    OLS regresses a pair on all p columns. That part is linear in the pair's -log xi, so for many
    pairs it is done once, as an n x n matrix.
    """
    (n, dim), halves = rows.y.shape, jnp.full((1, 2), 0.5, rows.y.dtype)
    if formula is not formulas.ols:
        return lambda j, k: derivative_in_mass(
            formula, rows.of_pair(j, k), response and response.of_pair(j, k)
        )(halves)
    design = factor_design(rows)
    mass, factor = rows.mass, design.intercept_factor

    def through_design(top: jax.Array) -> jax.Array:
        fit = Regression.of(design, matmul(design.orthonormal * mass, top))
        residuals = fit.residuals(rows.g.T, top)
        d_g = jax.vmap(lambda j: fit.d_g(j, mass, factor, residuals))(jnp.arange(dim))
        return total_derivative(response, factor[:, None] * residuals, d_g)

    linear: Callable[[jax.Array], jax.Array] = through_design
    if _pays_to_tabulate(n, dim):
        units = jnp.eye(n, dtype=mass.dtype)
        matrix = map_blocks(lambda x: (through_design(x.T).T, None), units, n * dim)[0].T
        linear = functools.partial(matmul, matrix)

    def of_pair(j: jax.Array, k: jax.Array) -> jax.Array:
        top, share = max_and_shares(rows.of_pair(j, k).g.T, 0 * halves)
        d_g = (mass * factor)[:, None] * jnp.stack([share(0), share(1)])
        return total_derivative(response and response.of_pair(j, k), linear(top), d_g)

    return of_pair


def pair_cost(formula: Formula, n: int, dim: int) -> int:
    """About how many values `derivative_at_pairs` holds for one pair."""
    return n * (4 if formula is not formulas.ols else 2 if _pays_to_tabulate(n, dim) else dim)


def _pays_to_tabulate(n: int, dim: int) -> bool:
    return n <= min(_MOST_MATRIX_ROWS, dim**2 // 2)


def by_differentiation(formula: Formula, rows: Rows) -> Sensitivity:
    def at_point(w: jax.Array) -> Derivatives:
        def log_a(mass: jax.Array, y: jax.Array, g: jax.Array) -> jax.Array:
            return jnp.log(jnp.abs(formula(rows._replace(mass=mass, y=y, g=g))(SmallPoints(w))))

        d_mass, in_y, d_g = jax.grad(log_a, (0, 1, 2))(rows.mass, rows.y, rows.g)
        return d_mass, (d_g - in_y * rows.y).T

    return jax.vmap(at_point, out_axes=-1)


def max_and_shares(
    g: jax.Array, shifts: jax.Array
) -> tuple[jax.Array, Callable[[jax.Array | int], jax.Array]]:
    """For g (p, n): max_j (g_ji + shifts_j) as (n, L), and coordinate j's share in attaining it."""
    a, b = g[:, :, None], shifts.T[:, None]
    top = MaxPlus()(a, b)
    enough = top - TIED_WITHIN * jnp.finfo(top.dtype).eps * (_USUAL_SIZE + jnp.abs(top))
    count = fold(jnp.add, lambda a, b: (a + b >= enough).astype(top.dtype), a, b)
    return top, lambda j: jnp.where(a[j] + b[j] >= enough, 1 / count, 0)


class Regression(NamedTuple):
    """The derivatives of the OLS intercept for a fixed response (n, L). They are linear in it."""

    coefficients: jax.Array  # (p + 1, L), the intercept first
    tilt: jax.Array  # (p,): how the intercept's row weights change with each regressor

    @classmethod
    def of(cls, design: Design, products: jax.Array) -> "Regression":
        """From the response's mean products with the orthonormal regressors."""
        coefficients = matmul(design.basis.T, products)
        return cls(coefficients, (design.basis[:, :1] * design.basis[:, 1:]).sum(0))

    def residuals(self, g: jax.Array, response: jax.Array) -> jax.Array:
        intercept, slopes = self.coefficients[0], self.coefficients[1:]
        fitted = fold(jnp.add, jnp.multiply, g[:, :, None] - formulas.GAMMA, slopes[:, None])
        return response - intercept - fitted

    def d_g(
        self, j: jax.Array | int, mass: jax.Array, factor: jax.Array, residuals: jax.Array
    ) -> jax.Array:
        return mass[:, None] * (
            self.tilt[j] * residuals - factor[:, None] * self.coefficients[j + 1]
        )


def _ols(rows: Rows) -> RowWise:
    """log A = sum_i m_i f_i t_i, with t_i = -log xi_i and f the intercept's factors. With the
    residuals e, the slopes b and j's share s_ij in t_i,

        d/dm_i = f_i e_i,    d/dg_ij = m_i (f_i (s_ij - b_j) + tilt_j e_i).
    """
    design = factor_design(rows)
    factor = design.intercept_factor

    def at(w: jax.Array) -> tuple[jax.Array, ColumnValues]:
        top = max_and_shares(rows.g.T, safe_log(w))[0]
        regression = Regression.of(
            design, sums_of_largest(design.orthonormal * rows.mass, rows.g, safe_log(w), top)
        )

        def d_g(table: jax.Array, j: jax.Array) -> jax.Array:
            mass, factor, g = table[0], table[1], table[2:]
            top, share = max_and_shares(g, safe_log(w))
            through_design = regression.d_g(j, mass, factor, regression.residuals(g, top))
            return (mass * factor)[:, None] * share(j) + through_design

        return factor[:, None] * regression.residuals(rows.g.T, top), d_g

    return jnp.vstack([rows.mass, factor, rows.g.T]), at


def _cfg(rows: Rows) -> RowWise:
    """log A = sum_i m_i (t_i - sum_j w_j g_ij), with t and s as in `_ols`. So

    d/dm_i = t_i - sum_j w_j g_ij,    d/dg_ij = m_i (s_ij - w_j).
    """

    def at(w: jax.Array) -> tuple[jax.Array, ColumnValues]:
        def d_g(table: jax.Array, j: jax.Array) -> jax.Array:
            return table[0][:, None] * (max_and_shares(table[1:], safe_log(w))[1](j) - w[:, j])

        mixed = fold(jnp.add, jnp.multiply, rows.g.T[:, :, None], w.T[:, None])
        return max_and_shares(rows.g.T, safe_log(w))[0] - mixed, d_g

    return jnp.vstack([rows.mass, rows.g.T]), at


def _empirical(rows: Rows) -> Sensitivity:
    """A count has no derivative in the ranks. They fix each column's own count, and that takes
    the rows that exceed in column j out again, at the rate at which j attains the maximum."""
    heights, mass = tail.rank_heights(rows), rows.mass[:, None]

    def at(w: jax.Array) -> Derivatives:
        shifts = tail.relative_log(w)
        top, share = max_and_shares(heights.T, shifts)
        shares = jax.vmap(share)(jnp.arange(w.shape[1]))
        counts = (top > 0).astype(top.dtype)
        exceeds = (heights.T[:, :, None] + shifts.T[:, None] > 0).astype(top.dtype)
        own, won = ((mass * x).sum(1, keepdims=True) for x in (exceeds, exceeds * shares))
        taken_out = (exceeds * won / jnp.where(own > 0, own, 1)).sum(0)
        return (counts - taken_out) / (mass * counts).sum(0), None

    return at


_FAST_PATHS: dict[Formula, Callable[[Rows], RowWise]] = {formulas.ols: _ols, formulas.cfg: _cfg}
