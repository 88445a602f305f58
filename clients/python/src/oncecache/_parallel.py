"""Threads for blocking work. They are daemons, because the interpreter's exit waits for those of an executor."""

import contextlib
import contextvars
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


def visit_all(items: Iterable[T], width: int, visit: Callable[[T], object]) -> None:
    """Visits `width` items at a time, also in the caller's thread. No visit starts after the first error."""
    pending = deque(items)
    errors: list[BaseException] = []

    def work() -> None:
        while not errors:
            try:
                item = pending.popleft()
            except IndexError:
                return
            try:
                visit(item)
            except BaseException as error:
                errors.append(error)

    threads = []
    try:
        # An interpreter that is exiting starts no thread, and the caller's own is enough.
        with contextlib.suppress(RuntimeError):
            for _ in range(min(width, len(pending)) - 1):
                thread = threading.Thread(target=work, name="oncecache-datasets", daemon=True)
                thread.start()
                threads.append(thread)
        work()
        if not errors or isinstance(errors[0], Exception):
            for thread in threads:
                thread.join()
    finally:
        pending.clear()
    if errors:
        raise errors[0]


class Lanes:
    """Runs jobs in order on up to `width` threads, which end when there is nothing to do."""

    def __init__(self, width: int) -> None:
        self._free = width
        self._jobs: OrderedDict[Future[Any], tuple[contextvars.Context, Callable[[], object]]] = OrderedDict()
        self._lock = threading.Lock()

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        with self._lock:
            if self._free:
                threading.Thread(target=self._work, name="oncecache-datasets", daemon=True).start()
                self._free -= 1
            self._jobs[future] = (contextvars.copy_context(), job)
        future.add_done_callback(self._forget)
        return future

    def _forget(self, future: Future[Any]) -> None:
        """Cancelled jobs would otherwise pile up for as long as every thread is stuck."""
        with self._lock:
            self._jobs.pop(future, None)

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._jobs:
                    self._free += 1
                    return
                future, (context, job) = self._jobs.popitem(last=False)
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(context.run(job))
                except BaseException as error:
                    future.set_exception(error)
