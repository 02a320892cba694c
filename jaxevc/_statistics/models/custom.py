"""A family of the user's own, of which only A is given. Its density is differentiated from that."""

import functools
from collections.abc import Callable, Hashable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.arrays import AnyArray, ArrayLike, is_traced, standard_promotion
from ..._base.closures import Closure
from ..._base.jit import compiled
from ..._base.minmax import maximum
from ..._base.placement import as_array
from ..._base.simplex import all_pairs
from ..._base.table import default_names
from ..._base.validation import as_count, as_threefry_key, nan_unless, require, rounding_tolerance
from ..._base.versions import untraced
from ..dependence import DependenceFunction, Embedded
from .domains import Chart, Domain, Fields
from .model import Model, draw_exponential

_MOST_EDGES, _STEPS_AN_EDGE, _INNER_POINTS = 200, 32, 64  # at which A is checked
_FAULTS = (
    "must be finite on the whole simplex",
    "must be 1 at the vertices",
    "must lie within the bounds max w <= A(w) <= 1",
    "must be convex along every edge",
)
_LOG_Y_RANGE = -40.0, 5.0  # beyond which no exponential draw falls


class _ByDerivatives(DependenceFunction):
    """With t = y_1 / s and s = y_1 + y_2: l_1 = A + (1 - t) A', l_2 = A - t A', and
    -l_12 = t (1 - t) A'' / s."""

    def _derivatives(self, log_y: jax.Array) -> tuple[jax.Array, jax.Array]:
        """l_j (2, n) and -l_12 (n,). They are NaN where one is negative beyond rounding."""
        w = jax.nn.softmax(log_y, 0)
        along = jnp.broadcast_to(jnp.array([1, -1], w.dtype), w.T.shape)

        def with_slope(w: jax.Array) -> tuple[jax.Array, jax.Array]:
            return jax.jvp(self._pickands, (w,), (along,))

        (a, slope), (_, curvature) = jax.jvp(with_slope, (w.T,), (along,))
        found = jnp.stack([a + w[1] * slope, a - w[0] * slope, w[0] * w[1] * curvature])
        least = jnp.finfo(found.dtype).eps ** 2
        found = nan_unless(found > -10 * rounding_tolerance(found.dtype), maximum(found, least))
        return found[:2], found[2] / jnp.exp(log_y).sum(0)

    def _log_slopes(self, log_y: jax.Array) -> jax.Array:
        return jnp.log(self._derivatives(log_y)[0])

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        slopes, mixed = self._derivatives(log_y)
        return (jnp.exp(log_y) * (1 - slopes)).sum(0) + jnp.log(slopes[0] * slopes[1] + mixed)


class _Face(Embedded, _ByDerivatives):
    """Some of the columns of a `Custom` model."""


@dataclass(frozen=True)
class _Functions:
    """With what they compute now, so that no program outlives a variable that they read."""

    pickands: Callable
    sample: Callable | None
    shapes: tuple  # of the parameters
    fingerprint: Hashable = field(default=None, repr=False)
    reads_tracer: bool = False

    def __reduce__(self) -> tuple:
        return _Functions, (self.pickands, self.sample, self.shapes)


@dataclass(frozen=True)
class _Unconstrained(Domain):
    """By way of asinh, so that a step is a share of a large value."""

    name: str

    def chart(self, model: Any, free: tuple[str, ...], exact: bool) -> Chart:
        x = model.parameters[self.name]
        return jnp.arcsinh(x).ravel(), lambda z: {self.name: jnp.sinh(z).reshape(x.shape)}

    def typical(self, model: Any, strength: int) -> Fields:
        x = model.parameters[self.name]
        return {self.name: (x - 1, 0 * x, x + 1)[strength]}

    def resting_on(self, model: Any, free: tuple[str, ...], flags: jax.Array) -> Fields:
        x = model.parameters[self.name]
        return {self.name: flags.reshape(x.shape).astype(x.dtype)}


