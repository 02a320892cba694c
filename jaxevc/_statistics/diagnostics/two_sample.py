"""A permutation test that two samples have the same Pickands function.

T = max_w |D(w) - its mean over the permutations|, where D is the difference of the two CFG
estimates of log A. Each sample is ranked, the rows are pooled and dealt out anew, and each part is
ranked again. The centring takes out the bias of ranks, which differs between samples of unlike
lengths.
"""

import jax
import jax.numpy as jnp

from ..._base.arrays import safe_log
from ..._base.jit import compiled
from ..._base.validation import nan_unless
from ..._kernels import Grid, map_blocks, ordering_of, sums_before, vector_log
from ..margins.ranks import y_of_rank
from .calibration import TestResult, random_order
from .copula_tests import spread_of_points


@compiled()
def equal_dependence(
    key: jax.Array, x: jax.Array, y: jax.Array, *, draws: int, paired: bool
) -> TestResult:
    """x and y are rank margins. If they are `paired`, only the two rows of a pair change places."""
    (n, dim), total, dtype = x.shape, len(x) + len(y), jnp.result_type(x, y)
    first_key, second_key, key = jax.random.split(key, 3)
    ordering = ordering_of(jnp.hstack([_untied(first_key, x), _untied(second_key, y)]))
    above = (ordering.below + ordering.up_to).astype(dtype)[..., None] / 2
    w = jnp.asarray(spread_of_points(dim), dtype)

    def is_in_first(number: jax.Array) -> jax.Array:
        own = jax.random.fold_in(key, number)
        if paired:
            stays = jax.random.bernoulli(own, shape=(n,)) | (number == 0)
            return jnp.concatenate([stays, ~stays])
        return jnp.where(number == 0, jnp.arange(total), random_order(own, (total,))) < n

    def differences(numbers: jax.Array) -> tuple[jax.Array, None]:
        is_first = jax.vmap(is_in_first, out_axes=1)(numbers[:, 0])
        of_first = sums_before(
            ordering, jnp.broadcast_to(is_first.astype(dtype), (dim, *is_first.shape))
        )
        sizes = jnp.where(is_first, n, total - n).astype(dtype)
        g = -vector_log(y_of_rank(jnp.where(is_first, of_first, above - of_first), sizes))
        # CFG's correction at the vertices is the same in every permutation.
        weights = jnp.where(is_first, 1, -1) / sizes
        return jax.vmap(Grid(w).sum_max_plus, (1, 0, None))(weights, g.T, safe_log(w)), None

    values = map_blocks(differences, jnp.arange(draws + 1)[:, None], total * dim)[0]
    sizes = abs(values - values.mean(0)).max(1)
    p_value = (sizes >= sizes[0] - 100 * jnp.finfo(dtype).eps).mean(dtype=dtype)
    is_valid = ~jnp.isnan(x).any() & ~jnp.isnan(y).any()
    return TestResult(nan_unless(is_valid, sizes[0]), nan_unless(is_valid, p_value))


def _untied(key: jax.Array, y: jax.Array) -> jax.Array:
    """(p, n): ranks from the top, with ties in random order, spread evenly over (0, 1)."""
    ordering, jitter = ordering_of(y.T), jax.random.uniform(key, (2, *y.T.shape), y.dtype)
    ranks = ordering_of(ordering.below + (ordering.up_to - ordering.below) * 0.99 * jitter[0]).below
    return (ranks + jitter[1]) / len(y)
