"""Whatever follows from a Pickands function A, written once for fits and models.

The stable tail dependence function is l(y) = (sum y) A(y / sum y), the copula is
C(u) = exp(-l(-log u)), and the extremal coefficient is l(1, ..., 1). The probability that all
columns exceed follows from l by inclusion and exclusion.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._base import loops
from .._base.arrays import (
    AnyArray,
    ArrayLike,
    OnSimplex,
    PerPair,
    PerPoint,
    Scalar,
    T,
    as_floats,
    common_dtype,
    is_traced,
    namespace,
    standard_promotion,
)
from .._base.jit import compiled
from .._base.minmax import amax, amin, clip, minimum
from .._base.placement import as_array, in_working_precision, on_host_if_small
from .._base.pytree import PyTree
from .._base.simplex import face_centres
from .._base.table import Names, column_indices, default_names
from .._base.validation import (
    as_coordinates,
    as_pairs,
    as_points,
    at_valid_pairs,
    check_choice,
    guard,
)
from .._data.labels import by_column
from .._kernels import Faces, PairMidpoints, by_face, map_faces, map_pairs, map_points

Stdf = Callable[[jax.Array], jax.Array]

MOST_JOINT = 12  # "all" costs 2^k values of A and 4^k operations
Columns = Sequence[int | str] | None
Event = Literal["any", "all"]

_FEWEST_FOR_FACES = 4  # variables; with fewer, no face is much cheaper than the whole


def check_size(event: str, size: int) -> None:
    if event == "all" and size > MOST_JOINT:
        raise ValueError(
            f'event="all" takes time exponential in the number of columns, so it is limited to '
            f"{MOST_JOINT}; got {size}. Name fewer columns."
        )


def probability(stdf: Stdf, y: jax.Array, event: str) -> jax.Array:
    """P(any or all U_j > exp(-y_j)), kept within the bounds that hold for every such copula."""
    y = capped(y)
    if event == "any":
        return -jnp.expm1(-_clip_value(stdf(y), amax(y, -1), y.sum(-1)))
    size = y.shape[-1]
    joint = map_points(lambda y: all_exceed(stdf(subsets(size) * y)), y, cost=size * 2**size)
    return within_bounds(joint, y)


def capped(y: jax.Array) -> jax.Array:
    """Beyond the cap, exceedance is certain."""
    return minimum(y, -np.log(jnp.finfo(y.dtype).eps) + 5)


def within_bounds(joint: jax.Array, y: jax.Array) -> jax.Array:
    """The chance that all exceed lies between those of independence and complete dependence."""
    each = -jnp.expm1(-y)
    return _clip_value(joint, each.prod(-1), amin(each, -1))


def subsets(size: int) -> np.ndarray:
    """(2^size, size): which columns belong to each set, the empty one first."""
    return (np.arange(2**size)[:, None] >> np.arange(size)) & 1 == 1


def _clip_value(x: jax.Array, lower: jax.Array, upper: jax.Array) -> jax.Array:
    # Unlike `clip`, this keeps x's whole derivative when it sits exactly on a bound.
    return jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))


def all_exceed(any_of: jax.Array) -> jax.Array:
    """Inclusion-exclusion, from l on each of the `subsets`, as a sum of positive terms.

    As printed it cancels: three independent exceedances of 1e-6 leave 1e-18 from terms of 1e-6.
    Instead, for each set T, storms that exceed in exactly T come as a Poisson count. All columns
    exceed when the sets of the storms that occur cover them.
    """
    size = len(any_of).bit_length() - 1
    sets, members = np.arange(2**size), subsets(size)
    # The rate of storms confined to each set, then, by Mobius inversion, of exactly that set.
    rates = (any_of[-1] - any_of[::-1]).reshape((2,) * size)
    for axis in range(size):
        rates = jnp.diff(rates, axis=axis, prepend=0)
    rates = rates.ravel()
    noise = (
        2
        * jnp.finfo(rates.dtype).eps
        * any_of[-1]
        * (2 ** (members.sum(1) / 2)).astype(rates.dtype)
    )
    rates -= jax.lax.stop_gradient(jnp.where(jnp.abs(rates) < noise, rates, 0))

    def add_storm(covered: jax.Array, storm: tuple) -> tuple[jax.Array, None]:
        storm_set, rate = storm
        widened = jnp.zeros_like(covered).at[sets | storm_set].add(covered)
        return covered * jnp.exp(-rate) - widened * jnp.expm1(-rate), None

    nothing_covered = jnp.zeros_like(rates).at[0].set(1)
    return loops.scan(add_storm, nothing_covered, (sets[1:], rates[1:]))[0][-1]


def clip_to_bounds(a: jax.Array, w: jax.Array) -> jax.Array:
    """max w <= A(w) <= 1."""
    return clip(a, amax(w, -1), 1)


class DependenceFunction(PyTree):
    """The base of `Fit` and of every model. `columns` are names, or positions from 0."""

    _static: ClassVar[tuple[str, ...]] = ("_names",)
    _has_cheap_faces: ClassVar[bool] = False  # whether A costs far more than p at a point
    _names: Names

    @property
    def dim(self) -> int:
        """The number of variables, p."""
        return len(self._names)

    @property
    def names(self) -> Names:
        """The variables' names; x1, x2, ... where the data had none."""
        return self._names

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join([*self._described(), f'dim={self.dim}'])})"

    def _pickands(self, w: OnSimplex) -> PerPoint:
        """A at points that have been checked."""
        raise NotImplementedError

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        """Of the copula, at points (p, n), where it has one."""
        raise NotImplementedError

    def _log_slopes(self, log_y: jax.Array) -> jax.Array:
        """For p = 2: log l_j, where l_j is the derivative of l in y_j, at points (2, n)."""
        raise NotImplementedError

    def _checked(self) -> "DependenceFunction":
        """Self, after any check of values that an optimiser may have moved."""
        return self

    def _marginal(self, columns: AnyArray) -> "DependenceFunction":
        """The dependence of the numbered columns alone. A subclass makes it cost less."""
        return Embedded(self, columns)

    def _by_face(self, faces: Faces) -> PerPoint:
        def on_face(columns: jax.Array, w: jax.Array) -> tuple[jax.Array, None]:
            return self._marginal(columns)._pickands(w), None

        return map_faces(on_face, faces, self._face_cost)[0]

    def _pair_coefficients(self, pairs: jax.Array | None) -> PerPair:
        def of_edges(edges: PairMidpoints) -> jax.Array:
            def of_pair(j: jax.Array, k: jax.Array) -> tuple[jax.Array, None]:
                # The diagonal is overwritten, but must not put NaN into a gradient.
                pair = self._marginal(jnp.stack([j, jnp.where(j == k, j == 0, k)]))
                return 2 * pair._pickands(edges.w[None]), None

            return edges.map(of_pair)[0]

        like = jax.ShapeDtypeStruct((0, self.dim), common_dtype(self))
        return map_pairs(of_edges, like, self._face_cost(2), pairs)

    def _face_cost(self, size: int) -> int:
        """About how many values A holds at one point of a face."""
        return 8 * self.dim

    @property
    def _shape(self) -> tuple[int, ...]:
        """Of the sample behind it, for the boundary."""
        return 0, self.dim

    def _reported(self, result: T) -> T:
        """After any notice about it."""
        return result

    def _points(self, w: ArrayLike, name: str = "w") -> AnyArray:
        return as_points(by_column(w, self.names, name), self.dim, name)

    def _prefers_faces(self, w: AnyArray) -> bool:
        is_worth_it = self._has_cheap_faces and self.dim >= _FEWEST_FOR_FACES
        return is_worth_it and not is_traced(w) and bool((np.asarray(w) == 0).any())

    def _stdf(self, y: jax.Array) -> jax.Array:
        total = y.sum(-1, keepdims=True)
        w = jnp.where(total == 0, 1 / self.dim, y / jnp.where(total == 0, 1, total))
        return total[..., 0] * self._pickands(w)

    def _exceedance(self, y: jax.Array, indices: tuple[int, ...], event: Event) -> jax.Array:
        part = self
        if len(indices) == 1:
            part = Embedded(self, np.array(indices))
        elif indices != tuple(range(self.dim)):
            part = self._marginal(np.array(indices))
        return probability(part._stdf, y, event)

    def pickands(self, w: ArrayLike) -> PerPoint:
        """A(w) at points (..., p) of the unit simplex.

        Args:
            w: points (..., p) of the unit simplex.

        >>> print(f"{evc.models.Logistic(r=2.0, dim=2).pickands([0.5, 0.5]):.4f}")
        0.7071
        """
        w = self._points(w)
        if self._prefers_faces(w):
            return self._reported(_pickands_by_face(self._checked(), by_face(w)))
        return self._reported(_pickands(self._checked(), w))

    @standard_promotion()
    def stdf(self, y: ArrayLike) -> PerPoint:
        """The stable tail dependence function l(y) = |y| A(y / |y|), for y >= 0.

        Args:
            y: (..., p), not negative.

        >>> print(f"{evc.models.Logistic(r=2.0, dim=2).stdf([3.0, 4.0]):.4f}")
        5.0000
        """
        y = as_coordinates(
            "y", on_host_if_small(as_floats(by_column(y, self.names, "y"))), self.dim
        )
        y = guard(y, y >= 0, "y must be non-negative, with no NaN.")
        return self._reported(_stdf(self._checked(), in_working_precision(y)))

    @standard_promotion()
    def cdf(self, u: ArrayLike) -> PerPoint:
        """The copula C(u) = exp(-l(-log u)), for u in [0, 1]^p.

        Args:
            u: (..., p), from 0 to 1.

        >>> print(f"{evc.models.Logistic(r=1.0, dim=2).cdf([0.5, 0.2]):.4f}")
        0.1000
        """
        u = as_coordinates("u", as_floats(by_column(u, self.names, "u")), self.dim)
        return self._reported(_cdf(self._checked(), _neg_log_levels(u)))

    def extremal_coefficient(self, columns: Columns = None) -> Scalar:
        """The effective number of independent variables among `columns` (default: all).

        It runs from 1, for complete dependence, to their number, for independence.

        Args:
            columns: names, or positions from 0. By default, all.

        >>> print(f"{evc.models.Logistic(r=2.0, dim=9).extremal_coefficient():.4f}")
        3.0000
        """
        return self._coefficient(column_indices(columns, self.names))

    def _coefficient(self, columns: tuple[int, ...]) -> Scalar:
        size, centre = self._face(columns)
        return times(size, self.pickands(centre))

    def pairwise_extremal_coefficients(self, pairs: ArrayLike | None = None) -> PerPair:
        """The extremal coefficient of every pair of variables, or of those that you choose.

        Args:
            pairs: (k, 2) positions from 0. The cost then follows k.

        Returns:
            Shape (p, p), with 1 on the diagonal, or else (k,).

        >>> model = evc.models.Logistic(r=2.0, dim=9)
        >>> print(f"{model.pairwise_extremal_coefficients()[0, 8]:.4f}")
        1.4142
        >>> model.pairwise_extremal_coefficients(pairs=[[0, 8], [3, 4]]).shape
        (2,)
        """
        return self._reported(_pair_coefficients(self._checked(), as_pairs(pairs, self.dim)))

    @standard_promotion()
    def exceedance_probability(
        self, u: ArrayLike, columns: Columns = None, *, event: Event = "any"
    ) -> PerPoint:
        """The probability that "any" or "all" of `columns` exceed their quantiles of level u.

        u is a scalar, or has shape (..., len(columns)); 0.99 is the 100-block return level.
        "all" takes at most 12 columns.

        Args:
            u: quantile levels: one number, or shape (..., k) for k columns.
            columns: names, or positions from 0. By default, all.
            event: whether "any" or "all" of the columns exceed.

        >>> independent = evc.models.Logistic(r=1.0, dim=3)
        >>> print(f"{independent.exceedance_probability(0.999, event='all'):.3e}")
        1.000e-09
        """
        y, indices = self._event(u, columns, event)
        return self._reported(_exceedance(self._checked(), y, indices=indices, event=event))

    @standard_promotion()
    def _event(
        self, u: ArrayLike, columns: Columns, event: Event
    ) -> tuple[AnyArray, tuple[int, ...]]:
        """-log u with one coordinate for each of the columns, and their numbers."""
        indices = event_columns(columns, self.names, event)
        u = as_floats(by_column(u, tuple(self.names[j] for j in indices), "u"))
        u = namespace(u).broadcast_to(u, (len(indices),)) if u.ndim == 0 else u
        return _neg_log_levels(as_coordinates("u", u, len(indices))), indices

    def return_period(
        self, u: ArrayLike, columns: Columns = None, *, event: Event = "any"
    ) -> PerPoint:
        """1 / `exceedance_probability`: the mean wait in blocks, so in years for annual maxima.

        Args:
            u: quantile levels: one number, or shape (..., k) for k columns.
            columns: names, or positions from 0. By default, all.
            event: whether "any" or "all" of the columns exceed.

        >>> print(f"{evc.models.Logistic(r=2.0, dim=4).return_period(0.99):.1f}")
        50.3
        """
        return 1 / self.exceedance_probability(u, columns, event=event)

    def _face(self, columns: Columns) -> tuple[int, np.ndarray]:
        indices = column_indices(columns, self.names)
        return len(indices), face_centres(self.dim, np.array([indices]))[0]


