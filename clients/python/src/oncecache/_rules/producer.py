"""The ways in which a claim ends: publish, fail, unshare, release and leave."""

import math
import time

from oncecache._codecs import Payload
from oncecache._errors import CacheError, ClosedError, InvalidArgumentError, UnavailableError, error_of_failure
from oncecache._exchange.uploads import MAX_INLINE_VALUE_BYTES
from oncecache._options import EntryOptions
from oncecache._results import EntryState, Selector
from oncecache._rules.claim import Claim
from oncecache._rules.entry import Entry
from oncecache._rules.flight import Flight
from oncecache._rules.lease import Lease
from oncecache._rules.pin import Pin
from oncecache._rules.reads import refuse
from oncecache._units import to_duration
from oncecache.v1 import cache_pb2
from oncecache.v1.error_pb2 import Failure

_OUT_OF_DATE = (cache_pb2.NOT_STORED_REASON_FENCED, cache_pb2.NOT_STORED_REASON_FINGERPRINT)
_STATE_AFTER: dict[int, EntryState] = {cache_pb2.OUTCOME_DELIVERED: "DELIVERED", cache_pb2.OUTCOME_FAILED: "PROTECTED"}


def _stop_producing(claim: Claim) -> Flight | None:
    """Returns the flight that the claim was computing for, the first time only."""
    producing, claim.producing = claim.producing, False
    return claim.flight if producing else None


async def publish(claim: Claim, payload: Payload, value: bytes, options: EntryOptions) -> bool:
    flight = _stop_producing(claim)
    if flight is None:
        return False
    if flight.lease is None:
        _share_unstored(flight, payload)
        return False
    try:
        return await _publish(claim, flight, flight.lease, payload, value, options)
    except CacheError as error:
        too_large = isinstance(error, InvalidArgumentError) and error.field == "value"
        # Fail also tells whether the lease was fenced, but only for the callers that are here before it is sent.
        flight.detach()
        held = await flight.lease.fail(unshareable=too_large)
        harmless = too_large or isinstance(error, UnavailableError | ClosedError)
        if held and harmless:
            _share_unstored(flight, payload)
        else:
            flight.restart_waiters()
        if not harmless:
            raise
        if isinstance(error, UnavailableError):
            claim.view.note_degraded(claim.key, error)
        return False


def _share_unstored(flight: Flight, payload: Payload) -> None:
    for waiter in flight.take_waiters():
        flight.view.counts["joined"] += 1
        waiter.payload, waiter.source = payload, "joined"
        waiter.decide()


def _outcome(claim: Claim, flight: Flight, size_bytes: int) -> cache_pb2.Outcome:
    if claim.absent and not flight.waiters:
        return cache_pb2.OUTCOME_FAILED
    # A caller may leave during a long upload.
    if claim.delivers and not claim.absent and (size_bytes <= MAX_INLINE_VALUE_BYTES or flight.refreshes):
        return cache_pb2.OUTCOME_DELIVERED
    return cache_pb2.OUTCOME_UNSPECIFIED


async def _publish(
    claim: Claim, flight: Flight, lease: Lease, payload: Payload, value: bytes, options: EntryOptions
) -> bool:
    view = claim.view
    ttl_ms = options.draw_ttl_ms()
    outcome = _outcome(claim, flight, len(value))
    if outcome == cache_pb2.OUTCOME_FAILED:
        # A caller that joined now would get the value without a pin to report its delivery with.
        flight.detach()
    added_tags = tuple(tag for tag in options.tags if tag not in flight.options.tags)
    request = cache_pb2.PublishRequest(
        key=claim.key,
        lease=lease.token,
        ttl=to_duration(ttl_ms),
        keep_stale=to_duration(options.keep_stale_ms),
        tags=added_tags,
        outcome=outcome,
    )
    compute_ms = round((time.monotonic() - lease.granted_at) * 1000)
    lease.publishing = True
    call = view.connection.call(cache_pb2.Operation(publish=request), value)
    revision = None
    try:
        response = (await call.answer).publish
        revision = response.revision
    finally:
        lease.end()
        if options.force:
            view.write_ended(Selector("key", claim.key), call, revision)
    if response.reason in _OUT_OF_DATE:
        view.counts["fenced"] += 1
        flight.restart_waiters()
        return False
    assert call.sent_at is not None
    entry = Entry(
        key=claim.key,
        payload=payload,
        tags=flight.options.tags + added_tags,
        subject=options.subject,
        fingerprint=options.fingerprint or lease.fingerprint,
        revision=response.revision,
        requested_at=call.sent_at,
        expires_at=call.sent_at + ttl_ms / 1000 if ttl_ms else math.inf,
        compute_ms=compute_ms,
    )
    claim.state = _STATE_AFTER.get(outcome, "PENDING") if response.stored else None
    if claim.state == "DELIVERED":
        view.admit(entry)
    pin = Pin(view, entry, response.pin) if response.pin else None
    claim.hold(pin)
    flight.detach()
    view.worker.spawn(flight.share(entry, call, claim.state, pin, waited=True))
    return response.stored


async def fail(claim: Claim, error: BaseException, failure: Failure, error_ttl_ms: int) -> None:
    if not claim.producing:
        await release(claim, delivered=False)
        return
    flight = _stop_producing(claim)
    if flight is not None:
        flight.detach()
        if flight.lease is None or await flight.lease.fail(failure, error_ttl_ms=error_ttl_ms):
            flight.refuse_waiters(error_of_failure(failure, error), error if claim.delivers else None)
        else:
            flight.restart_waiters()
    if claim.delivers:
        await refuse(claim, error)


async def unshare(claim: Claim, error_ttl_ms: int) -> None:
    flight = _stop_producing(claim)
    if flight is None:
        await release(claim, delivered=False)
        return
    flight.bypass_waiters(claim.fingerprint)
    if flight.lease is not None:
        await flight.lease.fail(unshareable=True, error_ttl_ms=error_ttl_ms)


async def release(claim: Claim, delivered: bool) -> None:
    """Reports the delivery. Before a publish, passes the computation to the next waiter."""
    flight = _stop_producing(claim)
    if flight is not None:
        flight.detach()
        if flight.lease is not None:
            await flight.lease.fail()
        flight.restart_waiters()
    await leave(claim, delivered)


async def leave(claim: Claim, delivered: bool = False) -> None:
    """The caller is gone, but a computation that it started goes on."""
    claim.absent = True
    if claim.flight is not None and not claim.decided.done():
        claim.flight.remove(claim)
        claim.decide()
    pin, claim.pin = claim.pin, None
    if pin is not None:
        await pin.report(delivered=delivered)
