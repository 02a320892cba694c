"""The Brown-Resnick process, at given sites."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, cast

import jax
import jax.numpy as jnp

from ..._base.arrays import AnyArray, ArrayLike, safe_sqrt
from ..._base.placement import as_array
from ..._base.table import default_names
from .domains import Constraints, Interval
from .husler_reiss import HuslerReiss, face_cost
from .model import Model, as_scalar


def _extent(model: "BrownResnick") -> jax.Array:
    return jax.lax.stop_gradient(jnp.sqrt(model.sites.var(0).sum()))


class BrownResnick(Model):
    """The Husler-Reiss model whose variogram is 2 (distance / range)^smoothness.

    `sites` (p, k) are Euclidean coordinates, and are never fitted. 0 < smoothness <= 2. To
    simulate where there is no gauge, build a model with the same parameters on other sites.

    Args:
        sites: (p, k) Euclidean coordinates.
        range: the distance at which the variogram is 2.
        smoothness: the power of the distance.
        names: the variables' names. By default x1, x2, ...

    >>> model = evc.models.BrownResnick([[0, 0], [3, 4], [9, 9]], range=2.5, smoothness=1.0)
    >>> print(f"{model.extremal_coefficient([0, 1]):.4f}")
    1.6827
    """

    _has_cheap_faces = True
    _domains = (
        Interval("range", 0, (0.3, 1.5, 8), unit=_extent),
        Interval("smoothness", 0, (1, 1, 1), high=2),
    )
    sites: jax.Array
    range: jax.Array
    smoothness: jax.Array

    def __init__(
        self,
        sites: ArrayLike,
        range: ArrayLike = 1.0,
        smoothness: ArrayLike = 1.0,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        index = getattr(sites, "index", ()) if hasattr(sites, "iloc") else ()
        if len(index) and all(isinstance(x, str) for x in index):  # a frame names its sites
            sites = (
                cast(Any, sites).loc[list(names or ())] if set(names or ()) == set(index) else sites
            )
            names = list(index) if names is None else names
        sites = as_array(sites)
        sites = sites[:, None] if sites.ndim == 1 else sites
        if sites.ndim != 2 or len(sites) < 2 or not sites.size:
            raise ValueError(
                f"BrownResnick requires sites of shape (p, k) with p >= 2; got {sites.shape}."
            )
        if names is not None and len(names) != len(sites):
            raise ValueError("BrownResnick requires one name per site.")
        self._initialise(
            len(sites),
            None if names is None else tuple(map(str, names)),
            sites=sites,
            range=as_scalar("range", range),
            smoothness=as_scalar("smoothness", smoothness),
        )

    def _constraints(self, xp: ModuleType) -> Constraints:
        yield from super()._constraints(xp)
        yield xp.isfinite(self.sites), "finite coordinates"
        ordered = self.sites[xp.lexsort(self.sites.T)]
        yield (ordered[1:] != ordered[:-1]).any(1), "that no two sites coincide"

    def _marginal(self, columns: AnyArray) -> HuslerReiss:
        sites = self.sites[columns]
        distances = safe_sqrt(((sites[:, None] - sites) ** 2).sum(-1))
        is_apart = distances > 0
        variogram = 2 * (jnp.where(is_apart, distances, 1) / self.range) ** self.smoothness
        return object.__new__(HuslerReiss)._replaced(
            variogram=jnp.where(is_apart, variogram, 0), _names=default_names(len(sites))
        )

    def _face_cost(self, size: int) -> int:
        return face_cost(size)

    def _whole(self) -> HuslerReiss:
        return self._marginal(jnp.arange(self.dim))

    def _pickands(self, w: jax.Array) -> jax.Array:
        return self._whole()._pickands(w)

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        return self._whole()._log_density(log_y)

    def _log_slopes(self, log_y: jax.Array) -> jax.Array:
        return self._whole()._log_slopes(log_y)

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        return self._whole()._sample_y(key, n)
