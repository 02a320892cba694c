"""Work that runs beside the rest, because on a small file each part is mostly compiling."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ..._base.arrays import T
from ..._base.notices import held_notices, notify


def started(pool: ThreadPoolExecutor, job: Callable[..., T], *args: object) -> Callable[[], T]:
    """A function that waits for job(*args). It gives the notices then, so their order is fixed."""

    def run() -> tuple[T, list[str]]:
        with held_notices() as notices:
            return job(*args), notices

    future = pool.submit(run)

    def result() -> T:
        value, notices = future.result()
        for message in notices:
            notify(message)
        return value

    return result
