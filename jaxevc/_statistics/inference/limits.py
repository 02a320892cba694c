"""From an estimate and its standard error to confidence limits."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from ..estimators.methods import Method
from ..sample import ESTIMATED
from ..student import student_upper_quantile
from .spread import Spread

# With known margins OLS has a smaller bias of the same form. benchmarks/accuracy.py checks this.
_SHARE_FOR_REGRESSION = 0.25


def confidence_limits(
    spread: Spread,
    w: jax.Array,
    level: jax.Array,
    method: Method,
    margins: str,
    peaks: jax.Array | None = None,
) -> tuple[jax.Array, jax.Array]:
    """Not clipped. With `peaks`, the bootstrap's largest statistics, they hold simultaneously."""
    largest_w = w.max(-1)
    normal = critical = -ndtri((1 - level) / 2)
    if peaks is not None:
        critical = jnp.maximum(normal, jnp.quantile(peaks, level))
    if spread.dof is not None:
        critical *= student_upper_quantile((1 - level) / 2, jnp.maximum(spread.dof, 1)) / normal
    lower, upper = _score_limits(spread, critical)
    if spread.if_comonotone is not None:
        # Ranks do not have exactly the moments of an exponential sample. For some methods that
        # is a fixed error, and next to a vertex there is no variance to cover it.
        correction = largest_w / spread.if_comonotone
        lower, upper = lower * jnp.minimum(correction, 1), upper * jnp.maximum(correction, 1)
    if w.shape[-1] > 3 and method.is_logarithmic and (margins in ESTIMATED or method.regresses):
        share = 1 if margins in ESTIMATED else _SHARE_FOR_REGRESSION
        upper = _raised_for_many_variables(upper, largest_w, spread.size, share)
    return lower, upper


def _score_limits(spread: Spread, critical: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The upper limit is widened as in Wilson's binomial interval.

    Next to a vertex one coordinate attains the maximum in nearly every row. The sample then shows
    no variance, like a binomial count of zero, and the rows that were not seen could only raise A.
    """
    margin, unseen = critical * spread.stderr_of_log, critical**2 / (2 * spread.size)
    return spread.a * jnp.exp(-margin), spread.a * jnp.exp(unseen + jnp.hypot(margin, unseen))


def _raised_for_many_variables(upper: jax.Array, largest_w: Any, n: Any, share: float) -> jax.Array:
    """No rank exceeds n, so the largest of t independent ranks falls short, and log A with it.

    The shortfall is taken at t = A / max w for the raised limit itself. It fades in between
    three and five variables; for fewer, the score term covers it.
    """
    fading = share * jnp.clip((1 / largest_w - 3) / 2, 0, 1)

    def step(raised: jax.Array) -> jax.Array:
        t = jnp.clip(raised, largest_w, 1) / largest_w
        for_few, for_many = (t - 1) / (2 * n) * jnp.log1p(3.3 * n / t), jnp.log(t / n)
        return upper * jnp.exp(fading * jnp.maximum(for_few, for_many + np.euler_gamma))

    raised = step(step(upper))
    # Ranks cannot show a t much above n / 2, so from there on they do not bound it.
    return jnp.where(fading * raised > largest_w * n / 2, jnp.maximum(raised, 1), raised)
