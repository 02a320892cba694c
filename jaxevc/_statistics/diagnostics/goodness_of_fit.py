"""A test of a family of models, by parametric bootstrap."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import ArrayLike
from ..._base.compilation import compiled
from ..._base.table import matching_columns
from ..._kernels import by_face
from ..dependence import pickands_by_face
from ..estimators.checked import promoted
from ..fitting.coordinates import Coordinates, free_parameters, typical_starts
from ..fitting.likelihood import Terms
from ..fitting.search import search
from ..models.model import Model
from ..sample import Rows, Sample
from .calibration import TestResult, Ties, calibrated, checked_ranks, ranks_of, run_on_ranks
from .copula_tests import log_cfg, on_edges, rows_with


def goodness_of_fit(
    key: jax.Array, x: ArrayLike, model: Model, draws: int = 1000, *, fixed: Sequence[str] = ()
) -> TestResult:
    """Test that x comes from the family of `model`, which is fitted as by `fit_model`.

    `statistic` is n times the mean squared distance between the fitted A and the CFG estimate,
    along the edges of the simplex. It is held against that of samples from the fitted model, each
    given the data's ties and fitted again.

    >>> family = evc.models.Logistic(r=2.0, dim=3)
    >>> test = evc.diagnostics.goodness_of_fit(jax.random.key(0), maxima, family, draws=100)
    >>> bool(test.p_value > 0.05)
    True
    """
    y, names = checked_ranks(x)
    free = free_parameters(model, fixed, y.shape[1])
    y = y[:, np.array(matching_columns(model.names, names))]
    return run_on_ranks(
        _goodness_of_fit, key, y, draws, model._checked(), is_light=False, free=free
    )


@compiled
def _goodness_of_fit(
    key: jax.Array, y: jax.Array, model: Model, *, draws: int, free: tuple[str, ...]
) -> TestResult:
    y, model = jax.lax.stop_gradient(promoted(y, model))
    (n, dim), ties, chart = y.shape, Ties.of(y), Coordinates(model, free)
    start, model_at = chart.start, chart.model_at
    count = 15 if dim == 2 else 3
    w = on_edges(dim, np.arange(1, count + 1) / (count + 1)).reshape(-1, dim).astype(y.dtype)

    def distance(z: jax.Array, rows: Rows) -> jax.Array:
        fitted = model_at(z)
        a = fitted._pickands(jnp.asarray(w)) if dim == 2 else pickands_by_face(fitted, by_face(w))
        return n * ((jnp.exp(log_cfg(rows, w)) - a) ** 2).mean()

    def fitted_to(rows: Rows, starts: list[jax.Array]) -> jax.Array:
        return search(model, free, starts, Terms.of_rows(rows)).theta if free else start

    z = fitted_to(Sample(y).rows, [start, *typical_starts(model, free)])
    # Away from any boundary, where a search would not get going.
    starts = [z, jnp.clip(z, -2, 2)]

    def statistics(key: jax.Array, is_data: jax.Array) -> Any:
        rows = rows_with(ties, ranks_of(jnp.exp(-model_at(z)._sample_y(key, n).T)), is_data)
        return distance(fitted_to(rows, starts), rows)[None]

    result = calibrated(key, statistics, False, draws, n * dim**2)
    return TestResult(result.value[0], result.p_value[0])
