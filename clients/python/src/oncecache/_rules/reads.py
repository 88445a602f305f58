"""The calls that neither change anything nor take a lease."""

from datetime import timedelta

from oncecache._errors import CacheError, UnavailableError
from oncecache._options import EntryOptions
from oncecache._results import EntryInfo, EntryState
from oncecache._rules.claim import Claim
from oncecache._rules.entry import Entry
from oncecache._rules.view import View
from oncecache._units import to_duration
from oncecache.v1 import cache_pb2

STATES: dict[int, EntryState] = {
    cache_pb2.STATE_PENDING: "PENDING",
    cache_pb2.STATE_DELIVERED: "DELIVERED",
    cache_pb2.STATE_PROTECTED: "PROTECTED",
}


async def _read(view: View, key: str, options: EntryOptions) -> Entry | None:
    request = cache_pb2.GetRequest(
        key=key,
        subject=options.subject,
        fingerprint=options.fingerprint,
        max_stale=to_duration(options.stale_if_error_ms),
    )
    call = view.connection.call(cache_pb2.Operation(get=request))
    response = (await call.answer).get
    if not response.HasField("hit"):
        return None
    entry = view.entry_of(key, response.hit, call)
    if response.hit.state == cache_pb2.STATE_DELIVERED:
        view.admit(entry)
    return entry


async def get(view: View, key: str, options: EntryOptions) -> Entry | None:
    try:
        entry = await _read(view, key, options)
    except UnavailableError as error:
        view.note_degraded(key, error)
        entry = view.read_offline(key, options)
        view.counts.update(("misses",) if entry is None else ("offline_hits", "stale_served"))
        return entry
    view.counts["misses" if entry is None else "remote_hits"] += 1
    return entry


async def refuse(claim: Claim, error: BaseException) -> None:
    """Ends a claim with a computation's error, or with the old value if it asked for that."""
    entry = None
    try:
        if claim.options.stale_if_error_ms:
            entry = await _read(claim.view, claim.key, claim.options)
    except CacheError:
        # The computation's error is the one to tell.
        pass
    finally:
        if entry is None:
            claim.error = error
            claim.decide()
    if entry is not None:
        claim.view.counts["stale_served"] += 1
        claim.serve(entry, "coordinator")


async def inspect(view: View, key: str) -> EntryInfo | None:
    answer = await view.connection.call(cache_pb2.Operation(inspect=cache_pb2.InspectRequest(key=key))).answer
    if not answer.inspect.HasField("entry"):
        return None
    info = answer.inspect.entry
    ttl: timedelta | None = info.ttl.ToTimedelta() if info.HasField("ttl") else None
    return EntryInfo(
        state=STATES.get(info.state, "PENDING"),
        size_bytes=info.size_bytes,
        tags=tuple(info.tags),
        subject=info.subject or None,
        fingerprint=info.fingerprint or None,
        ttl=ttl,
        protection=info.protection.ToTimedelta() if info.HasField("protection") else None,
        age=info.age.ToTimedelta(),
        pins=info.pins,
        computing=info.computing,
        waiters=info.waiters,
    )


async def get_fingerprint(view: View, subject: str) -> str | None:
    operation = cache_pb2.Operation(get_fingerprint=cache_pb2.GetFingerprintRequest(subject=subject))
    return (await view.connection.call(operation).answer).get_fingerprint.fingerprint or None
