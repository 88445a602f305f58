import secrets
import time
from collections.abc import Callable

from oncecache._errors import CacheError
from oncecache._exchange.connection import Connection
from oncecache._results import Selector
from oncecache._rules.selectors import read_event
from oncecache._settings import Settings
from oncecache.v1.cache_pb2 import ExchangeRequest, Hello, WatchResponse

_EVERYTHING = Selector("all")


class Link:
    """Follows the log for the datasets, on a connection of its own. The worker changes it, and any thread reads it.

    It starts from now on every stream, since a replay would pass through old shred marks and each would look new.
    """

    def __init__(
        self, settings: Settings, on_outdated: Callable[[Selector], None], on_news: Callable[[], None]
    ) -> None:
        self._asked_namespace = settings.namespace
        # With an id, `wait_for_mirrors` also waits until the manifests here are outdated.
        self._mirror_id = secrets.token_hex(16) if settings.mirror_max_bytes else ""
        self._on_outdated = on_outdated
        self._on_news = on_news
        self._cursor = self._mark_in_events = ""
        self.connection = Connection(settings, self)
        self.known: tuple[str, str] | None = None
        """The namespace and its shred mark, once a coordinator has said."""
        self.streams = 0
        self.contact_at = time.monotonic()

    def hello(self) -> Hello:
        self._cursor = self._mark_in_events = ""
        return Hello(namespace=self._asked_namespace, watch=True, mirror_id=self._mirror_id)

    def connected(self, url: str) -> None:
        welcome = self.connection.welcome
        assert welcome is not None
        self.contact_at = time.monotonic()
        self.streams += 1
        self._learn(welcome.namespace, self._mark_in_events or welcome.shred_mark)

    def disconnected(self, url: str, error: CacheError, *, was_connected: bool) -> None:
        """Chunks go on being served, until the longest disconnect."""

    def apply(self, event: WatchResponse) -> None:
        step = read_event(event)
        if step.type == "reset" or not self._cursor:
            self._on_outdated(_EVERYTHING)
        if step.selector is not None:
            self._on_outdated(step.selector)
        self._cursor = event.cursor
        if mark := event.invalidation.shred_mark or event.reset.shred_mark:
            self._mark_in_events = mark
            if self.connection.connected and self.known is not None:
                self._learn(self.known[0], mark)

    def lease_fenced(self, token: str) -> None:
        """A link takes no lease."""

    def trust_until(self, deadline: float) -> None:
        self.contact_at = time.monotonic()

    def fill_heartbeat(self, batch: ExchangeRequest) -> None:
        if self._mirror_id:
            batch.acknowledge = self._cursor

    def _learn(self, namespace: str, mark: str) -> None:
        # An empty mark is from a coordinator that has forgotten its shreds, which is no reason to wipe.
        self.known = (namespace, mark or (self.known[1] if self.known else ""))
        self._on_news()
