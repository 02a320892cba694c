"""The command's programs, kept so that a second run neither traces nor lowers them.

JAX's own cache is keyed on the lowered program, and so saves only the compiling.
"""

import contextlib
import hashlib
import os
import pickle
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from threading import Lock, RLock

import jax
import jaxlib
import numpy as np

from .._base.placement import for_cpu
from .._base.programs import Program, policy
from .._base.versions import compiler_options

_PACKAGE = Path(__file__).parents[1]
_DIGEST_BYTES = 32
_HARMLESS = re.compile("_log|_cache")  # JAX's settings that change no program


class ExportCache:
    """An entry is named after all that decides its program, and sealed with that and its bytes."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.locks = folder, dict[str, Lock]()
        # Tracing holds Python's lock. One at a time, the first can compile while the next traces.
        self.tracing = RLock()
        self.programs: dict[str, Program | None] = {}
        source = hashlib.sha256(b"".join(x.read_bytes() for x in sorted(_PACKAGE.rglob("*.py"))))
        self.setting = (
            source.hexdigest(),
            [x.__version__ for x in (jax, jaxlib, np)],
            [(x.platform, x.device_kind) for x in jax.devices()],
            os.environ.get("XLA_FLAGS"),
        )

    def __call__(
        self,
        function: Program,
        args: tuple,
        options: dict,
        jitted: Callable[[], tuple[Program, bool]],
    ) -> Program | None:
        leaves, structure = jax.tree.flatten(args)
        call = repr((function.__module__, function.__qualname__, structure, options))
        # An address does not say what stands at it, and an export is for one device.
        if " at 0x" in call or "Mesh(" in call:
            return None
        modes = [x for x in jax.config.values.items() if not _HARMLESS.search(x[0])]
        types = [jax.typeof(x) for x in leaves]
        key = repr((call, types, modes, policy().runs, for_cpu.value, self.setting))
        with self.locks.setdefault(key, Lock()):
            if key not in self.programs:
                path = self.folder / f"{hashlib.sha256(key.encode()).hexdigest()}.program"
                try:
                    if (entry := _read(path)) is None:
                        with self.tracing:
                            entry = _written(path, _exported(*jitted(), args))
                    self.programs[key] = _loaded(entry, args)
                except Exception:  # whatever an export raises, the program can run without it
                    self.programs[key] = None
        return self.programs[key]


def _plain(args: tuple) -> list:
    """An export cannot take a typed random key."""
    return [jax.random.key_data(x) if _is_key(x) else x for x in jax.tree.leaves(args)]


def _is_key(x: object) -> bool:
    return isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)


def _exported(function: Program, is_cheap: bool, args: tuple) -> bytes:
    (leaves, structure), results = jax.tree.flatten(args), list[object]()

    def flat(*plain: jax.Array) -> list:
        typed = [
            jax.random.wrap_key_data(x, impl=jax.random.key_impl(like)) if _is_key(like) else x
            for x, like in zip(plain, leaves, strict=True)
        ]
        values, shape = jax.tree.flatten(function(*jax.tree.unflatten(structure, typed)))
        results.append(shape)
        return values

    platform = "cpu" if for_cpu.value else jax.export.default_export_platform()
    exported = jax.export.export(jax.jit(flat), platforms=[platform])(*_plain(args))
    options = compiler_options(is_cheap) if for_cpu.value else None
    return pickle.dumps((exported.serialize(), results[0], options))


def _loaded(entry: bytes, args: tuple) -> Program:
    serialized, results, options = pickle.loads(entry)
    lowered = jax.jit(jax.export.deserialize(serialized).call).lower(*_plain(args))
    run = lowered.compile(options)
    # By way of the host, since an export ties its results to the device.
    return lambda *args: results.unflatten(jax.device_put(jax.device_get(run(*_plain(args)))))


def _seal(path: Path, entry: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + entry).digest()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    entry = stored[_DIGEST_BYTES:]
    return entry if stored[:_DIGEST_BYTES] == _seal(path, entry) else None


def _written(path: Path, entry: bytes) -> bytes:
    """A full disk only costs the next run its time."""
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        (part := Path(folder, path.name)).write_bytes(_seal(path, entry) + entry)
        part.replace(path)
    return entry
