import threading
from collections.abc import Callable, Iterable, Mapping

from oncecache._datasets.paths import is_within
from oncecache._datasets.results import DatasetStatus
from oncecache._errors import InvalidArgumentError
from oncecache._pool.disk import DiskTier
from oncecache._pool.layout import DATASETS, DRAFT_SUFFIX
from oncecache._pool.records import Chunk, Record, read_record, record_file
from oncecache._pool.sealed import write_draft
from oncecache._pool.wipe import erase


def cannot_fit(path: str, reason: str) -> InvalidArgumentError:
    return InvalidArgumentError(f"{path!r} does not fit: {reason}", code="LIMIT_EXCEEDED")


def status_of(record: Record, pool_id: str) -> DatasetStatus:
    files = record.files.values()
    return DatasetStatus(
        path=record.path,
        pool_id=pool_id,
        complete=record.complete,
        files=len(files),
        size_bytes=sum(file.size_bytes for file in files),
        chunks=len({chunk_id for file in files for chunk_id in file.chunk_ids}),
        staged_at=record.staged_at,
    )


def snapshot_over(records: Mapping[str, Record], path: str) -> Record | None:
    """The complete dataset that a path lies in."""
    while True:
        record = records.get(path)
        if record is not None and record.complete:
            return record
        if not path or not records:
            return None
        path = path.rpartition("/")[0]


class Holdings:
    """What a pool keeps until it is released: staged datasets, and the files read in pinned mode.

    One thread at a time may change the datasets. `on_freed` is told of each chunk that a release erases.
    """

    def __init__(self, disk: DiskTier, on_freed: Callable[[str], None]) -> None:
        self.disk = disk
        self.records: Mapping[str, Record] = {}
        """Replaced and never changed, so a reader, or a forked child, needs no lock."""
        self.statuses: Mapping[str, DatasetStatus] = {}
        self._on_freed = on_freed
        self._pinned_files: dict[str, set[str]] = {}
        self._lock = threading.Lock()

    def load(self) -> int:
        """Takes over what another process staged. Returns the number of damaged records."""
        damaged = 0
        for file in (self.disk.pool.folder / DATASETS).iterdir():
            record = read_record(file)
            if record is None:
                damaged += not file.name.endswith(DRAFT_SUFFIX)
                erase(file)
            else:
                self._note(record)
                self.disk.pin(record.chunks().values())
        self.disk.load()
        return damaged

    def begin(self, record: Record) -> None:
        """Makes room for a dataset and records it as unfinished, in place of an earlier attempt."""
        chunks = record.chunks()
        earlier = self.records.get(record.path)
        if earlier is not None:
            # What only the earlier attempt needs must not count against this one, and what both need must stay.
            shared = [chunk for chunk in earlier.chunks().values() if chunk.id in chunks]
            self.disk.pin(shared)
            self._remove(earlier)
        else:
            shared = []
        try:
            problem = self.disk.reserve(chunks)
            if problem is not None:
                raise cannot_fit(record.path, problem)
            self._note(record)
        finally:
            self._unpin(chunk.id for chunk in shared)
        self.write(record)

    def write(self, record: Record) -> None:
        file = record_file(self.disk.pool.folder, record.path)
        with self.disk.changing():
            write_draft(file, record.encode()).replace(file)
        self._note(record)

    def pin_read(self, chunk: Chunk) -> bool:
        """Keeps a chunk that is read in pinned mode. False: there is no room for it."""
        with self._lock:
            if chunk.id not in self._pinned_files.get(chunk.path, ()):
                if not self.disk.try_pin(chunk):
                    return False
                self._pinned_files.setdefault(chunk.path, set()).add(chunk.id)
            return True

    def release(self, folder: str) -> bool:
        """Returns whether anything was held at or under the path."""
        records = [record for path, record in self.records.items() if is_within(path, folder)]
        for record in records:
            self._remove(record)
        with self._lock:
            files = [self._pinned_files.pop(path) for path in list(self._pinned_files) if is_within(path, folder)]
        self._unpin(chunk_id for chunk_ids in files for chunk_id in chunk_ids)
        return bool(records or files)

    def _note(self, record: Record) -> None:
        self.records = {**self.records, record.path: record}
        self.statuses = {**self.statuses, record.path: status_of(record, self.disk.pool.id)}

    def _remove(self, record: Record) -> None:
        self.records = {path: other for path, other in self.records.items() if other is not record}
        self.statuses = {path: self.statuses[path] for path in self.records}
        with self.disk.changing():
            erase(record_file(self.disk.pool.folder, record.path))
        self._unpin(record.chunks())

    def _unpin(self, chunk_ids: Iterable[str]) -> None:
        for chunk_id in self.disk.unpin(chunk_ids):
            self._on_freed(chunk_id)
