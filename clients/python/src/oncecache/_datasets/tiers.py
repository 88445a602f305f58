import contextlib
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from oncecache._datasets.halt import Halt
from oncecache._datasets.holdings import Holdings, snapshot_over
from oncecache._datasets.manifests import Manifests
from oncecache._datasets.options import DatasetSettings
from oncecache._datasets.paths import is_within
from oncecache._datasets.policy import Rules
from oncecache._datasets.recent import Recent
from oncecache._datasets.results import DatasetStatus
from oncecache._datasets.source import Source
from oncecache._datasets.tally import Tally
from oncecache._errors import CacheError
from oncecache._pool.disk import DiskTier, WipedError
from oncecache._pool.layout import CHUNKS, Description, sha256_hex
from oncecache._pool.pool import Pool
from oncecache._pool.records import Chunk, Manifest, Record
from oncecache._pool.sealed import read_sealed
from oncecache._rules.listeners import logger


@dataclass
class Context:
    """What stays the same from one set of tiers to the next."""

    settings: DatasetSettings
    source: Source
    tally: Tally
    rules: Rules


@dataclass(frozen=True)
class Loan:
    """The pool of the process that this one was forked from, which it reads and never changes."""

    folder: Path
    description: Description
    records: Mapping[str, Record]
    statuses: Mapping[str, DatasetStatus]

    def without(self, folder: str) -> "Loan":
        records = {path: record for path, record in self.records.items() if not is_within(path, folder)}
        statuses = {path: status for path, status in self.statuses.items() if path in records}
        return Loan(self.folder, self.description, records, statuses)


def changed(path: str) -> CacheError:
    return CacheError(f"{path!r} changed while it was read", code="CHANGED")


