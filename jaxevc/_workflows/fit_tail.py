"""From a whole series to an estimate of A from what lies above a threshold."""

import warnings
from contextlib import suppress
from dataclasses import replace

import jax
import numpy as np

from .._base.arrays import AnyArray, ArrayLike, is_traced, to_device
from .._base.checks import as_level, check_choice, guard, nan_unless
from .._base.compilation import standard_promotion
from .._base.notices import DataNotice
from .._base.table import Names
from .._statistics.estimators.methods import method_names
from .._statistics.margins import ties
from .._statistics.margins.exceeding import exceeding_rows
from .._statistics.margins.maxima import Maxima, as_maxima
from .._statistics.margins.standardise import standardised
from .._statistics.sample import RANKED, Sample
from .fit import Fit


@standard_promotion()
def fit_tail(
    series: ArrayLike,
    threshold: ArrayLike = 0.95,
    method: str = "censored",
    margins: str = "rank",
    *,
    clip: bool = True,
    incomplete: str = "drop",
    weights: ArrayLike = None,
    groups: ArrayLike = None,
    covariates: ArrayLike = None,
) -> "TailFit":
    """Estimate the Pickands function from the values above each column's quantile `threshold`.

    Args:
        series: (n, p) observations, not maxima, in any form that `fit` takes.
        threshold: a probability level, such as 0.95.
        method: "censored", which is CFG on what lies above the threshold, or "empirical", which
            is Huang's count of the rows that exceed.
        margins: "rank" or "soft_rank".

    The other arguments are those of `fit`. Where extremes last for several rows, give `groups`
    such as the year, or the limits may be too narrow. With `covariates`, the threshold and the
    scale of the excesses over it move with them.

    >>> series = evc.models.Logistic(r=2.0, dim=2).sample(jax.random.key(0), 20_000)
    >>> print(f"{evc.fit_tail(series, 0.95).extremal_coefficient():.1f}")
    1.4
    """
    check_choice("method", method, method_names(for_tails=True))
    if not isinstance(margins, str) or margins not in RANKED:
        raise ValueError(
            'A threshold is a level of the ranks: margins must be "rank" or "soft_rank".'
        )
    threshold = as_level(threshold, "threshold")
    maxima = as_maxima(series, incomplete, weights, groups, covariates)
    is_moving = maxima.options.covariates is not None
    threshold = _checked_threshold(
        threshold, maxima, [] if is_moving else maxima.concrete_columns(maxima.values)
    )
    sample = standardised(maxima, margins, threshold)
    if is_moving:
        sample = _clear_of_ties(sample, maxima, margins, threshold)
    elif is_traced(sample):
        is_cut = ties.cuts_ties_of_ranks(sample.y, sample.depth)
        sample = replace(sample, depth=nan_unless(~is_cut, sample.depth))
    return TailFit(sample, maxima.names, method, bool(clip), threshold)


class TailFit(Fit):
    """An estimate of A, made by `jaxevc.fit_tail`. It has all that a `Fit` has, and `threshold`.

    Probabilities are those of one row of the series, so return periods count rows.
    """

    threshold: jax.Array
    _exceeding: Sample | None

    def __init__(
        self, sample: Sample, names: Names, method: str, clip: bool, threshold: AnyArray
    ) -> None:
        super().__init__(sample, names, method, clip)
        # With gaps, each face has ranks of its own, and so other rows exceed.
        exceeding = None if sample.has_gaps else exceeding_rows(sample, threshold)
        self._set(threshold=to_device(threshold), _exceeding=exceeding)

    @property
    def _sample(self) -> Sample:
        return self._exceeding or super()._sample

    def _raised_to(self, threshold: float) -> Fit:
        """At a higher threshold. It keeps the same rows, and so runs the same programs."""
        depth = to_device(np.asarray(-np.log(threshold), self.y.dtype))
        return self._holding(replace(self._sample, depth=depth))


def _checked_threshold(threshold: AnyArray, maxima: Maxima, columns: list[np.ndarray]) -> AnyArray:
    weights = maxima.options.weights
    size = len(maxima.values) if weights is None else weights.sum() ** 2 / (weights**2).sum()
    if is_traced(threshold, size):
        return guard(threshold, ties.leaves_enough(size, threshold), "Too few rows exceed.")
    level, size = float(threshold), float(size)
    is_cut = np.array([ties.cuts_ties(column, np.array([level]))[0] for column in columns], bool)
    if not ties.leaves_enough(size, level):
        problem = (
            f"leaves {size * (1 - level):.3g} of {size:,.0f} rows above it in each column, and "
            f"at least {ties.FEWEST_EXCEEDANCES} are needed"
        )
    elif is_cut.any():
        problem = f"falls inside a large group of ties in column {maxima.names_where(is_cut)}"
    else:
        return threshold
    usable = ties.usable_thresholds(columns, size)
    higher = usable[usable > level]
    remedy = (
        f"A threshold of {higher[0] if len(higher) else usable[-1]:g} works."
        if len(usable)
        else "No threshold works for these data; use a longer series, or block maxima."
    )
    raise ValueError(f"The threshold {level:g} {problem}. {remedy}")


def _clear_of_ties(sample: Sample, maxima: Maxima, margins: str, threshold: AnyArray) -> Sample:
    """A moving threshold may dip into the dry days in one season, though it clears them overall."""
    is_cut = ties.dips_into_ties(maxima, sample)
    if is_traced(is_cut):
        return replace(sample, depth=nan_unless(~is_cut.any(), sample.depth))
    if not is_cut.any():
        return sample
    remedy = "Leave out the rows where nearly all values are tied, as with --months."
    for higher in ties.ROUND_LEVELS[float(threshold) < ties.ROUND_LEVELS]:
        with warnings.catch_warnings(action="ignore", category=DataNotice), suppress(ValueError):
            _checked_threshold(higher, maxima, [])
            if not ties.dips_into_ties(maxima, standardised(maxima, margins, higher)).any():
                remedy = f"A threshold of {higher:g} works."
                break
    raise ValueError(
        f"In part of the rows, the threshold {float(threshold):g} falls inside a large group of "
        f"ties in column {maxima.names_where(is_cut)}. {remedy}"
    )
