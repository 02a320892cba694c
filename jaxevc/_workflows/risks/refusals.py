"""A refused threshold's remedy, tried on the whole fit before it is named."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._base.arrays import ArrayLike
from ..._base.notices import held_notices
from ..._preprocessing.threshold import BadThreshold
from ..._preprocessing.ties import ROUND_LEVELS
from .fitted import Risk

_LOWEST_SUGGESTED = 0.8  # below it, a threshold that works is seldom in the tail


def fit_or_suggest(
    risk_at: Callable[[ArrayLike | None], Risk], threshold: ArrayLike | None
) -> Risk:
    """Clusters and margins need more of a threshold than the dependence does."""
    try:
        return risk_at(threshold)
    except BadThreshold as error:
        refusal = error
    levels, given = ROUND_LEVELS[ROUND_LEVELS >= _LOWEST_SUGGESTED], np.asarray(threshold)
    first = [] if refusal.better is None else [refusal.better]
    for level in dict.fromkeys([*first, *levels[np.argsort(abs(levels - given))]]):
        with held_notices(), suppress(ValueError):
            risk_at(level)
            break
    else:
        if refusal.better is None:
            raise refusal
        raise ValueError(
            f"{refusal.problem} No threshold from {_LOWEST_SUGGESTED} up gives return levels "
            "with these options. Use a longer series."
        )
    raise BadThreshold(refusal.problem, level)
