"""Standard errors on ranks from the closed form of the influence values, at the kernel's speed.

For an extreme-value copula, the ranks' part of row i's influence is a known function of y_ij. With
pi_j the share of the rows in which coordinate j attains xi, a_j = A / w_j and c_j = a_j - 1, the
influence on log A is, but for its sign and its mean,

    OLS and CFG:   -log xi_i - sum_j pi_j a_j E1(c_j y_ij),
    Hall-Tajvidi:  A (xi_i - sum_j pi_j a_j (1 - exp(-c_j y_ij)) / (c_j w_j)).

So the variance is one sum over rows x points. See "Plug-in standard errors" in docs/formulas.md.
"""

import functools
import math
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ..._base.arrays import safe_log, safe_product, safe_reciprocal, safe_sqrt
from ..._base.minmax import maximum
from ..._base.validation import check_choice
from ..._kernels import MaxPlus, MinTimes, Points, fold
from ..dependence import clip_to_bounds
from ..estimators import formulas
from ..estimators.formulas import GAMMA
from ..estimators.methods import METHODS, Formula
from ..margins.registry import margin_of
from ..sample import Rows, Sample

Variance = Literal["empirical", "plug_in"]

_LEAST_C = 1e-6  # at a vertex c is 0, where each term is infinite but their sum is not
_LOG_C = np.linspace(np.log(_LEAST_C), -np.log(_LEAST_C), 29)  # where the terms' means are taken
# Beyond these, E1(x) and exp(-x) are below 7e-4. Up to them, the polynomials are as close.
_E1_END, _EXP_END = 5.5, 8.0
_SCRAMBLE = 1000  # any number large enough to tell columns apart will do


def is_plug_in(variance: str, method: str, sample: Sample) -> bool:
    """With known margins, the empirical influence values are in closed form already."""
    check_choice("variance", variance, ("empirical", "plug_in"))
    if variance == "empirical" or not margin_of(sample).is_estimated:
        return False
    served = ", ".join(name for name, each in METHODS.items() if each.formula in _FORMS)
    for is_refused, what in (
        (sample.neg_log_threshold is not None, "a threshold"),
        (sample.groups is not None, "groups"),
        (not margin_of(sample).is_ranked, f"{sample.margins} margins"),
        (METHODS[method].formula not in _FORMS, f"the method {method}, but only {served}"),
    ):
        if is_refused:
            raise ValueError(f'The variance "plug_in" does not serve {what}. Use "empirical".')
    return True


def plug_in_stderr(
    formula: Formula, rows: Rows, factor: jax.Array
) -> Callable[[Points, jax.Array], jax.Array]:
    """From points and the estimate there to the standard error of log A.

    `factor` takes each row's centred derivative to its influence value.
    """
    return _FORMS[formula](rows, factor**2)


def _of_logarithms(rows: Rows, weights: jax.Array) -> Callable[[Points, jax.Array], jax.Array]:
    def expected(log_c: jax.Array) -> jax.Array:
        return jax.nn.softplus(-log_c) + GAMMA  # of `_e1`, for a standard exponential y

    def miss(log_c: jax.Array) -> jax.Array:
        return rows.mean(_e1(rows.g, rows.y, log_c, jnp.exp(log_c))) - expected(log_c)

    miss_at = _interpolated(miss, rows.y.dtype)

    def at(points: Points, estimate: jax.Array) -> jax.Array:
        mean, shares = _mean_and_shares(rows, points)
        a, log_c = _ratios(estimate, points.w)
        mean -= (shares * a * (expected(log_c) + miss_at(log_c))).sum(-1)
        operands = safe_log(points.w), log_c, jnp.exp(log_c), shares * a, mean[..., None]
        return safe_sqrt(points.sum(_square_of_logarithms, weights, (rows.g, rows.y), *operands))

    return at


def _square_of_logarithms(g: jax.Array, y: jax.Array, *operands: jax.Array) -> jax.Array:
    log_w, log_c, c, factors, (mean,) = operands
    of_ranks = fold(jnp.add, lambda k, *x: k * _e1(*x), factors, g, y, log_c, c)
    return (MaxPlus()(g, log_w) - of_ranks - mean) ** 2


def _of_means(rows: Rows, weights: jax.Array) -> Callable[[Points, jax.Array], jax.Array]:
    rows, expected = formulas.with_unit_means(rows), jax.nn.sigmoid  # c / a, from log c

    def miss(log_c: jax.Array) -> jax.Array:
        return rows.mean(_one_less_exp(rows.y, jnp.exp(log_c))) / expected(log_c)

    miss_at = _interpolated(miss, rows.y.dtype)

    def at(points: Points, estimate: jax.Array) -> jax.Array:
        (a, log_c), bounded = _ratios(estimate, points.w), clip_to_bounds(estimate, points.w)
        factors = _mean_and_shares(rows, points)[1] * a * (a / bounded[..., None]) / jnp.exp(log_c)
        mean = 1 / estimate - (factors * expected(log_c) * miss_at(log_c)).sum(-1)
        operands = safe_reciprocal(points.w), jnp.exp(log_c), factors, mean[..., None]
        return estimate * safe_sqrt(points.sum(_square_of_means, weights, rows.y, *operands))

    return at


