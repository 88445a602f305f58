import contextlib
import functools
import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from oncecache._datasets.halt import POLL_SECONDS, Halt
from oncecache._datasets.link import Link
from oncecache._datasets.options import DiskSettings
from oncecache._datasets.policy import policy_from_json, policy_to_json, rules_of
from oncecache._datasets.results import DatasetStats
from oncecache._datasets.source import Source
from oncecache._datasets.tally import Tally
from oncecache._datasets.tiers import Context, Loan, Tiers
from oncecache._errors import AccessError, CacheError, ClosedError, UnavailableError
from oncecache._parallel import Lanes
from oncecache._pool.layout import Description, pool_folders
from oncecache._pool.pool import Pool
from oncecache._pool.scrub import scrub
from oncecache._results import Selector
from oncecache._rules.listeners import logger
from oncecache._rules.view import View
from oncecache._worker import finished, promise
from oncecache.v1.policy_pb2 import CachePolicy

_MAX_TICK_SECONDS = 5
_POLICY_PATIENCE_SECONDS = 30
# A check this late means that the process was stopped, and has not had the chance to make contact.
_STALL_SECONDS = 1
_GRACE_SECONDS = 2
_ASYNC_CALLS = 16


@dataclass(frozen=True)
class Legacy:
    """What a forked child takes over."""

    loans: tuple[Loan, ...]
    policy: CachePolicy | None
    contact_at: float | None


