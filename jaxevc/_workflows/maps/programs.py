"""What a device does with a batch of cells."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from ..._base.jit import compiled
from ..._base.table import default_names
from ..._preprocessing.observations import as_observations, scaled_covariates
from ..._statistics.margins.location_scale import design_matrix, fitted_residuals
from ..._statistics.margins.quantile_regression import tail_fit
from ..._statistics.sample import Sample
from ..fit import Fit, fit_of, inference


class Plan(NamedTuple):
    method: str
    groups: bytes | None  # static, since their number sets a shape
    mesh: Mesh | None


def _each_cell(function: Callable[..., jax.Array], mesh: Mesh | None) -> Callable[..., jax.Array]:
    """Of a cell's data, and two arguments that all share."""
    run = jax.vmap(function, (0, None, None))
    split, whole = PartitionSpec("cells"), PartitionSpec()
    if mesh is None:
        return run
    return jax.shard_map(
        run, mesh=mesh, in_specs=(split, whole, whole), out_specs=split, check_vma=False
    )


@compiled()
def moving_excesses(
    x: jax.Array, covariates: jax.Array, share: jax.Array, *, most: int, mesh: Mesh | None
) -> jax.Array:
    def of_cell(x: jax.Array, covariates: jax.Array, share: jax.Array) -> jax.Array:
        is_used = ~jnp.isnan(x).any(0)
        design = design_matrix(jnp.asarray(scaled_covariates(covariates, is_used)), x.T)
        mass = jnp.broadcast_to(is_used.astype(x.dtype) / is_used.sum(dtype=x.dtype), x.shape)
        fit = functools.partial(tail_fit, share=share, most=most)
        z = fitted_residuals(fit, jnp.where(is_used, x, 0).T, design, mass.T)[0].T
        return jnp.where(is_used, z, jnp.nan)

    return _each_cell(of_cell, mesh)(x, covariates, share)


@compiled()
def fit_cells(
    x: jax.Array | Sample, covariates: jax.Array | None, level: jax.Array, *, plan: Plan
) -> jax.Array:
    return _each_cell(functools.partial(_fit_cell, plan), plan.mesh)(x, covariates, level)


def _fit_cell(
    plan: Plan, x: jax.Array | Sample, covariates: jax.Array | None, level: jax.Array
) -> jax.Array:
    """From x (p, n), or its top rows. An incomplete row gets weight zero, as if it were dropped."""
    if isinstance(x, Sample):
        fit = Fit(x, default_names(x.y.shape[1]), plan.method, True)
    else:
        groups = None if plan.groups is None else np.frombuffer(plan.groups, np.int32)
        maxima = as_observations(x.T, "drop", ~jnp.isnan(x).any(0), groups, covariates)
        fit = fit_of(maxima, plan.method, "rank", True)
    a, stderr, limits = inference(fit, np.full(fit.dim, 1 / fit.dim, level.dtype), level)
    return fit.dim * jnp.stack([a, *limits, stderr])
