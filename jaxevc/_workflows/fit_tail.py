"""From a whole series to an estimate of A from what lies above a threshold."""

import functools
from dataclasses import replace

import jax
import numpy as np

from .._base.arrays import AnyArray, ArrayLike, standard_promotion
from .._base.placement import as_array
from .._base.table import Names
from .._base.validation import as_level, check_choice
from .._preprocessing.observations import Incomplete, Observations, as_observations
from .._preprocessing.threshold import ThresholdSample, Unranked, above_threshold, working_rows
from .._statistics.estimators.methods import TailMethodName, method_names
from .._statistics.margins.registry import Ranked
from .._statistics.sample import Sample
from .fit import Fit, on_sample, rows_in_use


@standard_promotion()
def fit_tail(
    series: ArrayLike,
    threshold: ArrayLike = 0.95,
    method: TailMethodName = "censored",
    margins: Ranked = "rank",
    *,
    clip: bool = True,
    incomplete: Incomplete = "drop",
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
) -> "TailFit":
    """Estimate the Pickands function from the values above each column's quantile `threshold`.

    Where extremes last for several rows, give `groups` such as the year, or the limits may be too
    narrow. With `covariates`, the threshold and the scale of the excesses over it move with them.

    Args:
        series: (n, p) observations, not maxima, in any form that `fit` takes.
        threshold: a probability level, such as 0.95.
        method: "censored", which is CFG on what lies above the threshold, or "empirical", which
            is Huang's count of the rows that exceed.
        margins: "rank" or "soft_rank".
        clip, incomplete, weights, groups, covariates: as for `fit`.

    Raises:
        ValueError: if the threshold leaves fewer than 10 rows, or falls inside a large group of
            ties.

    >>> series = evc.models.Logistic(r=2.0, dim=2).sample(jax.random.key(0), 20_000)
    >>> print(f"{evc.fit_tail(series, 0.95).extremal_coefficient():.1f}")
    1.4
    """
    data = as_observations(series, incomplete, weights, groups, covariates)
    return tail_fit_of(data, threshold, method, margins, clip)


def tail_fit_of(
    data: Observations, threshold: ArrayLike, method: str, margins: Ranked, clip: bool
) -> "TailFit":
    check_choice("method", method, method_names(for_tails=True))
    level = as_level(threshold, "threshold")
    return TailFit(above_threshold(data, margins, level), data.names, method, bool(clip), level)


class TailFit(Fit):
    """An estimate of A, made by `jaxevc.fit_tail`. It has all that a `Fit` has, and `threshold`.

    Probabilities are those of one row of the series, so return periods count rows.
    """

    _static = (*Fit._static, "_most_exceeding")
    _derived = ("_exceeding", "_unranked")
    threshold: jax.Array
    _most_exceeding: int | None = None
    _exceeding: Sample | None = None
    _unranked: Unranked | None = None

    def __init__(
        self, above: ThresholdSample, names: Names, method: str, clip: bool, threshold: AnyArray
    ) -> None:
        self._set(_names=names, method=method, margins=above.exceeding.margins, clip=clip)
        self._set(**{"_sample" if isinstance(above.whole, Sample) else "_unranked": above.whole})
        self._set(
            threshold=as_array(threshold), _exceeding=above.exceeding, _most_exceeding=above.most
        )

    @functools.cached_property
    def _sample(self) -> Sample:  # type: ignore[override]
        assert self._unranked is not None
        return self._unranked.sample()

    def __getstate__(self) -> dict[str, object]:
        return {"_sample": self._sample} | super().__getstate__()

    @property
    def n(self) -> int:
        """The number of rows used. With gaps, see `pairwise_counts`."""
        if self._unranked is None:
            return super().n
        return rows_in_use(len(self._unranked.data.values), self._unranked.data.options.weights)

    @property
    def _has_gaps(self) -> bool:
        return self._unranked is None and self._sample.has_gaps

    def _checked(self) -> Fit:
        sample = self._exceeding or working_rows(super()._checked()._sample, self._most_exceeding)
        return on_sample(self, sample)


def at_higher_threshold(fit: TailFit, threshold: float) -> Fit:
    """It keeps the same rows, and so runs the same programs."""
    sample = fit._checked()._sample
    neg_log_threshold = as_array(np.asarray(-np.log(threshold), sample.y.dtype))
    return on_sample(fit, replace(sample, neg_log_threshold=neg_log_threshold))
