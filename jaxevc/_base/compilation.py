"""`jax.jit` with the options that every numerical entry point wants."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jax.extend.core import get_opaque_trace_state
from jax.sharding import NamedSharding, PartitionSpec

F = TypeVar("F", bound=Callable[..., Any])

# XLA stops at 256-bit vectors unless asked. Processors without AVX-512 ignore the request.
_TOP_LEVEL_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def is_eager() -> bool:
    """Whether no jit, vmap or grad is tracing the caller."""
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current == get_opaque_trace_state())


def compiled(function: F) -> F:
    """Jit `function`, whose keyword-only arguments are static.

    On a mesh with explicit axes the body is left to the automatic partitioner, and results are
    sharded as the points `w` are.
    """
    signature = inspect.signature(function)
    static = [name for name, p in signature.parameters.items() if p.kind is p.KEYWORD_ONLY]

    @functools.wraps(function)
    def on_any_mesh(*args: Any, **options: Any) -> Any:
        body = functools.partial(function, **options)
        meshes = [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(args)]
        mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
        if mesh is None:
            return body(*args)
        arguments = signature.bind(*args, **options).arguments
        return _partition_automatically(body, args, mesh, arguments.get("w", args[0]))

    nested = jax.jit(on_any_mesh, static_argnames=static)
    # JAX refuses compiler options anywhere but at the top level.
    top_level = jax.jit(on_any_mesh, static_argnames=static, compiler_options=_TOP_LEVEL_OPTIONS)

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        return (top_level if is_eager() else nested)(*args, **options)

    return cast(F, call)


def _partition_automatically(body: Callable[..., Any], args: Any, mesh: Any, like: Any) -> Any:
    leading: tuple[int, ...] = ()
    spec: tuple[Any, ...] = ()
    if isinstance(like, jax.Array):
        leading, spec = like.shape[:-1], tuple(jax.typeof(like).sharding.spec)[: like.ndim - 1]

    def sharding_of(result: Any) -> NamedSharding:
        follows = result.shape[: len(leading)] == leading
        return NamedSharding(mesh, PartitionSpec(*(spec if follows else ())))

    with jax.sharding.use_abstract_mesh(mesh):
        whole = NamedSharding(mesh, PartitionSpec())
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=whole), args
        )
        results = jax.eval_shape(body, *shapes)
        return jax.sharding.auto_axes(body, out_sharding=jax.tree.map(sharding_of, results))(*args)
