"""Nonparametric estimation of extreme-value copulas in any dimension, in JAX."""

import lazy_loader as _lazy

# The names are in __init__.pyi, and load on first use, so `jaxevc --help` does not wait for JAX.
_load, _names, __all__ = _lazy.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _load(name)


def __dir__() -> list[str]:
    return [*_names(), "__version__"]
