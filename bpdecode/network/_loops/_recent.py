"""Remembers the last few tables."""

import collections
import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Table = TypeVar("Table")

_BYTES = 5e8


class Recent(Generic[Table]):
    """A cache that threads can share, limited in items and in bytes. An item may grow after it is stored."""

    def __init__(self, size: Callable[[Table], int], *, items: int) -> None:
        self._size, self._items = size, items
        self._tables: collections.OrderedDict[Hashable, Table] = collections.OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], Table]) -> Table:
        with self._lock:
            table = self._tables.pop(key, None)
        table = build() if table is None else table
        with self._lock:
            while len(self._tables) >= self._items or sum(map(self._size, self._tables.values())) > _BYTES:
                self._tables.popitem(last=False)
            self._tables[key] = table
        return table
