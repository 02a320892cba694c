"""All pairs a strip of rows at a time, for tables too large to hold."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._kernels import Strip
from .._statistics.dependence import DependenceFunction, pair_coefficients
from .fit import Fit, pair_intervals

_PAIRS_A_STRIP = 2**21


class Pairs(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    coefficient: np.ndarray
    limits: tuple[np.ndarray, ...]  # lower and upper, or none


def strips_of_pairs(
    dependence: DependenceFunction, fit: Fit | None = None, level: float = 0.95
) -> Iterator[Pairs]:
    """The upper triangle in row order, with the limits of `fit` if it is given."""
    dim, done = dependence.dim, 0
    count = min(dim, max(128, _PAIRS_A_STRIP // dim))
    while done < dim - 1:
        start = min(done, dim - count)
        strip = None if count == dim else Strip(np.int32(start), count)
        results = [pair_coefficients(dependence._checked(), strip)]
        results += () if fit is None else pair_intervals(fit, level, strip)
        numbers = np.arange(start, start + count)[:, None]
        is_new = (np.arange(dim) > numbers) & (numbers >= done)
        rows, columns = np.nonzero(is_new)
        coefficient, *limits = (np.asarray(x)[is_new] for x in results)
        yield Pairs(start + rows, columns, coefficient, tuple(limits))
        done = start + count
