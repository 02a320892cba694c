"""The two ways into a compiled program."""

import functools
import inspect
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeAlias, cast

import jax
import numpy as np

from .arrays import T, is_traced, namespace
from .padding import can_pad, run_padded
from .placement import is_small
from .programs import cached_program
from .versions import untraced

# Takes NumPy arrays wherever the function is written for JAX's, as `jax.jit` does.
Call: TypeAlias = Callable[..., T]


def compiled(
    rows: str = "", points: str = "", returns_rows: bool = False
) -> Callable[[Call[T]], Call[T]]:
    """Jit a function whose keyword-only arguments are static.

    `rows` and `points` name the arguments that have one entry for each. Outside a transformation,
    few rows and points are padded to standard counts, so that calls share their programs. Rows are
    arrays, or an object with `_shape` and `_with_absent_rows`.

    On a mesh with explicit axes the body is left to the automatic partitioner, and results are
    sharded like the leading axes of the points, or else of the first argument.
    """

    def decorate(function: Call[T]) -> Call[T]:
        names = list(inspect.signature(function).parameters)
        row_places, point_places = ([names.index(x) for x in y.split()] for y in (rows, points))
        run = cached_program(function, point_places[0] if point_places else 0)

        @functools.wraps(function)
        def call(*args: Any, **options: object) -> object:
            if not row_places or not can_pad(args, row_places[0], point_places):
                return run(*args, **options)
            own = functools.partial(run, **options)
            return run_padded(own, args, row_places, point_places, returns_rows)

        return cast(Call[T], call)

    return decorate


def numpy_or_jit(function: Call[T]) -> Call[T]:
    """Run a function that NumPy and JAX can both run: on the host if its arrays are there, or some
    are and the others are small.

    Concrete arrays give concrete results even under jit, so that they can be checked.
    """
    on_device = compiled()(function)

    @functools.wraps(function)
    def call(*args: object, **options: object) -> object:
        leaves = jax.tree.leaves(args)
        is_mixed = any(isinstance(x, np.ndarray) for x in leaves) and all(map(is_small, leaves))
        if namespace(leaves) is np or is_mixed:
            with np.errstate(all="ignore"):
                return function(*jax.device_get(args), **options)
        with nullcontext() if is_traced(args) else untraced():
            return on_device(*args, **options)

    return cast(Call[T], call)