class Custom(Model, _ByDerivatives):
    """A family of your own, from its Pickands function. It works wherever a model does.

    For a density or a fit, A must be twice differentiable along the edges.

    Args:
        pickands: a JAX function pickands(parameters, w), which gives A at points (..., p).
        parameters: a dict of arrays with no constraints. Map them to their range inside
            `pickands`, as with `exp`.
        dim: the number of variables, p.
        sample: a JAX function sample(parameters, key, n), which gives (n, p) rows with unit
            Frechet margins. For p = 2 it may be None: the conditional distribution is inverted.

    Raises:
        ValueError: if A is not 1 at the vertices, breaks its bounds or is not convex along an edge.

    >>> def mixed(parameters, w):
    ...     return 1 - jax.nn.sigmoid(parameters["logit"]) * w[..., 0] * w[..., 1]
    >>> print(f"{evc.models.Custom(mixed, {'logit': 0.0}).extremal_coefficient():.4f}")
    1.7500
    """

    _static = ("_functions", "_names")
    _has_several_maxima = True
    _functions: _Functions
    parameters: dict[str, jax.Array]

    def __init__(
        self,
        pickands: Callable[..., ArrayLike],
        parameters: Mapping[str, ArrayLike],
        dim: int = 2,
        sample: Callable[..., ArrayLike] | None = None,
    ) -> None:
        is_named = isinstance(parameters, Mapping) and all(isinstance(k, str) for k in parameters)
        if not is_named or not parameters:
            raise ValueError('Custom requires a dict of parameters by name, such as {"r": 0.0}.')
        values = {name: as_array(parameters[name]) for name in sorted(parameters)}
        functions = _Functions(pickands, sample, tuple(x.shape for x in values.values()))
        names = default_names(as_count("dim", dim, 2))
        self._set(parameters=values, _functions=functions, _names=names)
        self._checked()

    @property
    def _domains(self) -> tuple[Domain, ...]:  # type: ignore[override]
        return tuple(map(_Unconstrained, self.parameters))

    def _with_parameters(self, fields: Fields) -> Self:
        return self._replaced(parameters=self.parameters | fields)

    def _is_stacked(self) -> bool:
        return tuple(map(np.shape, jax.tree.leaves(self.parameters))) != self._functions.shapes

    def _unbound(self) -> Self:
        own = self._functions
        return self._replaced(_functions=_Functions(own.pickands, own.sample, own.shapes))

    def _require_likelihood(self) -> None:
        if self._checked()._functions.reads_tracer:
            raise ValueError(
                "To be fitted, a Custom model's functions must read no traced variable. Put it "
                "among the parameters, and name it in fixed=."
            )

    @standard_promotion()
    def _checked(self) -> Self:
        if self._is_stacked():
            return super()._checked()  # which refuses it
        model = self._replaced(_functions=self._traced())
        is_concrete = not is_traced(self) and not model._functions.reads_tracer
        with untraced() if is_concrete else nullcontext():
            holds = _validity(model)
        if not is_concrete:
            return jax.tree.map(lambda x: nan_unless(holds.all(), x), model)
        for is_sound, fault in zip(np.asarray(holds), _FAULTS, strict=True):
            require(is_sound, f"A Custom model's function {fault}, and at these parameters fails.")
        return model

    def _traced(self) -> _Functions:
        own = self._functions
        like = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, self._dtype), self.parameters)
        points = jax.ShapeDtypeStruct((self.dim + 1, self.dim), self._dtype)
        calls: dict[str, tuple] = {
            "pickands(parameters, w)": (own.pickands, points, points.shape[:1])
        }
        if own.sample is not None:
            draw, dim, key = own.sample, self.dim, as_threefry_key(jax.random.key(0))
            calls["sample(parameters, key, n)"] = lambda *x: draw(*x, dim + 1), key, points.shape
        closures = []
        for what, (function, argument, shape) in calls.items():
            try:
                closures.append(Closure(function, like, argument))
            except (TypeError, IndexError) as error:
                raise ValueError(
                    f"{what} must be written with JAX. It raised: {str(error).splitlines()[0]}"
                ) from error
            if (found := getattr(closures[-1].result, "shape", None)) != shape:
                raise ValueError(
                    f"For {shape[0]} rows, {what} must give shape {shape}; got {found}."
                )
        fingerprint = tuple(x.fingerprint for x in closures)
        return _Functions(own.pickands, own.sample, own.shapes, fingerprint, is_traced(closures))

    def _marginal(self, columns: AnyArray) -> _Face:
        return _Face(self, columns)

    def _pickands(self, w: jax.Array) -> jax.Array:
        # Just inside a face, where powers and logarithms still have finite derivatives.
        least = jnp.finfo(w.dtype).eps / 4
        a = self._functions.pickands(self.parameters, jnp.where(w < least, w + least, w))
        return a + 0 * sum(x.sum() for x in self.parameters.values())  # NaN if they are

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        if self._functions.sample is not None:
            return 1 / self._functions.sample(self.parameters, key, n)
        if self.dim > 2:
            raise ValueError(
                "To draw from a Custom model with more than two variables, give it "
                "sample=, a function sample(parameters, key, n)."
            )
        return _by_inversion(self, *draw_exponential(key, (2, n), self._dtype))


