import asyncio
import time
from collections.abc import Callable

from oncecache._errors import CacheError
from oncecache._rules.view import View
from oncecache._units import to_duration, to_seconds
from oncecache.v1 import cache_pb2
from oncecache.v1.error_pb2 import Failure

_MAX_FAILURE_MESSAGE_BYTES = 4096
_MAX_FAILURE_CODE_BYTES = 256


def _clip(text: str, max_bytes: int) -> str:
    return text.encode(errors="replace")[:max_bytes].decode(errors="ignore")


def failure_of(error: BaseException, data: bytes) -> Failure:
    code = getattr(error, "code", None)
    code = code if isinstance(code, str) and code else type(error).__name__
    return Failure(
        message=_clip(str(error), _MAX_FAILURE_MESSAGE_BYTES), code=_clip(code, _MAX_FAILURE_CODE_BYTES), data=data
    )


class Lease:
    """A lease that renews itself until it is ended."""

    def __init__(self, view: View, key: str, granted: cache_pb2.Lease, on_fenced: Callable[[], None]) -> None:
        self._view = view
        self.key = key
        self._interval_seconds = to_seconds(granted.ttl) / 3
        self._timer: asyncio.TimerHandle | None = None
        self.token = granted.token
        self.fingerprint = granted.fingerprint
        self.granted_at = time.monotonic()
        self.on_fenced = on_fenced
        self.publishing = False
        view.leases[self.token] = self
        self._schedule()

    def renew_now(self) -> None:
        self._schedule()
        self._view.worker.spawn(self._renew())

    def end(self) -> None:
        self._view.leases.pop(self.token, None)
        if self._timer is not None:
            self._timer.cancel()

    async def fail(self, error: Failure | None = None, *, unshareable: bool = False, error_ttl_ms: int = 0) -> bool:
        """With no arguments, passes the lease on. False: the coordinator says that it had already ended."""
        self.end()
        request = cache_pb2.FailRequest(
            key=self.key, lease=self.token, error=error, unshareable=unshareable, error_ttl=to_duration(error_ttl_ms)
        )
        try:
            return (await self._view.connection.call(cache_pb2.Operation(fail=request)).answer).fail.accepted
        except CacheError:
            # The lease lapses by itself.
            return True

    async def give_back(self) -> None:
        """Given back, a lease does not count towards the three abandoned ones that fail a key's waiters."""
        # Checked in the turn that sends the Fail, which would overtake the chunks of a large value.
        if not self.publishing:
            await self.fail()

    def _schedule(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(self._interval_seconds, self.renew_now)

    async def _renew(self) -> None:
        request = cache_pb2.RenewRequest(key=self.key, lease=self.token)
        try:
            answer = await self._view.connection.call(cache_pb2.Operation(renew=request)).answer
        except CacheError:
            # The next renewal tries again, and a lease that has lapsed may still publish.
            return
        if not answer.renew.held:
            self._view.lease_fenced(self.token)
