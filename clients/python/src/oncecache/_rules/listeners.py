import logging
from collections.abc import Callable
from typing import get_args

from oncecache._errors import invalid
from oncecache._results import CacheEvent, EventName

logger = logging.getLogger("oncecache")


class Listeners:
    """Any thread may add or remove one. They are called on the worker."""

    def __init__(self) -> None:
        self._listeners: dict[object, tuple[EventName, Callable[[CacheEvent], object]]] = {}

    def add(self, name: EventName, listener: Callable[[CacheEvent], object]) -> Callable[[], None]:
        if name not in get_args(EventName):
            raise invalid("event", f"must be one of {', '.join(get_args(EventName))}: got {name!r}")
        registration = object()
        self._listeners[registration] = (name, listener)

        def remove() -> None:
            self._listeners.pop(registration, None)

        return remove

    def emit(self, event: CacheEvent) -> None:
        for name, listener in self._listeners.copy().values():
            if name == event.type:
                try:
                    listener(event)
                except Exception:
                    logger.exception("a listener for %r raised", name)
