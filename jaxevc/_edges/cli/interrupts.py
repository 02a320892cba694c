"""Stopping at once on a signal. Unwinding could wait for ever on a library's lock."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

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
