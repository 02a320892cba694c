"""From each cell's series to the rows that are fitted, in the steps that `estimate` takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.notices import held_notices, notify
from ..._base.table import Table, default_names
from ..._records.blocks import block_maxima
from ..._records.grids import Series
from ..._records.groups import groups_of, usual_grouping
from ..._records.inputs import dated_table, label_numbers
from ..._records.series import in_time_order, is_daily, select_months, time_covariates


class Rows(NamedTuple):
    """What all cells share."""

    times: np.ndarray | slice  # those that are used, in order
    timeline: Table  # of those
    block: dict[str, Any] | None  # the arguments of `block_maxima`
    minima: bool
    size: int = 0
    grouping: str | int | None = None
    groups: np.ndarray | None = None
    covariates: np.ndarray | None = None

    def of(self, series: np.ndarray) -> np.ndarray:
        """(cells, p, rows), from (cells, p, members, times)."""
        x = -series[..., self.times] if self.minima else series[..., self.times]
        if self.block is not None:
            columns = x.reshape(-1, x.shape[-1]).T
            with held_notices():  # a cell's incomplete blocks show in its n
                table = replace(
                    self.timeline, values=columns, columns=default_names(columns.shape[1])
                )
                x = block_maxima(table, **self.block).values.T.astype(x.dtype)
        return x.reshape(*series.shape[:2], -1)


def shared_rows(
    series: Series,
    block: dict[str, Any] | None,
    has_threshold: bool,
    months: Sequence[int] | None,
    minima: bool,
    trend: bool,
    seasonal: bool,
    grouping: str | int | None,
) -> Rows:
    """One series that counts its own rows goes through the steps, and gives their notices."""
    line = dated_table(np.arange(series.length, dtype=float)[:, None], ["row"], series.dates)
    line = line if series.dates is None else in_time_order(line, "Maps")
    line = line if months is None else select_months(line, months)
    times = line.values[:, 0].astype(int)
    rows = line if block is None else block_maxima(line, **block)
    if block is None and not has_threshold and is_daily(line):
        notify("The rows look like a daily series but are used as maxima. See block and threshold.")
    if block is not None and rows.dates is None and line.dates is not None:
        rows = replace(rows, dates=line.dates[:: block["block"]])
    if seasonal and block is not None and block["block"] == "year":
        raise ValueError("Annual maxima have no season left; drop seasonal, or use shorter blocks.")
    if grouping is None and has_threshold and rows.dates is not None:
        grouping = usual_grouping(rows)
    groups = covariates = None
    if grouping is not None:
        own = label_numbers(groups_of(rows, grouping))
        groups = (own + (own.max() + 1) * np.arange(series.members)[:, None]).ravel()
    if trend or seasonal:
        is_counted = rows.dates is None and not seasonal
        columns = (
            np.arange(len(rows))[:, None]
            if is_counted
            else time_covariates(rows, trend=trend, seasonal=seasonal)
        )
        covariates = np.tile(columns - columns.mean(0), (series.members, 1))
    is_whole = np.array_equal(times, np.arange(series.length))
    return Rows(
        slice(None) if is_whole else times,
        line,
        block,
        minima,
        len(rows) * series.members,
        grouping,
        groups,
        covariates,
    )
