"""From a checked series to a `Sample` above a threshold that leaves enough rows, clear of ties."""

from contextlib import suppress
from dataclasses import replace

import jax
import numpy as np

from .._base.arrays import AnyArray, effective_count, is_traced, on_host_if_small
from .._base.boundary import entry, where_it_is
from .._base.notices import held_notices
from .._base.validation import nan_unless
from .._statistics.margins.ranks import top_ranks_to_y, without_derivative
from .._statistics.sample import FEWEST_EXCEEDANCES, Sample, leaves_enough
from . import ties
from .exceeding import exceeding_rows
from .maxima import Maxima
from .standardise import Ranked, standardised


def above_threshold(
    maxima: Maxima, margins: Ranked, threshold: AnyArray, most: int | None
) -> tuple[Sample, Sample]:
    """The whole sample, and its exceeding rows. At `most` so many of a column exceed."""
    threshold = _checked(threshold, maxima)
    sample = ranks = standardised(maxima, margins, threshold)
    if maxima.options.covariates is not None:
        sample = ranks = _clear_of_ties(sample, maxima, margins, threshold)
    elif is_traced(sample):
        if most is not None and margins == "rank" and not sample.has_gaps:
            # Unless the caller reads `y`, the compiler then drops the ranks of all the rows.
            ranks = replace(sample, y=_top_ranks(maxima.values, sample.weights, most=most))
        is_clear = ~ties.cuts_ties_of_ranks(ranks.y, ranks.depth)
        sample, ranks = sample.spoiled_unless(is_clear), ranks.spoiled_unless(is_clear)
    return sample, exceeding_rows(ranks, most)


@entry()
def _top_ranks(x: jax.Array, weights: jax.Array | None, *, most: int) -> jax.Array:
    return top_ranks_to_y(without_derivative(x), weights, most)


_effective_count = where_it_is(effective_count)


def _checked(threshold: AnyArray, maxima: Maxima) -> AnyArray:
    weights = maxima.options.weights
    size = len(maxima.values) if weights is None else _effective_count(weights)
    if is_traced(threshold, size):
        return nan_unless(leaves_enough(size, threshold), threshold)
    level, size = float(threshold), float(size)
    is_fixed = maxima.options.covariates is None and not is_traced(maxima.values)
    if not leaves_enough(size, level):
        problem = (
            f"leaves {size * (1 - level):.3g} of {size:,.0f} rows above it in each column, and "
            f"at least {FEWEST_EXCEEDANCES} are needed"
        )
    elif is_fixed and (is_cut := ties.ties_at(maxima, [level]).is_cut[:, 0]).any():
        problem = f"falls inside a large group of ties in column {maxima.names_where(is_cut)}"
    else:
        return threshold
    usable = ties.usable_thresholds(maxima if is_fixed else None, size)
    higher = usable[usable > level]
    remedy = (
        f"A threshold of {higher[0] if len(higher) else usable[-1]:g} works."
        if len(usable)
        else "No threshold works for these data; use a longer series, or block maxima."
    )
    raise ValueError(f"The threshold {level:g} {problem}. {remedy}")


def _clear_of_ties(sample: Sample, maxima: Maxima, margins: Ranked, threshold: AnyArray) -> Sample:
    """A moving threshold may dip into the dry days in one season, though it clears them overall."""
    is_cut = _dips(maxima, sample)
    if is_traced(is_cut):
        return sample.spoiled_unless(~is_cut.any())
    if not np.any(is_cut := np.asarray(is_cut)):
        return sample
    remedy = "Leave out the rows where nearly all values are tied, as with --months."
    for higher in ties.ROUND_LEVELS[float(threshold) < ties.ROUND_LEVELS]:
        with held_notices(), suppress(ValueError):
            _checked(higher, maxima)
            if not _dips(maxima, standardised(maxima, margins, higher)).any():
                remedy = f"A threshold of {higher:g} works."
                break
    raise ValueError(
        f"In part of the rows, the threshold {float(threshold):g} falls inside a large group of "
        f"ties in column {maxima.names_where(is_cut)}. {remedy}"
    )


def _dips(maxima: Maxima, sample: Sample) -> AnyArray:
    return ties.dips_into_ties(
        maxima.comparable, *jax.tree.map(on_host_if_small, (sample.y, sample.depth))
    )