class Keeper:
    """Opens a client's tiers, and replaces them whenever what they hold has to go. Its thread starts on demand."""

    def __init__(self, view: View, legacy: Legacy | None = None) -> None:
        self._view = view
        self._legacy = legacy
        self._policy = legacy.policy if legacy else None
        self._policy_stream = 0
        # Its `put` is safe in a finalizer, which may be where the client is closed.
        self._news: queue.SimpleQueue[None] = queue.SimpleQueue()
        self.link = Link(view.settings, self.outdate, lambda: self._news.put(None))
        self.source = Source(view.settings, view.worker, self.link.connection)
        self._context = Context(
            view.settings.datasets, self.source, Tally(), rules_of(view.settings.datasets, self._policy)
        )
        self.lanes = Lanes(_ASYNC_CALLS)
        self._current: Tiers | None = None
        self._ended: list[Tiers] = []
        self._is_cut_off = self._closed = False
        self._lock = threading.Lock()
        self._starting = threading.RLock()
        self._wiped: Future[None] | None = None
        self.settled = threading.Event()
        """Clear while the keeper's thread is first trying to open the tiers."""
        self.settled.set()

    def halt(self, timeout_seconds: float = math.inf) -> Halt:
        return Halt(self._check_open, timeout_seconds)

    def start(self) -> None:
        with self._starting:
            if self._wiped is None and not self._closed:
                self._wiped = promise()
                self.settled.clear()
                try:
                    threading.Thread(target=self._run, args=(self._wiped,), name="oncecache-pool", daemon=True).start()
                except RuntimeError:
                    self._wiped = None
                    self.settled.set()
                    raise

    def tiers(self, halt: Halt) -> Tiers:
        """The tiers to use now. Ask again for every chunk, so that a long read does not outlive a wipe or a close."""
        halt.check()
        if self._wiped is None:
            self.start()
        if isinstance(refusal := self.link.connection.refusal, AccessError):
            raise AccessError(str(refusal), code=refusal.code)
        return self._reconcile(halt)

    def outdate(self, selector: Selector) -> None:
        if (tiers := self._current) is not None:
            tiers.manifests.outdate(selector)

    def stats(self) -> DatasetStats:
        tiers, counts = self._current, self._context.tally.snapshot()
        if tiers is None or tiers.ended:
            return DatasetStats(None, **counts)
        disk = tiers.holdings.disk if tiers.holdings else None
        staged = [status for status in tiers.statuses().values() if status.complete]
        return DatasetStats(
            disk.pool.id if disk else None,
            memory_bytes=tiers.memory.size_bytes,
            disk_bytes=disk.stored_bytes if disk else 0,
            staged_datasets=len(staged),
            staged_bytes=sum(status.size_bytes for status in staged),
            **counts,
        )

    def close(self) -> Future[None]:
        """Done when the pool has been wiped."""
        with self._starting:
            self._closed = True
            self._news.put(None)
            return self._wiped or finished()

    def abandon(self) -> Legacy:
        """For a forked child, which shares the pool's locks and must neither unlock nor wipe it."""
        self._closed = True
        tiers, self._current = self._current, None
        if tiers is None:
            return self._legacy or Legacy((), self._policy, None)
        return Legacy(() if tiers.ended else tiers.lend(), self._policy, self.link.contact_at)

    def _check_open(self) -> None:
        if self._closed:
            raise ClosedError

    def _run(self, wiped: Future[None]) -> None:
        try:
            # A refusal is met again by the first caller, who has somewhere to raise it.
            with contextlib.suppress(CacheError):
                self._reconcile(self.halt())
            self.settled.set()
            self._keep_watch()
        except ClosedError:
            pass
        finally:
            try:
                self.settled.set()
                with self._lock:
                    self._retire("the client was closed")
                self._wipe_ended()
            finally:
                wiped.set_result(None)

    def _keep_watch(self) -> None:
        checked_at, scrubbed = time.monotonic(), False
        while not self._closed:
            rules = self._context.rules
            if self._current is not None:
                # Heartbeats may be further apart than a short longest disconnect.
                if self._contact_left_seconds() < 0.8 * rules.longest_disconnect_seconds:
                    self._view.worker.post(self.link.connection.heartbeat)
                with contextlib.suppress(CacheError):
                    if self.link.connection.connected and self._policy_stream != self.link.streams:
                        self._follow_policy(self.halt(_POLICY_PATIENCE_SECONDS))
                tiers = self._reconcile(self.halt())
                self._wipe_ended()
                if time.monotonic() - checked_at >= rules.health_interval_seconds:
                    checked_at = time.monotonic()
                    tiers.check_health()
                # Only now, or the pool that was to be adopted would be the first to go.
                if not scrubbed:
                    scrubbed = True
                    self._start_scrub()
            self.source.cancel_silent_calls()
            tick_seconds = min(_MAX_TICK_SECONDS, rules.health_interval_seconds, rules.longest_disconnect_seconds / 4)
            with contextlib.suppress(queue.Empty):
                self._news.get(timeout=tick_seconds)

    def _reconcile(self, halt: Halt) -> Tiers:
        tiers = self._current
        if tiers is not None and not self._reason_to_end(tiers) and self._is_cut_off == self._is_out_of_contact():
            return tiers
        halt.wait(lambda seconds: self._lock.acquire(timeout=seconds))
        try:
            halt.check()
            tiers = self._current = self._current or self._open(halt)
            self._judge_contact(halt)
            if cause := self._reason_to_end(tiers):
                self._context.tally.add("wipes", tiers.keeps)
                self._retire(cause)
                tiers = self._current = self._fresh_tiers(tiers.description)
            return tiers
        finally:
            self._lock.release()
            self._news.put(None)

    def _open(self, halt: Halt) -> Tiers:
        with contextlib.suppress(UnavailableError):
            self._follow_policy(self.halt(_POLICY_PATIENCE_SECONDS))
        halt.check()
        disk, legacy = self._context.settings.disk, self._legacy
        if legacy is None:
            self.link.contact_at = time.monotonic()
            adopted = self._adopt(disk) if disk is not None and disk.pool_id else None
            return adopted or self._fresh_tiers(None)
        if self.link.known is None:
            self.link.contact_at = legacy.contact_at or time.monotonic()
        if not legacy.loans:
            return self._fresh_tiers(None)
        tiers = Tiers(self._context, legacy.loans[-1].description, keeps=True)
        tiers.loans = legacy.loans
        return tiers

    def _adopt(self, disk: DiskSettings) -> Tiers | None:
        if self._context.rules.mode == "bypass":
            logger.warning("the pool is not adopted, because the mode is bypass")
            return None
        namespace = self.link.known[0] if self.link.known else self._view.settings.namespace or None
        pool: Pool | str = "unknown"
        try:
            pool = Pool.open(disk.root, namespace, disk.pool_id)
            if isinstance(pool, str):
                logger.warning("pool %r is %s in %s; starting a fresh pool", disk.pool_id, pool, disk.root)
                return None
            self._obey(self._policy or policy_from_json(pool.description.policy))
            tiers = Tiers(self._context, pool.description, keeps=True)
            pool.accept()
            pool.repair()
            if damaged := tiers.attach(pool).load():
                self._context.tally.add("errors", damaged)
                logger.warning("pool %s has a damaged dataset record; its files will come from the source", pool.id)
            return tiers
        except OSError as error:
            if isinstance(pool, Pool):
                pool.leave()
            self._context.tally.add("errors")
            logger.warning("cannot adopt the pool: %s; starting a fresh pool", error)
            return None

    def _follow_policy(self, halt: Halt) -> None:
        """A change applies to new connections."""
        try:
            policy = self.source.policy(halt)
        except TimeoutError:
            raise UnavailableError("the coordinator did not send its policy") from None
        self._policy_stream = self.link.streams
        self._obey(policy)

    def _obey(self, policy: CachePolicy | None) -> None:
        self._policy = policy
        self._context.rules = rules_of(self._context.settings, policy)

    def _contact_left_seconds(self) -> float:
        return self.link.contact_at + self._context.rules.longest_disconnect_seconds - time.monotonic()

    def _is_out_of_contact(self) -> bool:
        return self._contact_left_seconds() <= 0

    def _judge_contact(self, halt: Halt) -> None:
        """A job that was suspended must not lose its data to a healthy coordinator."""
        if not self._is_cut_off and self._contact_left_seconds() < -_STALL_SECONDS:
            grace_ends = time.monotonic() + _GRACE_SECONDS
            while self._is_out_of_contact() and time.monotonic() < grace_ends:
                self._view.worker.post(self.link.connection.heartbeat)
                time.sleep(POLL_SECONDS)
                halt.check()
        was_cut_off, self._is_cut_off = self._is_cut_off, self._is_out_of_contact()
        if self._is_cut_off and not was_cut_off:
            self._view.worker.post(self._view.mirror.drop, Selector("all"))

    @property
    def _keeps(self) -> bool:
        return self._context.rules.mode != "bypass" and not self._is_cut_off

    def _reason_to_end(self, tiers: Tiers) -> str:
        namespace, mark = self.link.known or (tiers.description.namespace, "")
        if mark not in ("", tiers.description.shred_mark):
            return "the namespace was shredded"
        if namespace != tiers.description.namespace:
            return "the coordinator named another namespace"
        if tiers.keeps == self._keeps:
            return ""
        return "no coordinator answered within the longest disconnect" if self._is_cut_off else "the policy changed"

    def _fresh_tiers(self, earlier: Description | None) -> Tiers:
        earlier = earlier or Description(self._view.settings.namespace or "default", "")
        namespace, mark = self.link.known or (earlier.namespace, earlier.shred_mark)
        return Tiers(self._context, Description(namespace, mark, policy_to_json(self._policy)), keeps=self._keeps)

    def _retire(self, cause: str) -> None:
        if self._current is not None and not self._current.ended:
            self._current.end(cause)
            self._ended.append(self._current)

    def _wipe_ended(self) -> None:
        while self._ended:
            if (holdings := self._ended.pop().holdings) is not None:
                self._clean(holdings.disk.wipe)

    def _start_scrub(self) -> None:
        """Nobody waits for it: the next scrub finishes a wipe that the exit interrupts."""

        def scrub_all(disk: DiskSettings) -> None:
            for folder in pool_folders(disk.root):
                self._clean(functools.partial(scrub, folder))

        if (disk := self._context.settings.disk) is not None:
            with contextlib.suppress(RuntimeError):
                threading.Thread(target=scrub_all, args=(disk,), name="oncecache-scrub", daemon=True).start()

    def _clean(self, wipe: Callable[[], None]) -> None:
        try:
            wipe()
        except OSError as error:
            self._context.tally.add("errors")
            logger.warning("a pool could not be wiped, and is left for a scrub: %s", error)
