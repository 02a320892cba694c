"""From a checked series to a `Sample` above a threshold that leaves enough rows, clear of ties."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.arrays import AnyArray, effective_count, is_readable, is_traced, namespace
from .._base.jit import compiled, numpy_or_jit
from .._base.notices import held_notices
from .._base.padding import standard_rows
from .._base.placement import is_on_accelerator, on_host_if_small, to_accelerator
from .._base.validation import nan_unless
from .._base.versions import untraced
from .._statistics.margins.ranks import top_ranks_to_y, without_derivative
from .._statistics.margins.registry import Ranked, margin_named
from .._statistics.sample import FEWEST_EXCEEDANCES, Sample, leaves_enough
from . import ties
from .observations import Observations, numbered_groups
from .order_statistics import TopK, exceeding_rows, kept_in_column, most_exceeding
from .standardise import standardised


class BadThreshold(ValueError):
    """A refusal that another threshold may lift. Without one, the `remedy` says what is left."""

    def __init__(self, problem: str, better: float | None, remedy: str = "") -> None:
        super().__init__(problem, better, remedy)
        self.problem, self.better, self.remedy = problem, better, remedy

    def __str__(self) -> str:
        remedy = self.remedy if self.better is None else f"A threshold of {self.better:g} works."
        return f"{self.problem} {remedy}"


class Unranked(NamedTuple):
    """A series of which only the top has been ranked. Few questions need the rest."""

    data: Observations
    margins: Ranked
    threshold: AnyArray
    has_float64: bool

    def sample(self) -> Sample:
        with untraced(), jax.enable_x64(self.has_float64), held_notices():
            return standardised(self.data, self.margins, self.threshold)


class ThresholdSample(NamedTuple):
    whole: Sample | Unranked
    exceeding: Sample
    most: int | None  # that exceed in a column, where that is known before the data are


def above_threshold(data: Observations, margins: Any, threshold: AnyArray) -> ThresholdSample:
    if not margin_named(margins).is_ranked:
        raise ValueError(
            'A threshold is a level of the ranks: margins must be "rank" or "soft_rank".'
        )
    is_known, options = not is_traced(threshold), data.options
    most = None
    if options.are_alike and is_known:
        most = most_exceeding(len(data.values), float(threshold))
    is_concrete = is_known and data.is_concrete and not is_traced(options)
    if is_concrete and (found := _from_tops(data, margins, threshold, most)):
        return found
    if options.are_alike or options.covariates is not None:
        threshold = checked_threshold(threshold, data)
    rounded = None if most is None or options.covariates is None else standard_rows(most)
    sample = standardised(data, margins, threshold, rounded)
    if sample.size is not None:  # with unlike weights, only the ranks tell how many rows exceed
        threshold = checked_threshold(threshold, data, sample.size)
        sample = sample.nan_unless(threshold == threshold) if is_traced(threshold) else sample
    ranks = sample
    if is_known and data.is_concrete:
        ties.notify_of_ties(data, float(threshold))
    if options.covariates is not None:
        sample = ranks = clear_of_ties(sample, data, margins, threshold)
    elif not is_concrete:
        if most is not None and margins == "rank" and not sample.has_gaps:
            # Unless the caller reads `y`, the compiler then drops the ranks of all the rows.
            ranks = replace(sample, y=_top_ranks(data.values, sample.weights, most=most))
        is_clear = ~ties.cuts_ties_of_ranks(ranks.y, ranks.neg_log_threshold)
        sample, ranks = sample.nan_unless(is_clear), ranks.nan_unless(is_clear)
    return ThresholdSample(sample, working_rows(ranks, most), most)


def censored_ranks(y: AnyArray, data: Observations, threshold: AnyArray) -> AnyArray:
    """The data's ranks y, tied below a threshold that is checked as for a fit."""
    threshold = checked_threshold(threshold, data)
    xp = namespace(y, threshold)
    censored = xp.minimum(y, -xp.log(threshold).astype(y.dtype))
    return nan_unless(~ties.cuts_ties_at(data, y, threshold).any(), censored)


def working_rows(sample: Sample, most: int | None) -> Sample:
    """A sample that gives the same results, and may be shorter."""
    return exceeding_rows(sample, most, is_concrete=not is_traced(sample))


