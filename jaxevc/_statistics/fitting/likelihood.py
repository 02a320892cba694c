"""The pairwise log likelihood, and its derivatives in the rows' masses.

Above a threshold it is censored: a pair's copula is taken at max(u, threshold), and differentiated
once in each coordinate that exceeds.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..._base import loops
from ..._base.arrays import inverse_permutation
from ..._base.minmax import clip
from ..._base.simplex import all_pairs
from ..._kernels import map_items, map_points
from .. import newton
from ..dependence import DependenceFunction
from ..estimators.methods import METHODS
from ..gaps import CompleteCase, Face, faces_of
from ..inference.influence import SamplingUnits, total_derivative
from ..margins.registry import margin_of
from ..models.domains import Coordinates
from ..models.model import Model
from ..sample import Rows, Sample

_VALUES_A_TERM = 8
_HASH_SCALE = 61  # any number large enough to scramble the order will do
# In log likelihood: the last step then starts a thousandth of a standard error from the optimum.
_TOLERANCE = 1e-6
_CLEAR_GAIN = 1e-3  # in log likelihood; a maximum that is higher by less is the same one
_ROUNDING = 1e-5  # so that a rank right at the threshold is below it in any precision
_RAMP = 0.15  # the share of the exceedances that stand for those at the threshold


class Terms(NamedTuple):
    """-log y and the rows' weights: (p, n) and (n,), or with gaps (pairs, 2, n) and (pairs, n)."""

    g: jax.Array
    weights: jax.Array  # they sum to the effective number of rows
    floor: jax.Array | None = None  # of g, at a threshold

    @classmethod
    def of_rows(cls, rows: Rows) -> "Terms":
        return cls(
            rows.g.T,
            rows.size * rows.mass,
            None if rows.neg_log_threshold is None else -jnp.log(rows.neg_log_threshold),
        )

    @classmethod
    def of(cls, sample: Sample) -> "Terms":
        def of_face(face: Face) -> Terms:
            return jax.tree.map(lambda x: face.or_else(x, 0), cls.of_rows(face.rows))

        return _faces(sample).over_pair_faces(of_face)

    @property
    def cost(self) -> int:
        """About how many terms there are, from the shapes alone."""
        return self.g.size * (len(self.g) // 2 if self.g.ndim == 2 else 1)

    def number(self, dim: int) -> jax.Array:
        """How many (row, pair) terms there are."""
        return self.weights.sum() * (dim * (dim - 1) // 2 if self.weights.ndim == 1 else 1)


def log_likelihood(model: Model, terms: Terms) -> jax.Array:
    if model.dim == 2:
        return (terms.weights * _of_pair(model, terms.g.reshape(2, -1), terms.floor)).sum()

    def of_pair(pair: jax.Array, own: Terms | None) -> jax.Array:
        g, weights, floor = own or terms._replace(g=terms.g[pair])
        return (weights * _of_pair(model._marginal(pair), g, floor)).sum()

    items = jnp.asarray(all_pairs(model.dim)), terms if terms.g.ndim == 3 else None
    cost = _VALUES_A_TERM * terms.g.shape[-1]
    return map_items(of_pair, items, cost).sum()


def _of_pair(model: DependenceFunction, g: jax.Array, floor: jax.Array | None) -> jax.Array:
    """Each row's log likelihood, from g (2, n)."""
    if floor is None:
        return model._log_density(-g)
    exceeds = g > floor + _ROUNDING
    log_y = -jnp.where(exceeds, g, floor)
    slopes, y = model._log_slopes(log_y), jnp.exp(log_y)
    neither = -(y * jnp.exp(slopes)).sum(0)  # log C = -l, and l = sum_j y_j l_j
    alone = y + slopes  # log(dC / du_j) - log C
    # Ranks also move rows across the threshold. For that derivative alone, the step is a ramp.
    ramp = clip((1 - jnp.exp(floor + log_y)) / _RAMP, -1, 1)
    first, second = exceeds + (ramp - jax.lax.stop_gradient(ramp))
    censored = neither + first * alone[0] + second * alone[1]
    return first * second * model._log_density(log_y) + (1 - first * second) * censored


def score_influences(
    model_at: Callable[[jax.Array], Model], z: jax.Array, sample: Sample, terms: Terms
) -> tuple[jax.Array, jax.Array]:
    """Each unit's influence (units, d) on the score: directly, and in all.

    A row's terms in all its pairs are added up first, which allows for the pairs' overlap.
    """

    def along(direction: jax.Array) -> Terms:
        def score(terms: Terms) -> jax.Array:
            return jax.jvp(lambda z: log_likelihood(model_at(z), terms), (z,), (direction,))[1]

        return jax.grad(score)(terms)

    z, terms, axes = loops.varying_alike((z, terms, jnp.eye(len(z), dtype=z.dtype)))
    slopes = map_points(along, axes, terms.cost)
    slopes = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), slopes)

    def influences(face: Face, slopes: Terms) -> jax.Array:
        units, direct = SamplingUnits.of(face.sample, face.rows), face.rows.size * slopes.weights
        response = margin_of(face.sample).response(face.sample, face.rows, face.from_top)
        both = [units.influence(x) for x in (direct, total_derivative(response, direct, slopes.g))]
        return face.or_else(jnp.stack(both), 0)

    each = _faces(sample).over_pair_faces(influences, slopes, cost=4 * len(sample.y) * len(z))
    direct, total = each.reshape(-1, *each.shape[-3:]).sum(0)
    return direct, total


