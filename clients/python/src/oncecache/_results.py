"""What the client's calls return."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from oncecache._datasets.results import DatasetStats

EntryState = Literal["PENDING", "DELIVERED", "PROTECTED"]
Outcome = Literal["delivered", "failed"]
Source = Literal["mirror", "coordinator", "joined", "lease", "degraded", "bypass"]
ResetReason = Literal["trimmed", "epoch-changed", "unknown-cursor"]
SelectorKind = Literal["key", "prefix", "tag", "subject", "all"]
EventName = Literal["connected", "disconnected", "reset", "degraded"]


@dataclass(frozen=True)
class EntryInfo:
    """An entry, or a computation that has not published yet. `ttl` and `protection` are what is left of them."""

    state: EntryState
    size_bytes: int
    tags: tuple[str, ...]
    subject: str | None
    fingerprint: str | None
    ttl: timedelta | None
    protection: timedelta | None
    age: timedelta
    pins: int
    computing: bool
    waiters: int


@dataclass(frozen=True)
class InvalidateResult:
    removed: int
    cursor: str


@dataclass(frozen=True)
class FingerprintResult:
    changed: bool
    removed: int


@dataclass(frozen=True)
class Selector:
    """Which entries an invalidation applies to. `value` is empty for "all"."""

    kind: SelectorKind
    value: str = ""


@dataclass(frozen=True)
class WatchEvent:
    """One step along a namespace's log.

    An invalidation has `selector` and `overwritten`, a fingerprint change `subject` and `fingerprint`, and a reset
    `reason`.
    """

    type: Literal["invalidation", "fingerprint", "progress", "reset"]
    cursor: str
    selector: Selector | None = None
    overwritten: bool = False
    subject: str | None = None
    fingerprint: str | None = None
    reason: ResetReason | None = None


@dataclass(frozen=True)
class CacheEvent:
    """What a listener is told.

    "connected" has `url`, "disconnected" `url` and `error`, "reset" `reason`, and "degraded" `key` and `error`.
    """

    type: EventName
    url: str | None = None
    key: str | None = None
    error: Exception | None = None
    reason: ResetReason | None = None


@dataclass(frozen=True)
class CacheStats:
    """Counts since the client was made, or since its process was forked.

    Attributes:
        hits: Reads answered without computing here: the sum of `mirror_hits`, `remote_hits` and `joined`.
        joined: Reads that waited for another caller's computation, in this process or another.
        computed: Computations run in this process.
        degraded: Calls that went on without the coordinator.
        bypassed: Computations that stated an old fingerprint, were unshareable, or had no right to write.
        fenced: Results that were invalidated while they were computed.
    """

    connected: bool
    hits: int
    mirror_hits: int
    remote_hits: int
    joined: int
    misses: int
    computed: int
    degraded: int
    bypassed: int
    fenced: int
    stale_served: int
    reconnects: int
    resets: int
    mirror_entries: int
    mirror_bytes: int
    datasets: DatasetStats
