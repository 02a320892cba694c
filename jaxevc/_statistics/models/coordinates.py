"""A model's free parameters as one unconstrained vector."""

from collections.abc import Sequence
from typing import ClassVar, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import common_dtype, matmul
from ..._base.minmax import clip
from ..._base.notices import listing
from ..dependence import DependenceFunction
from .domains import FARTHEST, STRENGTHS, Domain


class Parametric(DependenceFunction):
    """What coordinates need to know of a model."""

    _domains: ClassVar[tuple[Domain, ...]] = ()

    @property
    def _dtype(self) -> np.dtype:
        return common_dtype(self)


M = TypeVar("M", bound=Parametric)


def parameter_names(model: Parametric) -> list[str]:
    """Those that can be fitted."""
    return [name for domain in model._domains for name in domain.names]


def names_not_in(fixed: Sequence[str] | str, model: Parametric) -> tuple[str, ...]:
    names, fixed = parameter_names(model), [fixed] if isinstance(fixed, str) else list(fixed)
    if unknown := [name for name in fixed if name not in (*names, *vars(model)) or name[:1] == "_"]:
        raise ValueError(
            f"{type(model).__name__} has no parameter {unknown[0]!r}; it has {listing(names)}."
        )
    return tuple(name for name in names if name not in fixed)


class Coordinates(Generic[M]):
    """Each domain's free parameters in turn."""

    def __init__(self, model: M, free: tuple[str, ...], exact: bool = False) -> None:
        parts = [(each, tuple(x for x in each.names if x in free)) for each in model._domains]
        self._model, self._parts = model, [part for part in parts if part[1]]
        self._charts = [domain.chart(model, names, exact) for domain, names in self._parts]
        sizes = [len(start) for start, _ in self._charts]
        self._ends = np.cumsum(sizes, dtype=int)[:-1]
        self.start = jnp.concatenate([jnp.zeros(0, model._dtype), *(x for x, _ in self._charts)])
        self.labels = np.repeat([", ".join(names) for _, names in self._parts], sizes)
        self.outlying = np.repeat([domain.outlying for domain, _ in self._parts], sizes)

    def model_at(self, z: jax.Array) -> M:
        pieces = zip(self._charts, self._split(clip(z, -FARTHEST, FARTHEST)), strict=False)
        return self._model._replaced(
            **{k: v for (_, back), x in pieces for k, v in back(x).items()}
        )

    def cost_of_boundary(self, z: jax.Array, information: jax.Array) -> jax.Array:
        """For each coordinate, twice the log likelihood lost by moving to a finite boundary."""
        costs = []
        for (domain, _), own in zip(
            self._parts, np.split(np.arange(len(z)), self._ends), strict=True
        ):
            way = domain.way_to_boundary(z[own])
            cost = jnp.inf if way is None else matmul(way, matmul(information[own][:, own], way))
            costs.append(jnp.full(len(own), cost, z.dtype))
        return jnp.concatenate(costs)

    def resting_on(self, flags: jax.Array) -> M:
        """A model that is positive in the values that rest on the flagged coordinates."""
        fields: dict[str, object] = {}
        for (domain, names), own in zip(self._parts, self._split(flags), strict=True):
            fields |= domain.resting_on(self._model, names, own)
        return jax.tree.map(jnp.zeros_like, self._model)._replaced(**fields)

    def _split(self, z: jax.Array) -> list[jax.Array]:
        return jnp.split(z, self._ends)


def typical_starts(model: Parametric, free: tuple[str, ...]) -> list[jax.Array]:
    """From weak to strong dependence, since a poor start may lie where the likelihood is flat."""

    def start(strength: int) -> jax.Array:
        values = {k: v for x in model._domains for k, v in x.typical(model, strength).items()}
        return Coordinates(model._replaced(**{name: values[name] for name in free}), free).start

    return [start(strength) for strength in range(STRENGTHS)]
