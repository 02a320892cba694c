"""All the checks of one estimate.

Each errs about once in a hundred sound samples, so that together they stay under 5%.
"""

from statistics import NormalDist
from typing import NamedTuple

import jax
import numpy as np

from ..._base.jit import compiled
from ..._base.padding import pad_rows, standard_rows
from ..._base.placement import as_array
from ..._preprocessing.known_margins import contradicted_columns
from ..._preprocessing.observations import Observations
from ..._preprocessing.sampling import selected_below
from ..._preprocessing.ties import ties_at
from ..._statistics.diagnostics.copula_tests import max_stability
from ..._statistics.inference.influence import effective_size
from ..._statistics.margins.ranks import ranks_to_y
from ..._statistics.margins.registry import margin_named
from ..._statistics.sample import Sample
from ..fit import Fit, inference
from ..fit_tail import TailFit, at_higher_threshold
from .clustering import better_lags
from .stationarity import FEWEST_ROWS, in_time

_LEVEL = 0.01
_DRAWS = 399
_MOST_ROWS = 5000
_MOST_TESTED_COLUMNS = 6
_MOST_CORRELATED_COLUMNS = 300
_FEWEST_FAR_EXCEEDANCES = 25


class Findings(NamedTuple):
    made: list[str]  # the checks that were run
    failed: dict[str, str]  # the kinds of failure, each with its columns, date or remedy, if any
    lags: dict[str, int]  # that would align the columns


def check(fit: Fit, when: np.ndarray | None, groups: np.ndarray | None) -> Findings:
    """`when` holds each row's date or place in time, and is None if the rows have no order."""
    y, findings = np.asarray(fit.y, float), Findings([], {}, {})
    if not margin_named(fit.margins).is_estimated:
        findings.made.append("margins")
        wrong = np.flatnonzero(contradicted_columns(y, None))
        findings.failed.update({"margins": fit.names[wrong[0]]} if len(wrong) else {})
    columns, rows = _complete_part(y)
    if len(rows) < FEWEST_ROWS:
        return findings
    findings.made.append("sign of dependence")
    threshold = float(fit.threshold) if isinstance(fit, TailFit) else None
    neg_log_threshold = np.inf if threshold is None else -np.log(threshold)
    if threshold is None and _are_selected(y[rows]):  # which would pass for the next two failures
        findings.failed["selected"] = ""
    elif pair := _most_opposed(
        np.minimum(y, neg_log_threshold)
    ):  # below a threshold, values do not matter
        findings.failed["negative"] = " & ".join(fit.names[j] for j in pair)

    x = y[:, columns][rows]
    if isinstance(fit, TailFit):
        _check_fading(fit, columns, findings)
    elif not {"negative", "selected"} & set(findings.failed):
        findings.made.append("max-stability")
        if _is_not_max_stable(x, None if groups is None else groups[rows]):
            findings.failed["max-stability"] = ""
    if when is not None:
        made, failed = in_time(x, when[rows], None if groups is None else groups[rows], threshold)
        findings.made.extend(made)
        findings.failed.update(failed)
        if set(failed) - {"serial"}:  # rows that are not alike have no one copula to judge
            for kind in ("negative", "max-stability", "fading"):
                findings.failed.pop(kind, None)
    if when is not None and threshold is not None:
        findings.made.append("lags")
        if (lags := better_lags(y < neg_log_threshold, when)) != {}:
            findings.failed["lag"] = ""
            findings.failed.pop("fading", None)  # as it does between different events
            findings.lags.update({fit.names[j]: rows for j, rows in (lags or {}).items()})
    return findings


def _are_selected(y: np.ndarray) -> bool:
    if np.isnan(y).any() or not selected_below(ranks_to_y(-y)):
        return False
    return not ties_at(Observations(-y, ()), [0]).are_heavy.any()