class Tiers:
    """Everything that a client holds of datasets. A wipe ends it, so a load that is under way has nowhere to land."""

    def __init__(self, context: Context, description: Description, *, keeps: bool) -> None:
        self.context = context
        self.description = description
        self.keeps = keeps
        """False: nothing is stored, in memory or on disk."""
        self.memory: Recent[bytes] = Recent(context.settings.memory_max_bytes if keeps else 0)
        self.manifests = Manifests(context.source, context.tally)
        self.holdings: Holdings | None = None
        self.loans: tuple[Loan, ...] = ()
        self.ended = ""
        """Why these tiers were wiped."""
        self._pool_fault: OSError | None = None
        self._loading: dict[str, tuple[threading.Event, list[bytes]]] = {}
        self._lock = threading.Lock()
        self._turn = threading.Lock()

    def attach(self, pool: Pool) -> Holdings:
        context = self.context
        disk = DiskTier(
            pool, lambda: (context.rules.max_bytes, context.rules.max_node_bytes), lambda: context.tally.add("errors")
        )
        self.holdings = Holdings(disk, self.memory.drop)
        return self.holdings

    def open_pool(self) -> Holdings | None:
        """Creates the pool if there is none yet. None: the rules allow none. Raises OSError when the disk fails."""
        disk = self.context.settings.disk
        with self._lock:
            if self.ended or not self.keeps or disk is None:
                return None
            if self.holdings is None and self._pool_fault is None:
                try:
                    self.attach(Pool.create(disk.root, self.description))
                except OSError as error:
                    logger.warning("cannot create a pool: %s; going on without a disk tier", error)
                    self._pool_fault = error
            if self._pool_fault is not None:
                raise OSError(f"cannot create a pool: {self._pool_fault}")
            return self.holdings

    def check_health(self) -> None:
        self._pool_fault = None
        if self.holdings is not None:
            with self._counting_faults():
                self.holdings.disk.check_health()

    def end(self, cause: str) -> None:
        """Drops the memory. The pool is for the caller to wipe."""
        with self._lock:
            self.ended = cause
        self.memory.close()

    def lend(self) -> tuple[Loan, ...]:
        """For a forked child, where any lock may be held for ever."""
        if self.holdings is None:
            return self.loans
        pool = self.holdings.disk.pool
        return (*self.loans, Loan(pool.folder, pool.description, self.holdings.records, self.holdings.statuses))

    @contextlib.contextmanager
    def turn(self, halt: Halt) -> Iterator[None]:
        """Staging and releasing take turns."""
        halt.wait(lambda seconds: self._turn.acquire(timeout=seconds))
        try:
            yield
        finally:
            self._turn.release()

    def snapshot_over(self, path: str) -> Record | None:
        found = (snapshot_over(holder.records, path) for holder in self.holders())
        return next((record for record in found if record is not None), None)

    def holders(self) -> tuple[Loan | Holdings, ...]:
        return self.loans if self.holdings is None else (*self.loans, self.holdings)

    def statuses(self) -> dict[str, DatasetStatus]:
        return {path: status for holder in self.holders() for path, status in holder.statuses.items()}

    def manifest(self, path: str, halt: Halt) -> Manifest:
        snapshot = self.snapshot_over(path)
        if snapshot is None:
            return self.manifests.get(path, self.context.rules.manifest_ttl_seconds, halt)
        self.context.tally.add("manifest_hits")
        if path not in snapshot.files:
            raise CacheError(f"{path!r} is not a file of the staged dataset {snapshot.path!r}", code="NOT_FOUND")
        return snapshot.files[path]

    def read(self, chunk: Chunk, halt: Halt) -> bytes:
        data = self.find(chunk, halt)
        # A hit pins too: the chunk may have come to disk for another file, whose release must not take it from this.
        if self._pins(chunk):
            with self._counting_faults():
                if self.holdings is not None and self.holdings.pin_read(chunk):
                    self.holdings.disk.write(chunk, data)
        return data

    def find(self, chunk: Chunk, halt: Halt) -> bytes:
        """Looks in memory, then on disk, then at the source. Threads that want the same chunk share one load."""
        while (data := self.memory.get(chunk.id)) is None:
            mine: tuple[threading.Event, list[bytes]] = (threading.Event(), [])
            try:
                done, loaded = flight = self._loading.setdefault(chunk.id, mine)
                if flight is mine:
                    loaded.append(self._load(chunk, halt))
                    return loaded[0]
            finally:
                if self._loading.get(chunk.id) is mine:
                    del self._loading[chunk.id]
                    mine[0].set()
            halt.wait(done.wait)
            # Otherwise that load was cancelled, or was for another file that has changed, and this one tries itself.
            if loaded:
                data = loaded[0]
                break
        self.context.tally.add("memory_hits")
        if self.holdings is not None:
            self.holdings.disk.touch(chunk.id)
        return data

    def _load(self, chunk: Chunk, halt: Halt) -> bytes:
        tally = self.context.tally
        data = self._from_disk(chunk)
        if data is not None:
            tally.add("disk_hits")
        else:
            data = self.context.source.chunk(chunk, halt)
            tally.add("misses")
            tally.add("source_bytes", len(data))
            if sha256_hex(data) != chunk.id or len(data) != chunk.size_bytes:
                tally.add("errors")
                raise changed(chunk.path)
            self._store(chunk, data)
        self.memory.keep(chunk.id, data, len(data))
        return data

    def _from_disk(self, chunk: Chunk) -> bytes | None:
        if self.holdings is not None and (data := self.holdings.disk.read(chunk)) is not None:
            return data
        found = (read_sealed(loan.folder / CHUNKS / chunk.id, chunk.size_bytes) for loan in self.loans)
        return next((data for data in found if data is not None), None)

    def _store(self, chunk: Chunk, data: bytes) -> None:
        if self.keeps and self.context.settings.disk is None:
            return
        with self._counting_faults():
            holdings = self.open_pool()
            if holdings is None or not holdings.disk.write(chunk, data):
                self.context.tally.add("bypasses")

    def _pins(self, chunk: Chunk) -> bool:
        """A dataset pins its own chunks."""
        return self.context.rules.mode == "pinned" and self.snapshot_over(chunk.path) is None

    @contextlib.contextmanager
    def _counting_faults(self) -> Iterator[None]:
        try:
            yield
        except WipedError:
            pass
        except OSError:
            self.context.tally.add("errors")
