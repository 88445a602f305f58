"""The door from any thread into the rules. Its calls return futures, which each face waits for in its own way."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

from oncecache import _process
from oncecache._codecs import UnreadableError
from oncecache._datasets.keeper import Keeper, Legacy
from oncecache._errors import ClosedError
from oncecache._exchange.connection import Connection
from oncecache._options import EntryOptions, check_name
from oncecache._results import CacheStats
from oncecache._rules import flight, forking
from oncecache._rules.claim import Claim
from oncecache._rules.listeners import Listeners
from oncecache._rules.view import View
from oncecache._rules.watch import Watcher
from oncecache._settings import Settings
from oncecache._worker import finished, on_a_worker, promise

T = TypeVar("T")


class Client:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.listeners = Listeners()
        self._closed: Future[None] | None = None
        self._start_afresh()
        self.view.worker.post(self.view.connection.start)
        if settings.datasets.disk is not None:
            self.keeper.start()

    def _start_afresh(self, legacy: Legacy | None = None) -> None:
        self.view = View(self.settings, self.listeners)
        self.keeper = Keeper(self.view, legacy)
        self.view.on_own_write = self.keeper.outdate
        self.read_mirror = self.view.mirror.read
        self._undecided: set[Claim] = set()
        self._watchers: set[Watcher] = set()
        self._suspended: Future[None] | None = None
        self._to_resume: list[list[Connection]] = []

    def submit(self, rule: Callable[..., Coroutine[Any, Any, T]], *args: object) -> Future[T]:
        self.check_open()
        return self.view.worker.submit(rule, self.view, *args)

    def check_open(self) -> None:
        if self._closed is not None:
            raise ClosedError

    def claim(self, key: str, options: EntryOptions, *, delivers: bool) -> Claim:
        return Claim(self.view, check_name("key", key), options, delivers=delivers)

    def join(self, claim: Claim) -> Future[None]:
        """Apart from `claim`, so that a caller can be interrupted at any point and still has a claim to release."""
        self.check_open()
        if not claim.view.worker.post(self._join, claim):
            raise ClosedError
        return claim.decided

    def _join(self, claim: Claim) -> None:
        self._undecided.add(claim)
        claim.decided.add_done_callback(lambda _: self._undecided.discard(claim))
        if self._closed is None:
            flight.join(claim)
        else:
            self._dismiss_claims()

    def claim_past(self, claim: Claim, fault: UnreadableError) -> Claim:
        """Returns a claim to compute for one caller, in place of one whose hit could not be decoded."""
        alone = self.claim(claim.key, claim.options, delivers=True)

        def decide() -> None:
            alone.view.note_degraded(alone.key, fault)
            alone.ask_to_compute("degraded", "")

        if not alone.view.worker.post(decide):
            raise ClosedError
        return alone

    def watch(self, cursor: str | None) -> Watcher:
        self.check_open()
        watcher = Watcher(self.settings, self.view.worker, "" if cursor is None else check_name("cursor", cursor))
        if not self.view.worker.post(self._start_watcher, watcher):
            raise ClosedError
        return watcher

    def _start_watcher(self, watcher: Watcher) -> None:
        if self._closed is None:
            self._watchers.add(watcher)
            for connections in self._to_resume:
                connections.append(watcher.connection)
                watcher.connection.suspend()
            watcher.connection.start()
        else:
            watcher.end()

    def unwatch(self, watcher: Watcher) -> None:
        def end() -> None:
            if watcher in self._watchers:
                self._watchers.remove(watcher)
                watcher.end()

        self.view.worker.post(end)

    def stats(self) -> CacheStats:
        view, counts = self.view, self.view.counts
        mirror_hits, remote_hits, joined = (
            view.mirror.hits + counts["offline_hits"],
            counts["remote_hits"],
            counts["joined"],
        )
        return CacheStats(
            connected=view.connection.connected or view.connection.resuming,
            hits=mirror_hits + remote_hits + joined,
            mirror_hits=mirror_hits,
            remote_hits=remote_hits,
            joined=joined,
            misses=counts["misses"],
            computed=counts["computed"],
            degraded=counts["degraded"],
            bypassed=counts["bypassed"],
            fenced=counts["fenced"],
            stale_served=counts["stale_served"],
            reconnects=counts["reconnects"],
            resets=counts["resets"],
            mirror_entries=len(view.mirror),
            mirror_bytes=view.mirror.size_bytes,
            datasets=self.keeper.stats(),
        )

    def close(self) -> Future[None]:
        if self._closed is None:
            closed = self._closed = promise()
            wiped = self.keeper.close()

            def finish(_: object) -> None:
                _process.unregister(self)
                closed.set_result(None)

            def disconnected(_: object) -> None:
                self.view.worker.stop()
                wiped.add_done_callback(finish)

            worker = self.view.worker
            (worker.submit(self._close) if worker.started else finished()).add_done_callback(disconnected)
        return self._closed

    def wipe(self) -> Future[None]:
        return self.keeper.close()

    async def _close(self) -> None:
        self.view.closing = True
        self.view.stop_mirroring()
        self._dismiss_claims()
        for watcher in self._watchers:
            watcher.end()
        for lease in list(self.view.leases.values()):
            self.view.worker.spawn(lease.give_back())
        # Lets the jobs that were posted before the close, and those just spawned, make their calls.
        await asyncio.sleep(0)
        await asyncio.gather(self.view.connection.close(), self.keeper.link.connection.close())
        for watcher in list(self._watchers):
            await watcher.connection.wait_for_channels()

    def _dismiss_claims(self) -> None:
        for claim in list(self._undecided):
            if claim.flight is not None:
                claim.flight.remove(claim)
            claim.error = ClosedError()
            claim.decide()

    def before_fork(self) -> Future[None]:
        if on_a_worker():
            return finished()
        # A child can borrow only a pool that has been adopted.
        self.keeper.settled.wait()
        suspended = self._suspended = self.view.worker.submit(self._suspend)
        return suspended

    async def _suspend(self) -> None:
        connections = [self.view.connection, self.keeper.link.connection]
        connections += [watcher.connection for watcher in self._watchers]
        self._to_resume.append(connections)
        await forking.suspend(self.view, connections)

    def after_fork_in_parent(self) -> None:
        suspended, self._suspended = self._suspended, None
        if suspended is not None:
            suspended.add_done_callback(lambda _: self.view.worker.post(self._resume))

    def _resume(self) -> None:
        for connection in self._to_resume.pop(0):
            connection.resume()

    def after_fork_in_child(self) -> None:
        """The parent acknowledges invalidations for the old mirror, so the child starts empty, under a new id."""
        _process.inherited.append((self.view, self.keeper, self._watchers))
        self.view.worker.abandon()
        for watcher in self._watchers:
            watcher.abandon()
        self._start_afresh(self.keeper.abandon())
        if self._closed is not None:
            self.keeper.close()
            self._closed = finished()