class Embedded(DependenceFunction):
    """Some columns of `whole`, evaluated with zeros for the others."""

    _whole: DependenceFunction
    _columns: AnyArray

    def __init__(self, whole: DependenceFunction, columns: AnyArray) -> None:
        self._set(_whole=whole, _columns=columns, _names=default_names(len(columns)))

    def _pickands(self, w: OnSimplex) -> PerPoint:
        everywhere = jnp.zeros((*w.shape[:-1], self._whole.dim), w.dtype)
        return self._whole._pickands(everywhere.at[..., self._columns].set(w))


def event_columns(columns: Columns, names: Names, event: Event) -> tuple[int, ...]:
    check_choice("event", event, ("any", "all"))
    indices = column_indices(columns, names)
    check_size(event, len(indices))
    return indices


def times(factor: int, a: jax.Array) -> jax.Array:
    """factor * a. On a device even this would compile."""
    return as_array(factor * on_host_if_small(a))


def _neg_log_levels(u: AnyArray) -> AnyArray:
    xp = namespace(u)
    u = guard(u, (u >= 0) & (u <= 1), "u must lie in [0, 1]: it is a probability level.")
    # On the host if u is there, where a level next to 1 still has its digits.
    return in_working_precision(xp.where(u == 0, np.inf, 0 - xp.log(xp.where(u == 0, 1, u))))


