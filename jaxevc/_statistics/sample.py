"""A standardised sample with all that is known of its rows, and the part that a formula sees."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import AnyArray
from .._base.padding import lengthened, padded_rows
from .._kernels import Ordering

RANKED = ("rank", "soft_rank")
ESTIMATED = (*RANKED, "gev")


class Rows(NamedTuple):
    """What a formula takes. Differentiating in `mass` gives the influence values."""

    y: jax.Array  # (n, p)
    g: jax.Array  # -log y
    mass: jax.Array  # (n,), a probability for each row in place of 1 / n
    size: Any  # the effective number of rows
    dim: Any  # the number of variables in the fit, of which y may hold only some
    depth: jax.Array | None  # -log of the threshold, for estimates from the tail

    def with_y(self, y: jax.Array) -> "Rows":
        return self._replace(y=y, g=-jnp.log(y))

    def of_pair(self, j: jax.Array, k: jax.Array) -> "Rows":
        y, g = (jnp.stack([x.T[j], x.T[k]]).T for x in (self.y, self.g))
        return self._replace(y=y, g=g)

    def mean(self, values: jax.Array) -> jax.Array:
        return (self.mass[:, None] * values).sum(0)


def _static(default: Any) -> Any:
    return field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sample:
    """Each option of `fit` has one field here. None means that it is not in use."""

    y: AnyArray  # (n, p); 0 in rows of weight zero, and NaN in gaps
    weights: AnyArray = None  # (n,)
    squares: AnyArray = None  # (n,): the sum of squared weights, where a row stands for many
    groups: AnyArray = None  # (n,), numbered from 0
    covariates: AnyArray = None  # (n, k), centred and scaled
    gev: Any = None  # the fitted laws
    depth: AnyArray = None
    # With gaps, estimated margins are estimated again on each face, from one of these.
    ordering: Ordering | None = None
    raw: AnyArray = None
    margins: str = _static("known")
    group_count: int = _static(0)
    has_gaps: bool = _static(False)
    is_padded: bool = _static(False)

    @property
    def rows(self) -> Rows:
        n, dim = self.y.shape
        size: Any = n
        if self.weights is None:
            y, mass = self.y, jnp.full(n, 1 / n, self.y.dtype)
        else:
            y, total = jnp.where(self.weights[:, None] == 0, 1, self.y), self.weights.sum()
            squares = self.weights**2 if self.squares is None else self.squares
            mass, size = self.weights / total, total**2 / squares.sum()
        return Rows(y, -jnp.log(y), mass, size, dim, self.depth)

    def of_columns(self, columns: AnyArray) -> "Sample":
        def last(x: AnyArray) -> jax.Array:
            return jnp.asarray(x)[..., columns]

        y, gev, raw = jax.tree.map(last, (self.y, self.gev, self.raw))
        ordering = jax.tree.map(lambda x: jnp.asarray(x)[columns], self.ordering)
        return replace(self, y=y, gev=gev, raw=raw, ordering=ordering)

    def padded(self) -> "Sample":
        """On the host, with rows of weight zero up to a standard length."""
        n, length = len(self.y), padded_rows(len(self.y))
        weights = np.ones(n, self.y.dtype) if self.weights is None else self.weights
        y, weights, squares, groups, covariates = jax.tree.map(
            lambda x: lengthened(x, length, 0),
            (self.y, weights, self.squares, self.groups, self.covariates),
        )
        gev = jax.tree.map(lambda x: lengthened(x, length) if x.ndim > 1 else x, self.gev)
        return replace(
            self,
            y=y,
            weights=weights,
            squares=squares,
            groups=groups,
            covariates=covariates,
            gev=gev,
            is_padded=True,
        )
