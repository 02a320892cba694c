"""The command's process: how it stops on a signal, and JAX's settings."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._base.notices import notify
from .cache_folder import own_cache

UNFINISHED = set[Path]()  # files that are being written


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
    folder = own_cache() if jax.config.values["jax_enable_compilation_cache"] else None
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


def _has_float64() -> bool:
    import jax

    if jax.default_backend() == "tpu":  # emulated, slowly and only in part
        return False
    try:
        return float(jax.device_put(1 + 2.0**-40) - 1) == 2.0**-40
    except Exception:  # plugins raise whatever they like
        return False
