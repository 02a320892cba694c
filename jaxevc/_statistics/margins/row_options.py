"""What `fit` may be told about each row: its weight, its group and its covariates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import (
    AnyArray,
    ArrayLike,
    as_floats,
    held_fixed,
    is_traced,
    namespace,
    on_host_if_small,
)
from ..._base.checks import guard, require
from ..._records.arrays import as_covariate_values, label_numbers


class RowOptions(NamedTuple):
    weights: AnyArray = None
    groups: AnyArray = None
    covariates: AnyArray = None


def row_options(n: int, weights: ArrayLike, groups: ArrayLike, covariates: ArrayLike) -> RowOptions:
    """Checked for shape, with the largest weight scaled to 1 and groups numbered from 0."""
    if weights is not None:
        weights = _one_per_row("weights", on_host_if_small(as_floats(weights)), n)
        xp = namespace(weights)
        is_valid = xp.isfinite(weights) & (weights >= 0)
        weights = guard(
            weights, is_valid.all(), "weights must be finite and >= 0; give 0 to leave a row out."
        )
        weights = guard(weights, weights.max() > 0, "All weights are zero, so no row is left.")
        weights = weights / held_fixed(weights.max())
    if groups is not None:
        groups = _one_per_row("groups", groups if is_traced(groups) else label_numbers(groups), n)
    if covariates is not None:
        covariates = as_covariate_values(covariates)
        covariates = covariates[:, None] if covariates.ndim == 1 else covariates
        if covariates.ndim != 2 or len(covariates) != n or not covariates.size:
            raise ValueError(
                f"covariates must have shape ({n},) or ({n}, k), one row per row of x; got "
                f"{covariates.shape}."
            )
    return RowOptions(weights, groups, covariates)


def _one_per_row(name: str, values: AnyArray, n: int) -> AnyArray:
    if values.shape != (n,):
        raise ValueError(
            f"{name} must have one value per row of x, shape ({n},); got {values.shape}."
        )
    return values


def numbered_groups(groups: AnyArray, is_used: AnyArray) -> tuple[AnyArray, int]:
    """Each row's group from 0, and a static bound on the number of groups."""
    if is_traced(groups):
        return jnp.unique(groups, size=len(groups), return_inverse=True)[1].ravel(), len(groups)
    if not is_traced(is_used):
        used = groups[np.asarray(is_used)]
        require((used >= 0).all(), "A row has no group. Give it a label, or a weight of 0.")
        require(
            np.ptp(used) > 0,
            "All rows are in one group, which leaves nothing to measure the variance by. Use "
            "shorter groups, such as months.",
        )
    labels, numbers = np.unique(groups, return_inverse=True)
    return numbers.astype(np.int32), len(labels)


def scaled_covariates(covariates: AnyArray, is_used: AnyArray) -> AnyArray:
    """Centred and scaled over the rows in use, and zero elsewhere. That changes no fit."""
    xp, count = namespace(covariates, is_used), is_used.sum()
    covariates = xp.where(is_used[:, None], covariates, 0)
    covariates = guard(
        covariates,
        xp.isfinite(covariates).all(),
        "covariates must be finite in every row that is used. Fill them in, or give those rows "
        "a weight of 0.",
    )
    centre = held_fixed(covariates.sum(0) / count).astype(covariates.dtype)
    centred = xp.where(is_used[:, None], covariates - centre, 0)
    spread = held_fixed(xp.sqrt((centred**2).sum(0) / count)).astype(covariates.dtype)
    rounding = 10 * np.finfo(covariates.dtype).eps
    message = (
        "The covariates are constant or collinear. Leave out the intercept column, which is added "
        "for you, and one level of each set of indicator columns."
    )
    spread = guard(spread, spread > rounding * abs(centre), message)
    if is_traced(centred):
        return centred / spread
    scaled = np.asarray(jax.device_get(centred / spread))
    require(np.linalg.matrix_rank(scaled, rtol=1e-6) == scaled.shape[1], message)
    return scaled
