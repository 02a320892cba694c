"""The search for the greatest pairwise likelihood."""

import functools

import jax
import jax.numpy as jnp

from .. import newton
from ..models.coordinates import Coordinates
from ..models.model import Model
from .likelihood import Terms, log_likelihood

# In log likelihood: the last step then starts a thousandth of a standard error from the optimum.
_TOLERANCE = 1e-6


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
