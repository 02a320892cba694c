"""Everything that depends on the version of JAX, and every name of it that is not stable."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.extend.core
import jaxlib
import numpy as np
from jax.core import ShapedArray as ShapedArray
from jax.core import Tracer as Tracer
from jax.core import eval_jaxpr as eval_jaxpr
from jax.extend.core import Jaxpr as Jaxpr
from jax.extend.core import Literal as Literal
from jax.extend.core import Primitive as Primitive
from jax.extend.core import Var as Var
from jax.extend.linear_util import WrappedFun
from jax.interpreters import ad as ad
from jax.interpreters import batching as batching
from jax.interpreters import mlir as mlir

from .notices import warn

# XLA stops at 256-bit vectors unless asked. Processors without AVX-512 ignore the request.
_FAST_CODE: dict[str, int] = {"xla_cpu_prefer_vector_width": 512}
_QUICK_COMPILING: dict[str, int] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
}


def untraced() -> AbstractContextManager:
    """Inside it, operations on concrete arrays run at once, even under the caller's jit."""
    return jax.core.eval_context()


def is_eager() -> bool:
    """Whether no jit, vmap or grad is tracing the caller."""
    home: Any = jax.extend.core if hasattr(jax.extend.core, "get_opaque_trace_state") else jax.core
    current = home.get_opaque_trace_state()
    with untraced():
        return bool(current == home.get_opaque_trace_state())


def is_derivative_rule(parameter: object) -> bool:
    """Whether a step's parameter is part of a custom derivative, which every trace wraps anew."""
    return isinstance(parameter, WrappedFun) or getattr(parameter, "__name__", "") == "out_trees"


def source_of_call(step: Any) -> str:
    """The name, file and line of the function behind a step with a custom derivative."""
    return step.params["call_jaxpr"].jaxpr.debug_info.func_src_info


def varying_axes(kind: Any) -> frozenset[str]:
    """The mesh axes over which an array of this type varies inside shard_map."""
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


@functools.cache  # so that it is said once
def warn_of_faulty_compiler() -> None:
    if jaxlib.__version__ == "0.10.2":
        warn(
            "jaxlib 0.10.2 miscompiles some sums on a CPU, so results can be wrong with no sign of "
            'it. Install another release: pip install "jax!=0.10.2" "jaxlib!=0.10.2".'
        )


def elementwise_linear(name: str, function: Callable, transposed: Callable) -> Callable:
    """An operation that JAX takes for linear, so that it may stand in a derivative."""
    primitive = Primitive(name)
    primitive.def_impl(function)
    primitive.def_abstract_eval(lambda x: x)
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    ad.deflinear2(primitive, lambda dy, _: [transposed(dy)])
    batching.primitive_batchers[primitive] = lambda x, axes: (primitive.bind(*x), axes[0])
    return primitive.bind


def device_count(lowering_context: Any) -> int:
    # Inside shard_map there is no count, and each device has its own problem.
    return getattr(lowering_context.module_context.axis_context, "num_devices", 1)


@functools.cache
def compiler_options(is_cheap: bool) -> dict[str, Any]:
    """For a CPU: quick compiling, or else fast code. Only what this XLA knows."""
    if not is_cheap:
        return _FAST_CODE
    if _accepts(_QUICK_COMPILING):
        return _QUICK_COMPILING
    return {name: value for name, value in _QUICK_COMPILING.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.int32(0)).compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
