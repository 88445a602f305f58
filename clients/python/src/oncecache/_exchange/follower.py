from typing import Protocol

from oncecache._errors import CacheError
from oncecache.v1.cache_pb2 import ExchangeRequest, Hello, WatchResponse


class Follower(Protocol):
    """Whoever owns a connection: it is told what arrives besides answers."""

    def hello(self) -> Hello: ...

    def connected(self, url: str) -> None: ...

    def disconnected(self, url: str, error: CacheError, *, was_connected: bool) -> None: ...

    def apply(self, event: WatchResponse) -> None: ...

    def lease_fenced(self, token: str) -> None: ...

    def trust_until(self, deadline: float) -> None:
        """Every event has been applied that was in the log one staleness bound before this monotonic time."""

    def fill_heartbeat(self, batch: ExchangeRequest) -> None:
        """Adds the acknowledgement and the report."""
