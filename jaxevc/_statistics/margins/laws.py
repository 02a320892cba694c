"""The standard laws that margins may be known to follow."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp

from ..._base.arrays import AnyArray, namespace
from ..._base.minmax import minimum

LawName = Literal["uniform", "frechet", "gumbel"]


class Law(NamedTuple):
    support: str
    to_y: Callable[[AnyArray], AnyArray]
    from_y: Callable[[jax.Array], jax.Array]


def _uniform_from_y(y: jax.Array) -> jax.Array:
    # Rounding up to 1 would put the draw outside the support.
    return minimum(jnp.exp(-y), 1 - jnp.finfo(y.dtype).epsneg)


LAWS = {
    "uniform": Law("0 < x < 1", lambda x: -namespace(x).log(x), _uniform_from_y),
    "frechet": Law("x > 0", lambda x: 1 / x, lambda y: 1 / y),
    "gumbel": Law("exp(-x) finite and > 0", lambda x: namespace(x).exp(-x), lambda y: -jnp.log(y)),
}
