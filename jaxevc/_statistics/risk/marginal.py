"""One column's distribution in its own units: a GEV, or a GPD above the empirical distribution.

Both say that values above x come at the rate exp(h), with h = log_rate + log t and
t = (1 + shape (x - centre) / scale)^(-1 / shape). For maxima that rate is -log F, and above a
threshold it is 1 - F. See "In the data's units" in docs/formulas.md.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._base.arrays import (
    AnyArray,
    PerRow,
    Scalar,
    effective_count,
    matmul,
    namespace,
    stop_gradient,
)
from ..._base.minmax import amax, clip, maximum, minimum
from ..._base.validation import nan_unless
from ..._kernels import Ordering, ordering_of, sums_before
from ..inference.influence import SamplingUnits, design_effect
from ..margins.gev import gev_log_y, gev_quantile
from ..margins.location_scale import location_and_log_scale, residuals
from ..newton import influence_on_optimum, minimise
from ..sample import Sample

# Far below any rate that matters, and where float32 can still square it.
LEAST_LOG_RATE = -40.0


class MarginalModel(NamedTuple):
    centre: Scalar  # the location, or the threshold
    scale: Scalar
    shape: Scalar
    log_rate: Scalar
    size: Scalar  # the effective number of rows
    # The largest values as (x - centre) / scale, which are all that the likelihood needs.
    top: Float[jax.Array, " k"]
    top_mass: Float[jax.Array, " k"]
    covariance: Float[jax.Array, "2 2"]  # of the log scale and the shape
    cvm_statistic: Scalar  # the Cramer-von Mises statistic
    # Below a threshold: the values in order, and the mass above each.
    bulk: tuple[PerRow, PerRow] | None
    inflation: Scalar | float = 1  # how many times groups raise its variance
    dof: Scalar | None = None  # of that
    # With covariates: a root of the covariance that their slopes add to the centre and log scale.
    slopes: Float[jax.Array, "2 2"] | None = None

    def log_rate_at(self, x: jax.Array) -> jax.Array:
        h = self.log_rate + log_t((x - self.centre) / self.scale, self.shape)
        if self.bulk is None:
            return h
        below = jnp.interp(minimum(x, self.centre), *self.bulk, left=1)
        return jnp.where(x < self.centre, jnp.log(maximum(below, jnp.exp(self.log_rate))), h)

    def value_at(self, h: jax.Array) -> jax.Array:
        x = self.centre + self.scale * gev_quantile(self.log_rate - h, self.shape)
        if self.bulk is None:
            return x
        return jnp.where(h > self.log_rate, jnp.interp(-jnp.exp(h), -self.bulk[1], self.bulk[0]), x)

    def y_at(self, h: jax.Array) -> jax.Array:
        """-log F."""
        if self.bulk is None:
            return jnp.exp(h)
        return -jnp.log1p(-minimum(jnp.exp(h), 1 - jnp.finfo(h.dtype).eps))

    def log_rate_of(self, y: jax.Array) -> jax.Array:
        return jnp.log(y if self.bulk is None else -jnp.expm1(-y))


def with_lengths(marginals: MarginalModel, top: int, bulk: int) -> MarginalModel:
    """The same models on the host, with absent rows added at the bottom, or taken off there."""

    def resized(x: AnyArray, length: int, mode: Literal["constant", "edge"]) -> Any:
        return np.pad(np.asarray(x)[:, -length:], ((0, 0), (max(length - x.shape[1], 0), 0)), mode)

    tops = {
        name: resized(getattr(marginals, name), top, "constant") for name in ("top", "top_mass")
    }
    return marginals._replace(
        **tops, bulk=jax.tree.map(lambda x: resized(x, bulk, "edge"), marginals.bulk)
    )


def log_t(z: jax.Array, shape: jax.Array) -> jax.Array:
    """Beyond the upper end point it is far below any rate, and below the lower one far above."""
    is_inside = (1 + shape * z > 0) & jnp.isfinite(z)
    inside = gev_log_y(jnp.where(is_inside, z, 0), shape)
    outside = jnp.where(z > 0, 2 * LEAST_LOG_RATE, -LEAST_LOG_RATE) + 0 * jnp.sign(z) * shape
    return clip(jnp.where(is_inside, inside, outside), 2 * LEAST_LOG_RATE, -LEAST_LOG_RATE)


def thresholds_of(x: AnyArray, weights: AnyArray, neg_log_threshold: AnyArray) -> AnyArray:
    """Each column's quantile at the threshold, and halfway to the next value, against rounding."""
    xp = namespace(x, weights, neg_log_threshold)
    x = xp.where(weights > 0, x, -np.inf).T
    order = ordering_of(stop_gradient(-x)).order
    x, weights = (xp.take_along_axis(each, order, 1) for each in (x, weights.T))
    above, total = xp.cumsum(weights, 1) - weights, weights.sum(1, keepdims=True)
    place = (above <= -xp.expm1(-neg_log_threshold) * (1 + 1e-4) * total).sum(1, keepdims=True) - 1
    last = xp.take_along_axis(x, place, 1)
    # Where nothing is larger, nothing exceeds.
    following = xp.take_along_axis(x, xp.maximum((x > last).sum(1, keepdims=True) - 1, 0), 1)
    return (last + following)[:, 0] / 2


