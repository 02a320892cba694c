"""How the values of flags are read."""

import argparse
import csv
from collections.abc import Callable
from fractions import Fraction


def words(text: str) -> list[str]:
    return [word.strip() for word in next(csv.reader([text], skipinitialspace=True))]


def numbers(text: str) -> list[float]:
    try:
        return [float(Fraction(word)) for word in text.split(",")]
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers with commas") from None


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
        if text not in names and not (text.isdecimal() and int(text) > 0):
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
