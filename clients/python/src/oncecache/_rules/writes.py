"""The calls that make this client's own copies out of date."""

from typing import Any

from oncecache._errors import UnavailableError
from oncecache._options import EntryOptions
from oncecache._results import FingerprintResult, InvalidateResult, Selector
from oncecache._rules.view import View
from oncecache._units import to_duration
from oncecache.v1 import cache_pb2


async def _write(
    view: View, selector: Selector, operation: cache_pb2.Operation, value: bytes = b""
) -> cache_pb2.Answer:
    view.forget(selector)
    call = view.connection.call(operation, value)
    revision = None
    try:
        answer = await call.answer
        revision = getattr(answer, call.kind).revision
        return answer
    finally:
        view.write_ended(selector, call, revision)


async def set_value(
    view: View, key: str, value: bytes, options: EntryOptions, if_absent: bool, wait_for_mirrors: bool
) -> bool:
    request = cache_pb2.SetRequest(
        key=key,
        ttl=to_duration(options.draw_ttl_ms()),
        tags=options.tags,
        subject=options.subject,
        fingerprint=options.fingerprint,
        keep_stale=to_duration(options.keep_stale_ms),
        if_absent=if_absent,
        wait_for_mirrors=wait_for_mirrors,
    )
    try:
        return (await _write(view, Selector("key", key), cache_pb2.Operation(set=request), value)).set.stored
    except UnavailableError as error:
        if if_absent or wait_for_mirrors:
            raise
        view.note_degraded(key, error)
        return False


async def invalidate(view: View, selector: Selector, wait_for_mirrors: bool) -> InvalidateResult:
    chosen: dict[str, Any] = {selector.kind: True if selector.kind == "all" else selector.value}
    request = cache_pb2.InvalidateRequest(**chosen, wait_for_mirrors=wait_for_mirrors)
    response = (await _write(view, selector, cache_pb2.Operation(invalidate=request))).invalidate
    return InvalidateResult(response.removed, response.cursor)


async def set_fingerprint(view: View, subject: str, fingerprint: str, wait_for_mirrors: bool) -> FingerprintResult:
    request = cache_pb2.SetFingerprintRequest(
        subject=subject, fingerprint=fingerprint, clear=not fingerprint, wait_for_mirrors=wait_for_mirrors
    )
    answer = await _write(view, Selector("subject", subject), cache_pb2.Operation(set_fingerprint=request))
    return FingerprintResult(answer.set_fingerprint.changed, answer.set_fingerprint.removed)
