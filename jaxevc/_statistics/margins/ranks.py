"""Rank margins: average ranks over n + 1, with weights or without."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, namespace
from ..._base.checks import nan_unless
from ..._base.notices import notify
from ..._kernels import Ordering, ordering_of, sums_before
from ..sample import Rows


def ranks_to_y(x: AnyArray, weights: AnyArray = None) -> AnyArray:
    """With no checks and no notices. `weights` broadcast against x (n, p)."""
    ordering = ordering_of(-x.T)
    if weights is None:
        y = y_of_rank((ordering.below + ordering.up_to).astype(x.dtype) / 2, len(x)).T
    else:
        y = weighted_ranks(ordering, namespace(weights).broadcast_to(weights, x.shape).T).T
    return y if namespace(x) is np else nan_unless(~jnp.isnan(x).any(), y)


def y_of_rank(above: AnyArray, n: Any) -> AnyArray:
    """-log(rank / (n + 1)) for a value with `above` of n larger, itself and its ties counting half."""
    # The plain quotient would round to 1 for the top ranks in float32.
    return namespace(above).log1p((above + 0.5) / (n - above + 0.5))


def weighted_ranks(from_top: Ordering | list[Ordering], weights: AnyArray) -> AnyArray:
    """(p, n). The weights are scaled to sum to their effective number, which stands for n."""
    xp = namespace(weights)
    total, squares = (x.sum(1, keepdims=True) for x in (weights, weights**2))
    scale = total / xp.where(squares > 0, squares, 1)
    return y_of_rank(sums_before(from_top, weights) * scale, total * scale)


class RankResponse(NamedTuple):
    """How the ranks move with the masses: a row's mass lifts every larger value."""

    from_top: Any  # an Ordering, or a list of single columns
    rate: jax.Array  # (p, n): of -log y, per mass that lies below

    @classmethod
    def of(cls, rows: Rows, from_top: Any = None) -> "RankResponse":
        y = rows.y.T
        from_top = ordering_of(jax.lax.stop_gradient(y)) if from_top is None else from_top
        return cls(from_top, rows.size / (rows.size + 1) * jnp.exp(y) / y)

    def of_pair(self, j: jax.Array, k: jax.Array) -> "RankResponse":
        return RankResponse(single_columns(self.from_top, j, k), jnp.stack([self.rate[j], self.rate[k]]))

    def in_mass(self, in_g: jax.Array) -> jax.Array:
        """From derivatives (p, n, L) in -log y to those (n, L) in the masses."""
        return sums_before(self.from_top, self.rate[..., None] * in_g).sum(0)


def single_columns(ordering: Ordering, *columns: jax.Array) -> list[Ordering]:
    return [Ordering(*(jnp.asarray(x)[j] for x in ordering)) for j in columns]


@jax.custom_jvp
def without_derivative(x: jax.Array) -> jax.Array:
    return x


@without_derivative.defjvp
def _zero_derivative(primals: Any, _: Any) -> Any:
    notify(
        "Ranks are piecewise constant, so the gradient through rank margins is zero. Use "
        'margins="soft_rank", which has the same values and a useful gradient.'
    )
    return jax.lax.stop_gradient(primals[0]), jnp.zeros_like(primals[0])
