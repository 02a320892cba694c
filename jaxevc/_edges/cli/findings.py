"""The checks of `jaxevc estimate`, in plain words."""

from argparse import Namespace

import numpy as np

from ..._base.notices import listing
from ..._base.table import Table
from ..._records.series import in_time_order
from ..._workflows.checks import check
from ..._workflows.fit import Fit
from .preparation import Prepared

_LOOKS_DEPENDENT = "which looks like dependence and makes joint extremes seem too common"
_WARNINGS = {
    "margins": "column {} does not follow the margins that were given as known, so the result "
    "means nothing. They are not fitted: use --margins rank or --margins gev.",
    "prices": f"the values wander like prices or levels, {_LOOKS_DEPENDENT}. Use --returns.",
    "trend": f"the values drift over time, {_LOOKS_DEPENDENT}. Take the trend out with --trend.",
    "season": f"the values follow the seasons, {_LOOKS_DEPENDENT}. Take that out with --seasonal, "
    "or choose one season with --months.",
    "step": f"the level shifts or bends within the record, {_LOOKS_DEPENDENT}. Look for a change "
    "of instrument or site, and fit the periods apart; --trend takes out only a straight drift.",
    "serial": "neighbouring rows depend on each other, so the intervals are too narrow. Use "
    "--groups year, a longer --block, or for prices --returns.",
    "negative": "{} are negatively dependent, which no extreme-value copula is. The result shows "
    "them as independent, and overstates joint extremes. Negate one of them if its low values are "
    "the extreme ones, or leave it out with --columns.",
    "max-stability": "the rows do not follow an extreme-value copula, so joint probabilities and "
    "return periods can be far off, usually making joint extremes seem too common. Take maxima "
    "over a longer --block, or use --threshold on the series.",
    "remains": "a trend or season remains that --trend and --seasonal cannot follow, and it may "
    "still look like dependence. Choose one season with --months, or fit shorter periods.",
    "fading": "dependence fades further out in the tail, so joint probabilities from any "
    "extreme-value copula are too high there. Raise --threshold, and look at --stability.",
}


def check_lines(arguments: Namespace, prepared: Prepared, fit: Fit) -> list[str]:
    used = prepared.used(arguments)
    when, groups = (None if x is None else x[used] for x in (prepared.when, prepared.groups))
    made, failed = check(fit, when, groups)
    if (
        {"trend", "step", "serial"} & set(failed)
        and not arguments.returns
        and _wanders(prepared.series)
    ):
        failed = {"prices": ""} | {k: v for k, v in failed.items() if k in ("margins", "negative")}
    # What a flag was given for and still shows is a shape that the flag cannot follow.
    for kind, is_given in (("trend", arguments.trend), ("season", arguments.seasonal)):
        if is_given and kind in failed:
            failed["remains"] = failed.pop(kind)
    if failed:
        return [
            f"Warning: {text.format(failed[k])}" for k, text in _WARNINGS.items() if k in failed
        ]
    return [
        f"Checks     nothing found in {listing(made, 9)}"
        if made
        else "Checks     too few rows for any"
    ]


def _wanders(series: Table) -> bool:
    """Like a random walk: positive, close to its last value, with changes that have no memory."""
    x = (series if series.dates is None else in_time_order(series, "Checks")).values

    def is_walk(column: np.ndarray) -> bool:
        if len(column) < 30 or column.min() <= 0 or not np.ptp(column):
            return False
        level = np.log(column)
        change = np.diff(level) - np.diff(level).mean()
        memory = (change[1:] * change[:-1]).sum() / max((change**2).sum(), 1e-300)
        is_close = (
            change.var() / level.var() < 60 / len(column) and change.var() < 0.5 * level.var()
        )
        return bool(is_close and abs(memory) < 0.1 + 2 / np.sqrt(len(column)))

    return bool(np.mean([is_walk(column[~np.isnan(column)]) for column in x.T[:20]]) >= 0.5)
