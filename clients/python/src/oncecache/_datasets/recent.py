import threading
from collections import OrderedDict
from typing import Generic, TypeVar

T = TypeVar("T")

_ITEM_OVERHEAD_BYTES = 200


class Recent(Generic[T]):
    """The most recently used values that fit in a size, for any thread."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._items: OrderedDict[str, tuple[T, int]] = OrderedDict()
        self._lock = threading.RLock()
        self.size_bytes = 0

    def get(self, key: str) -> T | None:
        with self._lock:
            if key not in self._items:
                return None
            self._items.move_to_end(key)
            return self._items[key][0]

    def keep(self, key: str, value: T, size_bytes: int) -> None:
        with self._lock:
            self.drop(key)
            if size_bytes + _ITEM_OVERHEAD_BYTES <= self._max_bytes:
                self._items[key] = (value, size_bytes)
                self.size_bytes += size_bytes
                while self.size_bytes + _ITEM_OVERHEAD_BYTES * len(self._items) > self._max_bytes:
                    self.drop(next(iter(self._items)))

    def drop(self, key: str) -> None:
        with self._lock:
            if key in self._items:
                self.size_bytes -= self._items.pop(key)[1]

    def drop_prefix(self, prefix: str) -> None:
        with self._lock:
            for key in [key for key in self._items if key.startswith(prefix)]:
                self.drop(key)

    def close(self) -> None:
        """Keeps nothing from now on."""
        with self._lock:
            self._max_bytes = 0
            self.drop_prefix("")
