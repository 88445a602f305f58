import threading
from collections import deque
from concurrent.futures import Future

from oncecache._errors import CacheError, UnavailableError
from oncecache._exchange.connection import Connection
from oncecache._results import WatchEvent
from oncecache._rules.selectors import read_event
from oncecache._settings import Settings
from oncecache._worker import Worker, promise
from oncecache.v1.cache_pb2 import ExchangeRequest, Hello, WatchResponse

_MAX_UNREAD_EVENTS = 10_000


class Watcher:
    """Follows the log on a connection of its own, so that a slow reader never holds back the mirror.

    When too many events are unread it drops the stream, and resumes from its cursor once they have been read.
    `take` and `news` are for the reader's thread.
    """

    def __init__(self, settings: Settings, worker: Worker, cursor: str) -> None:
        self._namespace = settings.namespace
        self._worker = worker
        self._cursor = cursor
        self._events: deque[WatchEvent] = deque()
        self._lock = threading.Lock()
        self._news: Future[None] = promise()
        self._full = False
        self._adrift = False
        """Whether "from now" found no coordinator, so that events may be missed before the first cursor."""
        self._error: CacheError | None = None
        self.connection = Connection(settings, self)
        self.ended = False
        self.started: Future[None] = promise()
        """Done once the first stream has given its position, or failed to."""

    def news(self) -> Future[None]:
        """Done when `take` is worth calling."""
        with self._lock:
            if self._news.done() and not self._events and not self.ended:
                self._news = promise()
            return self._news

    def take(self) -> WatchEvent | None:
        with self._lock:
            if self._events:
                return self._events.popleft()
            if self._error is not None:
                error, self._error = self._error, None
                raise error
            if self._full:
                self._worker.post(self._resume)
            return None

    def end(self, error: CacheError | None = None) -> None:
        with self._lock:
            self.ended, self._error = True, error
            self._wake()
        self._note_started()
        self.connection.pause()

    def abandon(self) -> None:
        """For a forked child, where nothing feeds the watcher and its locks may be held for ever."""
        self._lock, self._news = threading.Lock(), promise()
        self._events.clear()
        self.ended = True
        self._wake()

    def hello(self) -> Hello:
        return Hello(namespace=self._namespace, watch=True, cursor=self._cursor)

    def connected(self, url: str) -> None:
        self._note_started()

    def disconnected(self, url: str, error: CacheError, *, was_connected: bool) -> None:
        if not isinstance(error, UnavailableError):
            self.end(error)
        self._adrift = not self._cursor
        self._note_started()

    def apply(self, event: WatchResponse) -> None:
        with self._lock:
            if self._full or self.ended:
                return
            reset = WatchEvent("reset", event.cursor, reason="unknown-cursor") if self._adrift else None
            self._adrift = False
            self._events.append(reset or read_event(event))
            self._cursor = event.cursor
            self._full = len(self._events) >= _MAX_UNREAD_EVENTS
            self._wake()
        if self._full:
            self._worker.post(self.connection.pause)

    def lease_fenced(self, token: str) -> None:
        """A watcher takes no lease."""

    def trust_until(self, deadline: float) -> None:
        """A watcher keeps no values."""

    def fill_heartbeat(self, batch: ExchangeRequest) -> None:
        """Nobody waits for a watcher."""

    def _resume(self) -> None:
        if self._full and not self.ended:
            self.connection.pause()
            self._full = False
            self.connection.start()

    def _wake(self) -> None:
        if not self._news.done():
            self._news.set_result(None)

    def _note_started(self) -> None:
        if not self.started.done():
            self.started.set_result(None)
