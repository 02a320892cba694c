"""A fitted model with its standard errors, its criterion, and a verdict on the optimum."""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import matmul, safe_sqrt
from ..._base.checks import nan_unless
from ..._base.compilation import compiled
from ..estimators.checked import promoted
from ..models.model import Model
from ..sample import RANKED, Sample
from .coordinates import coordinates, typical_starts
from .likelihood import Terms, log_likelihood, over_directions, score_influences, score_on_halves
from .search import search

# Of the search, for one coordinate and for several. Newton's steps then finish it.
_TOLERANCE = 1e-3, 1e-6
_NEWTON_STEPS = 2
_LEAST_INFORMATION = 1e-3  # in free coordinates: a standard error of 30 on a log scale
_OUTLYING = 3  # a free coordinate beyond this is near its boundary


class ModelFit(NamedTuple):
    """What `jaxevc.fit_model` returns."""

    model: Model
    log_likelihood: jax.Array  # summed over the pairs
    criterion: jax.Array  # -2 log_likelihood + 2 trace(J / H); lower is better
    stderr: Model  # shaped like the model, with 0 for whatever was not fitted


class Verdict(enum.IntEnum):
    FOUND = 0
    BOUNDARY = 1
    UNIDENTIFIED = 2
    UNFINISHED = 3


@compiled
def estimated_model(
    sample: Sample, model: Model, *, free: tuple[str, ...]
) -> tuple[ModelFit, jax.Array, jax.Array]:
    """The fit, which is NaN unless the `Verdict` is good, and the coordinate that is to blame."""
    sample, model = promoted(sample, model)
    terms, (start, model_at, _, reach) = Terms.of(sample), coordinates(model, free)
    if not free:
        value = log_likelihood(model, terms)
        return (
            ModelFit(model, value, -2 * value, jax.tree.map(jnp.zeros_like, model)),
            jnp.int32(0),
            jnp.int32(0),
        )

    still, held = jax.lax.stop_gradient((model, terms))
    held_at = coordinates(still, free).model_at
    z = search(held_at, [start, *typical_starts(still, free)], held, _TOLERANCE[len(start) > 1])

    def newton(z: jax.Array, _: None) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        # Differentiating a Newton step at the optimum is differentiating the score equation.
        z = jax.lax.stop_gradient(z)
        value_and_score = jax.value_and_grad(lambda z: log_likelihood(model_at(z), terms))
        (value, score), (_, curvature) = over_directions(
            lambda dz: jax.jvp(value_and_score, (z,), (dz,)), z, terms
        )
        inverse = jnp.linalg.inv(-curvature)
        step = jnp.nan_to_num(matmul(inverse, score[0]))
        return z + jnp.clip(step, -1, 1), (value[0], -curvature, inverse, step)

    z, history = jax.lax.scan(newton, z, length=_NEWTON_STEPS)
    value, information, inverse, step = (x[-1] for x in history)
    verdict, culprit = _verdict(*jax.lax.stop_gradient((z, information, step, value)), reach)

    direct, total = score_influences(model_at, z, sample, terms)
    bias = jnp.zeros_like(z)
    if sample.margins in RANKED and model.dim > 2:
        # Many pairs shrink the variance but not the bias of ranks, so its square is added.
        # As one more row of `total` it would not compile for a GPU in jaxlib 0.10.2.
        bias = matmul(score_on_halves(model_at, z, sample), inverse)
    penalty = (matmul(direct, inverse) * direct).sum()
    moves = matmul(total, inverse)
    covariance = matmul(moves.T, moves)

    def stderr_of(slopes: jax.Array) -> jax.Array:
        variance = (matmul(slopes, covariance) * slopes).sum(-1)
        return safe_sqrt(variance + matmul(slopes, bias) ** 2)

    stderr = jax.tree.map(stderr_of, jax.jacfwd(model_at)(z))
    result = ModelFit(model_at(z), value, 2 * (penalty - value), stderr)
    return jax.tree.map(lambda x: nan_unless(verdict == Verdict.FOUND, x), result), verdict, culprit


def _verdict(
    z: jax.Array, information: jax.Array, step: jax.Array, value: jax.Array, reach: np.ndarray
) -> tuple[jax.Array, jax.Array]:
    """Toward a boundary the likelihood levels off like exp(-|z|), so Newton's step stays long."""
    curvatures, axes = jnp.linalg.eigh(jnp.nan_to_num(information))
    eps = float(jnp.finfo(z.dtype).eps)
    least = jnp.maximum(_LEAST_INFORMATION, 100 * eps * curvatures[-1])
    is_flat = jnp.abs(curvatures[0]) < least
    is_done = (curvatures[0] >= least) & (jnp.abs(step).max() < max(1e-3, 150 * eps**0.5))
    culprit = jnp.argmax(jnp.abs(jnp.where(is_flat, axes[:, 0], step)))
    is_beyond = z > reach
    is_done &= ~is_beyond.any()
    culprit = jnp.where(is_beyond.any(), jnp.argmax(is_beyond), culprit)
    is_outlying = (jnp.abs(z[culprit]) > _OUTLYING) & jnp.isfinite(value)
    conditions = [is_done & jnp.isfinite(value), is_outlying, is_flat & jnp.isfinite(value)]
    verdicts = [Verdict.FOUND.value, Verdict.BOUNDARY.value, Verdict.UNIDENTIFIED.value]
    return jnp.select(conditions, verdicts, Verdict.UNFINISHED.value), culprit
