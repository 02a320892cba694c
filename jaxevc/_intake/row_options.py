"""What `fit` may be told about each row: its weight, its group and its covariates."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import (
    AnyArray,
    ArrayLike,
    as_floats,
    is_readable,
    namespace,
    on_host_if_small,
    stop_gradient,
)
from .._base.jit import compiled, numpy_or_jit
from .._base.validation import nan_unless, require
from .._data.inputs import as_covariate_values, label_numbers


class RowOptions(NamedTuple):
    weights: AnyArray | None = None
    groups: AnyArray | None = None
    covariates: AnyArray | None = None
    are_alike: bool = True  # in weight, but for those left out


def row_options(
    n: int, weights: ArrayLike | None, groups: ArrayLike | None, covariates: ArrayLike | None
) -> RowOptions:
    """Checked for shape, with the largest weight scaled to 1 and groups numbered from 0."""
    options = RowOptions()
    if weights is not None:
        scaled, is_valid, has_any = _scaled(
            _one_per_row("weights", on_host_if_small(as_floats(weights)), n)
        )
        require(is_valid, "weights must be finite and >= 0; give 0 to leave a row out.")
        require(has_any, "All weights are zero, so no row is left.")
        options = options._replace(
            weights=scaled, are_alike=getattr(weights, "dtype", None) == np.bool_
        )
    if groups is not None:
        labels = label_numbers(groups) if is_readable(groups) else cast(jax.Array, groups)
        options = options._replace(groups=_one_per_row("groups", labels, n))
    if covariates is not None:
        values = as_covariate_values(covariates)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or len(values) != n or not values.size:
            raise ValueError(
                f"covariates must have shape ({n},) or ({n}, k), one row per row of x; got "
                f"{values.shape}."
            )
        options = options._replace(covariates=values)
    return options


@numpy_or_jit
def _scaled(weights: jax.Array) -> tuple[AnyArray, AnyArray, AnyArray]:
    is_valid, largest = ((weights >= 0) & (weights < np.inf)).all(), stop_gradient(weights.max())
    return nan_unless(is_valid & (largest > 0), weights) / largest, is_valid, largest > 0


def _one_per_row(name: str, values: AnyArray, n: int) -> AnyArray:
    if values.shape != (n,):
        raise ValueError(
            f"{name} must have one value per row of x, shape ({n},); got {values.shape}."
        )
    return values


def numbered_groups(groups: AnyArray, weights: AnyArray | None) -> tuple[AnyArray, int]:
    """Each row's group from 0, and a static bound on the number of groups."""
    if isinstance(groups, jax.Array):
        return _numbered(groups), len(groups)
    is_labelled, are_several = _labels_in_use(groups, weights)
    require(is_labelled, "A row has no group. Give it a label, or a weight of 0.")
    require(
        are_several,
        "All rows are in one group, which leaves nothing to measure the variance by. Use "
        "shorter groups, such as months.",
    )
    labels, numbers = np.unique(groups, return_inverse=True)
    return numbers.astype(np.int32), len(labels)


@compiled()
def _numbered(groups: jax.Array) -> jax.Array:
    return jnp.unique(groups, size=len(groups), return_inverse=True)[1].ravel()


@numpy_or_jit
def _labels_in_use(groups: AnyArray, weights: AnyArray | None) -> tuple[AnyArray, AnyArray]:
    xp, is_used = namespace(groups, weights), True if weights is None else weights != 0
    lowest = xp.where(is_used, groups, groups.max()).min()
    return lowest >= 0, xp.where(is_used, groups, -1).max() > lowest


def scaled_covariates(
    covariates: AnyArray, weights: AnyArray | None, at: AnyArray | None = None
) -> AnyArray:
    """Centred and scaled over the rows in use, and zero elsewhere. That changes no fit.

    With `at`, it gives that value alone, on the same scale.
    """
    scaled, is_finite, are_distinct = _standard_scores(covariates, weights, at)
    require(
        is_finite,
        "covariates must be finite in every row that is used. Fill them in, or give those rows "
        "a weight of 0.",
    )
    require(
        are_distinct,
        "The covariates are constant or collinear. Leave out the intercept column, which is added "
        "for you, and one level of each set of indicator columns.",
    )
    return scaled


@numpy_or_jit
def _standard_scores(
    x: AnyArray, weights: AnyArray | None, at: AnyArray | None
) -> tuple[AnyArray, AnyArray, AnyArray]:
    xp = namespace(x, weights)
    is_used = xp.ones((len(x), 1), bool) if weights is None else weights[:, None] != 0
    x, count = xp.where(is_used, x, 0), is_used.sum().astype(x.dtype)
    centre = stop_gradient(x.sum(0) / count)
    centred = xp.where(is_used, x - centre, 0)
    spread = stop_gradient(xp.sqrt((centred**2).sum(0) / count))
    varies = spread > 10 * np.finfo(x.dtype).eps * abs(centre)
    scores = stop_gradient(xp.where(varies, centred / spread, 0))
    are_distinct = xp.linalg.matrix_rank(scores, rtol=1e-6) == x.shape[1]
    scores = (centred if at is None else at - centre) / spread
    return nan_unless(varies, scores), xp.isfinite(x).all(), are_distinct
