"""A fitted model with its standard errors, its criterion, and a verdict on the optimum."""

import enum
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..._base.arrays import matmul, promoted, safe_sqrt
from ..._base.jit import compiled
from ..._base.minmax import maximum
from ..._base.validation import nan_unless
from ..margins.registry import margin_of
from ..models.domains import Coordinates, typical_starts
from ..models.model import Model
from ..newton import Minimum, with_implicit_derivative
from ..sample import Sample
from .likelihood import Terms, log_likelihood, loss, score_influences, score_on_halves, search

_LEAST_INFORMATION = 1e-3  # in free coordinates: a standard error of 30 on a log scale
_LOOSE = 0.1  # a coordinate with this share in a flat direction is not settled


class ModelFit(NamedTuple):
    """What `jaxevc.fit_model` returns."""

    model: Model
    log_likelihood: jax.Array  # summed over the pairs
    criterion: jax.Array  # -2 log_likelihood + 2 trace(J / H); lower is better
    stderr: Model  # shaped like the model: 0 for what was not fitted, and NaN on a boundary


class Verdict(enum.IntEnum):
    FOUND = 0
    BOUNDARY = 1
    UNIDENTIFIED = 2
    UNFINISHED = 3


@compiled(rows="sample")
def estimated_model(
    sample: Sample, model: Model, *, free: tuple[str, ...]
) -> tuple[ModelFit, jax.Array, jax.Array]:
    """The fit, which is NaN where there is none; its `Verdict`; and the unsettled coordinates."""
    sample, model = promoted(sample, model)
    terms, chart = Terms.of(sample), Coordinates(model, free)
    model_at = chart.model_at
    if not free:
        value, errors = log_likelihood(model, terms), jax.tree.map(jnp.zeros_like, model)
        return ModelFit(model, value, -2 * value, errors), jnp.int32(0), jnp.zeros(0, bool)

    found = search(model, free, [chart.start, *typical_starts(model, free)], terms)
    inverse, flat, is_loose, verdict = _examined(found, chart)
    z = with_implicit_derivative(functools.partial(loss, free), found.theta, flat, (model, terms))
    value = log_likelihood(model_at(z), terms)

    direct, total = score_influences(model_at, z, sample, terms)
    bias = jnp.zeros_like(z)
    if margin_of(sample).is_ranked and model.dim > 2 and sample.neg_log_threshold is None:
        # Many pairs shrink the variance but not the bias of ranks, so its square is added.
        # As one more row of `total` it would not compile for a GPU in jaxlib 0.10.2.
        bias = matmul(score_on_halves(model_at, z, sample), inverse)
    penalty = (matmul(direct, inverse) * direct).sum()
    moves = matmul(total, inverse)
    covariance = matmul(moves.T, moves)

    def stderr_of(slopes: jax.Array, is_unsettled: jax.Array) -> jax.Array:
        variance = (matmul(slopes, covariance) * slopes).sum(-1)
        if sample.groups is not None and sample.neg_log_threshold is not None:
            variance *= _for_few_storms(matmul(slopes, moves.T))
        return nan_unless(is_unsettled == 0, safe_sqrt(variance + matmul(slopes, bias) ** 2))

    stderr = jax.tree.map(stderr_of, jax.jacfwd(model_at)(z), chart.resting_on(is_loose))
    result = ModelFit(model_at(z), value, 2 * (penalty - value), stderr)
    is_fitted = verdict <= Verdict.BOUNDARY
    return jax.tree.map(lambda x: nan_unless(is_fitted, x), result), verdict, is_loose


def _for_few_storms(influences: jax.Array) -> jax.Array:
    """1 + 3 / k, where k groups (..., groups) in effect make up the variance.

    A few storms carry it, so it is uncertain and moves with the estimate. The 3 is fitted, so
    that estimate +- 1.96 stderr covers 93 to 95% in benchmarks/statistical/fits.py.
    """
    shares = influences**2 / maximum((influences**2).sum(-1, keepdims=True), 1e-18)
    return 1 + 3 * (shares**2).sum(-1)


def _examined(
    found: Minimum, chart: Coordinates
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """The information's inverse where it has one, the projection onto the flat directions, the
    coordinates that lie in those, and the verdict.

    Toward a boundary the likelihood levels off like exp(-|z|), and its curvature with it.
    """
    curvatures, axes = jnp.linalg.eigh(jnp.nan_to_num(found.hessian))
    rounding = 10 * float(jnp.finfo(axes.dtype).eps) * curvatures[-1]
    is_flat = curvatures < jnp.maximum(_LEAST_INFORMATION, rounding)
    inverse = matmul(axes / jnp.where(is_flat, jnp.inf, curvatures), axes.T)
    flat = matmul(axes * is_flat, axes.T)
    is_loose = jnp.diag(flat) >= jnp.maximum(_LOOSE * jnp.diag(flat).max(), 1e-6)
    is_loose |= chart.cost_of_boundary(found.theta, found.hessian) < _LEAST_INFORMATION
    is_outlying = (is_loose & (jnp.abs(found.theta) >= chart.outlying)).any()
    conditions = [~found.has_converged, is_outlying, is_flat.any()]
    verdicts = [Verdict.UNFINISHED.value, Verdict.BOUNDARY.value, Verdict.UNIDENTIFIED.value]
    return inverse, flat, is_loose, jnp.select(conditions, verdicts, Verdict.FOUND.value)
