"""Rank margins: average ranks over n + 1, with weights or without."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, matmul, namespace
from ..._base.checks import nan_unless
from ..._base.notices import notify
from ..._kernels import Ordering, ordering_by_counting, ordering_of, sums_before, total_sums_before
from ..sample import Rows, Sample


def ranks_to_y(x: AnyArray, weights: AnyArray = None) -> AnyArray:
    """With no checks and no notices. `weights` broadcast against x (n, p)."""
    ordering = ordering_of(-x.T)
    if weights is None:
        y = y_of_rank((ordering.below + ordering.up_to).astype(x.dtype) / 2, len(x)).T
    else:
        y = weighted_ranks(ordering, namespace(weights).broadcast_to(weights, x.shape).T).T
    return y if namespace(x) is np else nan_unless(~jnp.isnan(x).any(), y)


def y_of_rank(above: AnyArray, n: Any) -> AnyArray:
    """-log(rank / (n + 1)) where `above` values are larger, itself and its ties counting half."""
    # The plain quotient would round to 1 for the top ranks in float32.
    return namespace(above).log1p((above + 0.5) / (n - above + 0.5))


def weighted_ranks(from_top: Ordering | list[Ordering], weights: AnyArray) -> AnyArray:
    """(p, n). The weights are scaled to sum to their effective number, which stands for n."""
    xp = namespace(weights)
    total, squares = (x.sum(1, keepdims=True) for x in (weights, weights**2))
    scale = total / xp.where(squares > 0, squares, 1)
    return y_of_rank(sums_before(from_top, weights) * scale, total * scale)


def ranks_in_pair(
    from_top: list[Ordering], is_present: list[jax.Array], dtype: np.dtype
) -> tuple[jax.Array, jax.Array]:
    """`weighted_ranks` (2, n) on the few rows that two columns share, and -log of it, by table.

    A column's own gaps come last in its order, so only the other's need to be taken out. For all
    pairs, that is one matrix product.
    """
    n, is_used = len(is_present[0]), is_present[0] & is_present[1]
    count, twice_above = np.divmod(np.arange((n + 1) * (2 * n + 1)), 2 * n + 1)
    y = np.where(count == 0, 1, y_of_rank(np.minimum(twice_above / 2, count), count))
    flags = [x.astype(jnp.float32) for x in is_present]
    start = (2 * n + 1) * matmul(*flags)
    indices = [
        jnp.where(is_used, start + 2 * sums_before([ordering], [others])[0], 0).astype(jnp.int32)
        for ordering, others in zip(from_top, flags[::-1], strict=True)
    ]

    def looked_up(table: np.ndarray) -> jax.Array:
        entries = jnp.asarray(table, dtype).at
        return jnp.stack(
            [entries[i].get(mode="promise_in_bounds", wrap_negative_indices=False) for i in indices]
        )

    return looked_up(y), looked_up(-np.log(y))


class RankResponse(NamedTuple):
    """How the ranks move with the masses: a row's mass lifts every larger value."""

    from_top: Any  # an Ordering, or a list of single columns
    rate: jax.Array  # (p, n): of -log y, per mass that lies below

    @classmethod
    def of(cls, sample: Sample, rows: Rows, from_top: Any = None) -> "RankResponse":
        y = rows.y.T
        from_top = (
            _ordering_of_ranks(sample, jax.lax.stop_gradient(y)) if from_top is None else from_top
        )
        return cls(from_top, rows.size / (rows.size + 1) * jnp.exp(y) / y)

    def of_pair(self, j: jax.Array, k: jax.Array) -> "RankResponse":
        return RankResponse(
            single_columns(self.from_top, j, k), jnp.stack([self.rate[j], self.rate[k]])
        )

    def in_mass(self, in_g: jax.Array) -> jax.Array:
        """From derivatives (p, n, L) in -log y to those (n, L) in the masses."""
        return total_sums_before(self.from_top, self.rate[..., None] * in_g)


def _ordering_of_ranks(sample: Sample, y: jax.Array) -> Ordering:
    dim, n = y.shape
    if sample.is_padded and n * n * dim <= 2**19:
        return ordering_by_counting(y)
    if sample.weights is None and n <= 2**15:
        twice_above = -2 * (n + 1) * jnp.expm1(-y) - 1
        return ordering_of(twice_above.round().astype(jnp.int32))
    return ordering_of(y)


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
