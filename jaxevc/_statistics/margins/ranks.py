"""Rank margins: average ranks over n + 1."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, inverse_permutation, is_traced, namespace, to_device
from ..._base.checks import nan_unless
from ..._base.compilation import compiled
from ..._base.notices import notify
from .maxima import Maxima

# Ties matter once they move -log y by this much on average. docs/choosing.md relates it to bias.
_HEAVY_TIES = 0.03


def rank_margins(maxima: Maxima) -> jax.Array:
    x = maxima.values
    y, shift = _from_ranks(x) if namespace(x) is np else _from_ranks_on_device(x)
    if not is_traced(shift) and (is_heavy := np.asarray(shift) > _HEAVY_TIES).any():
        notify(
            f"Heavy ties in {maxima.names_where(is_heavy)}. The method assumes continuous data, so "
            "the estimate may be biased and its intervals too narrow. Longer blocks or finer "
            "measurements help."
        )
    return to_device(y)


def ranks_to_y(x: jax.Array) -> jax.Array:
    """Rank margins with no checks and no notices, for samples that we drew ourselves."""
    return _from_ranks(x)[0]


def reweighted_ranks(y: jax.Array, mass: jax.Array) -> jax.Array:
    """Rank margins as they would be if row i had probability mass[i], to first order."""
    n = len(y)
    order, below, up_to = _tie_spans(-y.T)
    excess = jnp.pad(jnp.cumsum((mass - 1 / n)[order], axis=1), ((0, 0), (1, 0)))
    # Tied rows, the row itself among them, count half.
    low, high = (jnp.take_along_axis(excess, end, axis=1).T for end in (below, up_to))
    return y - n / (n + 1) * (low + high) / 2 * jnp.exp(y)


def _from_ranks(x: AnyArray) -> tuple[AnyArray, AnyArray]:
    """y, and for each column the mean distance that ties have moved -log y."""
    xp, n = namespace(x), len(x)

    def y_of(twice_rank: AnyArray) -> AnyArray:
        # -log(rank / (n + 1)) would round to 0 for the top ranks in float32.
        return xp.log1p((2 * n + 2 - twice_rank).astype(x.dtype) / twice_rank.astype(x.dtype))

    order, below, up_to = _tie_spans(x.T)
    y = y_of(below + up_to + 1)
    untied = y_of(2 * xp.arange(1, n + 1))
    return y.T, xp.abs(xp.log(xp.take_along_axis(y, order, axis=1) / untied)).mean(1)


@compiled
def _ranks_on_device(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    y, shift = _from_ranks(x)
    return nan_unless(~jnp.isnan(x).any(), y), shift


@jax.custom_jvp
def _from_ranks_on_device(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    return _ranks_on_device(x)


@_from_ranks_on_device.defjvp
def _zero_derivative(primals: Any, _: Any) -> Any:
    notify(
        "Ranks are piecewise constant, so the gradient through rank margins is zero. Use "
        'margins="gev" or known margins, or differentiate an estimator with respect to y.'
    )
    results = _from_ranks_on_device(*primals)
    return results, jax.tree.map(jnp.zeros_like, results)


def _tie_spans(columns: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """For each row of `columns`: its sort order, and how many values are < and <= each one."""
    xp, n = namespace(columns), columns.shape[1]
    order = xp.argsort(columns, axis=1)
    ordered = xp.take_along_axis(columns, order, axis=1)
    is_edge = xp.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    starts = xp.where(is_edge, xp.arange(n + 1), 0)[:, :-1]
    ends = xp.where(is_edge, xp.arange(n + 1), n)[:, 1:]
    spans: tuple[AnyArray, AnyArray]
    if xp is np:
        position = np.empty_like(order)
        np.put_along_axis(position, order, np.arange(n), axis=1)
        spans = np.maximum.accumulate(starts, 1), np.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1]
    else:
        position = jax.vmap(inverse_permutation)(order)
        spans = jax.lax.cummax(starts, 1), jax.lax.cummin(ends, 1, reverse=True)
    return order, *(xp.take_along_axis(count, position, axis=1) for count in spans)
