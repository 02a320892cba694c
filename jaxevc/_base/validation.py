"""Input checks. A bad value raises when it is concrete, and becomes NaN under tracing."""

import operator
from collections.abc import Callable, Collection
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import (
    A,
    AnyArray,
    ArrayLike,
    Flags,
    T,
    as_floats,
    is_traced,
    namespace,
    standard_promotion,
    stop_gradient,
)
from .jit import numpy_or_jit
from .notices import notify
from .placement import in_working_precision, on_host_if_small

Message = str | Callable[[], str]
Weights = ArrayLike | Callable[[jax.Array], ArrayLike] | None


def require(holds: Flags, message: Message) -> None:
    """Raise unless `holds` is true or traced. Pair it with `nan_unless` for the traced case."""
    if not is_traced(holds) and not bool(holds):
        raise ValueError(message if isinstance(message, str) else message())


def notify_unless(holds: Flags, message: Callable[[], str]) -> None:
    """As `require`, for what is only suspect."""
    if not is_traced(holds) and not bool(holds):
        notify(message())


def nan_unless(holds: Flags, values: A) -> A:
    if namespace(holds, values) is np:
        return cast(A, np.where(holds, values, values.dtype.type(np.nan)))
    return _nan_unless(holds, values)


@jax.jit  # so that `debug_nans` sees the result, and not the constant
@standard_promotion()
def _nan_unless(holds: Flags, values: jax.Array) -> jax.Array:
    # A product, because `where` would turn the derivative into a plausible zero.
    return values * jnp.where(holds, 1, jnp.nan).astype(values.dtype)


def guard(values: A, holds: Flags, message: Message) -> A:
    """`values`, provided that the elementwise condition `holds`."""
    require(namespace(holds).all(holds), message)
    return nan_unless(holds, values) if is_traced(holds) else values


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}; choose from {', '.join(choices)}.")


def as_count(name: str, value: Any, minimum: int) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        raise ValueError(
            f"{name} must be a whole number (and static under jit), got {value!r}."
        ) from None
    if count < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {count}.")
    return count


def check_sample_shape(name: str, shape: tuple[int, ...], fewest: int = 2) -> None:
    if len(shape) != 2 or shape[1] < fewest:
        raise ValueError(
            f"{name} must have shape (n, p), one row per observation and p >= {fewest} columns; "
            f"got shape {shape}."
        )
    if shape[0] == 0:
        raise ValueError(f"{name} has no rows; pass at least one observation.")


def as_standardised(y: ArrayLike) -> AnyArray:
    """The sample y = -log F(x), checked."""
    y = in_working_precision(y)
    check_sample_shape("y", y.shape)
    checked, is_valid = _positive_and_finite(y)
    require(
        is_valid,
        "y must be positive and finite, as y = -log F(x) is. "
        "Standardise raw maxima with jaxevc.margins, or use jaxevc.fit.",
    )
    return checked


@numpy_or_jit
def _positive_and_finite(y: AnyArray) -> tuple[AnyArray, AnyArray]:
    is_valid = ((y > 0) & namespace(y).isfinite(y)).all()
    return nan_unless(is_valid, y), is_valid


def as_coordinates(name: str, values: AnyArray, dim: int) -> AnyArray:
    if values.ndim == 0 or values.shape[-1] != dim:
        raise ValueError(
            f"{name} has the wrong dimension: it must have shape (..., {dim}), with all {dim} "
            f"coordinates of each point; got shape {values.shape}."
        )
    return values


def as_points(w: ArrayLike, dim: int, name: str = "w") -> AnyArray:
    """Points of the unit simplex, checked, with rounding error removed. Few stay on the host."""
    w = as_coordinates(name, in_working_precision(w), dim)
    points, is_valid = _snap_to_simplex(w)

    def message() -> str:
        first = np.asarray(w)[np.isnan(points).any(-1)][0]
        return (
            f"{name} must lie on the unit simplex, with coordinates >= 0 that sum to 1; got "
            f"{np.array2string(first, separator=', ')} with sum {first.sum():.8g}. "
            "Divide non-negative weights by their sum."
        )

    if not is_traced(w):
        require(is_valid, message)
    return points


