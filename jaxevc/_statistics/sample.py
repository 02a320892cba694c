"""A standardised sample with all that is known of its rows, and the part that a formula sees."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .._base.arrays import AnyArray, Flags, PerCell, PerRow, Scalar, effective_count
from .._base.padding import pad_rows
from .._base.validation import nan_unless
from .._compat import renamed
from .._kernels import Ordering

FEWEST_EXCEEDANCES = 10  # in a column; below this no limits were shown to hold


class Rows(NamedTuple):
    """What a formula takes. Differentiating in `mass` gives the influence values."""

    y: PerCell
    g: PerCell  # -log y
    mass: PerRow  # a probability for each row, in place of 1 / n
    size: Scalar | int  # the effective number of rows
    dim: jax.Array | int  # the number of variables in the fit, of which y may hold only some
    neg_log_threshold: Scalar | None  # -log u, for estimates above a threshold u

    @property
    def tail_share(self) -> Scalar | int:
        """1 - u, which is 1 where there is no threshold."""
        return 1 if self.neg_log_threshold is None else -jnp.expm1(-self.neg_log_threshold)

    def with_y(self, y: PerCell) -> "Rows":
        return self._replace(y=y, g=-jnp.log(y))

    def of_pair(self, j: jax.Array, k: jax.Array) -> "Rows":
        y, g = (jnp.stack([x.T[j], x.T[k]]).T for x in (self.y, self.g))
        return self._replace(y=y, g=g)

    def mean(self, values: Float[jax.Array, "n k"]) -> Float[jax.Array, " k"]:
        return (self.mass[:, None] * values).sum(0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sample:
    """Each option of `fit` has one field here. None means that it is not in use."""

    y: PerCell  # 0 in rows of weight zero, and NaN in gaps
    weights: PerRow | None = None
    squares: PerRow | None = None  # the sum of squared weights, where a row stands for many
    groups: Int[jax.Array, " n"] | None = None  # numbered from 0
    covariates: Float[jax.Array, "n k"] | None = None  # centred and scaled
    params: Any = None  # that the margins fitted
    neg_log_threshold: Scalar | None = None
    # With gaps, estimated margins are estimated again on each face, from one of these. Without,
    # an ordering only saves a sort.
    ordering: Ordering | None = None
    raw: PerCell | None = None
    size: Scalar | None = None  # the effective number of rows, where those that exceed set it
    margins: str = field(default="known", metadata={"static": True})
    group_count: int = field(default=0, metadata={"static": True})
    has_gaps: bool = field(default=False, metadata={"static": True})

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(renamed(state))

    @property
    def rows(self) -> Rows:
        n, dim = self.y.shape
        if self.weights is None:
            y, mass = self.y, jnp.full(n, 1 / n, self.y.dtype)
            return Rows(y, -jnp.log(y), mass, n, dim, self.neg_log_threshold)
        y, mass = (
            jnp.where(self.weights[:, None] == 0, 1, self.y),
            self.weights / self.weights.sum(),
        )
        size = effective_count(self.weights, self.squares) if self.size is None else self.size
        return Rows(y, -jnp.log(y), mass, size, dim, self.neg_log_threshold)

    @property
    def cell_weights(self) -> PerCell:
        """0 in gaps."""
        weights = 1 if self.weights is None else self.weights[:, None]
        return (self.y > 0).astype(self.y.dtype) * weights

    def nan_unless(self, holds: Flags) -> "Sample":
        """So that every result is NaN, where a check cannot raise."""
        weights, neg_log_threshold = jax.tree.map(
            lambda x: nan_unless(holds, x), (self.weights, self.neg_log_threshold)
        )
        return (
            replace(self, weights=weights)
            if neg_log_threshold is None
            else replace(self, neg_log_threshold=neg_log_threshold)
        )

    def of_columns(self, columns: AnyArray) -> "Sample":
        y, params, raw = jax.tree.map(
            lambda x: jnp.asarray(x)[..., columns], (self.y, self.params, self.raw)
        )
        ordering = jax.tree.map(lambda x: jnp.asarray(x)[columns], self.ordering)
        return replace(self, y=y, params=params, raw=raw, ordering=ordering)

    @property
    def _shape(self) -> tuple[int, ...]:
        """Of the rows that can be added to. An ordering has no place for more."""
        return (0, 0) if self.has_gaps else self.y.shape

    def _with_absent_rows(self, length: int) -> "Sample":
        weights = np.ones(len(self.y), self.y.dtype) if self.weights is None else self.weights
        per_row = self.y, weights, self.squares, self.groups, self.covariates
        params = jax.tree.map(lambda x: pad_rows(x, length) if x.ndim > 1 else x, self.params)
        longer = jax.tree.map(lambda x: pad_rows(x, length, 0), per_row)
        fields = dict(zip(self.__match_args__, longer, strict=False))
        ordering = self.ordering if length == len(self.y) else None
        return replace(self, params=params, ordering=ordering, **fields)


def leaves_enough(size: AnyArray | float, level: AnyArray | float) -> AnyArray | bool:
    return size * (1 - level) >= FEWEST_EXCEEDANCES - 1e-3
