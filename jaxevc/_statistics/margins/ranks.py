"""Rank margins, y = -log(rank / (n + 1)), with average ranks for ties, weighted or not.

Ranks have zero derivative. Soft ranks have the same values, and the derivative of a line between
the rows about sqrt(n) ranks below and above. A change of margin moves all three alike, and cancels.
"""

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import A, AnyArray, effective_count, matmul, namespace, standard_promotion
from ..._base.minmax import minimum
from ..._base.notices import notify
from ..._base.validation import nan_unless
from ..._kernels import (
    Ordering,
    lowest_mid_ranks,
    mid_ranks,
    ordering_of,
    sums_before,
    total_sums_before,
    vector_log1p,
)
from ..sample import Rows, Sample

_SHARE_OF_TAIL = 8  # a wider window would bend with the margin


def ranks_to_y(x: A, weights: AnyArray | None = None) -> A:
    """With no checks and no notices. `weights` broadcast against x (n, p)."""
    xp = namespace(x, weights)
    if weights is None:
        y = y_of_rank(mid_ranks(-x.T), len(x))
    else:
        weights = xp.broadcast_to(weights, x.shape).T
        y = _of_weight_above(mid_ranks(-x.T, weights), weights)
    return nan_unless(~xp.isnan(x).any(), cast(A, y.T))


def top_ranks_to_y(x: jax.Array, weights: jax.Array | None, count: int) -> jax.Array:
    """The same for each column's `count` largest values. The rest tie at the bottom.

    `weights` (n,) are 0 or 1, and give y = 0 where they are 0.
    """
    is_used = jnp.ones(len(x), bool) if weights is None else weights != 0
    n = is_used.sum().astype(x.dtype)
    above = lowest_mid_ranks(jnp.where(is_used, -x.T, jnp.inf), min(count, len(x)))
    y = jnp.where(is_used, y_of_rank(minimum(above, n), n), 0)
    return nan_unless(~jnp.isnan(x).any(), y.T)


def y_of_rank(above: A, n: AnyArray | int) -> A:
    """-log(rank / (n + 1)) where `above` values are larger, itself and its ties counting half."""
    # The plain quotient would round to 1 for the top ranks in float32.
    log1p = np.log1p if namespace(above, n) is np else vector_log1p
    return cast(A, log1p((above + 0.5) / (n - above + 0.5)))


def weighted_ranks(from_top: Ordering | list[Ordering], weights: A) -> A:
    return _of_weight_above(sums_before(from_top, weights), weights)


def _of_weight_above(above: AnyArray, weights: A) -> A:
    """(p, n). The weights are scaled to sum to their effective number, which stands for n."""
    xp = namespace(weights)
    total, squares = (x.sum(1, keepdims=True) for x in (weights, weights**2))
    scale = total / xp.where(squares > 0, squares, 1)
    return y_of_rank(above * scale, total * scale)  # type: ignore[return-value]


def sized_by_exceedances(
    y: AnyArray, weights: AnyArray, neg_log_threshold: AnyArray
) -> tuple[Any, Any]:
    """Weighted ranks (n, p) among as many rows as the weights above the threshold imply, and that
    number. Heavy rows below it then cost nothing, as where calm days were thinned."""
    xp, is_present = namespace(y, weights, neg_log_threshold), y > 0
    cells = xp.where(is_present, weights[:, None], 0)
    n = effective_count(cells.T)
    share = xp.maximum(-(n + 1) * xp.expm1(-xp.where(is_present, y, 1)) - 0.5, 0) / n  # above it
    top = xp.where((is_present & (share < -xp.expm1(-neg_log_threshold))).any(1), weights, 0)
    size = weights.sum() * top.sum() / xp.where(top.any(), (top**2).sum(), 1)
    return xp.where(is_present, y_of_rank(xp.minimum(share, 1) * size, size), y), size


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
        jnp.where(is_used, start + 2 * sums_before([ordering], others[None])[0], 0).astype(
            jnp.int32
        )
        for ordering, others in zip(from_top, flags[::-1], strict=True)
    ]

    def looked_up(table: np.ndarray) -> jax.Array:
        entries = jnp.asarray(table, dtype).at
        return jnp.stack(
            [entries[i].get(mode="promise_in_bounds", wrap_negative_indices=False) for i in indices]
        )

    return looked_up(y), looked_up(-np.log(y))


