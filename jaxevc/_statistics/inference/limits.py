"""From influence values to standard errors, critical values and confidence limits."""

import jax
import jax.numpy as jnp

from ..._base.arrays import matmul, safe_sqrt
from ..._kernels import map_points, max_over_points
from ..estimators.checked import estimate
from ..margins.ranks import ranks_to_y
from .influence import Influence

_MOST_MULTIPLIERS = 2048
_EXACT_UNDER_COMPLETE_DEPENDENCE = ("ols", "cfg", "zwp", "hall_tajvidi")


def log_stderr(influence: Influence, w: jax.Array, n: int) -> jax.Array:
    """The standard error of log A."""
    return map_points(lambda w: safe_sqrt((influence(w) ** 2).sum()), w, cost=n * w.shape[-1])


def score_limits(
    a: jax.Array, stderr_of_log: jax.Array, critical: jax.Array, n: int
) -> tuple[jax.Array, jax.Array]:
    """Limits for A, with the upper one widened as in Wilson's binomial interval.

    Next to a vertex one coordinate attains the maximum in nearly every row. The sample then shows
    no variance, like a binomial count of zero, and the rows that were not seen could only raise A.
    """
    margin, unseen = critical * stderr_of_log, critical**2 / (2 * n)
    return a * jnp.exp(-margin), a * jnp.exp(unseen + jnp.hypot(margin, unseen))


def allow_for_rank_bias(
    lower: jax.Array, upper: jax.Array, method: str, w: jax.Array, n: int
) -> tuple[jax.Array, jax.Array]:
    """Widen the limits by the method's error on the ranks of completely dependent data.

    Ranks do not have exactly the moments of an exponential sample. For some methods that is a
    fixed error, and next to a vertex there is no variance to cover it.
    """
    if method in _EXACT_UNDER_COMPLETE_DEPENDENCE:
        return lower, upper
    y = ranks_to_y(jnp.arange(n, dtype=w.dtype)[:, None])
    correction = w.max(-1) / estimate(jnp.tile(y, w.shape[-1]), w, method=method)
    return lower * jnp.minimum(correction, 1), upper * jnp.maximum(correction, 1)


def simultaneous_critical_value(
    key: jax.Array, influence: Influence, w: jax.Array, n: int, level: jax.Array, draws: int
) -> jax.Array:
    """The `level` quantile of the largest studentised multiplier sum over the points.

    Row i's multiplier is its own random sign times a normal that it shares with every 2048th row.
    Such multipliers are uncorrelated, and their memory does not grow with n.
    """
    groups = min(n, _MOST_MULTIPLIERS)
    sign_key, normal_key = jax.random.split(key)
    signs = jax.random.rademacher(sign_key, (n,), w.dtype)
    normals = jax.random.normal(normal_key, (draws, groups), w.dtype)
    rounding = 100 * jnp.finfo(w.dtype).eps / n**0.5

    def statistic(w: jax.Array) -> jax.Array:
        grouped = jnp.pad(signs * influence(w), (0, -n % groups)).reshape(-1, groups).sum(0)
        norm = safe_sqrt((grouped**2).sum())
        # Rounding error at a vertex would otherwise count as one more independent point.
        return jnp.abs(matmul(normals, grouped)) / jnp.where(norm < rounding, jnp.inf, norm)

    return jnp.quantile(max_over_points(statistic, w, n * w.shape[-1] + draws), level)
