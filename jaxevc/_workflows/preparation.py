"""From a series to the rows that are fitted: the same steps for a table and for a grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.notices import notify, option
from .._base.table import Table
from .._data.inputs import stamps_of
from .._data.series import in_time_order, select_months, time_covariates, timeline_of
from .._data.time.blocks import DEFAULT_COVERAGE, block_maxima, groups_of, usual_grouping
from .._data.time.frequency import Timeline, duration
from .._data.time.stamps import DAY, DAYS_A_YEAR, days_in


class Steps(NamedTuple):
    months: Sequence[int] | None = None
    block: str | int | None = None
    start_month: int = 1
    min_coverage: float = DEFAULT_COVERAGE
    minima: bool = False
    threshold: float | None = None
    trend: bool = False
    seasonal: bool = False
    groups: str | int | None = None

    def check(self) -> None:
        if self.block is None and (self.start_month, self.min_coverage) != (1, DEFAULT_COVERAGE):
            raise ValueError(
                f"--start-month and --min-coverage apply to blocks; add {option('block')}."
            )
        if self.seasonal and self.block == "year":
            raise ValueError(
                f"Annual maxima have no season left; drop {option('seasonal')}, or use shorter "
                "blocks."
            )


class Prepared(NamedTuple):
    steps: Steps
    series: Table  # after the choice of months
    rows: Table  # what is fitted: the series itself, or its block maxima
    when: np.ndarray | None  # each row's date or place, if the rows have an order in time
    covariates: np.ndarray | None
    groups: np.ndarray | None
    grouping: str | int | None  # the length of a group

    @property
    def is_dated(self) -> bool:
        return self.when is not None and self.when.dtype.kind == "M"

    def rows_a_year(self) -> float:
        season = DAYS_A_YEAR if self.steps.months is None else days_in(self.steps.months)
        if isinstance(block := self.steps.block, int):
            return timeline_of(self.series).rows_a_year(season) / block
        return 1 if block == "year" else timeline_of(self.rows).rows_a_year(season)


def prepare(series: Table, steps: Steps, drops_incomplete: bool = False) -> Prepared:
    steps.check()
    if steps.months is not None:
        series = select_months(series, steps.months)
    has_threshold = steps.threshold is not None
    needs_order = steps.trend or steps.seasonal or has_threshold or steps.groups
    if series.dates is not None and (
        isinstance(steps.block, int) or (needs_order and not steps.block)
    ):
        series = in_time_order(series, "Rows")
    if steps.minima and steps.threshold is not None and steps.threshold < 0.5:
        notify(
            f"For minima too, the threshold counts from the common end: {steps.threshold:g} uses "
            f"the lowest {1 - steps.threshold:.0%} of the rows. For the lowest "
            f"{100 * steps.threshold:g}%, give {1 - steps.threshold:g}."
        )
    rows, when = _extremes(series, steps)
    grouping, is_present = steps.groups, ~np.isnan(rows.values)
    is_used = is_present.all(1) if drops_incomplete else is_present.any(1)
    timeline = Timeline(None if rows.dates is None else stamps_of(rows), is_used)
    if grouping is None and has_threshold and rows.dates is not None:
        grouping = usual_grouping(rows, timeline)
    groups = None if grouping is None else groups_of(rows, grouping, timeline)
    covariates = None
    if rows.dates is None and when is not None and steps.trend and not steps.seasonal:
        covariates = when[:, None]
    elif steps.trend or steps.seasonal:
        covariates = time_covariates(rows, trend=steps.trend, seasonal=steps.seasonal)
    return Prepared(steps, series, rows, when, covariates, groups, grouping)


def notify_if_series(timeline: Timeline) -> None:
    """For rows that are to be used as maxima."""
    step, share, _ = timeline.frequency
    if len(timeline.positions) >= 100 and step <= DAY and share > 0.5:
        kind = "daily series" if step == DAY else f"series with a value every {duration(step)}"
        notify(
            f"The rows look like a {kind} but are used as maxima. See --block and --threshold "
            "(in Python, block_maxima or threshold=)."
        )


def _extremes(series: Table, steps: Steps) -> tuple[Table, np.ndarray | None]:
    if steps.block is not None:
        settings = {x: getattr(steps, x) for x in ("min_coverage", "start_month", "minima")}
        rows = block_maxima(series, steps.block, **settings)
    elif series._mismatch:
        raise ValueError(series._mismatch)
    else:
        if steps.threshold is None:
            notify_if_series(timeline_of(series))
        rows = replace(series, values=-series.values) if steps.minima else series
    if isinstance(steps.block, int):
        firsts = np.arange(0, len(series), steps.block)
        if series.dates is None or np.isnat(series.dates).any():
            return rows, firsts
        rows = replace(rows, dates=series.dates[firsts])
    has_dates = rows.dates is not None and not np.isnat(rows.dates).any()
    return rows, stamps_of(rows) if has_dates else None
