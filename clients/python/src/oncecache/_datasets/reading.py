"""Every chunk of a read is checked against one manifest, so the result is never a mix of two versions."""

import itertools
import sys
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import SupportsIndex

from oncecache._datasets.halt import Halt
from oncecache._datasets.keeper import Keeper
from oncecache._datasets.paths import SourcePath, check_path
from oncecache._datasets.tiers import changed
from oncecache._errors import CacheError, invalid
from oncecache._parallel import visit_all
from oncecache._pool.records import Chunk
from oncecache._results import Selector

_PARALLEL_CHUNKS = 4
_ATTEMPTS = 3


@dataclass(frozen=True)
class Range:
    path: str
    start: int
    end: int


def _check_count(name: str, count: object) -> int:
    # Offsets often come out of an index that is a NumPy array.
    if isinstance(count, bool) or not isinstance(count, SupportsIndex) or count.__index__() < 0:
        raise invalid(name, f"must be a whole number of bytes: got {count!r}")
    return count.__index__()


def check_range(path: SourcePath, offset: int, length: int | None) -> Range:
    name, start = check_path(path), _check_count("offset", offset)
    if not name:
        raise invalid("path", "must name a file")
    return Range(name, start, sys.maxsize if length is None else start + _check_count("length", length))


def _pieces(keeper: Keeper, wanted: Range, chunks: list[Chunk], halt: Halt) -> list[bytes]:
    pieces = [b""] * len(chunks)

    def take(index: int) -> None:
        chunk = chunks[index]
        data = keeper.tiers(halt).read(chunk, halt)
        pieces[index] = data[max(0, wanted.start - chunk.offset) : wanted.end - chunk.offset]

    # A short range that happens to cross a boundary is not worth a thread.
    visit_all(range(len(chunks)), _PARALLEL_CHUNKS if len(chunks) > 2 else 1, take)
    return pieces


def _chunks(keeper: Keeper, wanted: Range, halt: Halt) -> Iterator[Chunk]:
    manifest = keeper.tiers(halt).manifest(wanted.path, halt)
    return manifest.chunks(wanted.start, min(wanted.end, manifest.size_bytes))


def _prepare_retry(keeper: Keeper, path: str, error: CacheError, halt: Halt, *, may_retry: bool) -> None:
    """Raises unless a failed read should start over from a new manifest."""
    if error.code not in ("CHANGED", "NOT_FOUND"):
        raise error
    tiers = keeper.tiers(halt)
    tiers.manifests.outdate(Selector("key", path))
    if tiers.snapshot_over(path) is not None:
        message = f"a staged chunk of {path!r} was lost, and the source no longer has it"
        raise CacheError(message, code="CHANGED") from error
    if not may_retry:
        raise changed(path) from error


def read(keeper: Keeper, wanted: Range, halt: Halt) -> bytes:
    attempt = 1
    while True:
        chunks = list(_chunks(keeper, wanted, halt))
        try:
            return b"".join(_pieces(keeper, wanted, chunks, halt))
        except CacheError as error:
            _prepare_retry(keeper, wanted.path, error, halt, may_retry=attempt < _ATTEMPTS)
        attempt += 1


def stream(keeper: Keeper, wanted: Range, halt: Halt) -> Generator[bytes, None, None]:
    """It can start over only until its first byte has gone out."""
    for attempt in itertools.count(1):
        chunks, started = _chunks(keeper, wanted, halt), False
        try:
            while batch := list(itertools.islice(chunks, _PARALLEL_CHUNKS)):
                pieces = _pieces(keeper, wanted, batch, halt)
                started = True
                yield from pieces
            return
        except CacheError as error:
            _prepare_retry(keeper, wanted.path, error, halt, may_retry=not started and attempt < _ATTEMPTS)
