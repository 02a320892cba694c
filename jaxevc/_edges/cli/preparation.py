"""From the files and flags of `jaxevc estimate` to the rows that are fitted, and their fit."""

from argparse import Namespace
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.notices import LongTableNotice, held_notices, notify
from ..._base.table import Table
from ..._records.blocks import block_maxima
from ..._records.groups import groups_of, usual_grouping
from ..._records.lags import lag
from ..._records.series import (
    in_time_order,
    is_daily,
    log_returns,
    one_series,
    select_months,
    stamps_of,
    time_covariates,
)
from ..._statistics.estimators.methods import TailMethodName
from ..._workflows.fit import Fit, fit
from ..._workflows.fit_tail import fit_tail
from ..reader.read import read_table

_READING = ("missing", "delimiter", "decimal", "encoding", "header", "date_order", "sheet")


class Prepared(NamedTuple):
    series: Table  # as read, after returns and the choice of months
    rows: Table  # what is fitted: the series itself, or its block maxima
    when: np.ndarray | None  # each row's date or place, if the rows have an order in time
    covariates: np.ndarray | None
    groups: np.ndarray | None
    grouping: str | int | None  # the length of a group

    def options(self, arguments: Namespace) -> dict:
        return {
            "incomplete": arguments.incomplete,
            "groups": self.groups,
            "covariates": self.covariates,
        }

    def used(self, arguments: Namespace) -> np.ndarray:
        """Which of the rows the fit holds."""
        return ~np.isnan(self.rows.values).any(1) | (arguments.incomplete == "available")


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


def prepare(arguments: Namespace, series: Table) -> Prepared:
    if arguments.returns:
        # In a join, a gap is a day on which only the others traded.
        series = log_returns(
            series, across_gaps=len(arguments.file) > 1 or arguments.by is not None
        )
    if arguments.lag:
        series = lag(series, arguments.lag)
    if arguments.months:
        series = select_months(series, arguments.months)
    needs_dates = arguments.trend or arguments.seasonal or arguments.threshold or arguments.groups
    if series.dates is not None and needs_dates and arguments.block is None:
        series = in_time_order(series, "Rows")
    rows, when = _extremes(arguments, series)
    grouping = arguments.groups
    if grouping is None and arguments.threshold is not None and rows.dates is not None:
        grouping = usual_grouping(rows)
    groups = None if grouping is None else groups_of(rows, grouping)
    return Prepared(series, rows, when, _covariates(arguments, rows, when), groups, grouping)


def fitted(arguments: Namespace, prepared: Prepared) -> Fit:
    options = prepared.options(arguments) | {"clip": arguments.shape != "raw"}
    if arguments.threshold is None:
        return fit(prepared.rows, arguments.method or "ols", arguments.margins, **options)
    method: TailMethodName = arguments.method or "censored"
    return fit_tail(prepared.rows, arguments.threshold, method, arguments.margins, **options)


def _extremes(arguments: Namespace, series: Table) -> tuple[Table, np.ndarray | None]:
    if arguments.block is None:
        if arguments.threshold is None and is_daily(series):
            notify(
                "The rows look like a daily series but are used as maxima. See --block and "
                "--threshold."
            )
        rows = replace(series, values=-series.values) if arguments.minima else series
    else:
        rows = block_maxima(
            series,
            arguments.block,
            min_coverage=arguments.min_coverage,
            start_month=arguments.start_month,
            minima=arguments.minima,
        )
    if isinstance(arguments.block, int):
        firsts = np.arange(0, len(series), arguments.block)
        if series.dates is None or np.isnat(series.dates).any():
            return rows, firsts
        rows = replace(rows, dates=series.dates[firsts])
    has_dates = rows.dates is not None and not np.isnat(rows.dates).any()
    return rows, stamps_of(rows) if has_dates else None


def _covariates(arguments: Namespace, rows: Table, when: np.ndarray | None) -> np.ndarray | None:
    if not arguments.trend and not arguments.seasonal:
        return None
    if arguments.seasonal and arguments.block == "year":
        raise ValueError(
            "Annual maxima have no season left; drop --seasonal, or use shorter blocks."
        )
    if rows.dates is None and when is not None and not arguments.seasonal:
        return when
    return time_covariates(rows, trend=arguments.trend, seasonal=arguments.seasonal)
