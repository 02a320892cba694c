"""A sample cut down to the rows that exceed a threshold, so that the cost follows their number."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, is_traced
from ..._base.padding import padded_rows
from ..sample import Sample


def exceeding_rows(sample: Sample, threshold: AnyArray) -> Sample | None:
    """The rows that exceed somewhere, and for each group one row that stands for all the others.

    None if that would save nothing.
    """
    (n, dim), units = sample.y.shape, max(sample.group_count, 1)
    y, weights, groups = sample.y, sample.weights, sample.groups
    xp: Any = jnp if is_traced(sample) else np
    y, weights, groups, depth = jax.tree.map(xp.asarray, (y, weights, groups, sample.depth))
    weights = xp.ones(n, y.dtype) if weights is None else weights
    # A rank further down, to hold all that either method counts.
    size = weights.sum() ** 2 / (weights**2).sum()
    limit = -xp.log(xp.maximum(xp.exp(-depth) - 1 / size, 1e-30)) * (1 + 1e-5)
    exceeds = (y < limit).any(1) & (weights > 0)
    if xp is np:
        length = _standard_length(int(exceeds.sum()) + units)
    elif is_traced(threshold) or sample.weights is not None:
        return None  # nothing static bounds their number
    else:
        # The average rank of a group of ties can lift twice the nominal number.
        length = dim * math.ceil(2 * n * (1 - float(threshold)) + 4) + units
    if length >= n:
        return None

    count = length - units
    kept = (
        np.resize(np.flatnonzero(exceeds), count)
        if xp is np
        else jnp.flatnonzero(exceeds, size=count)
    )
    own = weights[kept] * (xp.arange(count) < exceeds.sum())
    rest = xp.where(exceeds, 0, weights)
    labels = xp.zeros(n, np.int32) if groups is None else groups
    totals = (
        np.bincount(labels, rest, units) if xp is np else jax.ops.segment_sum(rest, labels, units)
    )
    fields = {
        "y": xp.vstack([y[kept], xp.full((units, dim), 2 * limit)]).astype(y.dtype),
        "weights": xp.concatenate([own, totals]).astype(y.dtype),
        # Only the total of the others' squares is ever used.
        "squares": xp.concatenate([own**2, xp.full(units, (rest**2).sum() / units)]).astype(
            y.dtype
        ),
        "groups": None
        if groups is None
        else xp.append(groups[kept], xp.arange(units, dtype=np.int32)),
    }
    if sample.covariates is not None:  # from here on, only their number matters
        fields["covariates"] = np.zeros((length, sample.covariates.shape[1]), y.dtype)
    return replace(sample, **jax.tree.map(jax.device_put, fields))


def _standard_length(count: int) -> int:
    """At most an eighth more, so that nearby counts share a program."""
    grain = max(padded_rows(1), 1 << max(count.bit_length() - 4, 0))
    return grain * math.ceil(count / grain)
