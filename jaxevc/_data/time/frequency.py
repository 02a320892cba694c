"""The one account of time: the rows' order, the step between them, and how much time they cover."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._base.notices import counted, notify
from .dates import month_of
from .schedule import Schedule
from .stamps import DAY, DAYS_A_YEAR, distinct, gaps_of, seconds_of

_WINDOW = 24  # gaps, over which a sampling rate must hold
_REPEATS = 3  # of a gap, which scattered losses seldom make
_GAPS_AT_A_TIME = 2**16
UNITS = {
    "year": 365 * DAY,
    "month": 30 * DAY,
    "week": 7 * DAY,
    "day": DAY,
    "hour": 3600,
    "minute": 60,
    "second": 1,
    "millisecond": 1e-3,
    "microsecond": 1e-6,
}
# Of the rows, which the next follows on schedule. With fewer, the rows are a list of events,
# unless they still fill a good part of the schedule, as a series with scattered gaps does.
_REGULAR_SHARE, _LEAST_FILLED = 0.75, 0.4
_STRETCH = 32  # rows, over which a step must hold to count as one
_SPARSE = 4  # steps, which a quarter of the gaps pass once most rows are lost
_DENSE_LIST = 24  # events a year, beyond which a list may well be a series that lost most rows
_SURE_OUTAGE = 20  # events that a gap of years would hold


def covered_shares(
    stamps: np.ndarray, is_present: np.ndarray, first_rows: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """(blocks, p): the time covered, as a share of what a full block of that column covers.

    A full block need not cover all its time: a series may skip nights, weekends or the summer.
    So it is the upper quartile over the blocks, of the column's own values or, if that is more,
    of the table's rows at those times of the day, week and year at which the column ever reports.
    """
    seconds = seconds_of(stamps)
    block = np.repeat(np.arange(len(first_rows)), np.diff(first_rows, append=len(stamps)))
    cycles = (
        () if is_present.all() else (month_of(stamps), seconds // DAY % 7, seconds // 3600 % 24)
    )

    def shares(rows: np.ndarray | slice, spans: np.ndarray) -> np.ndarray:
        return np.bincount(block[rows], spans, len(lengths)) / lengths

    row_spans = spans_of(seconds)
    if not row_spans.any():
        return np.ones((len(lengths), is_present.shape[1]))
    of_rows, result = shares(slice(None), row_spans), np.zeros((len(lengths), is_present.shape[1]))
    for j, flags in enumerate(np.ascontiguousarray(is_present.T)):
        rows = np.flatnonzero(flags)
        if len(rows) == len(flags):
            result[:, j] = of_rows / _usual(of_rows)
        elif len(rows):
            spans = spans_of(seconds[rows])
            # A weekly value stands for the whole week, and a daily one for the whole day.
            step, is_due = np.median(spans), np.ones(len(flags), bool)
            for cycle, longest in zip(cycles, (20 * DAY, 2 * DAY, 3600), strict=True):
                if step <= longest and np.ptp(seconds[rows]) > 20 * longest:
                    is_due &= np.bincount(cycle[rows], minlength=24)[cycle] > 0
            own, due = shares(rows, spans), shares(is_due, row_spans[is_due])
            result[:, j] = own / max(_usual(own), _usual(due))
    return result


def _usual(shares: np.ndarray) -> float:
    """More than 1 only by a step that reaches into the next block, which is no measure of it."""
    used = shares[shares > 0]
    return min(float(np.quantile(used, 0.75, method="higher")), 1) if len(used) else 1


def spans_of(seconds: np.ndarray) -> np.ndarray:
    """The time that each value covers: up to the next, but no more than the sampling step there.

    The step is the lower quartile of the gaps before or after, whichever is larger. So a change
    of rate takes effect at once, and scattered gaps do not count as one. A longer gap that comes
    back every day or every week is part of the schedule, and is covered too.
    """
    gaps = gaps_of(seconds)
    real = gaps[gaps > 0]
    if not len(real):
        return np.zeros(len(seconds))
    spans = np.append(real, real.max())
    window = min(_WINDOW, len(real))
    windows = sliding_window_view(real, window)
    doubtful = np.flatnonzero(spans > real.min())
    doubtful = doubtful[~_recur(seconds[np.append(gaps > 0, True)], spans, doubtful)]
    for some in np.array_split(doubtful, len(doubtful) // _GAPS_AT_A_TIME + 1):
        sides = np.clip([some - window, some + 1], 0, len(windows) - 1)
        steps = np.partition(windows[sides], window // 4, axis=-1)[..., window // 4]
        spans[some] = np.minimum(spans[some], steps.max(0))
    # Of the rows that share a stamp, the last covers the time.
    result = np.zeros(len(seconds))
    result[np.append(gaps > 0, True)] = spans
    return result


def _recur(seconds: np.ndarray, gaps: np.ndarray, some: np.ndarray) -> np.ndarray:
    """Whether each of some gaps stands at the same time of the days or weeks before, or after."""
    found = np.zeros(len(some), bool)
    for period in (DAY, -DAY, 7 * DAY, -7 * DAY):
        same = np.flatnonzero(gaps[some] < abs(period))
        for k in range(1, _REPEATS + 1):
            moments = seconds[some[same]] + k * period
            other = np.minimum(np.searchsorted(seconds, moments), len(seconds) - 1)
            same = same[(seconds[other] == moments) & (gaps[other] == gaps[some[same]])]
        found[same] = True
    return found


class Frequency(NamedTuple):
    step: float  # seconds: the commonest, or for a list of events the median
    share: float  # of the steps, which are the commonest one
    is_regular: bool

    @classmethod
    def of(cls, stamps: np.ndarray) -> "Frequency":
        gaps = gaps_of(distinct(seconds_of(stamps)))
        if not len(gaps):
            return cls(0, 0, False)
        steps, counts = np.unique(gaps, return_counts=True)
        is_regular = bool(counts.max() >= max(0.25 * len(gaps), 3))
        step = steps[counts.argmax()] if is_regular else np.median(gaps)
        return cls(float(step), counts.max() / len(gaps), is_regular)

    @property
    def name(self) -> str:
        """What one row is called."""
        units = ("hour", "day", "week") if self.is_regular else ()
        return next((x for x in units if UNITS[x] == self.step), "row")

    def __str__(self) -> str:
        return (
            f"has a value every {duration(self.step)}"
            if self.is_regular
            else "is a list of dated peaks or events"
        )


def duration(seconds: float) -> str:
    unit = next((name for name, length in UNITS.items() if seconds >= 0.9 * length), "microsecond")
    return counted(round(seconds / UNITS[unit]), unit).removeprefix("1 ")


def block_for(step: float) -> str:
    """The shortest calendar block that holds such a step."""
    return next((x for x in ("day", "week", "month") if step <= 1.04 * UNITS[x]), "year")


class Timeline:
    """When each row stands. A blank row counts exactly as one that is not there.

    Rows may come in any order. Without dates, or if some lack one, time is the row's number.
    """

    def __init__(
        self,
        stamps: np.ndarray | None,
        is_observed: np.ndarray,
        positions: np.ndarray | None = None,
    ) -> None:
        """`positions` are the rows' numbers in the user's data, if some have been dropped."""
        self.positions = np.arange(len(is_observed)) if positions is None else positions
        self._undated = 0 if stamps is None else int(np.isnat(stamps[is_observed]).sum())
        self.stamps, self.is_observed = None if self._undated else stamps, is_observed
        rows = np.flatnonzero(is_observed)
        # The observed rows, in the order of time.
        self.order = (
            rows if self.stamps is None else rows[np.argsort(self.stamps[rows], kind="stable")]
        )

    @functools.cached_property
    def _seconds(self) -> np.ndarray:
        assert self.stamps is not None
        return seconds_of(self.stamps[self.order])

    @functools.cached_property
    def _spans(self) -> np.ndarray:
        return spans_of(self._seconds)

    @functools.cached_property
    def frequency(self) -> Frequency:
        return (
            Frequency(0, 0, False) if self.stamps is None else Frequency.of(self.stamps[self.order])
        )

    @functools.cached_property
    def _schedule(self) -> Schedule | None:
        return None if self.stamps is None else Schedule.of(self.stamps[self.order])

    @property
    def numbers(self) -> np.ndarray:
        """Each observed row's number in the order of time, and 0 for the others."""
        return self._for_each_row(np.arange(len(self.order)))

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The same, if the rows of every gap were there too. A recurring weekend is no gap."""
        if self.stamps is None or not self.frequency.step:
            return self._for_each_row(self.positions[self.order])
        if self._schedule is not None:
            places = self._schedule.places(self.stamps[self.order])[0]
            return self._for_each_row(places - places[0])
        lost = np.round((np.diff(self._seconds) - self._spans[:-1]) / self.frequency.step)
        return self._for_each_row(np.append(0, np.cumsum(1 + lost.astype(int))))

    def earlier_rows(self, steps: int) -> np.ndarray:
        """For each row, the one that lies so many steps of time before it, or -1.

        A list of events has no step, and goes by its rows.
        """
        places, is_placed = self._places_of_all
        rows = np.flatnonzero(is_placed)
        rows = rows[np.argsort(places[rows], kind="stable")]
        found = rows[np.minimum(np.searchsorted(places[rows], places - steps), len(rows) - 1)]
        return np.where(is_placed & (places[found] == places - steps), found, -1)

    @functools.cached_property
    def _places_of_all(self) -> tuple[np.ndarray, np.ndarray]:
        """Of blank rows too, as far as they have a place."""
        if self.stamps is None or not len(self.order):
            return self.positions, np.ones(len(self.positions), bool)
        if self._schedule is not None:
            return self._schedule.places(self.stamps)
        return self.places if self.frequency.is_regular else self.numbers, self.is_observed

    def _for_each_row(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros(len(self.is_observed), values.dtype)
        result[self.order] = values
        return result

    @property
    def years(self) -> np.ndarray | None:
        """Since 1970, for the observed rows in order."""
        return None if self.stamps is None else self._seconds / DAY / DAYS_A_YEAR

    def in_order(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.argsort(self.numbers[rows])]

    def label(self, row: int) -> str:
        return f"row {self.positions[row] + 1}" if self.stamps is None else str(self.stamps[row])

    def require_one_step(self) -> None:
        """A stretch that was read more often would otherwise count as a longer time."""
        if self._undated:
            notify(
                f"The date is missing in {counted(self._undated, 'row')}, so no date was used. The "
                "rows were taken as they stand, with no gaps. Date or remove those rows."
            )
        if self.stamps is None:
            return
        moments = distinct(self._seconds)
        gaps = gaps_of(moments)[: (len(moments) - 1) // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
        if len(gaps) < 2:
            return
        steps, quartiles = np.sort(gaps)[:, [_STRETCH // 2, 3 * _STRETCH // 4]].T
        is_regular = (abs(gaps / steps[:, None] - 1) < 0.15).mean(1) >= _REGULAR_SHARE
        if not is_regular.any():
            return
        steps = np.sort(steps[is_regular])
        # Either must hold a tenth: the short step of the rows, and the long one of the time.
        short, long = steps[len(steps) // 10], steps[np.cumsum(steps) >= 0.9 * steps.sum()][0]
        if long > 1.9 * short:
            raise ValueError(
                f"The record has a value every {duration(long)} in one part and every "
                f"{duration(short)} in another, so its rows stand for unlike lengths of time. If "
                "the sparser values are maxima, or the series changes little between them, give it "
                f"one step with --block {block_for(long)} (block_maxima in Python). Otherwise keep "
                "one part alone."
            )
        is_sparse = ~is_regular & (quartiles >= _SPARSE * short)
        times = np.minimum(gaps, quartiles[:, None]).sum(1)
        # A list of exceedances turns from runs to gaps and back all along, and is no such record.
        is_apart = short <= UNITS["week"] and len(steps) > 2 and np.diff(is_sparse).sum() <= 2
        if is_apart and times[is_sparse].sum() > 0.1 * times.sum():
            first = is_sparse.argmax()
            last = first + np.append(is_sparse, False)[first:].argmin()
            start, end = (
                moments[[first * _STRETCH, last * _STRETCH]].astype("M8[s]").astype("M8[D]")
            )
            notify(
                f"The record has a value every {duration(short)} in one part, but only scattered "
                f"rows from about {start} to {end}. If those are peaks, the levels and periods are "
                "wrong. Keep one part alone."
            )

    def rows_a_year(self, season: float = DAYS_A_YEAR) -> float:
        """In a year with no outage. What is left out again and again, as weekends are, is none.

        `season` is the most days of a year that can have rows, where months were chosen.
        """
        assert self.stamps is not None
        moments = distinct(self._seconds)
        if len(moments) < 2:
            raise ValueError("All rows have one date, so periods cannot be given in years.")
        self.require_one_step()
        months = np.unique(self.stamps[self.order].astype("datetime64[M]")).astype(int)
        if len(months) == len(self.order):
            steps, counts = np.unique(np.diff(months), return_counts=True)
            if counts.max() > counts.sum() / 2:
                in_season = len(np.unique(months % 12)) if np.ptp(months) >= 24 else 12
                in_season = min(in_season, round(12 * season / DAYS_A_YEAR))
                return float(min(12 / steps[counts.argmax()], in_season))
        # Rows that share a date, as those of pooled stations do, each count.
        copies, spans = len(self.order) / len(moments), self._spans[self._spans > 0]
        share = min(season, _days_in_season(moments / DAY, spans.max() / DAY)) / DAYS_A_YEAR
        usual = _in_a_usual_year(moments, share)
        if self._schedule is None:
            full = share * DAYS_A_YEAR * DAY * len(spans) / spans.sum()
            on_schedule = np.mean(spans[:-1] >= gaps_of(moments))
        else:
            full = share * self._schedule.rows_a_year
            on_schedule = np.mean(np.diff(self.places[self.order]) == 1)
        is_filled = self.frequency.share >= _LEAST_FILLED and usual >= _LEAST_FILLED * full
        if len(months) == len(moments) or (on_schedule < _REGULAR_SHARE and not is_filled):
            return self._events_a_year(copies * usual)
        has_holidays = len(np.unique(moments // DAY % 7)) < 7
        if usual > full * (0.9 if has_holidays else 0.99):
            return copies * usual
        notify(
            f"Times with no values were taken as outages, in which extremes went unseen. So "
            f"periods count {copies * full:,.0f} rows a year, where the record has about "
            f"{copies * usual:,.0f}."
        )
        return float(copies * full)

    def _events_a_year(self, usual: float) -> float:
        """Of a list of events, in which a quiet year counts like any other, within reason."""
        gaps = np.diff(self._seconds) / DAY / DAYS_A_YEAR
        is_outage = (gaps > 2) & (gaps * usual > _SURE_OUTAGE)
        if is_outage.any() and (rate := 1 / float(gaps[~is_outage].mean())) > 1.05 * usual:
            usual, longest = rate, self.order[gaps.argmax() :]
            notify(
                f"There are no rows between {self.label(longest[0])} and {self.label(longest[1])}. "
                f"So long a gap was taken as an outage, and periods count {usual:.3g} rows a year."
            )
        elif usual > _DENSE_LIST or self.is_observed.mean() < _LEAST_FILLED:
            notify(
                "Few times have values, so the rows were taken as a list of all the events, "
                f"{usual:.3g} a year. If the other times are outages, the periods are too long."
            )
        return usual


def _days_in_season(days: np.ndarray, longest_step: float) -> float:
    """A year, less the times of it that the record leaves out between two seasons or more."""
    times, slack = np.sort(days % DAYS_A_YEAR), max(7, 1.5 * longest_step)
    gaps = np.diff(times, append=times[0] + DAYS_A_YEAR)
    starts, gaps = times[gaps > slack], gaps[gaps > slack]

    def count(first: float | np.ndarray, last: float | np.ndarray) -> np.ndarray:
        """How often each gap starts between those days."""
        return (last - starts) // DAYS_A_YEAR - (first - starts) // DAYS_A_YEAR

    inside = count(days[0] - 1e-6, days[-1] - slack)
    # An outage comes once. A time out of season comes again, or the record starts or ends at it.
    is_off = (inside >= 1) & (count(days[0] - gaps - slack, days[-1] + slack) >= 2)
    return float(DAYS_A_YEAR - gaps[is_off].sum())


def _in_a_usual_year(moments: np.ndarray, share: float) -> float:
    """`share` of a year is in season, which only a short record needs to be told."""
    years = (moments - moments[0]) / DAY / DAYS_A_YEAR
    gaps = np.diff(years)
    if years[-1] < 2:
        return share / float(gaps[gaps <= 10 * np.quantile(gaps[gaps > 0], 0.75)].mean())
    counts = np.bincount((years + min(np.median(gaps), 1) / 2).astype(int))[:-1]
    usual = np.median(counts[counts > 0])
    is_full = np.abs(counts - usual) <= 0.1 * usual
    # Where the years differ, the rows are events, and a quiet year counts like any other.
    return float(
        counts[is_full].mean() if is_full.sum() > (counts > 0).sum() * 0.6 else counts.mean()
    )