class RankInfluence(NamedTuple):
    """How the ranks move with the masses: a row's mass lifts every larger value."""

    from_top: Ordering | list[Ordering]
    rate: jax.Array  # (p, n): of -log y, per mass that lies below

    @classmethod
    def of(
        cls, sample: Sample, rows: Rows, from_top: Ordering | list[Ordering] | None
    ) -> "RankInfluence":
        y = rows.y.T
        from_top = (
            _ordering_of_ranks(sample, jax.lax.stop_gradient(y)) if from_top is None else from_top
        )
        return cls(from_top, rows.size / (rows.size + 1) * jnp.exp(y) / y)

    def of_pair(self, j: jax.Array, k: jax.Array) -> "RankInfluence":
        assert isinstance(self.from_top, Ordering)
        return RankInfluence(
            single_columns(self.from_top, j, k), jnp.stack([self.rate[j], self.rate[k]])
        )

    def d_mass(self, d_g: jax.Array) -> jax.Array:
        return total_sums_before(self.from_top, self.rate[..., None] * d_g)


def _ordering_of_ranks(sample: Sample, y: jax.Array) -> Ordering:
    n = y.shape[1]
    if sample.weights is None and n <= 2**15:  # whole numbers sort sooner
        twice_above = -2 * (n + 1) * jnp.expm1(-y) - 1
        return ordering_of(twice_above.round().astype(jnp.int32), below=2 * n + 1)
    return ordering_of(y)


def single_columns(ordering: Ordering, *columns: jax.Array) -> list[Ordering]:
    return [Ordering(*(jnp.asarray(x)[j] for x in ordering)) for j in columns]


@jax.custom_jvp
def without_derivative(x: jax.Array) -> jax.Array:
    return x


@without_derivative.defjvp
def _zero_derivative(primals: tuple, _: object) -> tuple[jax.Array, jax.Array]:
    notify(
        "Ranks are piecewise constant, so the gradient through rank margins is zero. Use "
        'margins="soft_rank", which has the same values and a useful gradient.'
    )
    return jax.lax.stop_gradient(primals[0]), jnp.zeros_like(primals[0])


@jax.custom_jvp
def with_soft_derivative(y: jax.Array, x: jax.Array, is_present: jax.Array) -> jax.Array:
    """y, the rank margins of x. All three are (n, p)."""
    return y


@with_soft_derivative.defjvp
@standard_promotion()
def _soft_derivative(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    y, x, is_present = (each.T for each in primals)
    dy, dx = (each.T for each in tangents[:2])
    order, below, up_to = ordering_of(jax.lax.stop_gradient(jnp.where(is_present, x, jnp.inf)))
    n = is_present.sum(1, keepdims=True)
    # Counted from the ends of a group of ties, equally far on both sides, and less near the ends.
    reach = jnp.clip(
        -(-jnp.minimum(below, n - up_to) // _SHARE_OF_TAIL),
        0,
        jnp.sqrt(n).round().astype(below.dtype),
    )
    low, high = (jnp.take_along_axis(order, end, 1) for end in (below - reach, up_to - 1 + reach))

    def from_low_to_high(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        start = jnp.take_along_axis(values, low, 1)
        return values - start, jnp.take_along_axis(values, high, 1) - start

    (offset, spacing), (d_offset, d_spacing) = from_low_to_high(x), from_low_to_high(dx)
    is_usable = is_present & jnp.isfinite(spacing) & (spacing > 1e4 * jnp.finfo(x.dtype).tiny)
    spacing = jnp.where(is_usable, spacing, 1)
    slope = jnp.where(is_usable, y * from_low_to_high(jnp.log(y))[1] / spacing, 0)
    # The reciprocal of k spacings is too large by k / (k - 1) on average.
    slope *= 1 - 1 / jnp.maximum(up_to - below - 1 + 2 * reach, 1)
    change = slope * (d_offset - jnp.where(is_usable, offset / spacing, 0) * d_spacing)
    return with_soft_derivative(*primals), (dy + change).T
