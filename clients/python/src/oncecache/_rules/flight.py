from collections.abc import Iterable

from oncecache._errors import CacheError, ProducerError, UnavailableError
from oncecache._exchange.call import Call
from oncecache._options import EntryOptions
from oncecache._results import EntryState, Selector, Source
from oncecache._rules.claim import Claim
from oncecache._rules.entry import Entry
from oncecache._rules.lease import Lease
from oncecache._rules.pin import Pin
from oncecache._rules.reads import STATES, refuse
from oncecache._rules.view import View
from oncecache._units import to_duration
from oncecache.v1 import cache_pb2


def _variant(options: EntryOptions) -> tuple[object, ...]:
    return (options.subject, options.fingerprint, options.stale_while_revalidate_ms, options.stale_if_error_ms)


def join(claim: Claim) -> None:
    """Puts a claim in the open flight for its key, or starts one."""
    if not claim.options.force:
        for flight in claim.view.flights.get(claim.key, ()):
            if not flight.refreshes and _variant(flight.options) == _variant(claim.options):
                flight.add(claim)
                return
    Flight(claim)


class Flight:
    """One request, and perhaps one computation, shared by the callers in this process that want the same key."""

    def __init__(self, first: Claim, *, refreshes: bool = False) -> None:
        self.view: View = first.view
        self.key = first.key
        self.options = first.options
        self.refreshes = refreshes
        """Whether it replaces a stale value in the background, and so never waits."""
        self.waiters: dict[Claim, None] = {}
        self.lease: Lease | None = None
        self.degraded: CacheError | None = None
        self._call: Call | None = None
        self.add(first)
        if not self.options.force:
            self.view.flights.setdefault(self.key, []).append(self)
        self.view.worker.spawn(self._run())

    def add(self, claim: Claim) -> None:
        claim.flight = self
        self.waiters[claim] = None
        if self.degraded:
            self.view.note_degraded(self.key, self.degraded)

    def remove(self, claim: Claim) -> None:
        self.waiters.pop(claim, None)
        if not self.waiters and self._call is not None:
            self.detach()
            self.view.connection.cancel(self._call)

    def detach(self) -> None:
        """Nobody joins after this."""
        self.view.degraded_flights.discard(self)
        flights = self.view.flights.get(self.key, [])
        if self in flights:
            flights.remove(self)
            if not flights:
                del self.view.flights[self.key]

    def take_waiters(self) -> list[Claim]:
        self.detach()
        waiters, self.waiters = list(self.waiters), {}
        return waiters

    def restart_waiters(self) -> None:
        for claim in self.take_waiters():
            join(claim)

    def refuse_waiters(self, error: CacheError, raised: BaseException | None = None) -> None:
        """`raised` is a compute function's own error, which suits the waiters that would have run one too."""
        for claim in self.take_waiters():
            self.view.worker.spawn(refuse(claim, raised if raised is not None and claim.delivers else error))

    def bypass_waiters(self, fingerprint: str) -> None:
        for claim in self.take_waiters():
            claim.flight = None
            claim.ask_to_compute("bypass", fingerprint)

    async def share(self, entry: Entry, call: Call, state: EntryState | None, pin: Pin | None, *, waited: bool) -> None:
        """Serves the waiters the answer to `call`, then gives up the flight's own hold on the pin.

        One that came after the request was sent is late. The coordinator may have read the entry, then somebody's
        invalidation may have returned, and only then the caller started: it must not see that entry. Nor may it
        see one whose TTL had run out by then.
        """
        self.detach()
        source: Source = "joined" if waited else "coordinator"
        early = [claim for claim in self.waiters if claim.started_at < entry.requested_at]
        self._serve(early, entry, source, state, pin)
        if self.waiters and (self.view.vouches_for(entry) or await self.view.confirm(entry, call)):
            in_time = [claim for claim in self.waiters if claim.started_at < entry.expires_at]
            self._serve(in_time, entry, source, state, pin)
        self.restart_waiters()
        if pin is not None:
            await pin.report(delivered=False)

    def _serve(
        self, claims: Iterable[Claim], entry: Entry, source: Source, state: EntryState | None, pin: Pin | None
    ) -> None:
        for claim in claims:
            del self.waiters[claim]
            claim.hold(pin)
            self.view.counts["joined" if source == "joined" else "remote_hits"] += 1
            if entry.stale:
                self.view.counts["stale_served"] += 1
                self._refresh(claim)
            claim.serve(entry, source, state)

    def _refresh(self, stale: Claim) -> None:
        start = stale.start_refresh
        if start is None or any(flight.refreshes for flight in self.view.flights.get(self.key, ())):
            return
        claim = Claim(self.view, self.key, stale.options, delivers=True)
        claim.decided.add_done_callback(lambda _: start(claim) if claim.producing else None)
        Flight(claim, refreshes=True)

    async def _run(self) -> None:
        try:
            await self._acquire()
        except UnavailableError as error:
            self._go_on_alone(error)
        except ProducerError as error:
            self.refuse_waiters(error)
        except CacheError as error:
            for claim in self.take_waiters():
                claim.error = error
                claim.decide()

    async def _acquire(self) -> None:
        if not self.waiters:
            self.detach()
            return
        request = cache_pb2.AcquireRequest(
            key=self.key,
            tags=self.options.tags,
            subject=self.options.subject,
            fingerprint=self.options.fingerprint,
            no_wait=self.refreshes,
            force=self.options.force,
            max_stale=None if self.refreshes else to_duration(self.options.stale_while_revalidate_ms),
        )
        call = self._call = self.view.connection.call(cache_pb2.Operation(acquire=request))
        try:
            response = (await call.answer).acquire
        except UnavailableError:
            self._end_force(call, None)
            raise
        finally:
            self._call = None
        if response.HasField("hit"):
            await self._take_hit(response.hit, call)
        elif response.HasField("lease"):
            await self._take_lease(response.lease)
        elif self.refreshes:
            self.detach()
        else:
            self.bypass_waiters(response.bypass.fingerprint)

    def _end_force(self, call: Call, revision: int | None) -> None:
        """Even without a Publish of its own, this client must not go back to the value that it asked to replace."""
        if self.options.force:
            self.view.write_ended(Selector("key", self.key), call, revision)

    async def _take_hit(self, hit: cache_pb2.Hit, call: Call) -> None:
        self._end_force(call, hit.revision)
        entry = self.view.entry_of(self.key, hit, call)
        if hit.state == cache_pb2.STATE_DELIVERED:
            self.view.admit(entry)
        if self.refreshes:
            # Somebody else has refreshed it, and nobody here is waiting for the value.
            self.take_waiters()
        pin = Pin(self.view, entry, hit.pin) if hit.pin else None
        await self.share(entry, call, STATES.get(hit.state), pin, waited=hit.joined)

    async def _take_lease(self, granted: cache_pb2.Lease) -> None:
        self.lease = Lease(self.view, self.key, granted, self.restart_waiters)
        # A refresh has no caller for a close to dismiss, and would leave its lease abandoned.
        if self.waiters and not self.view.closing:
            self._choose_producer("lease", granted.fingerprint)
        else:
            self.detach()
            await self.lease.fail()

    def _go_on_alone(self, error: UnavailableError) -> None:
        if self.refreshes or not self.waiters:
            self.detach()
            return
        self.degraded = error
        self.view.degraded_flights.add(self)
        for _ in self.waiters:
            self.view.note_degraded(self.key, error)
        entry = self.view.read_offline(self.key, self.options)
        if entry is None or self.options.force:
            self._choose_producer("degraded", "")
            return
        for claim in self.take_waiters():
            self.view.counts.update(("offline_hits", "stale_served"))
            claim.serve(entry, "mirror", "DELIVERED")

    def _choose_producer(self, source: Source, fingerprint: str) -> None:
        producer = next(iter(self.waiters))
        del self.waiters[producer]
        producer.ask_to_compute(source, fingerprint)
