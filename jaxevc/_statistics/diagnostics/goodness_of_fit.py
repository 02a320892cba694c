"""A test of a family of models, by parametric bootstrap."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import promoted
from ..._base.jit import compiled
from ..._kernels import by_face
from ..fitting.likelihood import Terms
from ..fitting.search import search
from ..models.coordinates import Coordinates, typical_starts
from ..models.model import Model
from ..sample import Rows, Sample
from .calibration import TestResult, Ties, calibrated, ranks_of
from .copula_tests import log_cfg, on_edges, rows_with


@compiled()
def distance_from_family(
    key: jax.Array, y: jax.Array, model: Model, *, draws: int, free: tuple[str, ...]
) -> TestResult:
    y, model = jax.lax.stop_gradient(promoted(y, model))
    (n, dim), ties, chart = y.shape, Ties.of(y), Coordinates(model, free)
    start, model_at = chart.start, chart.model_at
    count = 15 if dim == 2 else 3
    w = on_edges(dim, np.arange(1, count + 1) / (count + 1)).reshape(-1, dim).astype(y.dtype)

    def distance(z: jax.Array, rows: Rows) -> jax.Array:
        fitted = model_at(z)
        a = fitted._pickands(jnp.asarray(w)) if dim == 2 else fitted._by_face(by_face(w))
        return n * ((jnp.exp(log_cfg(rows, w)) - a) ** 2).mean()

    def fitted_to(rows: Rows, starts: list[jax.Array]) -> jax.Array:
        return search(model, free, starts, Terms.of_rows(rows)).theta if free else start

    z = fitted_to(Sample(y).rows, [start, *typical_starts(model, free)])
    # Away from any boundary, where a search would not get going.
    starts = [z, jnp.clip(z, -2, 2)]

    def statistics(key: jax.Array, is_data: jax.Array) -> jax.Array:
        rows = rows_with(ties, ranks_of(jnp.exp(-model_at(z)._sample_y(key, n).T)), is_data)
        return distance(fitted_to(rows, starts), rows)[None]

    result = calibrated(key, statistics, False, draws, n * dim**2)
    return TestResult(result.value[0], result.p_value[0])