def _by_inversion(model: Custom, first: jax.Array, level: jax.Array) -> jax.Array:
    """Solves dC / du_1 = exp(y_1 - l) l_1 = exp(-level) for y_2."""

    def excess(model: Custom, log_second: jax.Array) -> jax.Array:
        log_y = jnp.stack([jnp.log(first), log_second])
        slopes = model._log_slopes(log_y)
        return level + first - jnp.exp(log_y + slopes).sum(0) + slopes[0]

    at_rest = functools.partial(excess, jax.lax.stop_gradient(model))
    low, high = (jnp.full_like(first, end) for end in _LOG_Y_RANGE)
    steps = jnp.finfo(first.dtype).nmant + 6
    root = jax.lax.stop_gradient(loops.bisect(lambda x: at_rest(x) > 0, low, high, steps)[0])
    left, slope = jax.jvp(at_rest, (root,), (jnp.ones_like(root),))
    # At a kink of A the function jumps past zero, and this derivative would be wrong.
    slope = jnp.where(abs(left) < 0.01, slope, jnp.nan)
    return jnp.stack([first, jnp.exp(_as_root(root, excess(model, root), slope))], 1)


@jax.custom_jvp
def _as_root(x: jax.Array, value: jax.Array, slope: jax.Array) -> jax.Array:
    """x, which moves so that the `value` of a function with that `slope` stays zero."""
    return x


@_as_root.defjvp
def _as_root_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    return _as_root(*primals), -tangents[1] / primals[2]


@compiled()
def _validity(model: Custom) -> jax.Array:
    """Whether it is free of each of the `_FAULTS`."""
    model, units = jax.lax.stop_gradient(model), np.eye(model.dim)
    pairs = all_pairs(model.dim)
    first, second = units[pairs[:: -(-len(pairs) // _MOST_EDGES)].T]
    t = np.linspace(0, 1, _STEPS_AN_EDGE + 1)[:, None, None]
    edges = (t * first + (1 - t) * second).reshape(-1, model.dim)
    inner = np.random.default_rng(0).dirichlet(np.ones(model.dim), _INNER_POINTS)
    w = np.vstack([edges, np.full(model.dim, 1 / model.dim), inner, units]).astype(model._dtype)
    a, slack = model._pickands(jnp.asarray(w)), rounding_tolerance(model._dtype)
    bends = jnp.diff(a[: len(edges)].reshape(len(t), -1), 2, 0)
    is_bounded = (a >= w.max(1) - slack) & (a <= 1 + slack)
    flags = jnp.isfinite(a), abs(a[-model.dim :] - 1) <= slack, is_bounded, bends >= -slack
    return jnp.array([each.all() for each in flags])
