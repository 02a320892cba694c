"""Values that are no measurements: codes for a missing one, and readings that are flagged."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from .._base.notices import counted, notify, quoted

_FILL_SIZE = 1e15
_LOOKS_MADE_UP = re.compile(r"-?(9{2,}\.?9*|8{3,}\.?8*|7{4,}|3276[78]|65535|214748364[78])")
_MOST_CODES = 3  # at each end of a column
_FEWEST_OTHERS = 5  # distinct values, to say what is far from them
_FLAGGED_EXTREMES, _CHANCE_OF_FLAGS = 10, 1e-4


def without_codes(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """NaN for each code. One that single precision rounds also matches what it is rounded to."""
    is_code = np.isin(values, codes)
    with np.errstate(over="ignore"):
        single = codes.astype(np.float32)
        is_rounded = np.isfinite(single) & ((single != codes) | (np.abs(codes) > _FILL_SIZE))
        if is_rounded.any():
            is_code |= np.isin(values.astype(np.float32), single[is_rounded])
    return np.where(is_code, np.nan, values) if is_code.any() else values


def notify_of_fill_values(values: np.ndarray, names: Sequence[str]) -> None:
    """In data that came as an array, whose mask may have been lost on the way."""
    columns = np.flatnonzero((np.abs(values) >= _FILL_SIZE).any(0))
    remedy = "Replace it with NaN, or mask it."
    notify_of_codes(values[:, columns], [names[j] for j in columns.tolist()], remedy)


def notify_of_codes(values: np.ndarray, names: Sequence[str], remedy: str | None = None) -> bool:
    """And whether there were any."""
    found: dict[float, list[int]] = {}
    for j, column in enumerate(values.T):
        for code in suspected_codes(column[~np.isnan(column)]):
            found.setdefault(code, []).append(j)
    for code, columns in list(found.items())[:10]:
        count, text = int((values[:, columns] == code).sum()), _spelling(code)
        others = f" and {more} more" if (more := len({names[j] for j in columns}) - 1) else ""
        notify(
            f"{text} looks like a code for a missing value, but was read as a number "
            f"({counted(count, 'cell')} in column {quoted(names[columns[0]])}{others}). "
            + (remedy or f"Declare it with --missing {text} (missing= in Python).")
        )
    return bool(found)


def notify_of_flags(
    values: np.ndarray,
    names: Sequence[str],
    marks: np.ndarray,
    flag: str,
    remedy: Callable[[str], str],
) -> None:
    """If a column's largest or least values carry a mark far more often than chance allows.

    `marks` broadcast against the values (n, p).
    """
    kinds, numbers = np.unique(marks, return_inverse=True)
    numbers = np.broadcast_to(numbers.reshape(marks.shape), values.shape)
    for name, column, own in zip(names, values.T, numbers.T, strict=True):
        own, column = own[column == column], column[column == column]
        size, usual = min(_FLAGGED_EXTREMES, len(own) // 4), np.bincount(own, minlength=1)
        order = np.argpartition(column, [size, -size - 1]) if size else own[:0]
        for end, rows in (("largest", order[len(order) - size :]), ("least", order[:size])):
            # Equal values may share a mark that only describes them, as a trace of rain does.
            rows = rows[np.unique(column[rows], return_index=True)[1]]
            for kind, count in zip(*np.unique(own[rows], return_counts=True), strict=True):
                share = usual[kind] / len(own)
                chance = math.comb(len(rows), count) * share**count * len(names)
                if share < 0.2 and chance < _CHANCE_OF_FLAGS:
                    notify(
                        f"{count} of the {size} {end} values of {quoted(name)} carry an unusual "
                        f"flag: {quoted(flag)} is {quoted(kinds[kind])}, as in {share:.1%} of the "
                        f"rows. If that marks a bad reading, {remedy(str(kinds[kind]))}."
                    )
                    return


def _spelling(code: float) -> str:
    """The shortest text that `without_codes` matches to it."""
    short = f"{code:.7g}"
    is_matched = np.isnan(without_codes(np.array([code]), np.array([float(short)]))[0])
    return short if is_matched else repr(code)


def may_be_codes(extremes: np.ndarray) -> np.ndarray:
    """A quick sieve for `suspected_codes`, from the extremes of many series."""
    sizes, places = np.unique(abs(extremes), return_inverse=True)
    is_suspect = (sizes >= _FILL_SIZE) & np.isfinite(sizes)
    with np.errstate(invalid="ignore"):
        is_round = (sizes >= 99) & (abs(sizes.astype(float).round(2) - sizes) <= 1e-7 * sizes)
    is_suspect[is_round] |= np.array([_is_made_up(x) for x in sizes[is_round].tolist()], bool)
    return is_suspect[places].reshape(extremes.shape)


def _is_made_up(value: float) -> bool:
    return bool(_LOOKS_MADE_UP.fullmatch(f"{value:.10g}" if value % 1 == 0 else f"{value:.6g}"))


def suspected_codes(column: np.ndarray) -> list[float]:
    """Values at either end that are far from the rest, and repeated, fill-sized or made up."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) < 2:
        return []
    ends = np.arange(min(_MOST_CODES, len(values) // 2))
    suspects = list[float]()
    for i in (*ends, *(len(values) - 1 - ends)):
        value, count, is_low = float(values[i]), counts[i], i < len(ends)
        is_made_up = _is_made_up(value)
        inner = values[i + 1 :] if is_low else values[:i][::-1]
        is_fill = abs(value) >= _FILL_SIZE and abs(value) > 1e6 * np.median(np.abs(inner))
        if count == 1 and not is_made_up and not is_fill:
            continue
        # The far end may hold codes too, which must not count as range.
        gap, reach = (
            abs(inner[0] - value),
            abs(inner[max(len(inner) - 1 - len(ends), len(inner) // 2)] - inner[0]),
        )
        is_far = gap > reach and (len(inner) >= _FEWEST_OTHERS or is_made_up)
        # A code lies outside all real values, so any beyond it must be codes too.
        is_far &= is_made_up or set(values[:i] if is_low else values[i + 1 :]) <= set(suspects)
        neighbours = (counts[i + 1 :] if is_low else counts[:i][::-1])[:5]
        is_spike = count >= 3 and count > 3 * neighbours.max()
        is_only_negative = is_low and value <= -1 and inner[0] >= 0 and count > 1 and value % 1 == 0
        if (
            is_fill
            or (is_far and (is_made_up or count > 2 or gap > 3 * reach))
            or (is_made_up and (is_spike or value <= -999 or gap > reach / 2 > 0))
            or (is_only_negative and len(inner) >= 20 and (inner % 1).any())
        ):
            suspects.append(value)
    return suspects
