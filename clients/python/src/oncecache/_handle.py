from collections.abc import Iterable
from concurrent.futures import Future
from types import TracebackType
from typing import Any, TypeVar

from oncecache._hold import Hold
from oncecache._results import Outcome
from oncecache._units import Duration
from oncecache._worker import check_may_wait

T = TypeVar("T")


def block_on(future: Future[T], timeout_seconds: float | None = None) -> T:
    if not future.done():
        check_may_wait()
    return future.result(timeout_seconds)


class Handle(Hold):
    """One caller's hold on a key. End it with `release`, `fail` or `unshare`, or use it in a `with` block.

    Leaving the block reports a delivery. An exception reports a failed one, or before a publish goes to the waiters.
    """

    def publish(
        self,
        value: Any,
        *,
        ttl: Duration | None = None,
        ttl_jitter: float | None = None,
        tags: Iterable[str] | None = None,
    ) -> bool:
        """Hands the value to the waiters and returns whether it was stored. `tags` are added to those of `acquire`."""
        return block_on(self._publish(value, ttl, ttl_jitter, tags))

    def fail(self, error: BaseException | str, *, error_ttl: Duration | None = None, data: bytes = b"") -> None:
        """Gives every waiter this error, with up to 64 KiB of `data`, and later callers too during `error_ttl`."""
        block_on(self._fail(error, error_ttl, data))

    def unshare(self, *, error_ttl: Duration | None = None) -> None:
        """Sends every waiter off to compute for itself, and later callers too during `error_ttl`."""
        block_on(self._unshare(error_ttl))

    def release(self, outcome: Outcome) -> None:
        """Reports the delivery. Before a publish, it passes the lease to the next waiter."""
        block_on(self._release(outcome))

    def __enter__(self) -> "Handle":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        block_on(self._exit(error))
