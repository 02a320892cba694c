"""A method's estimate from a sample: at points, on one face with gaps, and for all pairs."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._kernels import PairTile, Point, TileFunction, each_pair, summed_pair_cost
from ..margins.faces import face_of, face_of_pair
from ..sample import Sample
from .methods import Estimate, Method

HALVES = np.array([0.5, 0.5])


def at_each(estimate: Estimate, w: jax.Array) -> jax.Array:
    return jax.vmap(lambda w: estimate(Point(w)))(w)


def face_values(sample: Sample, method: Method, columns: jax.Array, w: jax.Array) -> jax.Array:
    """With gaps, at points (L, k) that are all positive in the same ones of `columns`."""
    face, w = face_of(sample, method, columns, w)
    return face.or_nan(at_each(method.formula(face.rows), w))


def pair_values(sample: Sample, method: Method) -> tuple[TileFunction, int]:
    """The tile function of A at the middle of each edge, and its cost per pair."""
    n, dtype = len(sample.y), sample.y.dtype
    if not sample.has_gaps:
        estimate = method.formula(sample.rows)
        return lambda first, second: estimate(PairTile(first, second, dtype)), summed_pair_cost(n)

    def with_gaps(j: jax.Array, k: jax.Array) -> jax.Array:
        face = face_of_pair(sample, method, j, k)
        return face.or_nan(method.formula(face.rows)(Point(jnp.asarray(HALVES, dtype))))

    return each_pair(with_gaps), 2 * n
