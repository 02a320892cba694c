"""How the state of an object that an earlier release pickled becomes today's.

Two names are kept at old paths for pickles too: `Law` in _statistics/risk/law.py, and `Pareto` in
_workflows/fit_risk.py. A named tuple is stored by position, so its fields may only be renamed.
"""

from dataclasses import replace
from typing import Any

State = dict[str, Any]

_RENAMED = {
    "gev": "params",
    "laws": "params",
    "depth": "neg_log_threshold",
    "_laws": "_marginals",
    "_storm_share": "_cluster_share",
}


def renamed(state: State) -> State:
    return {_RENAMED.get(name, name): x for name, x in state.items()}


def fit_state(state: State, sample_class: type) -> State:
    """Formats 1 to 3 hold the sample in parts."""
    if "_sample" in state:
        return state
    y, params, rest = (state.pop(name, None) for name in ("y", "gev", "_options"))
    sample = replace(rest or sample_class(y, margins=state["margins"]), y=y, params=params)
    return {"_sample": sample} | state


def risk_state(state: State) -> State:
    """The marginal models of format 3 lack what the limits need, so `Risk` fits them again."""
    if "separation" not in state:
        del state["_laws"]
    return renamed(state)
