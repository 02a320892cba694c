"""A model's free parameters as one unconstrained vector."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.notices import listing
from ..models.domains import STRENGTHS
from ..models.model import Model


class Coordinates(NamedTuple):
    start: jax.Array  # (d,)
    model_at: Callable[[jax.Array], Model]
    labels: list[str]  # the parameter that each belongs to
    reach: np.ndarray  # (d,): beyond this, a coordinate counts as on its boundary


def free_parameters(model: Model, fixed: Sequence[str] | str, dim: int) -> tuple[str, ...]:
    """Their names, once it is clear that the model can be fitted to `dim` columns."""
    if not isinstance(model, Model):
        raise ValueError("model must be one of jaxevc.models, such as Logistic(r=2.0, dim=3).")
    model._require_density()
    if model.dim != dim:
        raise ValueError(f"The model has dimension {model.dim}, and the data have {dim} columns.")
    names = [name for domain in model._domains for name in domain.names]
    fixed = [fixed] if isinstance(fixed, str) else list(fixed)
    if unknown := [name for name in fixed if name not in names and name != "sites"]:
        raise ValueError(
            f"{type(model).__name__} has no parameter {unknown[0]!r}; it has {listing(names)}."
        )
    return tuple(name for name in names if name not in fixed)


def coordinates(model: Model, free: tuple[str, ...]) -> Coordinates:
    parts = [(domain, tuple(x for x in domain.names if x in free)) for domain in model._domains]
    parts = [(domain, names) for domain, names in parts if names]
    charts = [domain.chart(model, names) for domain, names in parts]
    starts = [start for start, _ in charts]
    ends = np.cumsum([len(start) for start in starts], dtype=int)[:-1]

    def model_at(z: jax.Array) -> Model:
        pieces = zip(charts, jnp.split(z, ends), strict=False)
        return model._replaced(**{k: v for (_, back), x in pieces for k, v in back(x).items()})

    owners = [part for part, start in zip(parts, starts, strict=True) for _ in range(len(start))]
    labels = [", ".join(names) for _, names in owners]
    eps = float(jnp.finfo(model._dtype).eps)
    reach = np.array([domain.reach(eps) for domain, _ in owners])
    start = jnp.concatenate([jnp.zeros(0, model._dtype), *starts])
    return Coordinates(start, model_at, labels, reach.astype(start.dtype))


def typical_starts(model: Model, free: tuple[str, ...]) -> list[jax.Array]:
    """From weak to strong dependence, since a poor start may lie where the likelihood is flat."""

    def start(strength: int) -> jax.Array:
        values = {k: v for x in model._domains for k, v in x.typical(model, strength).items()}
        return coordinates(model._replaced(**{name: values[name] for name in free}), free).start

    return [start(strength) for strength in range(STRENGTHS)]
