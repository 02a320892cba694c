"""A user's function, traced at every call, so that it never keeps a variable's old value.

`jax.jit` knows a function by its identity, and does not see that a variable which it reads has
changed. Here a function is known by the operations that it traces to, and its arrays are arguments.
"""

import functools
import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from .pytree import PyTree
from .versions import Jaxpr, Literal, Tracer, Var, eval_jaxpr, is_derivative_rule, source_of_call


class Closure(PyTree):
    """Called like the function. Two that trace alike share a compiled program."""

    _static = ("_trace",)
    _trace: "_Trace"
    _constants: list[jax.Array]
    _bound: list[jax.Array]

    def __init__(self, function: Callable, *like: object) -> None:
        """`like` are the arguments' shapes and types."""
        leaves, structure = jax.tree.flatten(
            function if isinstance(function, Partial) else Partial(function)
        )

        def traced(places: list[int]) -> None:
            def call(bound: list, *args: object) -> object:
                given = dict(zip(places, bound, strict=True))
                return jax.tree.unflatten(structure, [given.get(*x) for x in enumerate(leaves)])(
                    *args
                )

            bound = [leaves[i] for i in places]
            closed, result = jax.make_jaxpr(call, return_shape=True)(bound, *like)
            self._set(
                _constants=list(closed.consts), _bound=bound, _trace=_Trace(closed.jaxpr, result)
            )

        try:
            traced([i for i, x in enumerate(leaves) if isinstance(x, _NUMBERS)])
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
            if not leaves:
                raise
            traced([])  # it needs the values that a Partial binds, as a mask or in an `if`

    @property
    def result(self) -> Any:
        """Its shapes and types."""
        return self._trace.result

    @property
    def fingerprint(self) -> Hashable:
        """Equal for two that compute the same, down to the arrays that they read."""
        return self._trace, _value([*self._constants, *self._bound])

    def __call__(self, *args: jax.Array) -> Any:
        values = eval_jaxpr(self._trace.jaxpr, self._constants, *self._bound, *args)
        return jax.tree.unflatten(jax.tree.structure(self.result), values)


_NUMBERS = jax.Array, np.ndarray, np.floating, float
_HIGHEST_ORDER = 3  # a rule may call its own function, and so never end
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}_"


class _Trace:
    def __init__(self, jaxpr: Jaxpr, result: object) -> None:
        self.jaxpr, self.result = jaxpr, result
        self._key = _operations(jaxpr), jax.tree.structure(result)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Trace) and self._key == other._key


def _operations(jaxpr: Jaxpr, order: int = 0) -> Hashable:
    """`order` counts the custom derivatives that it lies within."""
    numbers: dict[object, int] = {}

    def named(*variables: Var | Literal) -> Hashable:
        return tuple(
            (
                x.aval,
                _value(x.val) if isinstance(x, Literal) else numbers.setdefault(x, len(numbers)),
            )
            for x in variables
        )

    start = named(*jaxpr.constvars, *jaxpr.invars)
    steps = [
        (
            x.primitive,
            named(*x.invars, *x.outvars),
            _value([*x.params.items()], order),
            _rule(x, jaxpr, order),
        )
        for x in jaxpr.eqns
    ]
    return start, *steps, named(*jaxpr.outvars)


def _rule(step: Any, within: Jaxpr, order: int) -> Hashable:
    """What a step's custom derivative traces to. Our own rules read no variable."""
    has_rule = any(map(is_derivative_rule, step.params.values()))
    if not has_rule or order == _HIGHEST_ORDER or _PACKAGE in source_of_call(step):
        return None
    inputs = list(dict.fromkeys(x for x in step.invars if isinstance(x, Var)))
    alone = within.replace(constvars=[], invars=inputs, outvars=step.outvars, eqns=[step])

    def pulled_back(*args: jax.Array) -> object:
        values, pull = jax.vjp(functools.partial(eval_jaxpr, alone, ()), *args)
        is_real = [jnp.issubdtype(x.dtype, jnp.inexact) for x in values]
        zeros = [np.zeros(x.shape, jax.dtypes.float0) for x in values]
        return pull(
            [x if real else zero for x, real, zero in zip(values, is_real, zeros, strict=True)]
        )

    try:
        return _value(jax.make_jaxpr(pulled_back)(*(x.aval for x in inputs)), order + 1)
    except Exception:  # a rule may raise anything, and that matters only once it is used
        return object()


def _value(x: Any, order: int = 0) -> Hashable:
    if hasattr(x, "eqns"):
        return _operations(getattr(x, "jaxpr", x), order), _value(getattr(x, "consts", ()))
    if isinstance(x, list | tuple):
        return tuple(_value(each, order) for each in x)
    if isinstance(x, Tracer):
        return object()  # equal to nothing else
    if isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key):
        return _value(jax.random.key_data(x))
    if isinstance(x, float) or (hasattr(x, "__array__") and not isinstance(x, type)):
        return np.shape(x), np.asarray(x).dtype, np.asarray(x).tobytes()
    if is_derivative_rule(x):
        return None  # `_rule` stands for it
    return x if isinstance(x, Hashable) else object()
