"""What the user is told: notices about their data, their own text made safe, and progress."""

import csv
import inspect
import io
import shlex
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

BEYOND_COUNTING = 10**300
_NOT_THE_USER = ("jaxevc", "jax", "contextlib")


class DataNotice(UserWarning):
    """The data were usable, but something was dropped, assumed or looks suspect."""


class LongTableNotice(DataNotice):
    """Several stations stand one below the other."""


# Not `warnings.catch_warnings`, which would also act on other threads.
_holders: ContextVar[tuple[tuple[type, list[str]], ...]] = ContextVar("held notices", default=())


@contextmanager
def held_notices(kind: type[DataNotice] = DataNotice) -> Iterator[list[str]]:
    """This thread's notices of that kind go into the list, and not to the user."""
    token = _holders.set(((kind, held := list[str]()), *_holders.get()))
    try:
        yield held
    finally:
        _holders.reset(token)


def notify(message: str, kind: type[DataNotice] = DataNotice) -> None:
    """Warn with `DataNotice`, pointing at the user's own line."""
    for held_kind, held in _holders.get():  # the innermost first
        if issubclass(kind, held_kind):
            return held.append(message)
    warn(message)


def warn(message: str) -> None:
    """A notice that `held_notices` does not hold back."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataNotice, stacklevel=level)


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items, comma separated, and a count of the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def large_count(count: int) -> str:
    """A count that may be beyond the range of a float."""
    if count >= BEYOND_COUNTING:
        return "over 1e+300"
    return f"{count:,}" if count < 10**15 else f"{count:.2e}"


def quoted(text: object, most: int = 40) -> str:
    """A user's text for a message: short, and with control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def option(name: str) -> str:
    """How messages name an option, for users of the command line and of Python alike."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


def printable(text: str) -> str:
    """With control characters spelled out, so that they cannot drive a terminal or break a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shortened(text: str, most: int) -> str:
    """Printable, and cut in the middle, since names often differ only at the end."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}...{text[most // 2 - most + 3 :]}"


def as_settings(values: Mapping[str, object]) -> str:
    """As they must be typed in a shell."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(f"{k}={v}" for k, v in values.items())
    return shlex.quote(line.getvalue())


@contextmanager
def progress_bar(total: int, unit: str, enabled: bool) -> Iterator["tqdm"]:
    """A bar on standard error. It appears after a second, and only on a terminal."""
    from tqdm import tqdm

    with tqdm(
        total=total, unit=unit, delay=1, leave=False, disable=None if enabled else True
    ) as bar:
        yield bar
