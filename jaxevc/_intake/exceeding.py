"""A sample cut down to the rows that exceed a threshold, so that the cost follows their number."""

import math
from dataclasses import replace
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray, effective_count, is_small, namespace
from .._base.jit import numpy_or_jit, standard_rows
from .._base.validation import nan_unless
from .._kernels import first_places
from .._statistics.sample import Sample


def most_exceeding(n: int, threshold: float) -> int:
    """In one column. Their average rank can lift half of a group of ties that is not refused."""
    return math.ceil(1.25 * n * (1 - threshold)) + 6


def exceeding_rows(sample: Sample, most_in_column: int | None, is_concrete: bool) -> Sample:
    """The rows that exceed somewhere, and for each group one row that stands for all the others.

    It is the sample itself if that would save nothing, or their number has no static bound.
    """
    (n, dim), units = sample.y.shape, max(sample.group_count, 1)
    if sample.has_gaps:  # each face has ranks of its own, and so other rows exceed
        return sample
    if all(map(is_small, jax.tree.leaves(sample))):
        sample = jax.device_get(sample)
    if not is_concrete:
        length = n if most_in_column is None else dim * most_in_column + units
    else:
        length = standard_rows(int(_count(sample)) + units)
    return jax.device_put(sample if length >= n else _reduced(sample, count=length - units))


def exceeding_limit(depth: AnyArray, size: AnyArray) -> AnyArray:
    """Of y: a rank below the threshold, to hold all that either method counts."""
    xp = namespace(depth, size)
    return -xp.log(xp.maximum(xp.exp(-depth) - 1 / size, 1e-30)) * (1 + 1e-5)


def with_the_rest(part: Sample, totals: AnyArray, squares: AnyArray, limit: AnyArray) -> Sample:
    """With one more row for each group, which has the total weight of its rows below the limit.

    Of their squared weights only the sum matters. The arrays may have leading axes.
    """
    xp, shape, weights = namespace(part), totals.shape, cast(AnyArray, part.weights)

    def joined(own: AnyArray, rest: AnyArray) -> Any:
        rest = xp.broadcast_to(rest, shape + own.shape[len(shape) :]).astype(own.dtype)
        return xp.concatenate([own, rest], len(shape) - 1)

    return replace(
        part,
        y=joined(part.y, 2 * limit[..., None, None]),
        weights=joined(weights, totals),
        squares=joined(weights**2, squares[..., None] / shape[-1]),
        groups=None if part.groups is None else joined(part.groups, xp.arange(shape[-1])),
    )


def _exceeds(sample: Sample) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Which rows exceed, the limit of y for that, and the weights."""
    xp = namespace(sample)
    weights = xp.ones(len(sample.y), sample.y.dtype) if sample.weights is None else sample.weights
    limit = exceeding_limit(xp.asarray(sample.depth), effective_count(weights))
    return (sample.y < limit).any(1) & (weights > 0), limit, weights


@numpy_or_jit
def _count(sample: Sample) -> AnyArray:
    return _exceeds(sample)[0].sum()


@numpy_or_jit
def _reduced(sample: Sample, *, count: int) -> Sample:
    xp, y, groups, units = namespace(sample), sample.y, sample.groups, max(sample.group_count, 1)
    exceeds, limit, weights = _exceeds(sample)
    kept = first_places(exceeds, count)
    own, rest = weights[kept] * (xp.arange(count) < exceeds.sum()), xp.where(exceeds, 0, weights)
    if groups is None:
        totals = rest.sum(keepdims=True)
    else:
        totals = (
            np.bincount(groups, rest, units)
            if xp is np
            else jnp.zeros(units, y.dtype).at[groups].add(rest)
        )
        groups = groups[kept]
    part = replace(
        sample,
        y=y[kept],
        weights=nan_unless(exceeds.sum() <= count, own.astype(y.dtype)),
        groups=groups,
        # From here on, only their number matters.
        covariates=jax.tree.map(
            lambda x: xp.zeros((count + units, x.shape[1]), x.dtype), sample.covariates
        ),
    )
    return with_the_rest(part, totals, (rest**2).sum(), limit)
