"""The times at which a record is due to have a row, inferred from the rows that it has."""

from typing import NamedTuple

import numpy as np

from .stamps import DAY, DAYS_A_YEAR, distinct

_ON_SCHEDULE = 0.25  # the least share of the rows that the next one follows with none lost
_MOST_IN_A_MONTH = 6  # fixed days, as the 1st and the 15th are
_CHANCE = 0.01  # below which losses do not explain that a weekday or an hour never has a row
_MONTH_END = 30


class Cycle(NamedTuple):
    """Which of the ticks in a recurring stretch of time are due."""

    is_due: np.ndarray

    def numbers(self, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ticks, counted without those that are never due, and whether each is due."""
        turns, phases = np.divmod(ticks, len(self.is_due))
        return turns * self.is_due.sum() + self.is_due.cumsum()[phases], self.is_due[phases]

    @classmethod
    def of(cls, ticks: np.ndarray, length: int) -> "Cycle":
        """From distinct ticks, in order."""
        turns, phases = np.divmod(ticks, length)
        seen, count = cls(np.bincount(phases, minlength=length) > 0), len(distinct(turns))
        # Within the turns that have rows, so that a long outage does not count.
        lost = (np.diff(seen.numbers(ticks)[0]) - 1)[np.diff(turns) == 0].sum()
        of_one = min(length * ((lost + 1) / (len(ticks) + lost + 2)) ** count, 1)
        is_real = count > 1 and of_one ** np.sum(~seen.is_due) < _CHANCE
        return seen if is_real else cls(np.ones(length, bool))


_ALWAYS = Cycle(np.ones(1, bool))


class Schedule(NamedTuple):
    """Every `step` calendar units, on the days and at the times of day that are due."""

    unit: str  # of datetime64
    step: int
    offset: int  # of the due times within a step
    days: Cycle = _ALWAYS  # of the week, or for months of the month
    times: Cycle = _ALWAYS  # the steps of a day

    @classmethod
    def of(cls, stamps: np.ndarray) -> "Schedule | None":
        """From stamps in order. A list of events has none, nor has a record with repeats."""
        if len(stamps) < 2 or (stamps[1:] == stamps[:-1]).any():
            return None
        for schedule in (cls._in(unit, stamps) for unit in ("Y", "M", "D", "s", "us")):
            if schedule is not None:
                steps = np.diff(schedule.places(stamps)[0])
                return schedule if np.mean(steps == 1) >= _ON_SCHEDULE else None
        return None

    @classmethod
    def _in(cls, unit: str, stamps: np.ndarray) -> "Schedule | None":
        """None if the unit is too coarse for the stamps."""
        ticks = _ticks(stamps[:400], unit)  # the first rows nearly always tell
        if unit == "M" and len(stamps) > 8 and not np.diff(ticks).all():
            days = np.zeros(_MONTH_END + 1, bool)
            days[_day_of_month(stamps[:400])] = True
            is_fixed = days.sum() <= _MOST_IN_A_MONTH and days[_day_of_month(stamps)].all()
            is_daily = np.diff(_ticks(stamps[:400], "D")).all()
            return cls(unit, 1, 0, Cycle(days)) if is_fixed and is_daily else None
        if not np.diff(ticks).all() or not np.diff(ticks := _ticks(stamps, unit)).all():
            return None
        step = int(np.gcd.reduce(np.diff(ticks)))
        plain = cls(unit, step, int(ticks[0] % step))
        if unit == "D" and step == 1:
            return plain._replace(days=Cycle.of(ticks, 7))
        if unit != "s" or DAY % step or DAY // step > len(stamps):
            return plain
        times = Cycle.of(ticks // step, DAY // step)
        return plain._replace(days=Cycle.of(distinct(ticks // DAY), 7), times=times)

    def places(self, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stamps' numbers among the due times, and whether each is one of those."""
        ticks, rest = np.divmod(_ticks(stamps, self.unit), self.step)
        if self.unit == "M" and self.days is not _ALWAYS:
            ticks = ticks * (_MONTH_END + 1) + _day_of_month(stamps)
        days, steps = np.divmod(ticks, len(self.times.is_due))
        days, is_due = self.days.numbers(days)
        places, is_timely = self.times.numbers(days * len(self.times.is_due) + steps)
        return places, is_due & is_timely & (rest == self.offset)

    @property
    def rows_a_year(self) -> float:
        if self.unit == "M":
            return 12 / self.step * int(self.days.is_due.sum())
        seconds = DAYS_A_YEAR * DAY
        units = {"Y": 1, "D": DAYS_A_YEAR, "s": seconds, "us": 1e6 * seconds}[self.unit]
        return float(units / self.step * self.days.is_due.mean() * self.times.is_due.mean())


def _ticks(stamps: np.ndarray, unit: str) -> np.ndarray:
    return stamps.astype(f"datetime64[{unit}]").astype(np.int64)


def _day_of_month(stamps: np.ndarray) -> np.ndarray:
    """From 0. The last days of all months count as one."""
    days = stamps.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    is_last = (days + np.timedelta64(1, "D")).astype(months.dtype) != months
    return np.where(is_last, _MONTH_END, (days - months).astype(int))
