"""The checks of `jaxevc estimate`, in plain words."""

from argparse import Namespace

import numpy as np

from .._base.notices import as_settings, listing
from .._base.table import Table
from .._data.series import in_time_order, timeline_of
from .._workflows.checks.outliers import historical_rows
from .._workflows.checks.run import check
from .._workflows.fit import Fit
from .._workflows.preparation import Prepared
from .estimate_flags import STANDARD_MARGINS
from .fitting import used_rows

_MISLEADS = "which can pass for dependence or hide it"
_WARNINGS = {
    "margins": "column {} does not follow the margins that were given as known, so the result "
    "means nothing. They are not fitted: use --margins rank or --margins gev.",
    "prices": f"the values wander like prices or levels, {_MISLEADS}. Use --returns.",
    "trend": f"the values drift over time, {_MISLEADS}. Take the trend out with --trend{{}}.",
    "season": f"the values follow the seasons, {_MISLEADS}. Take that out with --seasonal.",
    "seasonal periods": f"the values follow the seasons, {_MISLEADS}. Return levels and periods "
    "are those of the whole year, and their limits may be too narrow. No flag takes the season "
    "out of them. To ask about one season, choose it with --months.",
    "historical": "a few early rows stand apart from the record. No flag mends this: remove them.",
    "step": f"the level shifts or bends near {{}}, {_MISLEADS}. No flag mends this. Look for a "
    "change of instrument or site, and fit the periods apart.",
    "changing": "the strength of the dependence changes over time, so the result is an average. "
    "No flag mends this. Fit periods or seasons apart.",
    "serial": "neighbouring rows depend on each other (serial dependence), and the intervals do "
    "not allow for that. Use --groups {}.",
    "memory": "neighbouring rows depend on each other (serial dependence), and the intervals do "
    "not allow for that. No flag mends this: it lasts too long for a record of this length.",
    "lag": "extremes meet more often a few rows apart than in the same row, and the result misses "
    "those. Align the variables with --lag {}.",
    "lags": "extremes meet more often a few rows apart than in the same row, and the result misses "
    "those. No one set of lags aligns all the variables. Take maxima over a --block that is much "
    "longer than the lags, in place of --threshold.",
    "selected": "the rows look selected, as a list of events is, so they are no maxima. Fit above "
    "the selection, with a --threshold and --method empirical.",
    "negative": "{} are negatively dependent, which no extreme-value copula is, and the result "
    "cannot show it. No flag mends this. If the low values of one are its extremes, negate it.",
    "max-stability": "the rows do not follow an extreme-value copula, so joint probabilities and "
    "return periods can be far off, either way. No flag is sure to mend this. Maxima over longer "
    "blocks may come closer.",
    "remains": f"a trend or season remains that --trend and --seasonal cannot follow, {_MISLEADS}. "
    "No flag is sure to mend this. Fit shorter periods or single seasons.",
    "fading": "dependence fades further out in the tail, so joint probabilities from any "
    "extreme-value copula are too high there. No threshold mends this. --exceed and --event give "
    "a figure that allows for it.",
}


def check_lines(arguments: Namespace, prepared: Prepared, fit: Fit) -> list[str]:
    used = used_rows(arguments, prepared)
    when, groups = (None if x is None else x[used] for x in (prepared.when, prepared.groups))
    made, failed, lags = check(fit, when, groups)
    if arguments.threshold is None and len(
        historical_rows(prepared.rows.values, prepared.rows.columns, timeline_of(prepared.rows))
    ):
        # They pass for a trend, and no flag for a trend would help.
        failed = {k: x for k, x in failed.items() if k not in ("trend", "step", "serial")} | {
            "historical": ""
        }
    is_in_time = bool({"trend", "step", "serial"} & set(failed))
    if is_in_time and not arguments.returns and _wanders(prepared.series):
        failed = {"prices": ""} | {k: v for k, v in failed.items() if k in ("margins", "negative")}
    # What a flag was given for and still shows is a shape that the flag cannot follow.
    for kind, is_given in (("trend", arguments.trend), ("season", arguments.seasonal)):
        if is_given and kind in failed:
            failed["remains"] = failed.pop(kind)
    if lags:
        given = arguments.lag or {}
        total = {name: given.get(name, 0) + lags.get(name, 0) for name in given | lags}
        failed["lag"] = as_settings(total)
    for kind, without_remedy in (("serial", "memory"), ("lag", "lags")):
        if failed.get(kind) == "":
            failed[without_remedy] = failed.pop(kind)
    if "season" in failed and (arguments.event or arguments.period or arguments.peaks):
        failed["seasonal periods"] = failed.pop("season")
    if "trend" in failed and arguments.margins in STANDARD_MARGINS:
        failed["trend"] = " and --margins rank"
    if failed:
        return [
            f"Warning: {text.format(failed[k])}" for k, text in _WARNINGS.items() if k in failed
        ]
    return [
        f"Checks     {f'nothing found in {listing(made, 9)}' if made else 'too few rows for any'}"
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
