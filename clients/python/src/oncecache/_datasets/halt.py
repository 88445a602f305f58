import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from oncecache._errors import CacheError

T = TypeVar("T")

POLL_SECONDS = 0.1
"""How soon a wait notices a halt."""


class Halt:
    """Ends one call early: at its deadline, when its task is cancelled, or when the client closes."""

    def __init__(self, check_open: Callable[[], None], timeout_seconds: float = math.inf) -> None:
        self._check_open = check_open
        self._timeout_seconds = timeout_seconds
        self.deadline = time.monotonic() + timeout_seconds
        self._cancelled = False
        self._interrupts: set[Callable[[], object]] = set()

    def check(self) -> None:
        self._check_open()
        if self._cancelled:
            raise CacheError("the call was cancelled", code="CANCELLED")
        if time.monotonic() >= self.deadline:
            raise TimeoutError(f"not done within the timeout, {self._timeout_seconds}s")

    def cancel(self) -> None:
        self._cancelled = True
        for interrupt in self._interrupts.copy():
            interrupt()

    @contextlib.contextmanager
    def interrupting(self, interrupt: Callable[[], object]) -> Iterator[None]:
        self._interrupts.add(interrupt)
        try:
            self.check()
            yield
        finally:
            self._interrupts.discard(interrupt)

    def wait(self, is_over: Callable[[float], bool]) -> None:
        """`is_over` blocks for at most the seconds that it is given."""
        self.check()
        while not is_over(POLL_SECONDS):
            self.check()

    def retrying(self, codes: tuple[str, ...], patience_seconds: float, attempt: Callable[[], T]) -> T:
        """Tries again while the error has one of `codes`, as slowly as the coordinator asks."""
        backoff_seconds, patience_ends = 0.025, math.inf
        while True:
            self.check()
            try:
                return attempt()
            except CacheError as error:
                now = time.monotonic()
                patience_ends = min(patience_ends, now + patience_seconds)
                again_at = now + (error.retry_after_seconds or 0) + backoff_seconds
                if error.code not in codes or again_at > patience_ends:
                    raise
            while (left_seconds := again_at - time.monotonic()) > 0:
                time.sleep(min(left_seconds, POLL_SECONDS))
                self.check()
            backoff_seconds = min(1, backoff_seconds * 2)
