"""From a sample with gaps to the complete sample of one face, on margins of its own."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..estimators.methods import Method
from ..estimators.tail import tail_share
from ..sample import Rows, Sample
from .estimated import estimated_margins
from .location_scale import centre_and_spread
from .ranks import single_columns, weighted_ranks
from .ties import leaves_enough


class Face(NamedTuple):
    sample: Sample  # rows that are incomplete in the face have weight zero
    rows: Rows
    from_top: Any  # the columns' ordering, where it is known
    is_estimable: jax.Array

    def or_nan(self, values: jax.Array) -> jax.Array:
        # Not a product, which would put NaN into the gradient of every other face.
        return jnp.where(self.is_estimable, values, jnp.nan)


def face_of(sample: Sample, method: Method, columns: jax.Array, is_live: jax.Array) -> Face:
    """The fit to the live ones among `columns`. The others repeat one of those."""
    columns = jnp.where(is_live, columns, columns[jnp.argmax(is_live)])
    part = sample.of_columns(columns)
    return _completed(part, method, part.ordering, is_live.sum())


def face_of_pair(sample: Sample, method: Method, j: jax.Array, k: jax.Array) -> Face:
    from_top = None if sample.ordering is None else single_columns(sample.ordering, j, k)
    y = jnp.stack([sample.y.T[j], sample.y.T[k]]).T
    return _completed(replace(sample.of_columns(jnp.stack([j, k])), y=y), method, from_top, 2)


def _completed(part: Sample, method: Method, from_top: Any, dim: Any) -> Face:
    y, laws = part.y, None
    is_used = ~jnp.isnan(y).any(1)
    is_used &= True if part.weights is None else part.weights != 0
    values = y if part.raw is None else part.raw
    highest = values.max(0, where=is_used[:, None], initial=-jnp.inf)
    is_estimable = (highest > values.min(0, where=is_used[:, None], initial=jnp.inf)).all()
    is_estimable &= is_used.sum() >= method.fewest_rows(dim)
    weights = is_used.astype(y.dtype) * (1 if part.weights is None else part.weights)
    weights = jnp.where(is_used.any(), weights, 1)

    if from_top is not None:
        y = weighted_ranks(from_top, jnp.broadcast_to(weights, y.T.shape)).T
    elif part.raw is not None:
        x = part.raw
        if part.margins == "gev" or part.covariates is not None:
            centre, spread = centre_and_spread(x, is_used[:, None])
            x = (x - centre) / spread
        y, laws, has_converged = estimated_margins(
            x, weights[:, None], part.covariates, margins=part.margins
        )
        is_estimable &= has_converged.all()
    y = jnp.where(is_used[:, None], y, 1)
    whole = replace(part, y=y, weights=weights, gev=laws, ordering=None, raw=None, has_gaps=False)
    rows = whole.rows._replace(dim=dim)
    if rows.depth is not None:
        is_estimable &= leaves_enough(rows.size, 1 - tail_share(rows))
    return Face(whole, rows, from_top, is_estimable)
