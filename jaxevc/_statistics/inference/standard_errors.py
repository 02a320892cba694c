"""Standard errors of log A, and the multiplier bootstrap behind a simultaneous band.

The variance is sum_i IF_i^2, over the influence values IF of the independent rows or groups. A band
takes its critical value from max_w |sum_i e_i IF_i(w)| / s(w), with random multipliers e.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..._base.arrays import PerPoint, matmul, safe_sqrt
from ..._base.minmax import amax
from ..._kernels import Points, SmallPoints, SupStatistic
from ..estimators.methods import Estimate, Method
from ..estimators.tail import rank_heights
from ..gaps import Face
from ..margins.ranks import ranks_to_y
from ..margins.registry import margin_of
from .influence import SamplingUnits, derivative_at_pairs, derivative_in_mass, effective_size
from .plug_in import plug_in_stderr

_MOST_MULTIPLIERS = 2048


class EstimateWithError(NamedTuple):
    a: PerPoint
    stderr_of_log: PerPoint
    size: jax.Array  # the effective number of rows that the estimate rests on
    dof: jax.Array | None
    if_comonotone: PerPoint | None  # the estimate from completely dependent ranks, unless exact


def with_standard_error(
    face: Face,
    method: Method,
    sup_statistic: Callable[[jax.Array], jax.Array] | None = None,
    draws: int = 0,
    plug_in: bool = False,
) -> Callable[[Points], tuple[EstimateWithError, SupStatistic]]:
    """`sup_statistic` takes influence values to the largest one in each of the `draws`."""
    sample, rows = face.sample, face.rows
    units = SamplingUnits.of(sample, rows, method)
    estimate, size = method.formula(rows), jnp.asarray(effective_size(sample, rows), rows.y.dtype)
    comonotone = _comonotone(face, method)
    closed_form = plug_in_stderr(method.formula, rows, units.factor) if plug_in else None
    of_block = None if plug_in else _empirical(face, method, units, sup_statistic)

    def at(points: Points) -> tuple[EstimateWithError, SupStatistic]:
        a, largest = estimate(points), None
        if closed_form:
            stderr = closed_form(points, a)
        elif of_block:
            stderr, largest = points.map(of_block, rows.y.size + draws)
        fixed = comonotone and comonotone(points)
        return EstimateWithError(face.or_else(a), stderr, size, units.dof, fixed), largest

    return at


def _empirical(
    face: Face, method: Method, units: SamplingUnits, sup_statistic: Callable | None
) -> Callable[..., tuple[jax.Array, SupStatistic]]:
    """The standard errors at a block of points, from the influence values themselves."""
    response = margin_of(face.sample).response(face.sample, face.rows, face.from_top)
    derivative = (derivative_at_pairs if face.serves_edges else derivative_in_mass)(
        method.formula, face.rows, response
    )

    def of_block(*block: jax.Array) -> tuple[jax.Array, SupStatistic]:
        influence = units.influence(derivative(*block))
        variance = matmul(jnp.ones(len(influence), influence.dtype), influence**2)
        return safe_sqrt(variance), sup_statistic and sup_statistic(face.or_else(influence, 0))

    return of_block


def _comonotone(face: Face, method: Method) -> Estimate | None:
    if method.counts:  # with ties, a column need not have k exceedances
        counts = face.rows.mean(rank_heights(face.rows) > 0) / face.rows.tail_share
        return lambda at: amax(at.w, -1) * at.mix(counts)
    if method.is_exact_if_comonotone or not margin_of(face.sample).is_ranked:
        return None
    (n, dim), weights = face.rows.y.shape, face.sample.weights
    x = jnp.arange(n, dtype=face.rows.y.dtype)[:, None]
    y = ranks_to_y(x, None if weights is None else weights[:, None])
    estimate = method.formula(face.rows.with_y(y.repeat(2 if face.serves_edges else dim, 1)))
    return lambda at: estimate(SmallPoints(at.w) if face.serves_edges else at)


def largest_statistic(
    key: jax.Array, units: SamplingUnits, draws: int
) -> Callable[[jax.Array], jax.Array]:
    """From influence values (units, L) to each draw's largest studentised multiplier sum.

    Unit i's multiplier is its own random sign times a normal that it shares with every 2048th
    unit. Such multipliers are uncorrelated, and their memory does not grow with n.
    """
    size, dtype = len(units.is_used), units.mass.dtype
    shared = min(size, _MOST_MULTIPLIERS)
    sign_key, normal_key = jax.random.split(key)
    # Numbered among the units in use, so that absent rows do not change the draws.
    count = units.is_used.sum()
    number = jnp.maximum(jnp.cumsum(units.is_used) - 1, 0)
    signs = jax.random.rademacher(sign_key, (size,), dtype)[number]
    normals = jax.random.normal(normal_key, (draws * shared,), dtype)
    starts = jnp.arange(draws)[:, None] * jnp.minimum(count, shared)
    normals = normals[starts + (number if size == shared else jnp.arange(shared))]
    rounding = 100 * jnp.finfo(dtype).eps / jnp.sqrt(count)

    def of_block(influence: jax.Array) -> jax.Array:
        values = signs[:, None] * influence
        if size > shared:
            values = jax.ops.segment_sum(values, number % shared, shared)
        norm = safe_sqrt((values**2).sum(0))
        # Rounding error at a vertex would otherwise count as one more independent point.
        scale = jnp.where(norm < rounding, jnp.inf, norm)
        return amax(jnp.pad(jnp.abs(matmul(normals, values)) / scale, ((0, 0), (0, 1))), 1)

    return of_block
