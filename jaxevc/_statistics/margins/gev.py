"""The generalised extreme-value distribution, fitted by maximum likelihood.

F(x) = exp(-y) with y = (1 + shape (x - loc) / scale)^(-1 / shape). SciPy's `c` is -shape.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import ArrayLike, matmul
from ..._base.jit import compiled
from ..._base.minmax import amax, maximum
from ..._base.placement import as_array
from ..._base.validation import nan_unless
from ..newton import influence_on_optimum, minimise
from ..sample import Rows, Sample
from .location_scale import design_matrix, fitted_residuals, location_and_log_scale, residuals
from .margin import Fitted, Margin, MarginInfluence


class GEV(NamedTuple):
    """Parameters of the GEV distribution, one per column. A positive shape is a heavy tail.

    In a fit with covariates, `loc` and `scale` have one value per row and column.
    """

    loc: jax.Array
    scale: jax.Array
    shape: jax.Array

    def log_density(self, x: ArrayLike) -> jax.Array:
        """The log density, which is -inf outside the support, and NaN for a scale that is not > 0.

        It never raises on values, so that a sampler may propose any.

        Args:
            x: values, which broadcast against the parameters.

        >>> evc.margins.GEV(loc=0.0, scale=1.0, shape=-0.5).log_density([0.0, 3.0]).tolist()
        [-1.0, -inf]
        """
        return _log_density(*map(as_array, (x, *self)))

    def cdf(self, x: ArrayLike) -> jax.Array:
        """The distribution function, which is NaN for a scale that is not > 0.

        It is smooth in the shape at 0, and never raises on values.

        Args:
            x: values, which broadcast against the parameters.

        >>> evc.margins.GEV(loc=0.0, scale=1.0, shape=-0.5).cdf([-np.inf, 3.0]).tolist()
        [0.0, 1.0]
        """
        return _cdf(*map(as_array, (x, *self)))


def _inside(x: jax.Array, loc: jax.Array, scale: jax.Array, shape: jax.Array) -> tuple:
    """log y, and where x is outside the support. There it is 0, so that no gradient is NaN."""
    z = (jnp.where(jnp.isinf(x), 0, x) - loc) / scale
    is_outside = (1 + shape * z <= 0) | jnp.isinf(x)
    is_outside |= jnp.isinf(jnp.exp(gev_log_y(jnp.where(is_outside, 0, z), shape)))
    return gev_log_y(jnp.where(is_outside, 0, z), shape), is_outside


@compiled()
def _cdf(x: jax.Array, loc: jax.Array, scale: jax.Array, shape: jax.Array) -> jax.Array:
    log_y, is_outside = _inside(x, loc, scale, shape)
    at_ends = (x > loc).astype(log_y.dtype)
    return nan_unless(scale > 0, jnp.where(is_outside, at_ends, jnp.exp(-jnp.exp(log_y))))


@compiled()
def _log_density(x: jax.Array, loc: jax.Array, scale: jax.Array, shape: jax.Array) -> jax.Array:
    log_y, is_outside = _inside(x, loc, scale, shape)
    loss = _loss_of_row(log_y, jnp.log(scale), shape)
    return nan_unless(scale > 0, jnp.where(is_outside, -jnp.inf, -loss))


@jax.jit  # called and differentiated in many places, which then share the work
def gev_log_y(z: jax.Array, shape: jax.Array) -> jax.Array:
    """log y at z = (x - loc) / scale."""
    return -z * _log1p_ratio(0, shape * z)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log1p_ratio(order: int, t: jax.Array) -> jax.Array:
    """That derivative of log(1 + t) / t. The series keeps it exact near t = 0."""
    is_small = jnp.abs(t) < 0.01
    small, large = jnp.where(is_small, t, 0), jnp.where(is_small, 1, t)
    terms = [(-1) ** k * math.perm(k, order) / (k + 1) for k in range(order, max(8, order + 6))]
    series = functools.reduce(lambda tail, term: term + small * tail, terms[-2::-1], terms[-1])
    ratio = jnp.log1p(large) / large
    for k in range(1, order + 1):
        ratio = (-math.factorial(k - 1) * (-1 - large) ** -k - k * ratio) / large
    return jnp.where(is_small, series, ratio)


@_log1p_ratio.defjvp
def _log1p_ratio_jvp(order: int, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    """Differentiating the series itself would make programs several times as long."""
    return _log1p_ratio(order, *primals), _log1p_ratio(order + 1, *primals) * tangents[0]


@jax.jit
def gev_quantile(g: jax.Array, shape: jax.Array) -> jax.Array:
    """The z at which -log y is g."""
    t = shape * g
    is_small = jnp.abs(t) < 0.01
    small, large = jnp.where(is_small, t, 0), jnp.where(is_small, 1, t)
    series = functools.reduce(lambda tail, k: 1 + small * tail / k, range(7, 1, -1), 1 + 0 * t)
    return g * jnp.where(is_small, series, jnp.expm1(large) / large)


def gev_fit(x: jax.Array, design: jax.Array, mass: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One scaled column's coefficients followed by its shape, and success."""
    loc, log_scale, shape = _start(jnp.where(mass == 0, 0, x), mass)
    start = jnp.zeros(2 * len(design) + 1, x.dtype)
    start = start.at[np.array([0, len(design), -1])].set(jnp.stack([loc, log_scale, shape]))
    theta, has_converged = minimise(_loss, start, x, design, mass)
    return theta, has_converged & (theta[-1] > -0.999)


