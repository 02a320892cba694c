"""Return levels, joint probabilities and return curves, with their confidence intervals.

A probability is P(y_1, ..., y_k; A) with y_j = -log F_j(x_j). Its upper confidence limit takes the
upper limit of each margin's exceedance rate, and whichever limit of A raises it. The lower limit
is the reverse. A curve's limits are where those limits equal 1 / period.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._base import loops
from ..._base.arrays import AnyArray, Flags, Scalar, matmul
from ..._base.minmax import amax, amin, clip, maximum, minimum
from ..._base.validation import nan_unless
from ..._kernels import map_points
from ..dependence import capped
from ..inference.asymptotic_independence import decay, least_of_rows, to_exponential
from ..inference.joint_probability import Chance, of_overlaps, rays
from ..inference.results import Results
from .marginal import LEAST_LOG_RATE, MarginalModel
from .profile import Profile

_TABLE_COST = 4096  # values that one limit of one margin holds
_SIDES = np.array([-1.0, 1.0], "float32")
_POINTS = 101
_WIDEST_RATIO = 200  # of the two rates on a curve for "any"; beyond it, the curve is straight
_COMMON = 2.0  # y, where a curve for "all" starts if there is no threshold
_SHORTEST_CURVE = 0.8  # that start is at most this share of the way to the return level
_BISECTIONS = 20
_LEAST_SLOPE = 0.1  # of a log chance along a path, which is about 1; it guards Newton's step
# A chance below this counts as 0. It is well below any one margin's, and still fits in float32.
_LEAST_CHANCE = float(np.exp(1.5 * LEAST_LOG_RATE))
Joint = Callable[[jax.Array], Chance]  # of y (k,)

# log(y1 / y2). Strong dependence bends sharply at 0.
_LOG_RATIOS = 8 * np.linspace(-1, 1, 127) * np.abs(np.linspace(-1, 1, 127))
# On exponential margins: the first share of the target less the second, and the larger coordinate.
_PLACES = np.linspace(-1, 1, 65) * 0.999
_COUNTED = np.arange(0, 7, 0.2)
_ENDS = np.append(_COUNTED, np.geomspace(7, 80, 50))


class Answer(NamedTuple):
    """An estimate with its confidence limits. All three have the same shape."""

    value: jax.Array
    lower: jax.Array
    upper: jax.Array


def return_levels(margins: Profile, periods: jax.Array) -> Answer:
    """`margins` are stacked, one for each column."""

    def at(period: jax.Array) -> Answer:
        return _values_at(margins, jnp.full((3, len(margins.critical)), -jnp.log1p(-1 / period[0])))

    return map_points(at, periods[..., None], _TABLE_COST * len(margins.critical))


def probabilities(margins: Profile, joint: Joint, values: jax.Array, cost: int) -> Answer:
    """`cost` is what one call of `joint` holds."""

    def at(x: jax.Array) -> Answer:
        own = jax.vmap(MarginalModel.log_rate_at)(margins.marginal, x)
        lower, upper = _on_both_sides(Profile.log_rate_limit, margins, jnp.stack([x, x]))
        h = jnp.stack([own, minimum(lower, own), maximum(upper, own)])
        found = jax.vmap(lambda h: joint(jax.vmap(MarginalModel.y_at)(margins.marginal, h)))(h)
        value, lower, upper = _around(found.value[0], jnp.stack([found.lower[1], found.upper[2]]))
        value, lower = (jnp.where(x < _LEAST_CHANCE, 0, x) for x in (value, lower))
        return Answer(value, lower, maximum(upper, _LEAST_CHANCE))

    return map_points(at, values, 2 * values.shape[-1] * _TABLE_COST + 3 * cost)


def return_curve(
    margins: Profile, joint: Joint, period: Scalar, is_all: Flags, neg_log_threshold: Scalar | None
) -> Answer:
    y = curves(joint, 1 / period, is_all, neg_log_threshold).reshape(-1, 6)
    return map_points(lambda y: _values_at(margins, y.reshape(3, 2)), y, 4 * _TABLE_COST)


def _values_at(margins: Profile, y: jax.Array) -> Answer:
    """y (3, k) is for the estimate, the lower limit and the upper limit."""
    h = jax.vmap(MarginalModel.log_rate_of, (0, 1), 1)(margins.marginal, y)
    ends = _on_both_sides(Profile.value_limit, margins, h[1:])
    return _around(jax.vmap(MarginalModel.value_at)(margins.marginal, h[0]), ends)


def _on_both_sides(limit: Callable[..., Scalar], margins: Profile, at: jax.Array) -> jax.Array:
    each = jax.vmap(limit, (0, 0, None))
    return jax.vmap(each, (None, 0, 0))(margins, at, jnp.asarray(_SIDES, at.dtype))


def _around(value: jax.Array, ends: jax.Array) -> Answer:
    return Answer(value, minimum(value, minimum(*ends)), maximum(value, maximum(*ends)))


def curves(
    joint: Joint, chance: Scalar, is_all: Flags, neg_log_threshold: Scalar | None
) -> jax.Array:
    """y (points, 3, 2), at which the estimate, the lower and the upper limit equal `chance`.

    The first column's value rises along a curve. For "all" it runs from a common value, or from
    about the threshold, to the column's own return level.
    """
    places = np.maximum(np.outer(np.linspace(1, -1, _POINTS), [1, -1]), 0).astype(chance.dtype)
    farthest, own = -jnp.log(chance), jnp.log(-jnp.log1p(-chance))
    nearest = to_exponential(
        jnp.asarray(_COMMON if neg_log_threshold is None else neg_log_threshold, chance.dtype)
    )
    least_share = minimum(nearest / farthest, _SHORTEST_CURVE)

    def path(x: Scalar, place: jax.Array) -> jax.Array:
        along_all = _all_path(jnp.where(is_all, x, -1), place, least_share)
        return jnp.where(is_all, along_all, _any_path(x, place))

    def point(place: jax.Array, which: jax.Array) -> jax.Array:
        def miss(x: Scalar) -> Scalar:
            return jnp.log(jnp.stack(joint(path(x, place)))[which] / chance)

        # P(all) is at most the rarer margin's chance, and P(any) is 1 to 2 times the commoner's.
        # Each bracket is a little wider than that, so that a root at its end is found.
        low, high = jnp.where(is_all, -1.01 * farthest, own - 1), jnp.where(is_all, 0, own + 0.1)
        return path(_root(miss, low, high), place)

    return jax.vmap(jax.vmap(point, (None, 0)), (0, None))(jnp.asarray(places), jnp.arange(3))


def _any_path(x: Scalar, place: jax.Array) -> jax.Array:
    """y_j = exp(x) / ratio^(place_k): x is the log of the larger rate."""
    return jnp.exp(x) / _WIDEST_RATIO ** place[::-1]


def _all_path(x: Scalar, place: jax.Array, least_share: Scalar) -> jax.Array:
    """-log(1 - u_j) = -x (1 - (1 - least_share) place_j): x is the log of the smaller chance."""
    return to_exponential(-x * (1 - (1 - least_share) * place))


def _root(miss: Callable[[jax.Array], jax.Array], low: Scalar, high: Scalar) -> Scalar:
    """Of a rising function: by bisection, and then one step of Newton's for the derivative."""
    near = jax.lax.stop_gradient(loops.bisect(lambda x: miss(x) < 0, low, high, _BISECTIONS)[0])
    value, slope = jax.jvp(miss, (near,), (jnp.ones_like(near),))
    return near - value / jax.lax.stop_gradient(maximum(slope, _LEAST_SLOPE))


