"""Immutable objects that JAX can trace through."""

from typing import Any, ClassVar, Self

import jax


class PyTree:
    """Subclasses are pytrees of their attributes, except those named in `_static`.

    JAX rebuilds one without calling `__init__`, so a gradient need not pass the input checks.
    """

    _static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        def flatten(self: PyTree) -> tuple[list[Any], Any]:
            fields = vars(self)
            dynamic = tuple(name for name in fields if name not in cls._static)
            children = [(jax.tree_util.GetAttrKey(name), fields[name]) for name in dynamic]
            return children, (dynamic, tuple(getattr(self, name) for name in cls._static))

        def unflatten(structure: Any, children: Any) -> Any:
            dynamic, static_values = structure
            self = object.__new__(cls)
            self._set(**dict(zip(dynamic + cls._static, (*children, *static_values), strict=True)))
            return self

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    def _replaced(self, **fields: Any) -> Self:
        copy = object.__new__(type(self))
        copy._set(**vars(self) | fields)
        return copy

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one instead.")

    def _described(self) -> list[str]:
        public = {k: v for k, v in vars(self).items() if k[0] != "_" and v is not None}
        return [f"{name}={_short(value)}" for name, value in public.items()]


def _short(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_short, value))})"
    if not isinstance(value, jax.Array) or isinstance(value, jax.core.Tracer):
        return repr(value)
    if value.ndim > 1 or value.size > 6:
        return f"{value.dtype}{list(value.shape)}"
    return _short(tuple(value)) if value.ndim else f"{float(value):g}"
