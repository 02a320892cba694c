"""Running a command: its settings, its notices and its errors. JAX loads only once one runs."""

import functools
import gc
import importlib
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence

from .._base.notices import printable
from .arguments import parse_arguments
from .cache_folder import mends_cache
from .setup import configured_jax, stopping_cleanly

_OUT_OF_MEMORY = (
    "The device ran out of memory. Ask for fewer points or variables, or run on the CPU with "
    "JAX_PLATFORMS=cpu."
)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    arguments = parse_arguments([_as_typed(x) for x in sys.argv[1:]] if argv is None else argv)
    report = functools.partial(_report, arguments.foreign_flags)
    gc.set_threshold(5_000_000)  # imports and tracing make many objects and little garbage
    try:
        with warnings.catch_warnings(), stopping_cleanly():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = functools.partial(_show_warning, report, set[str]())
            with configured_jax(arguments.command):
                name = arguments.command.replace("-", "_")
                importlib.import_module(f".{name}", __package__).run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Keep the final flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        report("error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
        return 1
    except (ValueError, RuntimeError) as error:
        is_full = "RESOURCE_EXHAUSTED" in str(error)  # XLA's word, under either type
        if not is_full and not isinstance(error, ValueError):
            raise
        report("error", _OUT_OF_MEMORY if is_full else str(error))
        return 1
    except (MemoryError, OverflowError) as error:
        report("error", f"A size or number is too large ({error}); ask for less.")
        return 1
    except KeyboardInterrupt:
        return 130
    gc.freeze()  # spares a last collection on exit
    return 0


def _as_typed(word: str) -> str:
    """Under an ASCII locale, a column's name arrives undecoded. A path must stay as it came."""
    is_path = "." in word or os.path.exists(word)
    return (
        word if is_path else word.encode(errors="surrogateescape").decode(errors="surrogateescape")
    )


def _report(foreign_flags: set[str], kind: str, message: str) -> None:
    """Without the sentences that advise a flag which only another command has."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", message)
    kept = [x for x in others if not foreign_flags & set(re.findall(r"--[\w-]+", x))]
    print(f"jaxevc: {kind}: {printable(' '.join([first, *kept]))}", file=sys.stderr)


def _show_warning(
    report: Callable[[str, str], None],
    shown: set[str],
    message: Warning | str,
    *_: object,
    **__: object,
) -> None:
    if not mends_cache(text := str(message)) and text not in shown:
        shown.add(text)
        report("notice", text)
