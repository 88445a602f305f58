"""The calls that change, or describe, what a pool keeps."""

import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timezone
from typing import TypeVar

from oncecache._datasets.halt import Halt
from oncecache._datasets.holdings import Holdings, cannot_fit
from oncecache._datasets.keeper import Keeper
from oncecache._datasets.paths import is_within
from oncecache._datasets.results import DatasetStatus, StageProgress
from oncecache._datasets.tiers import Tiers
from oncecache._errors import AccessError, CacheError, InvalidArgumentError, UnavailableError
from oncecache._parallel import visit_all
from oncecache._pool.records import Chunk, Manifest, Record

T = TypeVar("T")
OnProgress = Callable[[StageProgress], object]

_PARALLEL_CALLS = 8
_ATTEMPTS = 3
_MAX_FILES = 100_000
# Enough for a coordinator to restart under a staging that may have run for an hour.
_OUTAGE_PATIENCE_SECONDS = 10


def status(keeper: Keeper, folder: str, halt: Halt) -> list[DatasetStatus]:
    return [found for path, found in sorted(keeper.tiers(halt).statuses().items()) if is_within(path, folder)]


def release(keeper: Keeper, folder: str, halt: Halt) -> bool:
    tiers = keeper.tiers(halt)
    with tiers.turn(halt), _disk_errors(tiers, halt):
        borrowed = any(is_within(path, folder) for loan in tiers.loans for path in loan.records)
        tiers.loans = tuple(loan.without(folder) for loan in tiers.loans)
        return (tiers.holdings is not None and tiers.holdings.release(folder)) or borrowed


def stage(keeper: Keeper, path: str, on_progress: OnProgress | None, halt: Halt) -> DatasetStatus:
    tiers = keeper.tiers(halt)
    with tiers.turn(halt):
        borrowed = next((loan.statuses[path] for loan in tiers.loans if path in loan.statuses), None)
        if borrowed is not None and borrowed.complete:
            return borrowed
        return _Staging(tiers, path, on_progress, halt).run()


def _check_not_wiped(tiers: Tiers, halt: Halt) -> None:
    halt.check()
    if tiers.ended:
        raise CacheError(f"everything was wiped, because {tiers.ended}", code="CANCELLED")


@contextlib.contextmanager
def _disk_errors(tiers: Tiers, halt: Halt) -> Iterator[None]:
    """A read passes over a disk that fails, but these calls must not."""
    try:
        yield
    except OSError as error:
        _check_not_wiped(tiers, halt)
        tiers.context.tally.add("errors")
        raise CacheError(f"the disk tier failed: {error}") from error