class GEVMargin(Margin):
    is_estimated = True
    failure = (
        "The GEV fit failed for column {}: the likelihood has no maximum with shape > -1, as "
        'happens with few rows, heavy ties or a sharp upper bound. Use "rank" margins, which '
        "answer at quantile levels."
    )

    def fit(self, x: jax.Array, weights: Any, covariates: jax.Array | None, tail: Any) -> Fitted:
        design, rows = design_matrix(covariates, x), 0 if covariates is None else slice(None)
        z, theta, has_converged = fitted_residuals(gev_fit, x, design, weights / weights.sum(0))
        loc, log_scale = jax.vmap(location_and_log_scale, (0, None), 1)(theta, design)
        params = GEV(loc[rows], jnp.exp(log_scale[rows]), theta[:, -1])
        y = nan_unless(has_converged.all(), jnp.exp(gev_log_y(z, params.shape)))
        return Fitted(y, params, has_converged)

    def response(self, sample: Sample, rows: Rows, from_top: object) -> MarginInfluence:
        column = functools.partial(_response, rows.mass, design_matrix(sample.covariates, rows.y))
        return GEVInfluence(*jax.vmap(column, (1, -1, 0))(rows.g, *sample.params[1:]))


class GEVInfluence(NamedTuple):
    """How fitted GEV margins move with the masses, by way of their d parameters."""

    dg_dtheta: jax.Array  # (p, n, d)
    dtheta_dmass: jax.Array  # (p, n, d)

    def of_pair(self, j: jax.Array, k: jax.Array) -> "GEVInfluence":
        return GEVInfluence(*(jnp.stack([x[j], x[k]]) for x in self))

    def d_mass(self, d_g: jax.Array) -> jax.Array:
        return matmul(self.dtheta_dmass, matmul(self.dg_dtheta.swapaxes(1, 2), d_g)).sum(0)


def _response(
    mass: jax.Array, design: jax.Array, g: jax.Array, scale: jax.Array, shape: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """For one column: the derivatives of g in the parameters, and of those in the masses."""
    # In units where the fitted location is 0 and the mean scale 1, g gives the data back.
    relative = jnp.broadcast_to(scale / scale.mean(), g.shape)
    x = relative * gev_quantile(g, shape)

    def loss_and_g(move: jax.Array) -> tuple[jax.Array, jax.Array]:
        loc, log_scale = location_and_log_scale(move, design)
        log_y = gev_log_y((x - loc) / relative * jnp.exp(-log_scale), shape + move[-1])
        return _loss_of_row(log_y, log_scale, shape + move[-1]), -log_y

    return influence_on_optimum(loss_and_g, mass, 2 * len(design) + 1)[::-1]


def _loss_of_row(log_y: jax.Array, log_scale: jax.Array, shape: jax.Array) -> jax.Array:
    return log_scale - (1 + shape) * log_y + jnp.exp(log_y)


def _loss(theta: jax.Array, x: jax.Array, design: jax.Array, mass: jax.Array) -> jax.Array:
    """The mean negative log likelihood. It is NaN outside the support, and for shape <= -1."""
    (z, log_scale), shape = residuals(theta, x, design, mass), theta[-1]
    loss = (mass * _loss_of_row(gev_log_y(z, shape), log_scale, shape)).sum()
    return jnp.where(shape > -1, loss, jnp.nan)


def _start(x: jax.Array, mass: jax.Array) -> jax.Array:
    """The likeliest of a few shapes, each with the quantiles matched and every value in support."""

    def candidate(shape: jax.Array) -> jax.Array:
        levels = np.array([0.1, 0.5, 0.9], x.dtype)
        low, middle, high = gev_quantile(-jnp.log(-jnp.log(levels)), shape)
        farthest = amax(-shape * x)
        scale = maximum(3 / (high - low), 1.05 * farthest / (1 + shape * middle))
        return jnp.stack([-scale * middle, jnp.log(scale), shape])

    candidates = jax.vmap(candidate)(jnp.array([-0.4, -0.2, 0.01, 0.2, 0.5, 1, 2], x.dtype))
    losses = jax.vmap(lambda theta: _loss(theta, x, design_matrix(None, x), mass))(candidates)
    return candidates[jnp.argmin(jnp.where(jnp.isnan(losses), jnp.inf, losses))]
