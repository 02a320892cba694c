"""Running a command: its settings, its notices and its errors. JAX loads only once one runs."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from ..text import printable
from .arguments import parse_arguments


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    gc.set_threshold(500_000)  # imports and tracing make many objects and little garbage
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _report("notice", str(message))
            _configure_jax()
            importlib.import_module(f".{arguments.command}", __package__).run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Keep the final flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _report("error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
        return 1
    except ValueError as error:
        _report("error", str(error))
        return 1
    except (MemoryError, OverflowError) as error:
        _report("error", f"A size or number is too large ({error}); ask for less.")
        return 1
    except KeyboardInterrupt:
        return 130
    gc.freeze()  # spares a last collection on exit
    return 0


def _report(kind: str, message: str) -> None:
    print(f"jaxevc: {kind}: {printable(message)}", file=sys.stderr)


def _configure_jax() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    # On a small file, compiling takes longer than everything else together.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxevc"
            cache.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if os.access(cache, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
