"""Confidence intervals for A, from an estimate and the standard error s of its logarithm.

With the critical value z and h = z^2 / (2n), they run from log A - z s to
log A + h + sqrt(z^2 s^2 + h^2). The term h is that of Wilson's binomial interval. The other terms
correct for small samples, and docs/formulas.md lists them under "Confidence intervals".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from ..._base.arrays import safe_sqrt
from ..._base.minmax import amax, clip, maximum, minimum
from ..estimators.methods import Method
from ..margins.registry import margin_of
from ..sample import Sample
from ..student import student_upper_quantile
from .standard_errors import EstimateWithError

# With known margins, the p slopes of OLS bias it by a third to a half of what ranks do, in
# benchmarks/statistical/accuracy.py. The score term covers the rest.
_SHARE_FOR_REGRESSION = 0.25
_SHARE_FOR_MEANS = 0.5  # Hall-Tajvidi has about half of CFG's bias, in `many_variables`
# The 3.3 of the bias of ranks, fitted to the exact mean of the largest of t independent ranks, as a
# test shows.
RANK_BIAS = 3.3
# In logistic samples that bias rises in a line with the independent share, from zero at this one.
# Among many variables it starts sooner: at 0.3 beside the heaviest, as it does among four.
_ONSET_SHARE, _ONSET_VARIABLES = 0.1, 0.3
# Only the top n / t ranks of a column enter Hall and Tajvidi's mean for t independent variables, so
# its score term grows with t. This is the least round rate that holds in `many_variables`.
_SCORE_PER_VARIABLE = 0.1


def confidence_limits(
    estimate: EstimateWithError,
    w: jax.Array,
    level: jax.Array,
    sample: Sample,
    method: Method,
    sup_statistics: jax.Array | None = None,
    plug_in: bool = False,
) -> tuple[jax.Array, jax.Array]:
    """Not clipped. With `sup_statistics` from the bootstrap, they are a simultaneous band."""
    largest_w, margins = amax(w, -1), margin_of(sample)
    pointwise = critical = critical_value(level, estimate.dof)
    if sup_statistics is not None:
        normal = maximum(critical_value(level, None), jnp.quantile(sup_statistics, level))
        critical = _studentised(normal, estimate.dof)
    margin, wilson_term = critical * estimate.stderr_of_log, pointwise**2 / (2 * estimate.size)
    # A sample that lacks a rare kind of row lacks it at every point, so a band needs no larger
    # term for that. Where the sample does show a variance, the term is for skewness, and grows.
    # h (1 + (z_band^2 / z^2 - 1) zs / (zs + 2h))
    wilson_term *= 1 + ((critical / pointwise) ** 2 - 1) * margin / (margin + 2 * wilson_term)
    # k = 0.1 (t - 1) for Hazen's position, with t = A / max w. The upper limit takes (1 + k) h.
    for_many = method.needs_ranks * _SCORE_PER_VARIABLE * maximum(estimate.a / largest_w - 1, 0)
    upper = estimate.a * jnp.exp(score_margin(margin, (1 + for_many) * wilson_term))
    # One more row in which all are extreme would lower log A by up to (1 - max w) / size. The root
    # allows for the methods that feel a small coordinate sooner than a count does. The lower limit
    # takes (c + k) h, with c = max(1 - max w, sqrt((1 - max w) / 2)).
    max_influence = maximum(1 - largest_w, safe_sqrt((1 - largest_w) / 2))
    if method.counts:
        # Near a vertex the smaller coordinates add few rows, of which Wilson's share could be
        # joint. Beyond a half, the bound above is enough.
        added = estimate.size * (1 / largest_w - 1)
        max_influence = maximum(max_influence, minimum(added / (added + pointwise**2), 0.5))
    # Where few rows are extreme, or they come in runs, such a row or run is easily missed.
    if method.is_for_tails or estimate.dof is not None:
        lower_term = (max_influence + for_many) * wilson_term
        lower = minimum(estimate.a, 1) * jnp.exp(-score_margin(margin, lower_term))
    elif method.needs_ranks:
        lower = estimate.a * jnp.exp(-score_margin(margin, for_many * wilson_term))
    else:
        lower = estimate.a * jnp.exp(-margin)
    if sample.covariates is not None and margins.is_ranked:
        # Each fitted slope blurs a column's log ranks by a variance of 1 / size, which can only
        # weaken dependence.
        lower *= jnp.exp(-max_influence * sample.covariates.shape[1] / estimate.size)
    if estimate.if_comonotone is not None:
        # Ranks do not have exactly the moments of an exponential sample. For some methods that
        # is a fixed error, and next to a vertex there is no variance to cover it.
        correction = largest_w / estimate.if_comonotone
        lower, upper = lower * minimum(correction, 1), upper * maximum(correction, 1)
    if method.counts:
        upper = _raised_for_overlap(upper, w, sample.rows.tail_share)
    if w.shape[-1] > 2 and (share := _share_of_rank_bias(method, margins.is_estimated, plug_in)):
        upper = _raised_for_many_variables(upper, w, estimate.size, share, fades_in_soon=plug_in)
    if method.needs_ranks:
        upper = _raised_for_hazens_position(upper, largest_w, estimate.size)
    return lower, upper


def _share_of_rank_bias(method: Method, are_estimated: bool, plug_in: bool) -> float:
    if method.is_logarithmic:
        return 1 if are_estimated else _SHARE_FOR_REGRESSION * method.regresses
    return _SHARE_FOR_MEANS * (plug_in and not method.needs_ranks)


def critical_value(level: jax.Array, dof: jax.Array | None) -> jax.Array:
    """Two-sided: the normal distribution's, or with groups Student's."""
    return _studentised(-ndtri((1 - level) / 2), dof)


def _studentised(normal: jax.Array, dof: jax.Array | None) -> jax.Array:
    return normal if dof is None else student_upper_quantile(ndtr(-normal), maximum(dof, 1))


def score_margin(margin: jax.Array, wilson_term: jax.Array) -> jax.Array:
    """A margin of log A, widened as in Wilson's binomial interval.

    Next to a vertex one coordinate attains the maximum in nearly every row, and under weak
    dependence no two exceed a threshold together. The sample then shows no variance, like a
    binomial count of zero.
    """
    return wilson_term + safe_sqrt(margin**2 + wilson_term**2)


def _raised_for_overlap(upper: jax.Array, w: jax.Array, share: jax.Array | int) -> jax.Array:
    """A count sees 1 - C, where A is defined by -log C: independent exceedances also meet.

    This is exact under independence, and a little more than is needed otherwise.
    """
    chances = share * w / amax(w, -1, keepdims=True)
    counted = chances.sum(-1) * upper
    raised = jnp.log1p(-minimum(counted, 1)) / jnp.log1p(-chances).sum(-1)
    return maximum(upper, minimum(raised, 1))


def _raised_for_many_variables(
    upper: jax.Array, w: jax.Array, n: jax.Array, share: float, fades_in_soon: bool
) -> jax.Array:
    """No rank exceeds n, so the largest of t independent ranks falls short, and log A with it.

    Each independent variable beside the heaviest costs log(1 + 3.3 n w_j / A) / (2n), and A says
    what share of them is independent. That is taken at the raised limit itself. It fades in with
    the third variable; for a pair, the score term covers it. Beside a vertex, the usual rule waits
    until the light variables lose as much as the heavy one. `fades_in_soon` counts each of them.
    """
    largest_w, n_each = amax(w, -1), n[..., None]

    def losses(a: jax.Array) -> tuple[jax.Array, jax.Array]:
        each = jnp.log1p(RANK_BIAS * n_each * w / a[..., None])
        return each.sum(-1), amax(each, -1)

    total, largest = losses(jnp.ones_like(upper))
    second = jnp.log1p(RANK_BIAS * n * jnp.sort(w)[..., -2]) if fades_in_soon else largest
    strength = share * clip(2 * ((total - second) / largest - 1), 0, 1)
    others = maximum(1 - largest_w, jnp.finfo(upper.dtype).eps)
    onset = minimum(_ONSET_SHARE * others, _ONSET_VARIABLES * largest_w)

    def step(raised: jax.Array) -> jax.Array:
        a = clip(raised, largest_w, 1)
        independent = maximum(a - largest_w - onset, 0) / (others - onset)
        for_few = independent * jnp.subtract(*losses(a)) / (2 * n)
        # Ranks show at most t = n exp(-gamma), so beyond that the loss is log(t / n) + gamma.
        for_many = jnp.log(a / (largest_w * n)) + np.euler_gamma
        return upper * jnp.exp(strength * maximum(for_few, for_many))

    raised = step(step(upper))
    # Ranks cannot show a t much above n / 2, so from there on they do not bound it.
    return jnp.where(strength * raised > largest_w * n / 2, maximum(raised, 1), raised)


def _raised_for_hazens_position(upper: jax.Array, largest_w: jax.Array, n: jax.Array) -> jax.Array:
    """The top place among t independent ranks is about geometric, with the rate t / n.

    So their coefficient is estimated as 2n tanh(t / 2n), and this inverts that at the limit.
    Where the limit reaches n, it is too flat for ranks to bound t.
    """
    share = minimum(upper / (2 * n * largest_w), 0.5)
    raised = jnp.where(share < 0.5, 2 * n * largest_w * jnp.arctanh(share), 1)
    return maximum(upper, minimum(raised, 1))