def as_pairs(pairs: ArrayLike | None, dim: int) -> AnyArray | None:
    """Positions (k, 2) of columns. Under tracing, `at_valid_pairs` completes the check."""
    if pairs is None:
        return None
    index = jnp.asarray(pairs) if is_traced(pairs) else np.asarray(pairs)
    if index.ndim != 2 or index.shape[1] != 2 or index.dtype.kind not in "iu":
        raise ValueError(
            "pairs must be whole numbers of shape (k, 2), the positions of two columns in each "
            f"row; got {index.dtype} of shape {index.shape}."
        )
    if isinstance(index, np.ndarray) and (is_bad := (index < -dim) | (index >= dim)).any():
        raise ValueError(f"pairs has no column {index[is_bad][0]}; count from 0 to {dim - 1}.")
    return index.astype(np.int32)


def at_valid_pairs(function: Callable[..., T], pairs: jax.Array | None, dim: int) -> T:
    """function(pairs), with positions from 0, and NaN where one is out of range."""
    if pairs is None:
        return function(None)
    is_valid = ((pairs >= -dim) & (pairs < dim)).all(1)
    return jax.tree.map(lambda x: nan_unless(is_valid, x), function(pairs % dim))


@standard_promotion()
def as_weights(weights: Weights, w: AnyArray) -> AnyArray:
    if weights is None:
        return w
    values = in_working_precision(weights(jnp.asarray(w)) if callable(weights) else weights)
    if values.shape[-1:] != w.shape[-1:] or not _broadcasts(values.shape, w.shape):
        raise ValueError(
            f"weights must have one value per coordinate and broadcast to the shape of w, "
            f"{w.shape}; got shape {values.shape}."
        )
    values = guard(values, namespace(values).isfinite(values), "weights must be finite.")
    return namespace(values).broadcast_to(values, w.shape)


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    try:
        return np.broadcast_shapes(shape, target) == target
    except ValueError:
        return False


def as_level(level: ArrayLike, name: str = "level") -> AnyArray:
    """One probability, in its own precision."""
    level = on_host_if_small(as_floats(level))
    if level.ndim:
        raise ValueError(f"{name} must be one number; vmap over it for several.")
    message = f"{name} must lie strictly between 0 and 1, such as 0.95."
    return guard(level, (level > 0) & (level < 1), message)


def rounding_tolerance(dtype: np.dtype) -> float:
    """How far a sum may miss 1. Wide enough for float32 input that was cast to float64."""
    return max(1e-6, 100 * float(jnp.finfo(dtype).eps))


@numpy_or_jit
def _snap_to_simplex(w: AnyArray) -> tuple[AnyArray, AnyArray]:
    xp, tolerance = namespace(w), rounding_tolerance(w.dtype)
    is_valid = xp.all(w >= -tolerance, -1) & (xp.abs(w.sum(-1) - 1) <= tolerance)
    w = w - stop_gradient(xp.minimum(w, 0))
    w = w / stop_gradient(w.sum(-1, keepdims=True))
    return nan_unless(is_valid[..., None], w), xp.all(is_valid)


def as_threefry_key(key: jax.Array) -> jax.Array:
    """A default key as it is, and any other kind as a default key made from all its bits.

    A vmapped batch of `rbg` keys draws from its first key alone. The draws would then depend on
    the batch, and in a loop of random length they would repeat.
    """
    words = jax.random.key_data(key)
    if words.shape == (2,):
        return key
    if words.ndim != 1:
        raise ValueError("key must be one random key; vmap over several.")
    key = jax.random.key(0, impl="threefry2x32")
    for word in words:
        key = jax.random.fold_in(key, word)
    return key
