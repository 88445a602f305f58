"""What both faces' handles have in common."""

import dataclasses
import sys
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import Future
from typing import Any

from oncecache._codecs import Payload
from oncecache._errors import ClosedError, invalid, over_limit
from oncecache._options import check_jitter, check_tags
from oncecache._results import EntryState, Outcome, Source
from oncecache._rules import producer
from oncecache._rules.claim import Claim
from oncecache._rules.lease import failure_of
from oncecache._units import Duration, parse_duration_ms
from oncecache._worker import finished, promise

_MAX_FAILURE_DATA_BYTES = 64 * 1024


class Hold:
    """One caller's hold on a key. Ending it twice changes nothing."""

    def __init__(self, claim: Claim, cache: object) -> None:
        self._claim = claim
        # A cache closes when it is collected, which must not happen under a handle.
        self._cache = cache
        self._ended = False

    @property
    def hit(self) -> bool:
        """False: compute the value, then `publish` it."""
        return self._claim.source in ("mirror", "coordinator", "joined")

    @property
    def source(self) -> Source:
        """This caller computes for the fleet ("lease"), its process ("degraded") or itself ("bypass"), or it hit."""
        return self._claim.source

    @property
    def value(self) -> Any:
        """The value that was hit or published. Raises before there is one."""
        return self._claim.value()

    @property
    def state(self) -> EntryState | None:
        """The entry's state when it was hit or published; None if it is not stored."""
        return self._claim.state

    @property
    def fingerprint(self) -> str | None:
        """The subject's fingerprint, as the coordinator answered it."""
        return self._claim.fingerprint or None

    @property
    def _must_compute(self) -> bool:
        return not self.hit and not self._ended and self._claim.payload is None and self._claim.error is None

    def _publish(
        self,
        value: Any,
        ttl: Duration | None = None,
        ttl_jitter: float | None = None,
        tags: Iterable[str] | None = None,
    ) -> Future[bool]:
        if not self._must_compute:
            raise invalid("handle", "has nothing to publish: it was a hit, or has already published or ended")
        options = self._claim.options
        options = dataclasses.replace(
            options,
            ttl_ms=options.ttl_ms if ttl is None else parse_duration_ms("ttl", ttl),
            ttl_jitter=options.ttl_jitter if ttl_jitter is None else check_jitter(ttl_jitter),
            tags=check_tags(options.tags + check_tags(tags)),
        )
        codec = self._claim.view.settings.codec
        data = codec.encode(value)
        self._claim.payload = Payload(codec, data)
        return self._run(False, producer.publish, self._claim.payload, data, options)

    def _fail(self, error: BaseException | str, error_ttl: Duration | None = None, data: bytes = b"") -> Future[None]:
        error_ttl_ms = parse_duration_ms("error_ttl", error_ttl)
        if len(data) > _MAX_FAILURE_DATA_BYTES:
            raise over_limit("data", len(data), _MAX_FAILURE_DATA_BYTES)
        error = error if isinstance(error, BaseException) else Exception(error)
        failure = failure_of(error, bytes(data))
        if self._claim.delivers:
            self._claim.error = error
        return self._end(producer.fail, error, failure, error_ttl_ms)

    def _unshare(self, error_ttl: Duration | None) -> Future[None]:
        return self._end(producer.unshare, parse_duration_ms("error_ttl", error_ttl))

    def _release(self, outcome: Outcome) -> Future[None]:
        if outcome not in ("delivered", "failed"):
            raise invalid("outcome", f'must be "delivered" or "failed": got {outcome!r}')
        if self._claim.payload is not None and self._claim.pin is None and self._settled:
            self._ended = True
        return self._end(producer.release, outcome == "delivered")

    @property
    def _settled(self) -> bool:
        """Whether the worker has nothing more to do for this claim, so a release without a pin need not bother it."""
        return self._claim.decided.done() and (self.hit or self._claim.state == "DELIVERED")

    def _leave(self) -> None:
        self._run(None, producer.leave)

    def _exit(self, error: BaseException | None) -> Future[None]:
        if isinstance(error, Exception) and self._must_compute:
            return self._fail(error)
        return self._release("delivered" if error is None else "failed")

    def _end(self, rule: Callable[..., Coroutine[Any, Any, None]], *args: object) -> Future[None]:
        if self._ended:
            return finished()
        self._ended = True
        return self._run(None, rule, *args)

    def _run(self, if_closed: Any, rule: Callable[..., Coroutine[Any, Any, Any]], *args: object) -> Future[Any]:
        """A client that was closed meanwhile must not cost the caller its work."""
        result = promise()

        def settle(submitted: Future[Any]) -> None:
            error = submitted.exception()
            if error is None or isinstance(error, ClosedError):
                result.set_result(if_closed if error else submitted.result())
            else:
                result.set_exception(error)

        self._claim.view.worker.submit(rule, self._claim, *args).add_done_callback(settle)
        return result

    def __del__(self) -> None:
        # A forgotten lease would otherwise be renewed for ever.
        if not self._ended and not sys.is_finalizing():
            self._release("failed")
