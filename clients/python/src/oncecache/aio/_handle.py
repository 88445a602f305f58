import asyncio
from collections.abc import Coroutine, Generator, Iterable
from types import TracebackType
from typing import Any

from oncecache._hold import Hold
from oncecache._results import Outcome
from oncecache._units import Duration


class Handle(Hold):
    """One caller's hold on a key. End it with `release`, `fail` or `unshare`, or use it in an `async with` block.

    Leaving the block reports a delivery. An exception reports a failed one, or before a publish goes to the waiters.
    A cancellation before a publish passes the lease on.
    """

    async def publish(
        self,
        value: Any,
        *,
        ttl: Duration | None = None,
        ttl_jitter: float | None = None,
        tags: Iterable[str] | None = None,
    ) -> bool:
        """Hands the value to the waiters and returns whether it was stored. `tags` are added to those of `acquire`."""
        return await asyncio.wrap_future(self._publish(value, ttl, ttl_jitter, tags))

    async def fail(self, error: BaseException | str, *, error_ttl: Duration | None = None, data: bytes = b"") -> None:
        """Gives every waiter this error, with up to 64 KiB of `data`, and later callers too during `error_ttl`."""
        await asyncio.wrap_future(self._fail(error, error_ttl, data))

    async def unshare(self, *, error_ttl: Duration | None = None) -> None:
        """Sends every waiter off to compute for itself, and later callers too during `error_ttl`."""
        await asyncio.wrap_future(self._unshare(error_ttl))

    async def release(self, outcome: Outcome) -> None:
        """Reports the delivery. Before a publish, it passes the lease to the next waiter."""
        await asyncio.wrap_future(self._release(outcome))

    async def __aenter__(self) -> "Handle":
        return self

    async def __aexit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        await asyncio.wrap_future(self._exit(error))


class Acquiring(Coroutine[Any, Any, Handle]):
    """What `acquire` returns: a coroutine that also works in `async with`."""

    def __init__(self, acquiring: Coroutine[Any, Any, Handle]) -> None:
        self._acquiring = acquiring

    def __await__(self) -> Generator[Any, None, Handle]:
        return self._acquiring.__await__()

    def send(self, value: Any) -> Any:
        return self._acquiring.send(value)

    def throw(self, *error: Any) -> Any:
        return self._acquiring.throw(*error)

    def close(self) -> None:
        self._acquiring.close()

    async def __aenter__(self) -> Handle:
        self._handle = await self._acquiring
        return self._handle

    async def __aexit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        await self._handle.__aexit__(kind, error, traceback)