def fit_marginal(
    x: PerRow, weights: PerRow, known: Any, sample: Sample, most: int | None
) -> MarginalModel:
    """`known` is the GEV that the margins were given, or else the threshold of a Pareto tail.

    That is by maximum likelihood, and NaN where it fails. At `most` so many values exceed.
    """
    x, mass, ordering = _ordered(x, weights)
    if sample.neg_log_threshold is None:
        (centre, scale, shape), counted, bulk = known, mass, None
    else:
        centre, counted, bulk = known, mass * (x > known), _bulk(x, mass, ordering)
        scale, shape = _pareto(maximum(x - centre, 0), counted / counted.sum())
    z, share = jnp.where(counted > 0, (x - centre) / scale, 0), counted.sum()
    size, kept = effective_count(mass), ordering.order[0][-(most or len(x)) :]
    d_mass = _response(z, shape, mass, None if bulk is None else x > centre)
    covariance = matmul((mass > 0) * d_mass[:, 1:].T, d_mass[:, 1:]) / (size * (mass > 0).sum())
    if sample.size is not None:  # the weights of the values that exceed differ from the rest's
        size = share / (counted**2).sum()
        covariance = matmul(mass * d_mass[:, 1:].T, d_mass[:, 1:]) / size
    sample = replace(sample, weights=weights)  # a row with a gap here is absent
    inflation = jnp.ones_like(size)
    if sample.groups is not None:
        in_rates = jax.vmap(_rate_in_move, (0, None), 1)(jnp.array([0, 2, 5], x.dtype), shape)
        inflation = amax(design_effect(sample, sample.rows, matmul(d_mass, in_rates)))
    t = jnp.exp(log_t(z, shape))
    empirical = (mass.sum() - sums_before(ordering, mass[None])[0]) / share
    cvm_statistic = size * matmul(
        counted, (empirical - (-jnp.expm1(-t) if bulk is None else t)) ** 2
    )
    parameters, top = (centre, scale, shape, jnp.log(share), size), (z[kept], counted[kept])
    dof = SamplingUnits.of(sample, sample.rows).dof
    return MarginalModel(
        *parameters, *top, covariance, cvm_statistic / inflation, bulk, inflation, dof
    )


def _ordered(x: PerRow, weights: PerRow) -> tuple[PerRow, PerRow, Ordering]:
    """With the absent rows at the bottom, where they take no place among the largest."""
    x = jnp.where(weights > 0, x, jax.lax.stop_gradient(x).min(where=weights > 0, initial=jnp.inf))
    keys = jnp.where(weights > 0, jax.lax.stop_gradient(x), -jnp.inf)
    return x, weights / weights.sum(), ordering_of(keys[None])


def _bulk(x: PerRow, mass: PerRow, ordering: Ordering) -> tuple[PerRow, PerRow]:
    order = ordering.order[0]
    return x[order], jnp.append(jnp.cumsum(mass[order][::-1])[::-1], 0)[ordering.up_to[0][order]]


