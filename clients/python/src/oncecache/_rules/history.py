import math
import time
from collections import deque

from oncecache._results import Selector
from oncecache._rules.entry import Entry
from oncecache._rules.selectors import selects

_REMEMBERED_EVENTS = 256


class History:
    """The latest events, kept because an answer can be overtaken by the event that invalidates it."""

    def __init__(self) -> None:
        self._events: deque[tuple[int, Selector]] = deque()
        self._highest_forgotten = 0
        self._gap_at = -math.inf

    def remember(self, revision: int, selector: Selector) -> None:
        self._events.append((revision, selector))
        if len(self._events) > _REMEMBERED_EVENTS:
            self._highest_forgotten = max(self._highest_forgotten, self._events.popleft()[0])

    def note_gap(self) -> None:
        """Something happened at an unknown revision, so no request sent until now is current."""
        self._gap_at = time.monotonic()

    def reset(self) -> None:
        self._events.clear()
        self._highest_forgotten = 0
        self.note_gap()

    def has_gap_since(self, requested_at: float) -> bool:
        return self._gap_at >= requested_at

    def is_current(self, entry: Entry) -> bool:
        if self.has_gap_since(entry.requested_at) or self._highest_forgotten > entry.revision:
            return False
        return not any(revision > entry.revision and selects(selector, entry) for revision, selector in self._events)