class Overlaps(NamedTuple):
    """A pair's y1 + y2 - l(y) over the smaller y, with its limits, along fixed rays.

    Estimates in neighbouring directions need not agree. So each is raised to what any other ray
    implies for it. Then no probability rises as a value rises, nor does either of its limits.
    """

    shares: Float[jax.Array, "3 rays"]

    @classmethod
    def of(cls, results: Results, columns: np.ndarray, level: Scalar) -> "Overlaps":
        w = (1 / (1 + np.exp(np.outer(_LOG_RATIOS, [-1, 1])))).astype(level.dtype)
        ray_at, cost = rays(results, columns, level), results.faces.sample.y.size
        overlaps = 1 - map_points(lambda w: ray_at(w).a, jnp.asarray(w), cost)
        implied = (w[:, None] / w).min(2) / w.min(1, keepdims=True)
        shares = minimum(amax(implied * overlaps.T[:, None], 2), 1)
        return cls(nan_unless(~jnp.isnan(overlaps).any(), shares))

    def chance(self, is_all: Flags, y: jax.Array) -> Chance:
        logs = jnp.log(maximum(y := capped(y), jnp.finfo(y.dtype).tiny))
        ratio = clip(logs[0] - logs[1], -9, 9)
        # A function that is linear in y is linear in this place, over the smaller y.
        place = jnp.expm1(maximum(ratio, 0)) - jnp.expm1(maximum(-ratio, 0))
        knots = (np.sign(_LOG_RATIOS) * np.expm1(abs(_LOG_RATIOS))).astype(y.dtype)
        return of_overlaps(amin(y) * _interp_rows(place, knots, self.shares), y, is_all)


class JointTail(NamedTuple):
    """The same for the log of P(both exceed), where asymptotic independence is allowed for."""

    log_chances: Float[jax.Array, "3 rays ends"]

    @classmethod
    def of(cls, results: Results, columns: np.ndarray, level: Scalar) -> "JointTail":
        places, counted, ends = (x.astype(level.dtype) for x in (_PLACES, _COUNTED, _ENDS))
        face, shares = results.faces.face_of(columns), 1 - np.maximum(np.outer(places, [-1, 1]), 0)

        def on_ray(shares: jax.Array) -> jax.Array:
            is_beyond = least_of_rows(face, shares) > counted[:, None]
            below = jnp.log(maximum(matmul(is_beyond.astype(level.dtype), face.rows.mass), 1e-30))
            below = jnp.append(below, jnp.full(len(ends) - len(counted), below[-1]))
            return decay(face, ends[-1] * shares).log_chances(face, jnp.asarray(ends), level, below)

        own = map_points(on_ray, jnp.asarray(shares), len(counted) * len(face.rows.y))
        # How far along ray k the event lies within that at each point of ray i.
        needed = jnp.asarray((shares / shares[:, None]).max(2))[..., None] * ends
        table = amax(jax.vmap(_interp_rows, (0, None, 0))(needed, ends, own), 0)
        return cls(nan_unless(~jnp.isnan(own).any(), table))

    def chance(self, is_all: Flags, y: jax.Array) -> Chance:
        t = amax(target := to_exponential(y))
        across = _interp_rows(t, _ENDS.astype(y.dtype), self.log_chances)
        place = (target[0] - target[1]) / t
        return Chance(*jnp.exp(_interp_rows(place, _PLACES.astype(y.dtype), across)))


def _interp_rows(x: jax.Array, knots: AnyArray, rows: jax.Array) -> jax.Array:
    """`jnp.interp` for each row, without its loop, which would cost an accelerator many kernels."""
    knots = jnp.asarray(knots)
    i = jnp.searchsorted(knots[1:-1], x, method="compare_all")
    share = clip((x - knots[i]) / (knots[i + 1] - knots[i]), 0, 1)
    return rows[..., i] * (1 - share) + rows[..., i + 1] * share
