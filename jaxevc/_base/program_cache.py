"""The compiled programs that we keep: the most recently used, up to a total size."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Generic

from .arrays import T

_LEAST_SIZE = 200  # the smallest program still has fixed costs


class ProgramCache(Generic[T]):
    def __init__(self, capacity: int, size_of: Callable[[T], int]) -> None:
        self.capacity, self._size_of, self._lock = capacity, size_of, Lock()
        self._programs: OrderedDict[Hashable, T] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key in self._programs:
                self._programs.move_to_end(key)
                return self._programs[key]
        program = make()  # outside the lock, since it may ask for other programs
        with self._lock:
            self._programs[key] = program
            sizes = [max(self._size_of(x), _LEAST_SIZE) for x in self._programs.values()]
            while len(sizes) > 1 and sum(sizes) > self.capacity:
                self._programs.popitem(last=False)
                del sizes[0]
        return program
