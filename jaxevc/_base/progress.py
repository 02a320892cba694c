"""Progress of a long loop."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


@contextmanager
def progress_bar(total: int, unit: str, enabled: bool) -> Iterator["tqdm"]:
    """A bar on standard error. It appears after a second, and only on a terminal."""
    from tqdm import tqdm

    with tqdm(
        total=total, unit=unit, delay=1, leave=False, disable=None if enabled else True
    ) as bar:
        yield bar
