"""From the files and flags of `jaxevc estimate` to the rows that are fitted, and their fit."""

from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from .._base.arrays import T
from .._base.notices import LongTableNotice, held_notices, notify
from .._base.table import Table
from .._data.series import lag, log_returns, one_series
from .._io.read import read_table
from .._statistics.dependence import DependenceFunction
from .._statistics.estimators.methods import TailMethodName
from .._workflows.fit import Fit, fit, inference
from .._workflows.fit_tail import fit_tail
from .._workflows.preparation import Prepared, Steps, prepare

_READING = ("missing", "delimiter", "decimal", "encoding", "header", "date_order", "sheet")


def started(pool: ThreadPoolExecutor, job: Callable[..., T], *args: object) -> Callable[[], T]:
    """A function that waits for job(*args). It gives the notices then, so their order is fixed."""

    notices: list[str] = []

    def run() -> T:
        with held_notices() as own:
            try:
                return job(*args)
            finally:
                notices.extend(own)

    future = pool.submit(run)

    def result() -> T:
        wait([future])
        for message in notices:  # also before an error, which they may explain
            notify(message)
        return future.result()

    return result


def steps_of(arguments: Namespace) -> Steps:
    return Steps(**{k: x for k in Steps._fields if (x := getattr(arguments, k)) is not None})


def read(arguments: Namespace) -> Table:
    options = {
        x: getattr(arguments, x)
        for x in (*_READING, "date", "date_format", "by", "where", "time_axis")
    }
    with held_notices(LongTableNotice):  # the error below says so
        table = one_series(read_table(arguments.file, arguments.columns, **options))
    if len(table.columns) < 2:
        aside = "; ".join(f"{name}: {why}" for name, why in list(table.set_aside.items())[:8])
        raise ValueError(
            f"Dependence needs at least two variables, and there is only {table.columns[0]}"
            f"{f' (set aside: {aside})' if aside else ''}. Check --columns and --delimiter."
        )
    return table


def prepared_rows(arguments: Namespace, series: Table) -> Prepared:
    if arguments.returns:
        # In a join, a gap is a day on which only the others traded.
        series = log_returns(
            series, across_gaps=len(arguments.file) > 1 or arguments.by is not None
        )
    series = lag(series, arguments.lag) if arguments.lag else series
    return prepare(series, steps_of(arguments), arguments.incomplete != "available")


def options_of(arguments: Namespace, prepared: Prepared) -> dict:
    return {
        "incomplete": arguments.incomplete,
        "groups": prepared.groups,
        "covariates": prepared.covariates,
    }


def used_rows(arguments: Namespace, prepared: Prepared) -> np.ndarray:
    """Which of the rows the fit holds."""
    return ~np.isnan(prepared.rows.values).any(1) | (arguments.incomplete == "available")


def fitted(arguments: Namespace, prepared: Prepared) -> Fit:
    options = options_of(arguments, prepared) | {"clip": arguments.shape != "raw"}
    if arguments.threshold is None:
        return fit(prepared.rows, arguments.method or "ols", arguments.margins, **options)
    method: TailMethodName = arguments.method or "censored"
    return fit_tail(prepared.rows, arguments.threshold, method, arguments.margins, **options)


class Analysis(NamedTuple):
    fit: Fit
    corrected: DependenceFunction  # the fit itself, or its shape correction
    level: float
    variance: str = "empirical"

    def with_limits(self, w: np.ndarray) -> np.ndarray:
        """Columns A, lower, upper. The fit's limits are widened to hold a corrected A."""
        with held_notices():  # callers count NaN
            own, _, (lower, upper) = inference(self.fit, w, self.level, variance=self.variance)
        a = np.asarray(own if self.corrected is self.fit else self.corrected.pickands(w))
        return np.column_stack(
            [a, np.minimum(np.asarray(lower), a), np.maximum(np.asarray(upper), a)]
        )
