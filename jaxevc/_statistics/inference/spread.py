"""An estimate with all that its limits need: on a grid, on faces with gaps, and for all pairs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._base.arrays import matmul, safe_sqrt
from ..._kernels import Faces, Grid, Point, TileFunction, each_pair, map_blocks, map_faces
from ..estimators.design import factor_design
from ..estimators.methods import Estimate, Method
from ..estimators.values import HALVES, at_each, pair_values
from ..margins.faces import Face, face_of, face_of_pair
from ..margins.ranks import ranks_to_y
from ..sample import RANKED, Rows, Sample
from .influence import MarginResponse, Units, effective_size, margin_response, total_derivative
from .multipliers import largest_statistic
from .sensitivity import Regression, derivative_in_mass, winners

_MOST_MATRIX_ROWS = 2048


class Spread(NamedTuple):
    a: jax.Array
    stderr_of_log: jax.Array
    size: Any  # the effective number of rows that the estimate rests on
    dof: jax.Array | None
    if_comonotone: jax.Array | None  # the estimate from completely dependent ranks, unless exact


def spread_at(
    sample: Sample, method: Method, w: jax.Array | Faces, key: jax.Array | None, draws: int
) -> tuple[Spread, jax.Array | None]:
    """With a key, also each bootstrap draw's largest statistic over the points."""
    rows = sample.rows
    units = Units.of(sample, rows, None if sample.has_gaps else method)
    largest = None if key is None else largest_statistic(key, units, draws)

    def peak(influence: jax.Array) -> jax.Array | None:
        return None if largest is None else largest(influence)

    if isinstance(w, Faces):

        def on_face(columns: jax.Array, block: jax.Array) -> tuple[Spread, Any]:
            spread, influence = _on_face(method, *face_of(sample, method, columns, block))
            return spread, peak(jnp.where(jnp.isnan(spread.a), 0, influence))

        return map_faces(on_face, w, lambda size: size * len(sample.y) + draws)

    derivative = derivative_in_mass(method.formula, rows, margin_response(sample, rows))

    def of_block(block: jax.Array) -> tuple[jax.Array, Any]:
        influence = units.influence(derivative(block))
        return _norm(influence), peak(influence)

    stderr, peaks = map_blocks(of_block, w, rows.y.size + draws)
    comonotone = _comonotone(sample, method, rows, w.shape[-1])
    a = method.formula(rows)(Grid(w))
    return Spread(
        a, stderr, effective_size(sample, rows), units.dof, comonotone and comonotone(Grid(w))
    ), peaks


def pair_spreads(sample: Sample, method: Method) -> tuple[TileFunction, int]:
    """The tile function, and its cost per pair."""
    n = len(sample.y)
    halves = jnp.asarray(HALVES[None], sample.y.dtype)
    if sample.has_gaps:

        def with_gaps(j: jax.Array, k: jax.Array) -> Spread:
            spread = _on_face(method, face_of_pair(sample, method, j, k), halves)[0]
            return jax.tree.map(lambda x: x[0], spread)

        return each_pair(with_gaps), 2 * n

    rows = sample.rows
    units, response = Units.of(sample, rows, method), margin_response(sample, rows)
    values, comonotone = pair_values(sample, method)[0], _comonotone(sample, method, rows, 2)
    fixed = effective_size(sample, rows), units.dof, comonotone and comonotone(Point(halves[0]))

    def of_pair(j: jax.Array, k: jax.Array) -> jax.Array:
        own = response and response.of_pair(j, k)
        return derivative_in_mass(method.formula, rows.of_pair(j, k), own)(halves)

    derivative, cost = of_pair, 4 * n
    if method.regresses:
        derivative, cost = _regression_pairs(rows, response)
    stderr = each_pair(lambda j, k: _norm(units.influence(derivative(j, k)))[0])
    return lambda first, second: Spread(values(first, second), stderr(first, second), *fixed), cost


def _regression_pairs(rows: Rows, response: MarginResponse) -> tuple[Callable[..., jax.Array], int]:
    """OLS regresses each pair on all p columns. That part is linear in the pair's -log xi, so for
    many pairs it is done once, as an n x n matrix."""
    (n, dim), design = rows.y.shape, factor_design(rows)
    factor = design.intercept_factor

    def regression(top: jax.Array) -> jax.Array:
        fit = Regression.of(design, rows.mass, top)
        residuals = fit.residuals(rows.g.T, top)
        in_g = jax.vmap(lambda j: fit.in_g(j, rows.mass, factor, residuals))(jnp.arange(dim))
        return total_derivative(response, factor[:, None] * residuals, in_g)

    matrix = None
    if n <= min(_MOST_MATRIX_ROWS, dim**2 // 2):
        identity = jnp.eye(n, dtype=rows.y.dtype)
        matrix = map_blocks(lambda block: (regression(block.T).T, None), identity, n * dim)[0].T

    def of_pair(j: jax.Array, k: jax.Array) -> jax.Array:
        top, share = winners(rows.of_pair(j, k).g.T, jnp.zeros((1, 2), rows.y.dtype))
        linear = regression(top) if matrix is None else matmul(matrix, top)
        own = response and response.of_pair(j, k)
        return total_derivative(
            own, linear, (rows.mass * factor)[:, None] * jnp.stack([share(0), share(1)])
        )

    return of_pair, n * (dim if matrix is None else 2)


def _on_face(method: Method, face: Face, w: jax.Array) -> tuple[Spread, jax.Array]:
    sample, rows = face.sample, face.rows
    units, response = Units.of(sample, rows, method), margin_response(sample, rows, face.from_top)
    influence = units.influence(derivative_in_mass(method.formula, rows, response)(w))
    comonotone = _comonotone(sample, method, rows, w.shape[-1])
    a = face.or_nan(at_each(method.formula(rows), w))
    spread = Spread(
        a,
        _norm(influence),
        effective_size(sample, rows),
        units.dof,
        comonotone and at_each(comonotone, w),
    )
    return jax.tree.map(lambda x: jnp.broadcast_to(x, a.shape), spread), influence


def _comonotone(sample: Sample, method: Method, rows: Rows, dim: int) -> Estimate | None:
    if method.is_exact_if_comonotone or sample.margins not in RANKED:
        return None
    x = jnp.arange(len(rows.y), dtype=rows.y.dtype)[:, None]
    y = ranks_to_y(x, None if sample.weights is None else sample.weights[:, None])
    return method.formula(rows.with_y(jnp.tile(y, dim)))


def _norm(influence: jax.Array) -> jax.Array:
    return safe_sqrt(matmul(jnp.ones(len(influence), influence.dtype), influence**2))
