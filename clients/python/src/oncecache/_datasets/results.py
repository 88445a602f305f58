"""What the calls of `cache.datasets` return."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DatasetStatus:
    """A staged dataset.

    Attributes:
        complete: False while staging is under way or was interrupted. Reads use only a complete snapshot.
        chunks: Distinct ones.
        staged_at: As in ISO 8601.
    """

    path: str
    pool_id: str
    complete: bool
    files: int
    size_bytes: int
    chunks: int
    staged_at: str


@dataclass(frozen=True)
class StageProgress:
    """How far staging has got. The rate is of what this call has fetched; without one there is no time left to tell."""

    chunks: int
    total_chunks: int
    bytes: int
    total_bytes: int
    bytes_per_second: float
    remaining_seconds: float | None


@dataclass(frozen=True)
class DatasetStats:
    """Hits, misses and bypasses count chunks.

    Attributes:
        misses: Chunks fetched from the source, which add up to `source_bytes`.
        bypasses: Those of the misses that the mode, a limit or a full disk kept off the disk.
        errors: Local faults, and chunks that did not match their id.
        wipes: Times that everything was erased, as after a shred or a long disconnect.
    """

    pool_id: str | None = None
    memory_hits: int = 0
    disk_hits: int = 0
    misses: int = 0
    bypasses: int = 0
    errors: int = 0
    memory_bytes: int = 0
    disk_bytes: int = 0
    source_bytes: int = 0
    staged_datasets: int = 0
    staged_bytes: int = 0
    manifest_hits: int = 0
    manifest_misses: int = 0
    wipes: int = 0
