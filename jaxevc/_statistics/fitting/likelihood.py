"""The pairwise log likelihood, and its derivatives in the rows' masses."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..._base import loops
from ..._base.arrays import inverse_permutation
from ..._base.simplex import all_pairs
from ..._kernels import map_items, map_points
from .. import newton
from ..estimators.methods import METHODS
from ..gaps import CompleteCase, Face, faces_of
from ..inference.influence import SamplingUnits, total_derivative
from ..margins.kinds import margin_of
from ..models.domains import Coordinates
from ..models.model import Model
from ..sample import Rows, Sample

_VALUES_A_TERM = 8
_HASH_SCALE = 61  # any number large enough to scramble the order will do
# In log likelihood: the last step then starts a thousandth of a standard error from the optimum.
_TOLERANCE = 1e-6


class Terms(NamedTuple):
    """-log y and the rows' weights: (p, n) and (n,), or with gaps (pairs, 2, n) and (pairs, n)."""

    g: jax.Array
    weights: jax.Array  # they sum to the effective number of rows

    @classmethod
    def of_rows(cls, rows: Rows) -> "Terms":
        return cls(rows.g.T, rows.size * rows.mass)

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
        return (terms.weights * model._log_density(-terms.g.reshape(2, -1))).sum()

    def of_pair(pair: jax.Array, own: Terms | None) -> jax.Array:
        g, weights = own or (terms.g[pair], terms.weights)
        return (weights * model._marginal(pair)._log_density(-g)).sum()

    items = jnp.asarray(all_pairs(model.dim)), terms if terms.g.ndim == 3 else None
    cost = _VALUES_A_TERM * terms.g.shape[-1]
    return map_items(of_pair, items, cost).sum()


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
    """From the best of the starts. Toward a boundary the likelihood levels off, and so it ends."""
    own, data = functools.partial(loss, free), (model, terms)
    candidates = jnp.stack(starts)
    losses = jax.lax.map(lambda z: own(z, *data), candidates)
    start = candidates[jnp.argmin(jnp.where(jnp.isnan(losses), jnp.inf, losses))]
    eps = float(jnp.finfo(start.dtype).eps)
    tolerance = max(_TOLERANCE, 1000 * eps)
    rounding = 20 * eps * terms.number(model.dim)
    return newton.search(own, start, data, newton.Stopping(tolerance, rounding, 1), terms.cost)