def score_on_halves(
    model_at: Callable[[jax.Array], Model], z: jax.Array, sample: Sample
) -> jax.Array:
    """The score when two halves of the rows are ranked apart, which doubles the bias of ranks."""
    weights = jnp.ones_like(sample.y[:, 0]) if sample.weights is None else sample.weights
    # Shuffled by a hash of their values, so that the rows' order does not matter.
    hashes = jnp.nansum(_HASH_SCALE * jax.lax.stop_gradient(sample.rows.g), 1) % 1
    parity = inverse_permutation(jnp.argsort(jnp.where(weights > 0, hashes, 2))) % 2

    def of_half(half: jax.Array) -> jax.Array:
        terms = Terms.of(_faces(sample).ranked_among(weights * (parity == half)))
        return jax.grad(lambda z: log_likelihood(model_at(z), terms))(z)

    return jax.lax.map(of_half, jnp.arange(2)).sum(0)


def _faces(sample: Sample) -> CompleteCase:
    return faces_of(sample, METHODS["cfg"])


def loss(free: tuple[str, ...], z: jax.Array, model: Model, terms: Terms) -> jax.Array:
    return -log_likelihood(Coordinates(model, free).model_at(z), terms)


def search(
    model: Model, free: tuple[str, ...], starts: list[jax.Array], terms: Terms
) -> newton.Minimum:
    """From the best of the starts, or from each if the likelihood may have several maxima.

    Toward a boundary the likelihood levels off, and so the search ends.
    """
    own, data = functools.partial(loss, free), (model, terms)
    candidates = jnp.stack(starts)
    eps = float(jnp.finfo(candidates.dtype).eps)
    rounding = 20 * eps * terms.number(model.dim)
    stopping = newton.Stopping(max(_TOLERANCE, 1000 * eps), rounding, 1)

    def losses_at(points: jax.Array) -> jax.Array:
        losses = jax.lax.map(lambda z: own(z, *data), points)
        return jnp.where(jnp.isnan(losses), jnp.inf, losses)

    def from_start(start: jax.Array) -> newton.Minimum:
        return newton.search(own, start, data, stopping, terms.cost)

    usual = jnp.argmin(losses_at(candidates))
    if not model._has_several_maxima:
        return from_start(candidates[usual])
    found = jax.lax.map(from_start, candidates)
    losses = jnp.where(found.has_converged, losses_at(found.theta), jnp.inf)
    best = jnp.where(losses.min() < losses[usual] - rounding - _CLEAR_GAIN, losses.argmin(), usual)
    return jax.tree.map(lambda x: x[best], found)
