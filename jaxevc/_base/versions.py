"""Everything that depends on the version of JAX."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.extend.core
import jaxlib
import numpy as np

from .notices import warn

# XLA stops at 256-bit vectors unless asked. Processors without AVX-512 ignore the request.
_FAST_CODE: dict[str, int] = {"xla_cpu_prefer_vector_width": 512}
_QUICK_COMPILING: dict[str, int] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
}


def is_eager() -> bool:
    """Whether no jit, vmap or grad is tracing the caller."""
    home: Any = jax.extend.core if hasattr(jax.extend.core, "get_opaque_trace_state") else jax.core
    current = home.get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current == home.get_opaque_trace_state())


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


def device_count(lowering_context: Any) -> int:
    # Inside shard_map there is no count, and each device has its own problem.
    return getattr(lowering_context.module_context.axis_context, "num_devices", 1)


def runs_on_cpu(arrays: Sequence[object] = ()) -> bool:
    """Whether a call made now would: where its arrays are tied, or else on the default device."""
    tied = (
        next(iter(x.sharding.device_set))
        for x in arrays
        if isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer) and x.committed
    )
    device = next(tied, jax.config.values["jax_default_device"])
    return (getattr(device, "platform", device) or jax.default_backend()) == "cpu"


@functools.cache
def compiler_options(is_cheap: bool) -> dict[str, Any]:
    """Quick compiling, or else fast code. Only what this XLA knows."""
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
