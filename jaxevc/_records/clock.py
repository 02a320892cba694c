"""How many rows make a year, and how many lie between two dates."""

import numpy as np

from .._base.notices import notify
from .coverage import spans_of
from .stamps import DAY, DAYS_A_YEAR

# Of the rows, which the next follows on schedule. With fewer, the rows are a list of events.
_REGULAR_SHARE = 0.75


def rows_a_year(stamps: np.ndarray) -> float:
    """In a year with no outage. What is left out again and again, as weekends are, is none."""
    moments = np.sort(stamps.astype("datetime64[s]")).astype(np.int64)
    if moments[0] == moments[-1]:
        raise ValueError("All rows have one date, so periods cannot be given in years.")
    months, distinct = np.unique(stamps.astype("datetime64[M]")).astype(int), np.unique(moments)
    if len(months) == len(distinct):
        steps, counts = np.unique(np.diff(months), return_counts=True)
        step = steps[counts.argmax()]
        if counts.max() > counts.sum() / 2 and (step >= 12 or len(moments) == len(months)):
            in_season = len(np.unique(months % 12)) if np.ptp(months) >= 24 else 12
            if step < 12:
                return float(min(12 / step, in_season))
            if len(moments) == len(months):
                return float(12 / step)
    usual, spans = _in_a_usual_year(moments), spans_of(distinct)
    if len(months) == len(distinct) or np.mean(spans[:-1] >= np.diff(distinct)) < _REGULAR_SHARE:
        return usual
    full = len(moments) / spans.sum() * DAY * _days_in_season(distinct / DAY, spans.max() / DAY)
    has_holidays = len(np.unique(distinct // DAY % 7)) < 7
    if usual > full * (0.9 if has_holidays else 0.99):
        return usual
    notify(
        f"Times with no row were taken as outages, in which extremes went unseen. So periods "
        f"count {full:,.0f} rows a year, where the record has about {usual:,.0f}."
    )
    return float(full)


def _days_in_season(days: np.ndarray, longest_step: float) -> float:
    if np.ptp(days) < 2 * DAYS_A_YEAR:
        return DAYS_A_YEAR
    times = np.sort(days % DAYS_A_YEAR)
    gaps = np.diff(times, append=times[0] + DAYS_A_YEAR)
    return float(DAYS_A_YEAR - gaps[gaps > max(7, 1.5 * longest_step)].sum())


def _in_a_usual_year(moments: np.ndarray) -> float:
    years = (moments - moments[0]) / DAY / DAYS_A_YEAR
    gaps = np.diff(years)
    if years[-1] < 2:
        return 1 / float(gaps[gaps <= 10 * np.quantile(gaps[gaps > 0], 0.75)].mean())
    counts = np.bincount((years + min(np.median(gaps), 1) / 2).astype(int))[:-1]
    usual = np.median(counts[counts > 0])
    is_full = np.abs(counts - usual) <= 0.1 * usual
    # Where the years differ, the rows are events, and a quiet year counts like any other.
    return float(
        counts[is_full].mean() if is_full.sum() > (counts > 0).sum() * 0.6 else counts.mean()
    )


def places_in_time(stamps: np.ndarray) -> np.ndarray:
    """Each row's number in the order of time, if the rows of every outage were there too."""
    order = np.argsort(stamps, kind="stable")
    gaps = np.diff(seconds := stamps[order].astype("datetime64[s]").astype(np.int64))
    step = np.median(gaps[gaps > 0]) if gaps.any() else 1
    lost = np.round((gaps - spans_of(seconds)[:-1]) / step).astype(int)
    return np.append(0, np.cumsum(1 + lost))[np.argsort(order)]
