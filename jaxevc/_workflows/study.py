"""The simulation study of the paper's section 4."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import jax
import numpy as np

from .._base.simplex import simplex_line
from .._statistics.models.asymmetric_logistic import CyclicLogistic
from .._statistics.models.logistic import Logistic
from .._statistics.models.model import Model
from .monte_carlo import MonteCarloResult, monte_carlo


class Cell(NamedTuple):
    model: str
    n: int
    w: np.ndarray
    result: MonteCarloResult


def paper_models() -> dict[str, Model]:
    return {
        "symmetric": Logistic(r=3.0, dim=3),
        "asymmetric": CyclicLogistic(r=6.0, theta=0.6, phi=0.3, psi=0.0),
    }


def study_line(dim: int, points: int) -> jax.Array:
    """From the last vertex to the centre of the opposite face: w1 = w2 when p = 3."""
    return simplex_line(np.eye(dim)[-1], np.append(np.full(dim - 1, 1 / (dim - 1)), 0), points)


def run_study(
    key: jax.Array,
    models: Mapping[str, Model],
    sizes: Sequence[int],
    methods: Sequence[str],
    replicates: int,
    points: int,
    margins: Literal["known", "rank"] = "known",
    clip: bool = False,
) -> list[Cell]:
    cells = []
    for number, (name, model) in enumerate(models.items()):
        w = study_line(model.dim, points)
        for n in sizes:
            cell_key = jax.random.fold_in(jax.random.fold_in(key, number), n)
            result = monte_carlo(
                cell_key, model, w, n, replicates, methods, margins=margins, clip=clip
            )
            cells.append(Cell(name, n, np.asarray(w), result))
    return cells
