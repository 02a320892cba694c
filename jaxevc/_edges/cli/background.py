"""Work that runs beside the rest, because on a small file each part is mostly compiling."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from ..._base.arrays import T
from ..._base.notices import held_notices, notify


def started(pool: ThreadPoolExecutor, job: Callable[..., T], *args: object) -> Callable[[], T]:
    """A function that waits for job(*args). It gives the notices then, so their order is fixed."""

    notices: list[str] = []

    def run() -> T:
        with held_notices() as own:
            try:
                return job(*args)
            finally:
                notices.extend(own)

    future = pool.submit(run)

    def result() -> T:
        wait([future])
        for message in notices:  # also before an error, which they may explain
            notify(message)
        return future.result()

    return result