class _Staging:
    """One call of `stage`."""

    def __init__(self, tiers: Tiers, path: str, on_progress: OnProgress | None, halt: Halt) -> None:
        self._tiers = tiers
        self._path = path
        self._on_progress = on_progress
        self._halt = halt
        self._holdings = self._open_pool()

    def run(self) -> DatasetStatus:
        earlier = self._holdings.records.get(self._path)
        if earlier is not None and earlier.complete:
            self._fetch(earlier)
            return self._holdings.statuses[self._path]
        attempt = 1
        while True:
            files, fresh = self._plan()
            try:
                self._stage(files, fresh)
                return self._holdings.statuses[self._path]
            except CacheError as error:
                # A file changed or went away after it was listed. The chunks that are still wanted stay.
                if error.code not in ("CHANGED", "NOT_FOUND") or attempt == _ATTEMPTS:
                    raise
            attempt += 1

    def _open_pool(self) -> Holdings:
        context = self._tiers.context
        if context.settings.disk is None:
            raise InvalidArgumentError("staging needs a disk tier: give disk.dir, or set ONCECACHE_DIR", field="disk")
        if not context.rules.staging:
            raise AccessError("the policy does not allow staging", code="PERMISSION_DENIED")
        if context.rules.mode == "bypass":
            raise InvalidArgumentError("nothing can be staged in bypass mode", field="disk.mode")
        self._tiers.check_health()
        with _disk_errors(self._tiers, self._halt):
            holdings = self._tiers.open_pool()
        if holdings is None:
            _check_not_wiped(self._tiers, self._halt)
            raise UnavailableError("nothing is stored until a coordinator answers again")
        return holdings

    def _plan(self) -> tuple[dict[str, Manifest], list[str]]:
        """Returns the files that a snapshot has already, so that overlapping ones never disagree, and the others."""
        tiers, path = self._tiers, self._path
        snapshots = [record for holder in tiers.holders() for record in holder.records.values() if record.complete]
        files = {name: file for record in snapshots for name, file in record.files.items() if is_within(name, path)}
        if tiers.snapshot_over(path) is not None:
            if not files:
                raise CacheError(f"{path!r} lies in a staged dataset that does not have it", code="NOT_FOUND")
            return files, []
        listed = tiers.context.source.sizes(path, self._halt)
        fresh = {name: size_bytes for name, size_bytes in listed.items() if tiers.snapshot_over(name) is None}
        # Checked exactly later on, but by then the source may have spent hours hashing.
        size_bytes, max_bytes = sum(fresh.values()), tiers.context.rules.max_bytes
        if size_bytes > max_bytes:
            raise cannot_fit(path, f"it has {size_bytes} bytes, and the limit for a process is {max_bytes}")
        if len(files) + len(fresh) > _MAX_FILES:
            raise cannot_fit(path, f"it has over {_MAX_FILES} files")
        return files, list(fresh)

    def _stage(self, files: dict[str, Manifest], fresh: list[str]) -> None:
        context = self._tiers.context

        def describe(name: str) -> None:
            files[name] = self._patiently(lambda: context.source.manifest(name, None, self._halt))
            context.tally.add("manifest_misses")

        visit_all(fresh, _PARALLEL_CALLS, describe)
        staged_at = datetime.now(timezone.utc).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        record = Record(self._path, False, staged_at, files)
        with _disk_errors(self._tiers, self._halt):
            self._holdings.begin(record)
        self._fetch(record)
        with _disk_errors(self._tiers, self._halt):
            self._holdings.write(dataclasses.replace(record, complete=True))

    def _fetch(self, record: Record) -> None:
        chunks = list(record.chunks().values())
        total_bytes = sum(chunk.size_bytes for chunk in chunks)
        started_at, reporting = time.monotonic(), threading.Lock()
        done_chunks = done_bytes = fetched_bytes = 0

        def report() -> None:
            rate = fetched_bytes / max(0.001, time.monotonic() - started_at)
            left_bytes = total_bytes - done_bytes
            left_seconds = 0 if left_bytes == 0 else left_bytes / rate if rate else None
            _check_not_wiped(self._tiers, self._halt)
            if self._on_progress is not None:
                self._on_progress(StageProgress(done_chunks, len(chunks), done_bytes, total_bytes, rate, left_seconds))

        def secure(chunk: Chunk) -> None:
            nonlocal done_chunks, done_bytes, fetched_bytes
            fetched = self._patiently(lambda: self._secure(chunk))
            with reporting:
                done_chunks += 1
                done_bytes += chunk.size_bytes
                fetched_bytes += chunk.size_bytes if fetched else 0
                report()

        report()
        visit_all(chunks, _PARALLEL_CALLS, secure)

    def _secure(self, chunk: Chunk) -> bool:
        """Makes sure that an intact copy is on disk. Returns whether one had to be put there."""
        if self._holdings.disk.read(chunk) is not None:
            return False
        data = self._tiers.find(chunk, self._halt)
        with _disk_errors(self._tiers, self._halt):
            if not self._holdings.disk.write(chunk, data):
                raise cannot_fit(self._path, "the file system is 90% full")
        return True

    def _patiently(self, attempt: Callable[[], T]) -> T:
        _check_not_wiped(self._tiers, self._halt)
        return self._halt.retrying(("UNAVAILABLE",), _OUTAGE_PATIENCE_SECONDS, attempt)
