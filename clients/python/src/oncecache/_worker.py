import asyncio
import contextvars
import selectors
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

from oncecache._errors import ClosedError

T = TypeVar("T")


def promise() -> Future[Any]:
    """A future that a cancelled caller cannot cancel: a write that was sent still has to be accounted for."""
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()
    return future


def finished() -> Future[None]:
    future: Future[None] = promise()
    future.set_result(None)
    return future


def on_a_worker() -> bool:
    return isinstance(threading.current_thread(), _WorkerThread)


def check_may_wait() -> None:
    if on_a_worker():
        raise RuntimeError("a listener runs on the client's own thread, so it cannot wait for the cache")


class _WorkerThread(threading.Thread):
    """Only a mark for `on_a_worker`."""


class Worker:
    """The thread on whose private event loop all of a client's rules run. It starts with its first job."""

    def __init__(self) -> None:
        # Reentrant because the garbage collector may post a forgotten handle's release at any moment.
        self._lock = threading.RLock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._tasks: set[asyncio.Task[Any]] = set()
        self.stopped = False

    @property
    def started(self) -> bool:
        return self._loop is not None

    def post(self, job: Callable[..., object], *args: object) -> bool:
        """Runs `job` on the worker. False: the worker has stopped, and it will not run."""
        with self._lock:
            if self.stopped:
                return False
            # An empty context, or the worker's timers would keep a caller's context variables alive.
            (self._loop or self._start()).call_soon_threadsafe(job, *args, context=contextvars.Context())
            return True

    def submit(self, job: Callable[..., Coroutine[Any, Any, T]], *args: object) -> Future[T]:
        """Runs a coroutine function on the worker. The future gets ClosedError if the worker stops first."""
        future: Future[T] = promise()

        def settle(task: asyncio.Task[T]) -> None:
            error = ClosedError() if task.cancelled() else task.exception()
            if error is None:
                future.set_result(task.result())
            else:
                future.set_exception(error)

        if not self.post(lambda: self.spawn(job(*args)).add_done_callback(settle)):
            future.set_exception(ClosedError())
        return future

    def spawn(self, coroutine: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """For code that is already on the worker."""
        task = asyncio.get_running_loop().create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def stop(self) -> None:
        """Runs the jobs posted so far, then cancels whatever is unfinished."""
        with self._lock:
            if self._loop is not None and not self.stopped:
                self._loop.call_soon_threadsafe(self._loop.stop)
            self.stopped = True

    def abandon(self) -> None:
        """For a forked child, where the thread does not exist and the lock may be held for ever."""
        self._lock = threading.RLock()
        self.stopped = True

    def _start(self) -> asyncio.AbstractEventLoop:
        # Not epoll or kqueue: a forked child would share their kernel state with its parent.
        loop = asyncio.SelectorEventLoop(getattr(selectors, "PollSelector", selectors.SelectSelector)())
        _WorkerThread(target=self._run, args=(loop,), name="oncecache", daemon=True).start()
        self._loop = loop
        return loop

    def _run(self, loop: asyncio.AbstractEventLoop) -> None:
        loop.run_forever()
        while self._tasks:
            for task in self._tasks:
                task.cancel()
            loop.run_until_complete(asyncio.wait(self._tasks))
        loop.close()
