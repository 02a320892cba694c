"""From a whole series to an estimate of A from what lies above a threshold."""

from dataclasses import replace

import jax
import numpy as np

from .._base.arrays import AnyArray, ArrayLike, PerPoint, as_array, is_traced
from .._base.boundary import standard_promotion
from .._base.table import Names
from .._base.validation import as_level, check_choice
from .._intake.exceeding import exceeding_rows, most_exceeding
from .._intake.maxima import Incomplete, Maxima, as_maxima
from .._intake.standardise import Ranked
from .._intake.threshold import above_threshold
from .._statistics.dependence import Columns, Event
from .._statistics.estimators.methods import TailMethodName, method_names
from .._statistics.sample import RANKED, Sample
from .fit import Fit, Limits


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
        clip: as for `fit`.
        incomplete: as for `fit`.
        weights: as for `fit`.
        groups: as for `fit`.
        covariates: as for `fit`.

    Returns:
        A `TailFit`.

    Raises:
        ValueError: if the threshold leaves fewer than 10 rows, or falls inside a large group of
            ties.

    >>> series = evc.models.Logistic(r=2.0, dim=2).sample(jax.random.key(0), 20_000)
    >>> print(f"{evc.fit_tail(series, 0.95).extremal_coefficient():.1f}")
    1.4
    """
    maxima = as_maxima(series, incomplete, weights, groups, covariates)
    return tail_fit_of(maxima, threshold, method, margins, clip)


def tail_fit_of(
    maxima: Maxima, threshold: ArrayLike, method: str, margins: Ranked, clip: bool
) -> "TailFit":
    check_choice("method", method, method_names(for_tails=True))
    if not isinstance(margins, str) or margins not in RANKED:
        raise ValueError(
            'A threshold is a level of the ranks: margins must be "rank" or "soft_rank".'
        )
    level = as_level(threshold, "threshold")
    is_bounded = maxima.options.are_alike and not is_traced(level)
    most = most_exceeding(len(maxima.values), float(level)) if is_bounded else None
    sample, exceeding = above_threshold(maxima, margins, level, most)
    result = TailFit(sample, maxima.names, method, bool(clip), level)
    result._set(_most_exceeding=most, _exceeding=exceeding)
    return result


class TailFit(Fit):
    """An estimate of A, made by `jaxevc.fit_tail`. It has all that a `Fit` has, and `threshold`.

    Probabilities are those of one row of the series, so return periods count rows.
    """

    _static = (*Fit._static, "_most_exceeding")
    _derived = ("_exceeding",)
    threshold: jax.Array
    _most_exceeding: int | None = None  # in a column, where that is known before the data are
    _exceeding: Sample | None = None

    def __init__(
        self, sample: Sample, names: Names, method: str, clip: bool, threshold: AnyArray
    ) -> None:
        super().__init__(sample, names, method, clip)
        self._set(threshold=as_array(threshold))

    def exceedance_probability(
        self, u: ArrayLike, columns: Columns = None, *, event: Event = "any", fading: bool = False
    ) -> PerPoint:
        """The probability that "any" or "all" of `columns` exceed their quantiles in one row.

        Args:
            u: quantile levels: one number, or shape (..., k) for k columns.
            columns: names or positions. By default, all.
            event: "any" or "all".
            fading: for "all", do not assume that dependence lasts into the far tail. Where it
                fades, the usual answer is far too high. It makes no difference to "any".

        Returns:
            Shape (...).

        Raises:
            ValueError: if a level is outside [0, 1], or "all" is asked of more than 12 columns.

        >>> series = evc.models.Logistic(r=1.0, dim=2).sample(jax.random.key(0), 5000)
        >>> tail = evc.fit_tail(series)
        >>> bool(tail.exceedance_probability(0.999, event="all", fading=True) < 1e-5)
        True
        """
        if fading and event == "all":
            return self._chance(u, columns, 0.95, event, fading)[0]
        return super().exceedance_probability(u, columns, event=event)

    def return_period(
        self, u: ArrayLike, columns: Columns = None, *, event: Event = "any", fading: bool = False
    ) -> PerPoint:
        """1 / `exceedance_probability(u, columns, event=event, fading=fading)`, in rows.

        Args:
            u: quantile levels: one number, or shape (..., k) for k columns.
            columns: names, or positions from 0. By default, all.
            event: whether "any" or "all" of the columns exceed.
            fading: allow for dependence that fades, as in `exceedance_probability`.

        Returns:
            Shape (...).

        Raises:
            ValueError: if a level is outside [0, 1], or "all" is asked of more than 12 columns.

        >>> print(f"{evc.fit_tail(maxima[:, [0, 0]], 0.8).return_period(0.99):.0f}")
        100
        """
        return 1 / self.exceedance_probability(u, columns, event=event, fading=fading)

    def exceedance_interval(
        self,
        u: ArrayLike,
        columns: Columns = None,
        level: ArrayLike = 0.95,
        event: Event = "any",
        *,
        fading: bool = False,
    ) -> Limits:
        """Limits at the confidence `level` for `exceedance_probability`.

        Args:
            u: quantile levels: one number, or shape (..., k) for k columns.
            columns: names, or positions from 0. By default, all.
            level: the confidence level.
            event: whether "any" or "all" of the columns exceed.
            fading: allow for dependence that fades, as in `exceedance_probability`.

        Returns:
            The lower and the upper limit, each of shape (...).

        Raises:
            ValueError: if a level is outside [0, 1], or "all" is asked of more than 12 columns.

        >>> tail = evc.fit_tail(maxima, 0.8)
        >>> lower, upper = tail.exceedance_interval(0.99, event="all", fading=True)
        >>> bool(0 < lower < upper <= 0.0101)
        True
        """
        return self._chance(u, columns, level, event, bool(fading))[1:]

    @property
    def _working_sample(self) -> Sample:
        exceeding = self._exceeding or exceeding_rows(self._sample, self._most_exceeding)
        if not is_traced(exceeding):
            self._set(_exceeding=exceeding)
        return exceeding

    def _raised_to(self, threshold: float) -> Fit:
        """At a higher threshold. It keeps the same rows, and so runs the same programs."""
        depth = as_array(np.asarray(-np.log(threshold), self.y.dtype))
        return self._holding(replace(self._working_sample, depth=depth))
