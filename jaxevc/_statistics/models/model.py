"""What every model shares: checked parameters, and sampling on any margins."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, ArrayLike, common_dtype, is_traced, to_device
from ..._base.checks import as_count, check_choice, nan_unless, require
from ..._base.compilation import compiled, standard_promotion
from ..._base.keys import batchable
from ..._base.table import Names, default_names
from ..dependence import DependenceFunction
from ..margins.known import LAWS

Constraints = Iterator[tuple[AnyArray, str]]


class Model(DependenceFunction):
    """A dependence function with an exact sampler, differentiable in its parameters."""

    def _is_stacked(self) -> bool:
        """Whether the parameters have a leading axis from vmap, which would broadcast wrongly."""
        return all(parameter.ndim > 0 for parameter in jax.tree.leaves(self))

    def _constraints(self, xp: Any) -> Constraints:
        """Pairs of an elementwise condition and the requirement that it stands for."""
        raise NotImplementedError

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        """n draws of y = -log U, whose margins are standard exponential."""
        raise NotImplementedError

    def sample(self, key: jax.Array, n: int, margins: str = "uniform") -> jax.Array:
        """n exact draws, (n, p), with "uniform", "frechet" or "gumbel" margins.

        >>> evc.models.Logistic(r=3.0, dim=4).sample(jax.random.key(0), 100).shape
        (100, 4)
        """
        check_choice("margins", margins, LAWS)
        return _sample(self._checked(), batchable(key), n=as_count("n", n, 0), margins=margins)

    @standard_promotion()
    def _checked(self) -> Self:
        if self._is_stacked():
            raise ValueError("This is a stack of models; call its methods under jax.vmap.")
        if is_traced(self):
            is_valid = jnp.array([jnp.all(holds) for holds, _ in self._constraints(jnp)]).all()
            return jax.tree.map(lambda parameter: nan_unless(is_valid, parameter), self)
        with np.errstate(invalid="ignore"):
            for holds, requirement in jax.device_get(self)._constraints(np):
                require(np.all(holds), f"{type(self).__name__} requires {requirement}.")
        return self

    def _initialise(self, dim: int, names: Names | None = None, **fields: Any) -> None:
        self._set(**fields, _names=names or default_names(as_count("dim", dim, 2)))
        if not is_traced(self):
            self._checked()

    @property
    def _dtype(self) -> np.dtype:
        return common_dtype(self)


def as_scalar(name: str, value: ArrayLike) -> jax.Array:
    value = to_device(value)
    if value.ndim:
        raise ValueError(
            f"{name} must be a scalar; got shape {value.shape}. For many models, vmap over {name}."
        )
    return value


def open_uniform(key: jax.Array, shape: tuple[int, ...], dtype: np.dtype) -> jax.Array:
    """Uniform draws that are never 0 or 1: the middles of the generator's steps."""
    return jax.random.uniform(key, shape, dtype) + jnp.finfo(dtype).eps / 2


def exponential(key: jax.Array, shape: tuple[int, ...], dtype: np.dtype) -> jax.Array:
    """Standard exponential draws that are never 0."""
    return -jnp.log(open_uniform(key, shape, dtype))


@compiled
def _sample(model: Model, key: jax.Array, *, n: int, margins: str) -> jax.Array:
    is_valid = jnp.array([~jnp.isnan(x).any() for x in jax.tree.leaves(model)]).all()
    return nan_unless(is_valid, LAWS[margins].from_y(model._sample_y(key, n)))
