"""The register of estimators. Whatever takes a method's name looks it up here."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeVar

import jax

from ..._base.validation import check_choice
from ..._kernels import Points
from ..sample import Rows

Estimate = Callable[[Points], jax.Array]
Formula = Callable[[Rows], Estimate]
MethodName = Literal[
    "ols",
    "cfg",
    "zwp",
    "naive",
    "pickands",
    "deheuvels",
    "hall_tajvidi",
    "hall_tajvidi_hazen",
    "madogram",
    "f_madogram",
]
TailMethodName = Literal["censored", "empirical"]
F = TypeVar("F", bound=Formula)


class Method(NamedTuple):
    formula: Formula
    regresses: bool = False  # on all columns, so it needs more than p + 1 rows
    is_exact_if_comonotone: bool = False  # on ranks; this only saves computing the error
    is_logarithmic: bool = False  # averages -log xi, whose long tail ranks cut short
    needs_ranks: bool = False
    is_for_tails: bool = False
    counts: bool = False  # the exceedances, which ties and a finite threshold both bias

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


def check_method(method: str, n: int, dim: int) -> None:
    check_choice("method", method, method_names(for_tails=False))
    if METHODS[method].regresses and n < METHODS[method].fewest_rows(dim):
        raise ValueError(
            f"OLS needs more than p + 1 = {dim + 1} rows for {dim} columns, and there are {n}. "
            "Use the CFG estimator (method 'cfg'), or fewer columns."
        )


def check_margins(method: str, are_ranks: bool) -> None:
    if method in METHODS and METHODS[method].needs_ranks and not are_ranks:
        raise ValueError(
            f'{method} moves the ranks to another plotting position, so it needs "rank" or '
            '"soft_rank" margins. With any others, use hall_tajvidi.'
        )
