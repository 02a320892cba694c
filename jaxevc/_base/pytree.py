"""Immutable objects that JAX can trace through."""

from typing import Any, ClassVar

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
            return children, (dynamic, tuple(fields[name] for name in cls._static))

        def unflatten(structure: Any, children: Any) -> Any:
            dynamic, static_values = structure
            self = object.__new__(cls)
            self._set(**dict(zip(dynamic + cls._static, (*children, *static_values), strict=True)))
            return self

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one instead.")

    def __repr__(self) -> str:
        def short(value: Any) -> str:
            if not isinstance(value, jax.Array) or isinstance(value, jax.core.Tracer):
                return repr(value)
            return f"{float(value):g}" if value.ndim == 0 else f"{value.dtype}{list(value.shape)}"

        public = (f"{k}={short(v)}" for k, v in vars(self).items() if k[0] != "_" and v is not None)
        return f"{type(self).__name__}({', '.join(public)})"