def _rate_in_move(g: Scalar, shape: Scalar) -> jax.Array:
    """The derivatives of the log rate in the parameters, where it is g below that at the centre."""

    def moved(move: jax.Array) -> jax.Array:
        return move[0] + gev_log_y(gev_quantile(g, shape) * jnp.exp(-move[1]), shape + move[2])

    return jax.grad(moved)(jnp.zeros(3, g.dtype))


def _pareto(excess: PerRow, mass: PerRow) -> tuple[jax.Array, ...]:
    excess = jnp.where(mass > 0, excess, 0)
    spread = jax.lax.stop_gradient(matmul(mass, jnp.sqrt(excess)) ** 2)  # finite in a heavy tail
    theta, is_found = minimise(_pareto_loss, jnp.array([0, 0.1], mass.dtype), excess / spread, mass)
    theta = nan_unless(is_found & (theta[1] > -0.999), theta)
    return spread * jnp.exp(theta[0]), theta[1]


def _pareto_loss(theta: jax.Array, z: PerRow, mass: PerRow) -> Scalar:
    loss = -matmul(mass, _log_density(z, theta[0], theta[1]))
    return jnp.where(theta[1] > -1, loss, jnp.nan)


def _log_density(z: jax.Array, log_scale: jax.Array, shape: jax.Array) -> jax.Array:
    return (1 + shape) * gev_log_y(z * jnp.exp(-log_scale), shape) - log_scale


def _response(z: PerRow, shape: Scalar, mass: PerRow, exceeds: jax.Array | None) -> jax.Array:
    """The derivatives of the log rate, the log scale and the shape in the masses."""

    def losses(move: jax.Array) -> PerRow:
        own = move[0] + _log_density(z, move[1], shape + move[2])
        if exceeds is None:
            return jnp.exp(move[0] + gev_log_y(z * jnp.exp(-move[1]), shape + move[2])) - own
        return (mass * exceeds).sum() * jnp.exp(move[0]) - exceeds * own

    return influence_on_optimum(lambda move: (losses(move), ()), mass, 3)[0]


def moved(
    fit: Callable, x: PerRow, weights: PerRow, design: jax.Array, at: jax.Array, units: jax.Array
) -> tuple[PerRow, jax.Array]:
    """One scaled column as it would be `at`, and `MarginalModel.slopes`. Both are NaN where `fit`
    fails.

    The covariates are centred on its own rows, so that the slopes' error is nearly independent of
    that which a stationary model has. It comes from the influence of the `units`, numbered from 0.
    """
    is_present = (weights > 0).astype(x.dtype) / (weights > 0).sum()
    centre = matmul(design[1:], is_present)
    spread = jnp.sqrt(matmul((design[1:] - centre[:, None]) ** 2, is_present))
    design = design.at[1:].set((design[1:] - centre[:, None]) / spread[:, None])
    at = (at - centre) / spread

    def of_slopes(factors: PerRow) -> tuple[jax.Array, jax.Array]:
        theta, has_converged = fit(x, design, weights * factors / matmul(weights, factors))
        theta = nan_unless(has_converged, theta)
        return jnp.stack(location_and_log_scale(theta, jnp.append(0, at))), theta

    influence, theta = jax.jacrev(of_slopes, has_aux=True)(jnp.ones_like(x))
    influence, mass = (jax.ops.segment_sum(each, units, len(x)) for each in (influence.T, weights))
    count = effective_count(mass)
    covariance = matmul(influence.T, influence) * count / (count - len(theta))
    root = jnp.linalg.cholesky(covariance + 1e-6 * jnp.diag(jnp.diag(covariance) + 1e-12))
    loc, log_scale = location_and_log_scale(theta, jnp.append(1, at))
    return loc + jnp.exp(log_scale) * residuals(theta, x, design, weights)[0], root


def with_slopes(marginals: MarginalModel, slopes: jax.Array, *, count: int) -> MarginalModel:
    """For `count` covariates. Moved rows fit their model too well, so its limits reach further, by
    the number of values over that which the parameters leave free."""
    values = marginals.size * jnp.exp(marginals.log_rate)
    excess = values / maximum(values - (2 * count + 3), 1)
    return marginals._replace(
        slopes=slopes.astype(values.dtype), inflation=marginals.inflation * excess**2
    )
