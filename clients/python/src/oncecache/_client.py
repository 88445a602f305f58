"""The door from any thread into the rules. Its calls return futures, which each face waits for in its own way."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

from oncecache import _process
from oncecache._errors import ClosedError
from oncecache._exchange.connection import Connection
from oncecache._options import EntryOptions, check_name
from oncecache._results import CacheStats
from oncecache._rules import flight
from oncecache._rules.claim import Claim
from oncecache._rules.listeners import Listeners
from oncecache._rules.view import View
from oncecache._rules.watch import Watcher
from oncecache._settings import Settings
from oncecache._worker import finished, on_a_worker, promise

T = TypeVar("T")

# Servers fork their workers in a row, and one reconnection does for all of them.
_RECONNECT_AFTER_FORK_SECONDS = 0.1


class Client:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.listeners = Listeners()
        self._closed: Future[None] | None = None
        self._start_afresh()
        self.view.worker.post(self.view.connection.start)

    def _start_afresh(self) -> None:
        self.view = View(self.settings, self.listeners)
        self.read_mirror = self.view.mirror.read
        self._undecided: set[Claim] = set()
        self._watchers: set[Watcher] = set()
        self._paused: list[Connection] = []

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

    def watch(self, cursor: str | None) -> Watcher:
        self.check_open()
        watcher = Watcher(self.settings, self.view.worker, "" if cursor is None else check_name("cursor", cursor))
        if not self.view.worker.post(self._start_watcher, watcher):
            raise ClosedError
        return watcher

    def _start_watcher(self, watcher: Watcher) -> None:
        if self._closed is None:
            self._watchers.add(watcher)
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
            connected=view.connection.connected or view.connection in self._paused,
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
        )

    def close(self) -> Future[None]:
        if self._closed is None:
            closed = self._closed = promise()

            def finish(_: object) -> None:
                self.view.worker.stop()
                _process.unregister(self)
                closed.set_result(None)

            (self.view.worker.submit(self._close) if self.view.worker.started else finished()).add_done_callback(finish)
        return self._closed

    async def _close(self) -> None:
        self.view.stop_mirroring()
        self._dismiss_claims()
        for watcher in self._watchers:
            watcher.end()
        # Given back, a lease does not count towards the three abandoned ones that fail a key's waiters.
        for lease in list(self.view.leases.values()):
            if not lease.publishing:
                self.view.worker.spawn(lease.fail())
        # Lets the jobs that were posted before the close, and those just spawned, make their calls.
        await asyncio.sleep(0)
        await self.view.connection.close()
        for watcher in list(self._watchers):
            await watcher.connection.wait_for_channels()

    def _dismiss_claims(self) -> None:
        for claim in list(self._undecided):
            if claim.flight is not None:
                claim.flight.remove(claim)
            claim.error = ClosedError()
            claim.decide()

    def before_fork(self) -> Future[None]:
        worker = self.view.worker
        return worker.submit(self._pause) if worker.started and not on_a_worker() else finished()

    async def _pause(self) -> None:
        """gRPC forks most safely with no stream open. One that holds a lease or a pin stays, since they end with it."""
        view = self.view
        connections = [watcher.connection for watcher in self._watchers]
        if not (view.connection.busy or view.leases or view.pins):
            connections.append(view.connection)
        running = [connection for connection in connections if connection.running]
        for connection in running:
            connection.pause()
        self._paused += running
        for connection in running:
            await connection.wait_for_channels()

    def after_fork_in_parent(self) -> None:
        if self.view.worker.started:
            self.view.worker.post(
                lambda: asyncio.get_running_loop().call_later(_RECONNECT_AFTER_FORK_SECONDS, self._resume)
            )

    def _resume(self) -> None:
        paused, self._paused = self._paused, []
        wanted = {self.view.connection, *(watcher.connection for watcher in self._watchers if not watcher.ended)}
        for connection in wanted.intersection(paused):
            connection.start()

    def after_fork_in_child(self) -> None:
        """The parent acknowledges invalidations for the old mirror, so the child starts empty, under a new id."""
        _process.inherited.append((self.view, self._watchers))
        self.view.worker.abandon()
        for watcher in self._watchers:
            watcher.abandon()
        self._start_afresh()
        if self._closed is not None:
            self._closed = finished()
