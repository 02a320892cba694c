"""Sizes that depend on the platform, chosen for the one that a program is lowered for."""

from collections.abc import Callable

import jax

from .._base.arrays import T
from .._base.jit import for_cpu
from .._base.versions import is_eager, runs_on_cpu
from .planner import forced_schedule

CPU_CHUNK = 2**19  # values to work on at a time: they fit the cache
_ACCELERATOR_CHUNK = 10**8


def per_platform(function: Callable[[bool], T]) -> T:
    """function(on_cpu). Inside a user's jit both are traced, and lowering keeps the right one."""
    if forced_schedule.value == "accelerator":
        return function(False)
    if for_cpu.value is not None or is_eager():
        return function(runs_on_cpu() if for_cpu.value is None else for_cpu.value)

    def branch(on_cpu: bool) -> Callable[[], T]:
        def run() -> T:
            with for_cpu(on_cpu):
                return function(on_cpu)

        return run

    return jax.lax.platform_dependent(cpu=branch(True), default=branch(False))


def chunk_values(on_cpu: bool) -> int:
    return CPU_CHUNK if on_cpu else _ACCELERATOR_CHUNK


def chunk_values_here() -> int:
    """For a loop that the host drives, on the default device."""
    return chunk_values(runs_on_cpu() if for_cpu.value is None else for_cpu.value)
