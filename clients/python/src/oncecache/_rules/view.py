import asyncio
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from oncecache._codecs import Payload
from oncecache._errors import AccessError, CacheError
from oncecache._exchange.call import Call
from oncecache._exchange.connection import Connection
from oncecache._options import EntryOptions
from oncecache._results import CacheEvent, Selector
from oncecache._rules.entry import Entry, entry_of_hit
from oncecache._rules.history import History
from oncecache._rules.listeners import Listeners, logger
from oncecache._rules.mirror import Mirror
from oncecache._rules.selectors import read_event
from oncecache._settings import Settings
from oncecache._worker import Worker
from oncecache.v1.cache_pb2 import ExchangeRequest, Hello, Hit, WatchResponse

if TYPE_CHECKING:
    from oncecache._rules.flight import Flight
    from oncecache._rules.lease import Lease

_EVERYTHING = Selector("all")


class View:
    """What one process knows of the cache, kept up to date by following its connection."""

    def __init__(self, settings: Settings, listeners: Listeners) -> None:
        self.settings = settings
        self.worker = Worker()
        self.connection = Connection(settings, self)
        self.mirror = Mirror(settings.mirror_max_bytes, lambda: self.worker.post(self.connection.heartbeat))
        self.history = History()
        self.flights: dict[str, list[Flight]] = {}
        """Those that a new caller may join, by key."""
        self.degraded_flights: set[Flight] = set()
        """Those among them that compute without a lease."""
        self.leases: dict[str, Lease] = {}
        self.pins = 0
        self.closing = False
        self.counts: Counter[str] = Counter()
        self.on_own_write: Callable[[Selector], None] = lambda _: None
        self._listeners = listeners
        self._mirroring = settings.mirror_max_bytes > 0
        self._mirror_id = secrets.token_hex(16)
        self._cursor = ""
        self._away = False
        self._was_connected = False

    def hello(self) -> Hello:
        if not self._mirroring:
            return Hello(namespace=self.settings.namespace)
        return Hello(namespace=self.settings.namespace, watch=True, cursor=self._cursor, mirror_id=self._mirror_id)

    def connected(self, url: str) -> None:
        if self._away:
            logger.info("connected to %s", url)
            self.counts["reconnects"] += self._was_connected
        self._away, self._was_connected = False, True
        # Nothing fences a local computation, so it must gain no callers now that invalidations are heard again.
        self._detach_degraded(_EVERYTHING)
        for lease in self.leases.values():
            lease.renew_now()
        self._listeners.emit(CacheEvent("connected", url=url))

    def disconnected(self, url: str, error: CacheError, *, was_connected: bool) -> None:
        if isinstance(error, AccessError):
            self.mirror.drop(_EVERYTHING)
        if not self._away:
            logger.warning("no connection to %s: %s", url, error)
        self._away = True
        if was_connected:
            self._listeners.emit(CacheEvent("disconnected", url=url, error=error))

    def apply(self, event: WatchResponse) -> None:
        step = read_event(event)
        selector = Selector("subject", step.subject) if step.subject is not None else step.selector
        if selector is not None:
            self.mirror.drop(selector, before_revision=event.revision)
            self.history.remember(event.revision, selector)
            self._detach_degraded(selector)
        elif step.type == "reset":
            self.mirror.drop(_EVERYTHING)
            self.history.reset()
            self._detach_degraded(_EVERYTHING)
            self.counts["resets"] += 1
            self._listeners.emit(CacheEvent("reset", reason=step.reason))
        self._cursor = event.cursor

    def _detach_degraded(self, selector: Selector) -> None:
        """An overloaded coordinator refuses a lease and still tells of invalidations, which no fence then enforces."""
        for flight in list(self.flights.get(selector.value, ()) if selector.kind == "key" else self.degraded_flights):
            if flight.degraded and (selector.kind != "prefix" or flight.key.startswith(selector.value)):
                flight.detach()

    def lease_fenced(self, token: str) -> None:
        if token in self.leases:
            self.leases[token].on_fenced()

    def trust_until(self, deadline: float) -> None:
        if self._mirroring:
            self.mirror.trusted_until = deadline

    def fill_heartbeat(self, batch: ExchangeRequest) -> None:
        batch.acknowledge = self._cursor
        self.mirror.fill_report(batch.report)
        if self.mirror.report_due:
            asyncio.get_running_loop().call_soon(self.connection.heartbeat)

    def open_flights(self) -> list["Flight"]:
        return [flight for flights in self.flights.values() for flight in flights]

    def entry_of(self, key: str, hit: Hit, call: Call) -> Entry:
        assert call.sent_at is not None
        return entry_of_hit(key, hit, Payload(self.settings.codec, call.download or hit.value), call.sent_at)

    def admit(self, entry: Entry) -> None:
        """Takes an entry that is known to be DELIVERED."""
        if self._mirroring and not entry.stale and self.history.is_current(entry):
            self.mirror.keep(entry)

    def vouches_for(self, entry: Entry) -> bool:
        return time.monotonic() < self.mirror.trusted_until and self.history.is_current(entry)

    async def confirm(self, entry: Entry, call: Call) -> bool:
        """Asks whether the answer to `call` still stands."""
        assert call.session is not None
        revision = await call.session.heartbeat()
        if revision is None or self.history.has_gap_since(entry.requested_at):
            return False
        # A stream that watches can outlive its epoch, and revisions of two epochs may be equal by chance.
        return self.history.is_current(entry) if self._mirroring else revision == entry.revision

    def forget(self, selector: Selector) -> None:
        """Drops what this client's own write may match, and lets nobody join a flight for it."""
        self.mirror.drop(selector)
        for flight in list(self.flights.get(selector.value, ())) if selector.kind == "key" else self.open_flights():
            # A flight's tags are not known until it has its answer, nor those that its producer will add.
            if selector.kind != "prefix" or flight.key.startswith(selector.value):
                flight.detach()

    def write_ended(self, selector: Selector, call: Call, revision: int | None) -> None:
        """`revision` is None if the write was not answered."""
        self.forget(selector)
        self.on_own_write(selector)
        if call.sent_at is None:
            return
        # After a reset the revision may be of the old epoch, and would not compare with those of the new one.
        if revision is None or self.history.has_gap_since(call.sent_at):
            self.history.note_gap()
        else:
            self.history.remember(revision, selector)

    def note_degraded(self, key: str, error: CacheError) -> None:
        self.counts["degraded"] += 1
        self._listeners.emit(CacheEvent("degraded", key=key, error=error))

    def read_offline(self, key: str, options: EntryOptions) -> Entry | None:
        if not self.settings.serve_stale_offline or self.connection.connected:
            return None
        return self.mirror.read_untrusted(key, options.subject, options.fingerprint)

    def stop_mirroring(self) -> None:
        self._mirroring = False
        self.mirror.trusted_until = -math.inf
        self.mirror.drop(_EVERYTHING)
