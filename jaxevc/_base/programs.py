"""Compiled programs: how much each is optimised, which are kept, and the policy for both."""

import functools
import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from threading import Lock
from typing import Any, Generic, NamedTuple, TypeAlias

import jax
import numpy as np
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from .arrays import T, standard_promotion
from .loops import varying_alike
from .placement import for_cpu, runs_on_cpu, unfoldable
from .versions import Jaxpr, Primitive, compiler_options, is_eager, warn_of_faulty_compiler

Program: TypeAlias = Callable[..., Any]
# It takes a function, the arguments, the options, and a way to get it jitted, with whether to
# compile cheaply. It gives None if it cannot keep the program.
Store: TypeAlias = Callable[
    [Program, tuple, dict, Callable[[], tuple[Program, bool]]], Program | None
]

# Optimising one operation takes as long as running it unoptimised on this many values.
_BREAK_EVEN = 1_500_000
# In all the programs that are kept. Each takes memory, and a part of Linux's 65,530 memory maps.
_MOST_KEPT_OPERATIONS = 100_000
_LEAST_SIZE = 200  # the smallest program still has fixed costs
_USUAL_TRIPS = 8  # of a loop that runs until it converges
_WORK: dict[Primitive, Callable[..., int]] = {}


class Policy(NamedTuple):
    runs: int = 16  # that each program is expected to make
    store: Store | None = None  # which keeps programs for another process


_USUAL_POLICY = Policy()
_policy = ContextVar("compile policy", default=_USUAL_POLICY)
policy = _policy.get


@contextmanager
def compile_policy(runs: int | None = None, store: Store | None = None) -> Iterator[None]:
    """Whatever is not given stays as it is."""
    token = _policy.set(Policy(runs or policy().runs, store or policy().store))
    try:
        yield
    finally:
        _policy.reset(token)


def repeated(count: int) -> AbstractContextManager[None]:
    """The policy for a loop of so many steps, rounded so that like loops share stored programs."""
    return compile_policy(runs=policy().runs << count.bit_length() - 1)


class Threads(ThreadPoolExecutor):
    """Each job runs in a copy of its caller's context, and so under the same policy."""

    def submit(self, job: Callable[..., T], /, *args: Any, **options: Any) -> Future[T]:
        return super().submit(copy_context().run, job, *args, **options)


def register_work(primitive: Primitive, work: Callable[..., int]) -> None:
    """From its operands' and results' shapes, where it is not the size of the largest array."""
    _WORK[primitive] = work


class ProgramCache(Generic[T]):
    def __init__(self, capacity: int, size_of: Callable[[T], int]) -> None:
        self.capacity, self._size_of, self._lock = capacity, size_of, Lock()
        self._programs: OrderedDict[Hashable, T] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key in self._programs:
                self._programs.move_to_end(key)
                return self._programs[key]
        program = make()  # outside the lock, since it may ask for other programs
        with self._lock:
            self._programs[key] = program
            sizes = [max(self._size_of(x), _LEAST_SIZE) for x in self._programs.values()]
            while len(sizes) > 1 and sum(sizes) > self.capacity:
                self._programs.popitem(last=False)
                del sizes[0]
        return program


class _Jitted:
    """A function, jitted for one set of shapes. JAX frees its programs when this is dropped."""

    def __init__(self, function: Program, leader: int, args: tuple, options: dict) -> None:
        @functools.wraps(function, updated=())
        @standard_promotion()
        def on_any_mesh(*args: object) -> object:
            body = functools.partial(function, **options)
            meshes = [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(args)]
            if (mesh := next((mesh for mesh in meshes if mesh.explicit_axes), None)) is None:
                return body(*varying_alike(args))
            return _partition_automatically(body, args, mesh, args[leader])

        self._body, self.nested = on_any_mesh, jax.jit(on_any_mesh)
        self._top_level: dict[bool, Program] = {}
        self.operations, self._work = _size_of(self.nested.trace(*args).jaxpr.jaxpr)

    def is_cheap(self) -> bool:
        """Whether optimising it would take longer than it saves."""
        return bool(for_cpu.value) and policy().runs * self._work < _BREAK_EVEN * self.operations

    def exportable(self) -> tuple[Program, bool]:
        return self.nested, self.is_cheap()

    def top_level(self) -> Program:
        if (is_cheap := self.is_cheap()) not in self._top_level:
            options = compiler_options(is_cheap) if for_cpu.value else None
            self._top_level[is_cheap] = jax.jit(self._body, compiler_options=options)
        return self._top_level[is_cheap]


programs = ProgramCache[_Jitted](_MOST_KEPT_OPERATIONS, lambda x: x.operations)


def cached_program(function: Program, leader: int) -> Program:
    """On a mesh with explicit axes, its results are sharded like argument number `leader`."""

    def run(*args: object, **options: object) -> object:
        leaves, structure = jax.tree.flatten(args)

        def jitted() -> _Jitted:
            key = function, structure, *map(np.shape, leaves), *options.items(), for_cpu.value
            return programs.get(key, lambda: _Jitted(function, leader, args, options))

        if is_cpu := runs_on_cpu(leaves):
            warn_of_faulty_compiler()
        if not is_eager():  # JAX refuses compiler options anywhere but at the top level
            return jitted().nested(*jax.tree.map(unfoldable, args))
        with for_cpu(is_cpu):
            store = policy().store
            kept = store and store(function, args, options, lambda: jitted().exportable())
            return (kept or jitted().top_level())(*args)

    return run


def _size_of(program: Jaxpr) -> tuple[int, int]:
    """The number of operations to compile, and of values that they compute."""
    operations = work = 0
    for step in program.eqns:
        parts = (getattr(x, "jaxpr", x) for x in jax.tree.leaves(list(step.params.values())))
        if inner := [_size_of(part) for part in parts if isinstance(part, Jaxpr)]:
            trips = step.params.get("length", _USUAL_TRIPS if "cond_jaxpr" in step.params else 1)
            operations += sum(size[0] for size in inner)
            work += trips * max(size[1] for size in inner)
        else:
            shapes = [getattr(x.aval, "shape", ()) for x in (*step.invars, *step.outvars)]
            own = _WORK.get(step.primitive, lambda *shapes: max(map(math.prod, shapes), default=0))
            operations, work = operations + 1, work + own(*shapes)
    return operations, work


def _partition_automatically(
    body: Program, args: tuple, mesh: AbstractMesh, like: object
) -> object:
    leading: tuple[int, ...] = ()
    spec: tuple = ()
    if isinstance(like, jax.Array):
        leading, spec = like.shape[:-1], tuple(jax.typeof(like).sharding.spec)[: like.ndim - 1]

    def sharding_of(result: jax.Array) -> NamedSharding:
        follows = result.shape[: len(leading)] == leading
        return NamedSharding(mesh, PartitionSpec(*(spec if follows else ())))

    with jax.sharding.use_abstract_mesh(mesh):
        whole = NamedSharding(mesh, PartitionSpec())
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=whole), args
        )
        results = jax.eval_shape(body, *shapes)
        return jax.sharding.auto_axes(body, out_sharding=jax.tree.map(sharding_of, results))(*args)