def _square_of_means(y: jax.Array, *operands: jax.Array) -> jax.Array:
    inverse_w, c, factors, (mean,) = operands
    of_ranks = fold(jnp.add, lambda k, *x: k * _one_less_exp(*x), factors, y, c)
    return (fold(MinTimes().better, safe_product, y, inverse_w) - of_ranks - mean) ** 2


_FORMS: dict[Formula, Callable[[Rows, jax.Array], Callable]] = {
    formulas.ols: _of_logarithms,
    formulas.cfg: _of_logarithms,
    formulas.hall_tajvidi: _of_means,
    formulas.hall_tajvidi_hazen: lambda rows, x: _of_means(formulas.at_hazens_position(rows), x),
}


def _ratios(estimate: jax.Array, w: jax.Array) -> tuple[jax.Array, jax.Array]:
    """a and log c. A coordinate that is too small to attain xi gets a = 0."""
    is_live = w > jnp.finfo(w.dtype).eps ** 2
    a = jnp.where(is_live, clip_to_bounds(estimate, w)[..., None] / jnp.where(is_live, w, 1), 0)
    return a, jnp.log(maximum(a - 1, _LEAST_C))


def _mean_and_shares(rows: Rows, points: Points) -> tuple[jax.Array, jax.Array]:
    """The mean of -log xi, and pi, which is its derivative in log w.

    Ranks often tie, and most schedules give a tie to the first column. A tiny, scrambled tilt deals
    them out fairly, in a way that no order of the rows or the columns changes.
    """
    top = rows.g.max(1, keepdims=True)
    tilt = jnp.sin(_SCRAMBLE * top * rows.mean(rows.g * top))
    g = rows.g + jax.lax.stop_gradient(tilt) * jnp.finfo(top.dtype).eps ** 0.6
    mean, pull = jax.vjp(functools.partial(points.sum_max_plus, rows.mass, g), safe_log(points.w))
    return mean, pull(jnp.ones_like(mean))[0]


def _interpolated(of_log_c: Callable, dtype: np.dtype) -> Callable[[jax.Array], jax.Array]:
    """Ranks miss the terms' expected values a little, which beside a vertex would be all of the
    variance. That miss (p,) is smooth in log c, and so is tabulated."""
    nodes = jnp.asarray(_LOG_C, dtype)
    table = jax.vmap(of_log_c, out_axes=1)(nodes)
    return lambda log_c: jax.vmap(jnp.interp, (-1, None, 0), -1)(log_c, nodes, table)


def _e1(g: jax.Array, y: jax.Array, log_c: jax.Array, c: jax.Array) -> jax.Array:
    """E1(x) + gamma = Ein(x) - log x at x = c y, with no logarithm for a pair."""
    x = MinTimes().better(c * y, jnp.array(_E1_END, y.dtype))
    neg_log_x = MaxPlus().better(g - log_c, jnp.array(-np.log(_E1_END), y.dtype))
    return neg_log_x + x * _horner(_EIN_OVER_X, x)


def _one_less_exp(y: jax.Array, c: jax.Array) -> jax.Array:
    """1 - exp(-x) at x = c y, with a small relative error however small x is."""
    x = MinTimes().better(c * y, jnp.array(_EXP_END, y.dtype))
    return x * _horner(_EXP_OVER_X, x)


def _horner(coefficients: list[float], x: jax.Array) -> jax.Array:
    first, second, *rest = coefficients
    return functools.reduce(lambda tail, c: tail * x + c, rest, first * x + second)


def _fitted(series: list[float], degree: int, end: float) -> list[float]:
    """A power series as a short polynomial on [0, end], the highest power first."""
    fitted = Chebyshev.interpolate(Polynomial(series), degree, (0, end))
    return fitted.convert(kind=Polynomial).coef[::-1].tolist()


_EXP_SERIES = [(-1) ** k / math.factorial(k + 1) for k in range(50)]  # of (1 - exp(-x)) / x
_EIN_OVER_X = _fitted([x / (k + 1) for k, x in enumerate(_EXP_SERIES)], 5, _E1_END)
_EXP_OVER_X = [*_fitted(_EXP_SERIES[1:], 7, _EXP_END), 1.0]
