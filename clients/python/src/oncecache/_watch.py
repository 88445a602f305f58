import weakref

from oncecache._client import Client
from oncecache._handle import block_on
from oncecache._results import WatchEvent


class Watch:
    """An iterator over a namespace's events. It resumes by itself, until it or its cache is closed."""

    def __init__(self, client: Client, cursor: str | None, cache: object) -> None:
        # A cache closes when it is collected, which must not happen under a watch.
        self._cache = cache
        self._watcher = client.watch(cursor)
        self._end = weakref.finalize(self, client.unwatch, self._watcher)
        self._end.atexit = False
        block_on(self._watcher.started)

    def __iter__(self) -> "Watch":
        return self

    def __next__(self) -> WatchEvent:
        while self._end.alive:
            ended = self._watcher.ended
            event = self._watcher.take()
            if event is not None:
                return event
            if ended:
                break
            block_on(self._watcher.news())
        raise StopIteration

    def close(self) -> None:
        """Ends the iteration, also from another thread."""
        self._end()

    def __enter__(self) -> "Watch":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
