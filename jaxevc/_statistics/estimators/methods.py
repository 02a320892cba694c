"""The register of estimators. Whatever takes a method's name looks it up here."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax

from ..._kernels import Points
from ..sample import Rows

Estimate = Callable[[Points], jax.Array]
Formula = Callable[[Rows], Estimate]
F = TypeVar("F", bound=Formula)


class Method(NamedTuple):
    formula: Formula
    regresses: bool = False  # on all columns, so it needs more than p + 1 rows
    is_exact_if_comonotone: bool = False  # on ranks; this only saves computing the error
    is_logarithmic: bool = False  # averages -log xi, whose long tail ranks cut short
    is_for_tails: bool = False

    def fewest_rows(self, dim: int | jax.Array) -> int | jax.Array:
        return dim + 2 if self.regresses else 2


METHODS: dict[str, Method] = {}


def method(*other_names: str, **traits: bool) -> Callable[[F], F]:
    def register(formula: F) -> F:
        METHODS.update(dict.fromkeys((formula.__name__, *other_names), Method(formula, **traits)))
        return formula

    return register


def method_names(for_tails: bool) -> list[str]:
    return [name for name, each in METHODS.items() if each.is_for_tails == for_tails]
