"""The derivatives of log A in each row's mass and in -log y, at a block of L points.

`by_differentiation` is the definition. The fast paths lay the points along the vector lanes and
write out the same derivative, which is what the tests hold them to.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ..._base.arrays import matmul, safe_log
from ..._kernels import Point
from ..estimators import formulas, tail
from ..estimators.design import Design, factor_design
from ..estimators.methods import Formula
from ..sample import Rows

# In the masses (n, L), and in -log y (p, n, L), or None where the first allows for the ranks.
Derivatives = tuple[jax.Array, jax.Array | None]
Sensitivity = Callable[[jax.Array], Derivatives]


def sensitivity_of(formula: Formula, rows: Rows) -> Sensitivity:
    fast_path = _FAST_PATHS.get(formula)
    return by_differentiation(formula, rows) if fast_path is None else fast_path(rows)


def by_differentiation(formula: Formula, rows: Rows) -> Sensitivity:
    def at_point(w: jax.Array) -> Derivatives:
        def log_a(mass: jax.Array, y: jax.Array, g: jax.Array) -> jax.Array:
            return jnp.log(jnp.abs(formula(rows._replace(mass=mass, y=y, g=g))(Point(w))))

        in_mass, in_y, in_g = jax.grad(log_a, (0, 1, 2))(rows.mass, rows.y, rows.g)
        return in_mass, (in_g - in_y * rows.y).T

    return jax.vmap(at_point, out_axes=-1)


def winners(g: jax.Array, shifts: jax.Array) -> tuple[jax.Array, jax.Array]:
    """max_j (g_ij + shifts_j) as (n, L), and each coordinate's share (p, n, L) in attaining it."""
    candidates = g.T[:, :, None] + shifts.T[:, None]
    top = _over_columns(jnp.maximum, candidates)
    wins = (candidates == top).astype(top.dtype)
    return top, wins * (1 / _over_columns(jnp.add, wins))


def _over_columns(combine: Callable[..., jax.Array], x: jax.Array) -> jax.Array:
    if len(x) > 12:
        return x.max(0) if combine is jnp.maximum else x.sum(0)
    total = x[0]
    for each in x[1:]:  # unrolled, which vectorises better than a short reduction
        total = combine(total, each)
    return total


def regression_derivatives(design: Design, mass: jax.Array, response: jax.Array) -> Derivatives:
    """Of the intercept, for a fixed response (n, L). They are linear in it."""
    loadings = matmul(design.orthonormal * mass, response)
    residuals = response - matmul(design.orthonormal.T, loadings)
    slopes = matmul(design.basis[:, 1:].T, loadings)
    tilt = (design.basis[:, :1] * design.basis[:, 1:]).sum(0)
    factor = design.intercept_factor[:, None]
    in_g = mass[:, None] * (tilt[:, None, None] * residuals - factor * slopes[:, None])
    return factor * residuals, in_g


def _ols(rows: Rows) -> Sensitivity:
    design = factor_design(rows)
    intercept = rows.mass * design.intercept_factor

    def at(w: jax.Array) -> Derivatives:
        top, shares = winners(rows.g, safe_log(w))
        in_mass, in_g = regression_derivatives(design, rows.mass, top)
        return in_mass, intercept[:, None] * shares + in_g

    return at


def _cfg(rows: Rows) -> Sensitivity:
    def at(w: jax.Array) -> Derivatives:
        top, shares = winners(rows.g, safe_log(w))
        mixed = _over_columns(jnp.add, rows.g.T[:, :, None] * w.T[:, None])
        return top - mixed, rows.mass[:, None] * (shares - w.T[:, None])

    return at


def _empirical(rows: Rows) -> Sensitivity:
    """A count has no derivative in the ranks. They fix each column's own count, and that takes
    the rows that exceed in column j out again, at the rate at which j wins among them."""
    heights, mass = tail.rank_heights(rows), rows.mass[:, None]

    def at(w: jax.Array) -> Derivatives:
        shifts = tail.relative_log(w)
        top, shares = winners(heights, shifts)
        counts = (top > 0).astype(top.dtype)
        exceeds = (heights.T[:, :, None] + shifts.T[:, None] > 0).astype(top.dtype)
        own, won = ((mass * x).sum(1, keepdims=True) for x in (exceeds, exceeds * shares))
        taken_out = (exceeds * won / jnp.where(own > 0, own, 1)).sum(0)
        return (counts - taken_out) / (mass * counts).sum(0), None

    return at


_FAST_PATHS: dict[Formula, Callable[[Rows], Sensitivity]] = {
    formulas.ols: _ols,
    formulas.cfg: _cfg,
    tail.empirical: _empirical,
}
