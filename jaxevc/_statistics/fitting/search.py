"""The search for the greatest pairwise likelihood."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from ..models.model import Model
from .likelihood import Terms, log_likelihood

FARTHEST = 25  # in free coordinates, where a parameter is at its boundary to rounding


def mean_loss(model_at: Callable[[jax.Array], Model], z: jax.Array, terms: Terms) -> jax.Array:
    model = model_at(z)
    return -log_likelihood(model, terms) / terms.number(model.dim)


def search(
    model_at: Callable[[jax.Array], Model], starts: list[jax.Array], terms: Terms, tolerance: float
) -> jax.Array:
    """BFGS from the best of the starts. It has no derivative, and does not say if it succeeded."""
    import optimistix  # slow to import

    starts, terms = jax.lax.stop_gradient((starts, terms))
    start = starts[0]
    if not len(start):
        return start

    def loss(z: jax.Array, terms: Terms) -> jax.Array:
        value = mean_loss(lambda z: model_at(jnp.clip(z, -FARTHEST, FARTHEST)), z, terms)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    if len(starts) > 1:
        candidates = jnp.stack(starts)
        start = candidates[jnp.argmin(jax.lax.map(lambda z: loss(z, terms), candidates))]
    tolerance = max(tolerance, 30 * float(jnp.finfo(start.dtype).eps))
    solution: Any = optimistix.minimise(
        loss,
        optimistix.BFGS(rtol=tolerance, atol=tolerance),
        start,
        terms,
        max_steps=100 + 30 * len(start),
        throw=False,
    )
    return jax.lax.stop_gradient(jnp.clip(solution.value, -FARTHEST, FARTHEST))
