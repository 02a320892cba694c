"""The command's process: how it stops on a signal, and JAX's precision, device and cache."""

import contextlib
import os
import re
import signal
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._base.notices import notify

UNFINISHED = set[Path]()  # files that are being written
MOST_CACHE_BYTES = 2**28

_DAMAGED_ENTRY = re.compile(r"Error reading persistent compilation cache entry for '([\w<>.-]+)'")


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    kinds = [getattr(signal, x) for x in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, x)]
    kinds = [x for x in kinds if is_main and signal.getsignal(x) != signal.SIG_IGN]
    before = {kind: signal.signal(kind, _stop) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)


def _stop(number: int, _: object) -> None:
    for path in list(UNFINISHED):
        with suppress(OSError):
            path.unlink()
    os._exit(128 + number)


@contextlib.contextmanager
def configured_jax(command: str) -> Iterator[None]:
    # Some versions of XLA log a false alarm for each program that they load from the cache.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # JAX would take three quarters of a GPU's memory, which others may be using.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    import jax

    from .._base.programs import compile_policy
    from .export_cache import ExportCache

    if command == "check-device":  # which must see JAX as a user's program would
        yield
        return
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)  # lowering is quicker without
    # On a small file, compiling takes longer than everything else together.
    folder = _own_cache() if jax.config.values["jax_enable_compilation_cache"] else None
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", folder and str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if jax.default_backend() != "cpu" and not _has_float64():
        try:
            jax.config.update("jax_default_device", jax.devices("cpu")[0])
        except RuntimeError:
            jax.config.update("jax_enable_x64", False)
            notify(
                "This device has no float64 and JAX may not use the CPU, so results are float32."
            )
    store = None if folder is None else ExportCache(folder)
    # On a small file, most programs run once.
    with compile_policy(1 if command == "estimate" else None, store):
        yield


def mends_cache(message: str) -> bool:
    """Whether this warning was about the cache. A damaged entry is removed, and so written anew."""
    if (damaged := _DAMAGED_ENTRY.match(message)) and "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with contextlib.suppress(OSError, RuntimeError):
            for entry in _cache_path().glob(f"{damaged[1]}-*"):
                entry.unlink(missing_ok=True)
        return True
    return message.startswith("Error writing persistent compilation cache")


def _has_float64() -> bool:
    import jax

    if jax.default_backend() == "tpu":  # emulated, slowly and only in part
        return False
    try:
        return float(jax.device_put(1 + 2.0**-40) - 1) == 2.0**-40
    except Exception:  # plugins raise whatever they like
        return False


def _cache_path() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxevc"


def _own_cache() -> Path | None:
    """The folder, cut down to size. Its entries are run as code, so only we may write there."""
    try:
        folder = _cache_path()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder.resolve()):
            notify(
                f"Other users can write to {folder}, so compiled programs are not kept there. "
                "Make it private, or set XDG_CACHE_HOME."
            )
            return None
        entries = [(entry.stat(), entry) for entry in folder.iterdir() if entry.is_file()]
        total = 0
        for status, entry in sorted(entries, key=lambda x: -max(x[0].st_atime, x[0].st_mtime)):
            if (total := total + status.st_size) > MOST_CACHE_BYTES or not _is_ours(status):
                entry.unlink(missing_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _is_ours(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or status.st_uid == os.getuid()


def _is_private(folder: Path) -> bool:
    if not hasattr(os, "getuid"):  # on Windows, the home folder's own permissions apply
        return True
    status = folder.stat()
    if not _is_ours(status) or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return False
    # Whoever can write to a folder above could put another in its place, unless that is sticky.
    above = (parent.stat().st_mode for parent in folder.parents)
    return not any(mode & stat.S_IWOTH and not mode & stat.S_ISVTX for mode in above)