def _is_not_max_stable(y: np.ndarray, groups: np.ndarray | None) -> bool:
    some = slice(None, None, -(-len(y) // _MOST_ROWS))
    if not np.ptp(y[some], axis=0).all():
        return False
    # Padded, so that files of like lengths share the program.
    ranks = pad_rows(ranks_to_y(-y[some]), standard_rows(len(y[some])), 0)
    # `jax.random.key(0)` would compile, and its kind would follow the user's settings.
    key = jax.random.wrap_key_data(jax.device_put(np.zeros(2, np.uint32)), impl="threefry2x32")
    result = max_stability(key, as_array(ranks), draws=_DRAWS)
    if not float(result.p_value) <= _LEVEL or groups is None:
        return float(result.p_value) <= _LEVEL
    # The test takes the rows as independent, so its statistic is too large by what groups add.
    names, numbers = np.unique(groups[some], return_inverse=True)
    sample = Sample(as_array(y[some]), groups=jax.numpy.asarray(numbers), group_count=len(names))
    return float(result.statistic * _root_share(sample)) > NormalDist().inv_cdf(1 - _LEVEL / 2)


@compiled()
def _root_share(sample: Sample) -> jax.Array:
    return (effective_size(sample, sample.rows) / jax.numpy.asarray(len(sample.y))) ** 0.5


def _complete_part(y: np.ndarray) -> tuple[list[int], np.ndarray]:
    """A few columns from across the table, which are complete together in most of their rows."""
    is_present = ~np.isnan(y) & (np.nanmax(y, 0, initial=0) > np.nanmin(y, 0, initial=np.inf))
    candidates = np.unique(np.linspace(0, y.shape[1] - 1, 4 * _MOST_TESTED_COLUMNS).astype(int))
    candidates = np.concatenate([candidates[start::4] for start in range(4)])
    columns, is_complete = list[int](), np.ones(len(y), bool)
    for _ in range(min(_MOST_TESTED_COLUMNS, len(candidates))):
        counts = (is_present[:, candidates] & is_complete[:, None]).sum(0)
        enough = max(is_present[:, columns[:1]].sum() / 2, FEWEST_ROWS)
        if len(columns) >= 2 and counts.max() < enough:
            break
        columns.append(candidates[np.argmax(counts)])
        candidates = np.delete(candidates, np.argmax(counts))
        is_complete &= is_present[:, columns[-1]]
    return sorted(columns), np.flatnonzero(is_complete)


def _most_opposed(y: np.ndarray) -> tuple[int, int] | None:
    """A pair whose rank correlation is negative beyond chance, allowing for the number of pairs."""
    columns = np.arange(y.shape[1])[:: -(-y.shape[1] // _MOST_CORRELATED_COLUMNS)]
    is_present = 1.0 - np.isnan(y[:, columns])
    u = np.nan_to_num(np.exp(-y[:, columns]) - 0.5)
    with np.errstate(all="ignore"):
        n = is_present.T @ is_present
        means = u.T @ is_present / n
        variances = (u**2).T @ is_present / n - means**2
        z = (u.T @ u / n - means * means.T) * np.sqrt((n - 1) / (variances * variances.T))
    z = np.where(
        np.isfinite(z) & (n >= FEWEST_ROWS) & (np.minimum(variances, variances.T) > 1e-12), z, 0
    )
    limit = NormalDist().inv_cdf(_LEVEL / (len(columns) * (len(columns) - 1)))
    j, k = sorted(np.unravel_index(np.argmin(z), z.shape))
    return (columns[j], columns[k]) if z.min() < limit else None


def _check_fading(fit: TailFit, columns: list[int], findings: Findings) -> None:
    """Whether the coefficient rises beyond chance at a far higher threshold."""
    rest = 1 - float(fit.threshold)
    higher = [k for k in (3, 10) if fit.n * rest / k >= _FEWEST_FAR_EXCEEDANCES]
    if not higher:
        return
    findings.made.append("far tail")
    w = np.isin(np.arange(fit.dim), columns) / len(columns)
    near = inference(at_higher_threshold(fit, 1 - rest), w, 0.95)
    for k in higher:
        far = inference(at_higher_threshold(fit, 1 - rest / k), w, 0.95)
        # The nearer estimate uses all that the farther one does, so their variances subtract. The
        # farther one's collapses where it sees no joint exceedance, but is about k times the other.
        variance = max(float(far.stderr) ** 2, k * float(near.stderr) ** 2) * (1 - 1 / k)
        if (
            float(far.a) - float(near.a)
            > NormalDist().inv_cdf(1 - _LEVEL / 2) * variance**0.5 + 1e-6
        ):
            findings.failed["fading"] = ""