@compiled(rows="dependence", points="w")
def _pickands(dependence: DependenceFunction, w: jax.Array) -> jax.Array:
    return dependence._pickands(w)


@compiled()
def _pickands_by_face(dependence: DependenceFunction, faces: Faces) -> jax.Array:
    return dependence._by_face(faces)


@compiled(rows="dependence", points="y")
def _stdf(dependence: DependenceFunction, y: jax.Array) -> jax.Array:
    is_infinite = jnp.isinf(y)
    finite_part = dependence._stdf(jnp.where(is_infinite, 1, y))
    return finite_part + jnp.where(is_infinite, jnp.inf, 0).sum(-1)


@compiled(rows="dependence", points="y")
def _cdf(dependence: DependenceFunction, y: jax.Array) -> jax.Array:
    return jnp.exp(-_stdf(dependence, y))


@compiled(rows="dependence", points="y")
def _exceedance(
    dependence: DependenceFunction, y: jax.Array, *, indices: tuple[int, ...], event: Event
) -> jax.Array:
    return dependence._exceedance(y, indices, event)


@compiled(rows="dependence")
def _pair_coefficients(dependence: DependenceFunction, pairs: jax.Array | None) -> PerPair:
    return at_valid_pairs(dependence._pair_coefficients, pairs, dependence.dim)
