import math
from dataclasses import dataclass

from oncecache._codecs import Payload
from oncecache._units import to_seconds
from oncecache.v1.cache_pb2 import Hit


@dataclass(slots=True, eq=False)
class Entry:
    """An entry as this client saw it. Times are monotonic seconds."""

    key: str
    payload: Payload
    tags: tuple[str, ...]
    subject: str
    fingerprint: str
    revision: int
    requested_at: float
    expires_at: float
    compute_ms: int
    stale: bool = False
    unreported: bool = False
    """Whether the mirror has served it since its last report."""


def entry_of_hit(key: str, hit: Hit, payload: Payload, requested_at: float) -> Entry:
    expires_at = requested_at + to_seconds(hit.ttl) if hit.HasField("ttl") else math.inf
    return Entry(
        key=key,
        payload=payload,
        tags=tuple(hit.tags),
        subject=hit.subject,
        fingerprint=hit.fingerprint,
        revision=hit.revision,
        requested_at=requested_at,
        expires_at=expires_at,
        compute_ms=hit.compute_ms,
        stale=hit.stale,
    )
