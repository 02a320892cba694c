"""The checks that a careful user would run on an estimate. Done on the host.

Each errs about once in a hundred sound samples or less, so that together they stay under 5%.
"""

from concurrent.futures import ThreadPoolExecutor
from statistics import NormalDist
from typing import NamedTuple

import jax
import numpy as np

from .._records.blocks import block_starts
from .._records.dates import month_of
from .._records.series import time_covariates
from .._statistics.diagnostics.calibration import FEWEST_ROWS, run_test
from .._statistics.diagnostics.copula_tests import max_stability
from .._statistics.diagnostics.stationarity import KINDS, contrasts, departures_in_time
from .._statistics.margins.known import contradicted_columns
from .._statistics.sample import ESTIMATED
from .fit import Fit
from .fit_tail import TailFit

_LEVEL = 0.01
_DRAWS = 399
_FEWEST_ROWS = max(FEWEST_ROWS, 15)
_MOST_ROWS = 5000
_MOST_TESTED_COLUMNS = 6
_MOST_CORRELATED_COLUMNS = 300
_FEWEST_FAR_EXCEEDANCES = 25


class Findings(NamedTuple):
    made: list[str]  # the checks that were run
    failed: dict[str, str]  # the kinds of failure, each with the columns concerned, if any


def check(fit: Fit, when: np.ndarray | None, groups: np.ndarray | None) -> Findings:
    """`when` holds each row's date or place in time, and is None if the rows have no order."""
    y, findings = np.asarray(fit.y, float), Findings([], {})
    if fit.margins not in ESTIMATED:
        findings.made.append("margins")
        wrong = np.flatnonzero(contradicted_columns([x[~np.isnan(x)] for x in y.T]))
        findings.failed.update({"margins": fit.names[wrong[0]]} if len(wrong) else {})
    columns, rows = _complete_part(y)
    if len(rows) < _FEWEST_ROWS:
        return findings
    findings.made.append("sign of dependence")
    depth = -np.log(float(fit.threshold)) if isinstance(fit, TailFit) else np.inf
    if pair := _most_opposed(np.minimum(y, depth)):  # below a threshold, values do not matter
        findings.failed["negative"] = " & ".join(fit.names[j] for j in pair)

    x, key = -y[:, columns][rows], jax.random.key(0)
    # Side by side, because nearly all of the time goes into compiling.
    with ThreadPoolExecutor(1) as pool:
        in_time = None
        if when is not None:
            in_time = pool.submit(
                _in_time, key, fit, x, when[rows], None if groups is None else groups[rows]
            )
        if isinstance(fit, TailFit):
            _check_fading(fit, columns, findings)
        elif "negative" not in findings.failed:
            findings.made.append("max-stability")
            some = x[:: -(-len(x) // _MOST_ROWS)]
            if (
                np.ptp(some, axis=0).all()
                and float(max_stability(key, some, _DRAWS).p_value) <= _LEVEL
            ):
                findings.failed["max-stability"] = ""
        if in_time is not None:
            findings.made.extend(in_time.result().made)
            findings.failed.update(in_time.result().failed)
    return findings


def _complete_part(y: np.ndarray) -> tuple[list[int], np.ndarray]:
    """A few columns from across the table, which are complete together in most of their rows."""
    is_present = ~np.isnan(y) & (np.nanmax(y, 0, initial=0) > np.nanmin(y, 0, initial=np.inf))
    candidates = np.unique(np.linspace(0, y.shape[1] - 1, 4 * _MOST_TESTED_COLUMNS).astype(int))
    candidates = np.concatenate([candidates[start::4] for start in range(4)])
    columns, is_complete = list[int](), np.ones(len(y), bool)
    for _ in range(min(_MOST_TESTED_COLUMNS, len(candidates))):
        counts = (is_present[:, candidates] & is_complete[:, None]).sum(0)
        enough = max(is_present[:, columns[:1]].sum() / 2, _FEWEST_ROWS)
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
        np.isfinite(z) & (n >= _FEWEST_ROWS) & (np.minimum(variances, variances.T) > 1e-12), z, 0
    )
    limit = NormalDist().inv_cdf(_LEVEL / (len(columns) * (len(columns) - 1)))
    j, k = sorted(np.unravel_index(np.argmin(z), z.shape))
    return (columns[j], columns[k]) if z.min() < limit else None


def _in_time(
    key: jax.Array, fit: Fit, x: np.ndarray, when: np.ndarray, groups: np.ndarray | None
) -> Findings:
    is_dated = when.dtype.kind == "M" and when.dtype != "datetime64[Y]"
    if isinstance(fit, TailFit):
        # What matters is how often the threshold is passed. Months are nearly independent.
        x = np.maximum(np.log(-np.log(float(fit.threshold)) / -x), 0)
        groups = block_starts(when, "month") if is_dated else groups
    kinds = set(KINDS) - ({"serial", "step"} if groups is not None else set())
    if groups is None and len(x) > _MOST_ROWS:
        x, when = (each[:: -(-len(x) // _MOST_ROWS)] for each in (x, when))
    if groups is not None:
        _, first, number, sizes = np.unique(groups, True, True, True)
        x, when = (
            np.column_stack([np.bincount(number, column) / sizes for column in x.T]),
            when[first],
        )
    if len(x) < _FEWEST_ROWS or not np.ptp(x, axis=0).all() or when.min() == when.max():
        return Findings([], {})

    # Rows that share a date are shuffled, in case they were sorted by a variable.
    order = np.lexsort((np.random.default_rng(0).random(len(x)), when))
    x, when, waves = x[order], when[order], None
    if (
        is_dated
        and np.median(np.diff(when.astype("datetime64[D]")).astype(int)) < 180
        and np.ptp(month_of(when))
    ):
        waves = time_covariates(when, trend=False, seasonal=True)
    result = run_test(
        departures_in_time, key, x, _DRAWS, contrasts(when.astype(float), waves), np.False_
    )
    failed = {
        kind: ""
        for kind, p in zip(KINDS, np.asarray(result.p_value), strict=True)
        if p <= 1.5 * _LEVEL and kind in kinds
    }
    if len(failed) > 1:
        failed.pop("serial", None)  # any of the others brings it about
    return Findings(["stationarity"] + ["season"] * (waves is not None), failed)


def _check_fading(fit: TailFit, columns: list[int], findings: Findings) -> None:
    """Whether the coefficient rises beyond chance at a far higher threshold."""
    rest = 1 - float(fit.threshold)
    higher = [1 - rest / k for k in (3, 10) if fit.n * rest / k >= _FEWEST_FAR_EXCEEDANCES]
    if not higher:
        return
    findings.made.append("far tail")
    w = np.isin(np.arange(fit.dim), columns) / len(columns)
    near = fit._raised_to(1 - rest)._inference(w, 0.95)
    for far in (fit._raised_to(u)._inference(w, 0.95) for u in higher):
        # The nearer estimate uses all that the farther one does, so their variances subtract.
        variance = max(float(far.stderr) ** 2 - float(near.stderr) ** 2, float(far.stderr) ** 2 / 2)
        if (
            float(far.a) - float(near.a)
            > NormalDist().inv_cdf(1 - _LEVEL / 2) * variance**0.5 + 1e-6
        ):
            findings.failed["fading"] = ""
