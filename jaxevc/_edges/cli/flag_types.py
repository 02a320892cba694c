"""How the values of flags are read."""

import argparse
import calendar
import csv
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any


def words(text: str) -> list[str]:
    return [word.strip() for word in next(csv.reader([text], skipinitialspace=True))]


def settings(text: str) -> dict[str, str]:
    """NAME=VALUE, with commas between several."""
    pairs = [word.rpartition("=") for word in words(text) or [""]]
    if not all(name for name, _, _ in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, or a list of those")
    return {name.strip(): value.strip() for name, _, value in pairs}


def conditions(text: str) -> dict[str, list[str]]:
    """COLUMN=VALUE. A value with no column of its own is one more for the column before."""
    found, name = dict[str, list[str]](), ""
    for word in words(text) or [""]:
        before, is_new, value = word.partition("=")
        if not (name := before.strip() if is_new else name):
            raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=VALUE, or a list of those")
        found.setdefault(name, []).append(value.strip() if is_new else word)
    return found


def lags(text: str) -> dict[str, int]:
    try:
        return {name: int(rows) for name, rows in settings(text).items()}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} does not give whole numbers of rows") from None


class Merged(argparse.Action):
    """Settings from a flag that may be repeated."""

    def __call__(
        self, _: object, space: argparse.Namespace, values: Any, __: object = None
    ) -> None:
        old = getattr(space, self.dest) or {}
        setattr(
            space, self.dest, old | {k: old[k] + x if k in old else x for k, x in values.items()}
        )


class Added(argparse.Action):
    """A list from a flag that may be repeated. The first time, it replaces the default."""

    def __call__(
        self, _: object, space: argparse.Namespace, values: Any, __: object = None
    ) -> None:
        old = getattr(space, self.dest)
        old = [] if old is self.default else old
        setattr(space, self.dest, old + [x for x in values if x not in old])


def numbers(text: str) -> list[float]:
    try:
        return [float(Fraction(word)) for word in text.split(",")]
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers with commas") from None


def event(text: str) -> list[float] | dict[str, float]:
    return {k: numbers(x)[0] for k, x in settings(text).items()} if "=" in text else numbers(text)


def periods(text: str) -> list[float]:
    if re.search(r"\d,0\d\d\b", text):
        raise argparse.ArgumentTypeError(
            f"in {text!r} a comma parts two periods; write a thousand as 1000"
        )
    return numbers(re.sub(r"(?i)(?<=\d)[ -]?(y|yrs?|years?)\b", "", text))


def month(text: str) -> int:
    """A number, or the start of an English name."""
    word = text.strip().lower()
    for number, name in enumerate(calendar.month_name):
        if number and (
            word.lstrip("0") == str(number) or (word[2:] and name.lower().startswith(word))
        ):
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is not a month, such as 10 or Oct")


def months(text: str) -> list[int]:
    """Months, ranges of them such as 11-2, and runs of their initials such as DJF."""
    found = list[int]()
    for word in words(text) or [""]:
        start = (2 * "jfmamjjasond").find(word.lower())
        if start >= 0 and len(word) > 1:
            first, count = start + 1, len(word)
        else:
            first, last = month(word.split("-")[0]), month(word.split("-", 1)[-1])
            count = (last - first) % 12 + 1
        found += [(first + i - 1) % 12 + 1 for i in range(count)]
    return found


def whole_numbers(text: str) -> list[int]:
    values = numbers(text)
    if not all(value.is_integer() and value > 0 for value in values):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of positive whole numbers")
    return list(map(int, values))


def rows(separator: str) -> Callable[[str], list[list[float]]]:
    return lambda text: [numbers(row) for row in text.split(separator)]


def period(*names: str) -> Callable[[str], str | int]:
    """One of the names, or a number of rows."""

    def read(text: str) -> str | int:
        if (text := text.lower()) not in names and not (text.isdecimal() and int(text) > 0):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not {', '.join(names)} or a number of rows"
            )
        return int(text) if text.isdecimal() else text

    return read


def some_of(names: tuple[str, ...]) -> Callable[[str], list[str]]:
    def read(text: str) -> list[str]:
        if unknown := [word for word in words(text) or [""] if word not in names]:
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(names)}")
        return words(text)

    return read


def method(text: str) -> str:
    from ..._statistics.estimators.methods import METHODS  # only now, since it loads JAX

    if text not in METHODS:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(METHODS)}")
    return text
