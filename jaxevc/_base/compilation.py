"""`jax.jit` with the options that every numerical entry point wants."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import jax
from jax.sharding import NamedSharding, PartitionSpec

from .versions import compiler_options, is_eager

F = TypeVar("F", bound=Callable[..., Any])


@contextmanager
def standard_promotion() -> Iterator[None]:
    """NumPy's rules of promotion, which our formulas assume, whatever the caller has set."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def compiled(function: F, sharded_like: str | None = None) -> F:
    """Jit `function`, whose keyword-only arguments are static.

    On a mesh with explicit axes the body is left to the automatic partitioner, and results are
    sharded like the leading axes of the argument `sharded_like`: by default, the first.
    """
    signature = inspect.signature(function)
    static = [name for name, p in signature.parameters.items() if p.kind is p.KEYWORD_ONLY]
    leader = list(signature.parameters).index(sharded_like) if sharded_like else 0

    @functools.wraps(function)
    @standard_promotion()
    def on_any_mesh(*args: Any, **options: Any) -> Any:
        body = functools.partial(function, **options)
        meshes = [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(args)]
        mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
        if mesh is None:
            return body(*args)
        return _partition_automatically(body, args, mesh, args[leader])

    nested = jax.jit(on_any_mesh, static_argnames=static)

    @functools.cache
    def top_level(is_small: bool) -> Any:
        options = compiler_options(is_small)
        return jax.jit(on_any_mesh, static_argnames=static, compiler_options=options)

    @functools.wraps(function)
    def call(*args: Any, _is_small: bool = False, **options: Any) -> Any:
        # JAX refuses compiler options anywhere but at the top level.
        return (top_level(_is_small) if is_eager() else nested)(*args, **options)

    return cast(F, call)


def compiled_like(argument: str) -> Callable[[F], F]:
    """`compiled`, for a function whose points are the named argument."""
    return functools.partial(compiled, sharded_like=argument)


def quickly(function: F, is_small: bool = True) -> F:
    """A `compiled` function, for a job that would take longer to optimise than to run."""
    return cast(F, functools.partial(function, _is_small=is_small))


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
