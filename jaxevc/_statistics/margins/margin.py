"""What every kind of margin does: it fits, transforms, and says how it moves with the masses."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from ..._base.arrays import AnyArray, cast_floats, namespace
from ..._base.jit import compiled, numpy_or_jit
from ..._base.minmax import minimum
from ..._base.placement import as_array
from ..._kernels import Ordering
from ..sample import Rows, Sample
from .location_scale import centre_and_spread

MarginName = Literal["uniform", "frechet", "gumbel"]


class MarginFailure(ValueError):
    """The margins of the `columns`, given as text, could not be fitted."""

    def __init__(self, message: str, columns: str = "") -> None:
        super().__init__(message.format(columns) if columns else message)
        self.columns = columns


class MarginInfluence(Protocol):
    def of_pair(self, j: jax.Array, k: jax.Array) -> "MarginInfluence": ...

    def d_mass(self, d_g: jax.Array) -> jax.Array:
        """From derivatives (p, n, L) in -log y to those (n, L) in the masses."""


class Fitted(NamedTuple):
    y: jax.Array
    params: Any  # None, or a named tuple with `loc` and `scale`
    has_converged: jax.Array  # (p,)


class Tail(NamedTuple):
    share: jax.Array  # of the mass, above the threshold
    most: int | None  # rows of a column that exceed, where that is known before the data are


class Margin:
    """As it stands, a known one."""

    is_estimated = False
    is_ranked = False
    failure = ""  # the message where the fit of column {} has not converged

    def needs_scaling(self, covariates: AnyArray | None) -> bool:
        return True

    def fit(
        self,
        x: jax.Array,
        weights: jax.Array | None,
        covariates: jax.Array | None,
        tail: Tail | None,
    ) -> Fitted:
        """Of scaled columns. `weights` are like x, or None if nothing needed scaling."""
        raise NotImplementedError

    def response(
        self, sample: Sample, rows: Rows, from_top: Ordering | list[Ordering] | None
    ) -> MarginInfluence | None:
        return None

    def fitted(
        self,
        x: AnyArray,
        weights: AnyArray | None,
        covariates: AnyArray | None,
        neg_log_threshold: AnyArray | None,
        most: int | None = None,
    ) -> tuple[Fitted, jax.Array]:
        """With parameters in the units of x, and the values that were fitted."""
        if self.needs_scaling(covariates):
            # Where the data are, so that float64 survives a large offset in float32 mode.
            x, weights, centre, spread = scaled(x, weights, neg_log_threshold)
        arrays = jax.tree.map(as_array, (x, weights, covariates, neg_log_threshold))
        found = _fit(*arrays, margin=self, most=most)
        if found.params is not None:
            found = found._replace(
                params=jax.tree.map(as_array, _in_units(found.params, centre, spread))
            )
        return found, arrays[0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({vars(self)})"


@numpy_or_jit
def scaled(
    x: AnyArray, weights: AnyArray | None, neg_log_threshold: AnyArray | None
) -> tuple[AnyArray, ...]:
    centre, spread = centre_and_spread(
        x, None if weights is None else weights != 0, neg_log_threshold
    )
    weights = namespace(x).ones((len(x), 1), x.dtype) if weights is None else weights
    return (x - centre) / spread, weights, centre, spread


@compiled(rows="x weights covariates", returns_rows=True)
def _fit(
    x: jax.Array,
    weights: jax.Array | None,
    covariates: jax.Array | None,
    neg_log_threshold: jax.Array | None,
    *,
    margin: Margin,
    most: int | None,
) -> Fitted:
    weights, covariates, neg_log_threshold = cast_floats(
        (weights, covariates, neg_log_threshold), x.dtype
    )
    cells = None if weights is None else jnp.broadcast_to(weights, x.shape)
    return margin.fit(
        x,
        cells,
        covariates,
        None if neg_log_threshold is None else Tail(-jnp.expm1(-neg_log_threshold), most),
    )


@numpy_or_jit
def _in_units(params: Any, centre: AnyArray, spread: AnyArray) -> Any:
    moved = params._replace(loc=centre + spread * params.loc, scale=spread * params.scale)
    return cast_floats(moved, params.loc.dtype)


class StandardMargin(NamedTuple):
    support: str
    to_y: Callable[[AnyArray], AnyArray]
    from_y: Callable[[jax.Array], jax.Array]


def _uniform_from_y(y: jax.Array) -> jax.Array:
    # Rounding up to 1 would put the draw outside the support.
    return minimum(jnp.exp(-y), 1 - jnp.finfo(y.dtype).epsneg)


STANDARD_MARGINS = {
    "uniform": StandardMargin("0 < x < 1", lambda x: -namespace(x).log(x), _uniform_from_y),
    "frechet": StandardMargin("x > 0", lambda x: 1 / x, lambda y: 1 / y),
    "gumbel": StandardMargin(
        "exp(-x) finite and > 0", lambda x: namespace(x).exp(-x), lambda y: -jnp.log(y)
    ),
}
