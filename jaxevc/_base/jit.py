"""How a public call becomes a compiled program: it is padded, compiled, cached and trimmed.

This also says which platform a program is for, where that is known before it is lowered.
"""

import functools
import inspect
import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from threading import Lock
from typing import Any, Generic, TypeAlias, cast

import jax
import numpy as np
from jax.extend.core import Jaxpr, Primitive
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from .arrays import AnyArray, T, as_array, is_small, is_traced, namespace, pad_rows
from .loops import varying_alike
from .versions import compiler_options, is_eager, runs_on_cpu, warn_of_faulty_compiler

_LEAST_SIZE = 200  # the smallest program still has fixed costs
# Takes NumPy arrays wherever the function is written for JAX's, as `jax.jit` does.
Call: TypeAlias = Callable[..., T]

# True for a CPU, False for an accelerator, and None until it is known. It is part of jit's key.
for_cpu = jax.make_user_context(None)
# The work of an operation from its operands' shapes, where it is not that of the largest array.
WORK: dict[Primitive, Callable[..., int]] = {}

_FEWEST_ROWS, _MOST_DOUBLED_ROWS, _MOST_PADDED_ROWS = 128, 1024, 4096
_MOST_PADDED_WORK = 2**22  # rows x points x coordinates
# Optimising one operation takes as long as running it unoptimised on this many values.
_BREAK_EVEN = 1_500_000
# In all the programs that are kept. Each takes memory, and a part of Linux's 65,530 memory maps.
_MOST_KEPT_OPERATIONS = 100_000
_USUAL_TRIPS = 8  # of a loop that runs until it converges
expected_runs = 16  # of each program. The command runs most of its programs once.
_repeats = ContextVar("how many times over a loop multiplies that", default=1)

Program: TypeAlias = Callable[..., Any]
# Set by the command, which stores its programs. It takes a function, the arguments, the options,
# and a way to get it jitted, with whether to compile cheaply. It gives None if it cannot.
keeper: Callable[[Program, tuple, dict, Callable[[], tuple[Program, bool]]], Program | None] | None
keeper = None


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


@contextmanager
def standard_promotion() -> Iterator[None]:
    """NumPy's rules of promotion, which our formulas assume, whatever the caller has set."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextmanager
def repeated(count: int) -> Iterator[None]:
    """Around a loop that runs its programs so many times, which may repay optimising them."""
    token = _repeats.set(1 << count.bit_length() - 1)
    try:
        yield
    finally:
        _repeats.reset(token)


def runs() -> int:
    return expected_runs * _repeats.get()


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
        run = _compiled(function, point_places[0] if point_places else 0)

        @functools.wraps(function)
        def call(*args: Any, **options: object) -> object:
            if not row_places or not _can_pad(args, row_places[0], point_places):
                return run(*args, **options)
            padded, n = list(args), _shape(args[row_places[0]])[0]
            for i in row_places:
                padded[i] = _with_absent_rows(args[i], standard_rows(n))
            shape = args[point_places[0]].shape[:-1] if point_places else (n,)
            count = math.prod(shape)
            for i in point_places:
                padded[i] = pad_rows(
                    np.reshape(np.asarray(args[i]), (count, -1)), _standard_points(count)
                )

            def trimmed(x: jax.Array) -> jax.Array:
                if not point_places and not (returns_rows and x.ndim > 1):
                    return x
                return jax.device_put(np.asarray(x)[:count].reshape(shape + x.shape[1:]))

            return jax.tree.map(trimmed, run(*padded, **options))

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
        with nullcontext() if is_traced(args) else jax.core.eval_context():
            return on_device(*args, **options)

    return cast(Call[T], call)


def to_accelerator(x: AnyArray) -> AnyArray:
    """Large host data go to the default device if that is an accelerator."""
    return x if is_small(x) or namespace(x) is not np or runs_on_cpu() else as_array(x)


def standard_rows(n: int) -> int:
    """A power of two, or for many rows at most an eighth more."""
    if n <= _MOST_DOUBLED_ROWS:
        return max(_FEWEST_ROWS, 1 << (n - 1).bit_length())
    return n + -n % (1 << n.bit_length() - 4)


def _standard_points(m: int) -> int:
    return 16 if m <= 16 else 256 if m <= 256 else m + -m % max(512, 1 << m.bit_length() - 3)


def _shape(rows: Any) -> tuple[int, int]:
    return rows.shape if hasattr(rows, "shape") else rows._shape


def _with_absent_rows(rows: Any, length: int) -> object:
    if hasattr(rows, "shape"):
        return pad_rows(rows, length, 0)
    return rows and rows._with_absent_rows(length)


def _can_pad(args: tuple, row_place: int, point_places: list[int]) -> bool:
    n, dim = _shape(args[row_place])
    points = args[point_places[0]] if point_places else None
    if not 0 < n <= _MOST_PADDED_ROWS or (points is not None and not points.size):
        return False
    count = 16 * dim if points is None else _standard_points(points.size // points.shape[-1])
    is_light = standard_rows(n) * count * dim <= _MOST_PADDED_WORK
    return is_light and is_eager() and all(map(is_small, jax.tree.leaves(args)))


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
        return bool(for_cpu.value) and runs() * self._work < _BREAK_EVEN * self.operations

    def exportable(self) -> tuple[Program, bool]:
        return self.nested, self.is_cheap()

    def top_level(self) -> Program:
        if (is_cheap := self.is_cheap()) not in self._top_level:
            options = compiler_options(is_cheap)
            self._top_level[is_cheap] = jax.jit(self._body, compiler_options=options)
        return self._top_level[is_cheap]


programs = ProgramCache[_Jitted](_MOST_KEPT_OPERATIONS, lambda x: x.operations)


def _compiled(function: Program, leader: int) -> Program:
    def run(*args: object, **options: object) -> object:
        leaves, structure = jax.tree.flatten(args)

        def jitted() -> _Jitted:
            key = function, structure, *map(np.shape, leaves), *options.items(), for_cpu.value
            return programs.get(key, lambda: _Jitted(function, leader, args, options))

        if is_cpu := runs_on_cpu(leaves):
            warn_of_faulty_compiler()
        if not is_eager():  # JAX refuses compiler options anywhere but at the top level
            return jitted().nested(*args)
        with for_cpu(is_cpu):
            kept = keeper and keeper(function, args, options, lambda: jitted().exportable())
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
            own = WORK.get(step.primitive, lambda *shapes: max(map(math.prod, shapes), default=0))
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