def _from_tops(
    data: Observations, margins: Ranked, threshold: AnyArray, most: int | None
) -> ThresholdSample | None:
    """None where that saves nothing, or there is something to tell, which takes all the rows."""
    x, (weights, groups, covariates, _), level = data.values, data.options, float(threshold)
    n, dim = x.shape
    if most is None or dim * most >= n or covariates is not None or data.has_gaps:
        return None
    if not is_readable((x, groups)):
        return None
    groups = None if groups is None else np.asarray(numbered_groups(groups, weights)[0])
    is_used = np.ones(n, bool) if weights is None else np.asarray(weights) != 0
    if is_on_accelerator(x):
        tops = TopK.on_device(x, is_used, kept_in_column(n, level), groups)
    else:
        # A copy, since the user may change the array before the rest is ranked.
        columns = np.array(np.asarray(x).T, order="C")
        data = data if isinstance(x, jax.Array) else data._replace(values=columns.T)
        columns = columns if weights is None else np.where(is_used, columns, np.nan)
        tops = TopK.of(columns[None], np.arange(n), kept_in_column(n, level), groups)
    dtype = jax.dtypes.canonicalize_dtype(x.dtype)
    sample, runs = tops.sample(level, groups, np.dtype(dtype))
    found = ties.ties_of_runs(*runs, np.array([level]))
    if found.is_cut.any() or found.are_heavy.any() or not leaves_enough(is_used.sum(), level):
        return None
    sample = jax.device_put(jax.tree.map(lambda x: x[0], replace(sample, margins=margins)))
    return ThresholdSample(Unranked(data, margins, threshold, dtype == np.float64), sample, most)


@compiled()
def _top_ranks(x: jax.Array, weights: jax.Array | None, *, most: int) -> jax.Array:
    return top_ranks_to_y(without_derivative(x), weights, most)


_effective_count = numpy_or_jit(effective_count)


def checked_threshold(threshold: AnyArray, data: Observations, size: Any = None) -> AnyArray:
    """`size` is the effective number of rows, by default that of all the weights."""
    weights = data.options.weights
    if size is None:
        size = len(data.values) if weights is None else _effective_count(weights)
    if is_traced(threshold, size):
        return nan_unless(leaves_enough(size, threshold), threshold)
    level, size = float(threshold), float(size)
    is_fixed = data.options.covariates is None and data.is_concrete
    if not leaves_enough(size, level):
        problem = (
            f"leaves {size * (1 - level):.3g} of {size:,.0f} rows above it in each column, and "
            f"at least {FEWEST_EXCEEDANCES} are needed"
        )
    elif is_fixed and (is_cut := ties.ties_at(data, [level]).is_cut[:, 0]).any():
        problem = f"falls inside a large group of ties in column {data.names_where(is_cut)}"
    else:
        return threshold
    usable = ties.usable_thresholds(data if is_fixed else None, size)
    higher = usable[usable > level]
    raise BadThreshold(
        f"The threshold {level:g} {problem}.",
        higher[0] if len(higher) else max(usable, default=None),
        "No threshold works for these data. Take block maxima in its place, as with --block "
        "year and no --threshold or --separation (block_maxima in Python), or a longer series.",
    )


def clear_of_ties(
    sample: Sample, data: Observations, margins: Ranked, threshold: AnyArray
) -> Sample:
    """A moving threshold may dip into the dry days in one season, though it clears them overall."""
    is_cut = _dips(data, sample)
    if is_traced(is_cut):
        return sample.nan_unless(~is_cut.any())
    if not np.any(is_cut := np.asarray(is_cut)):
        return sample
    better = None
    for higher in ties.ROUND_LEVELS[float(threshold) < ties.ROUND_LEVELS]:
        with held_notices(), suppress(ValueError):
            checked_threshold(higher, data)
            if not _dips(data, standardised(data, margins, higher)).any():
                better = higher
                break
    raise BadThreshold(
        f"In part of the rows, the threshold {float(threshold):g} falls inside a large group of "
        f"ties in column {data.names_where(is_cut)}.",
        better,
        "Leave out the rows where nearly all values are tied, as with --months.",
    )


def _dips(data: Observations, sample: Sample) -> AnyArray:
    y, neg_log_threshold = jax.tree.map(on_host_if_small, (sample.y, sample.neg_log_threshold))
    return ties.dips_into_ties(
        to_accelerator(data.values), y > 0, (y > 0) & (y < neg_log_threshold)
    )
