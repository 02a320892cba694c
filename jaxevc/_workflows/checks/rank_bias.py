"""Whether ranks leave the coefficient of many variables clearly too low."""

import math

from ..._base.notices import notify, option
from ..._statistics.estimators.methods import METHODS
from ..._statistics.inference.intervals import RANK_BIAS

FEWEST_BIASED = 4  # columns
_MOST_SHORTFALL = 0.1


def notify_if_too_low(method: str, coefficient: float, n: float) -> None:
    """Of an estimate on n ranks, by the bias that `_raised_for_many_variables` allows for."""
    if not METHODS[method].is_logarithmic or METHODS[method].is_for_tails or not coefficient > 1:
        return
    loss = (coefficient - 1) * math.log1p(RANK_BIAS * n / coefficient) / (2 * n)
    if -math.expm1(-loss) > _MOST_SHORTFALL:
        notify(
            f"A coefficient of {coefficient:.3g} from {n:,.0f} rows is likely over "
            f"{_MOST_SHORTFALL:.0%} too low, since {method} on ranks is biased for many variables. "
            f"Its interval allows for that. For the estimate, use hall_tajvidi_hazen as "
            f"{option('method')}."
        )
