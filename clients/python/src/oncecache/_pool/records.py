"""Manifests, and the records of staged datasets."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from oncecache._pool import layout
from oncecache._pool.sealed import read_sealed

_MAX_CHUNK_BYTES = 16 * 1024 * 1024
_CHUNK_ID = re.compile(r"[0-9a-f]{64}")


class Chunk(NamedTuple):
    path: str
    id: str
    offset: int
    size_bytes: int


@dataclass(frozen=True, slots=True)
class Manifest:
    """One version of a file. Ids become file names, so one that is malformed raises ValueError."""

    path: str
    size_bytes: int
    chunk_bytes: int
    chunk_ids: tuple[str, ...]
    version: str = ""

    def __post_init__(self) -> None:
        if not (
            isinstance(self.path, str)
            and type(self.size_bytes) is type(self.chunk_bytes) is int
            and self.size_bytes >= 0
            and 0 < self.chunk_bytes <= _MAX_CHUNK_BYTES
            and len(self.chunk_ids) == -(-self.size_bytes // self.chunk_bytes)
            and all(map(_CHUNK_ID.fullmatch, self.chunk_ids))
        ):
            raise ValueError(f"the manifest of {self.path!r} is malformed")

    def chunks(self, start: int, end: int) -> Iterator[Chunk]:
        """Those that overlap a range, which must end inside the file."""
        if start < end:
            for offset in range(start - start % self.chunk_bytes, end, self.chunk_bytes):
                chunk_id = self.chunk_ids[offset // self.chunk_bytes]
                yield Chunk(self.path, chunk_id, offset, min(self.chunk_bytes, self.size_bytes - offset))


@dataclass(frozen=True)
class Record:
    """A dataset that is staged or on its way there."""

    path: str
    complete: bool
    staged_at: str
    files: Mapping[str, Manifest]

    def chunks(self) -> dict[str, Chunk]:
        return {chunk.id: chunk for file in self.files.values() for chunk in file.chunks(0, file.size_bytes)}

    def encode(self) -> bytes:
        files = [
            {"path": path, "sizeBytes": file.size_bytes, "chunkBytes": file.chunk_bytes, "chunkIds": file.chunk_ids}
            for path, file in sorted(self.files.items())
        ]
        fields = {"path": self.path, "complete": self.complete, "stagedAt": self.staged_at, "files": files}
        return json.dumps(fields, separators=(",", ":")).encode()


def record_file(pool_folder: Path, path: str) -> Path:
    return pool_folder / layout.DATASETS / layout.sha256_hex(path.encode())


def read_record(file: Path) -> Record | None:
    """None unless the file is an intact record under its own name."""
    try:
        fields = json.loads(read_sealed(file) or b"")
        files = {
            each["path"]: Manifest(each["path"], each["sizeBytes"], each["chunkBytes"], tuple(each["chunkIds"]))
            for each in fields["files"]
        }
        record = Record(fields["path"], fields["complete"], fields["stagedAt"], files)
        well_typed = (type(record.path), type(record.complete), type(record.staged_at)) == (str, bool, str)
        return record if well_typed and file == record_file(file.parents[1], record.path) else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
