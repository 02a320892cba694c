"""Immutable objects that JAX can trace through."""

from collections.abc import Iterable
from typing import ClassVar, Self

import jax
import numpy as np

from .arrays import is_traced


class PyTree:
    """Subclasses are pytrees of their attributes, except those named in `_static`.

    JAX rebuilds one without calling `__init__`, so a gradient need not pass the input checks.
    """

    _static: ClassVar[tuple[str, ...]] = ()
    # What follows from the other attributes, and so is left out of trees, copies and pickles.
    _derived: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        def flatten(self: PyTree) -> tuple[list[tuple[object, object]], tuple]:
            fields = self.__getstate__()
            dynamic = tuple(name for name in fields if name not in cls._static)
            children = [(jax.tree_util.GetAttrKey(name), fields[name]) for name in dynamic]
            return children, (dynamic, tuple(getattr(self, name) for name in cls._static))

        def unflatten(structure: tuple, children: Iterable[object]) -> PyTree:
            dynamic, static_values = structure
            self = object.__new__(cls)
            self._set(**dict(zip(dynamic + cls._static, (*children, *static_values), strict=True)))
            return self

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def __getstate__(self) -> dict[str, object]:
        return {name: x for name, x in vars(self).items() if name not in self._derived}

    def _set(self, **fields: object) -> None:
        vars(self).update(fields)

    def _replaced(self, **fields: object) -> Self:
        copy = object.__new__(type(self))
        copy._set(**self.__getstate__() | fields)
        return copy

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one instead.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _described(self) -> list[str]:
        return described(vars(self))


def described(fields: dict[str, object]) -> list[str]:
    return [f"{k}={_short(x)}" for k, x in fields.items() if k[0] != "_" and x is not None]


def _short(value: object) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{k!r}: {_short(x)}' for k, x in value.items())}}}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_short, value))})"
    if not isinstance(value, jax.Array | np.ndarray) or is_traced(value):
        return repr(value)
    if value.ndim > 1 or value.size > 6:
        return f"{value.dtype}{list(value.shape)}"
    return _short(tuple(value)) if value.ndim else f"{float(value):g}"
