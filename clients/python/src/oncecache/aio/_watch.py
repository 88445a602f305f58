import asyncio
import weakref

from oncecache._client import Client
from oncecache._results import WatchEvent


class Watch:
    """An asynchronous iterator over a namespace's events. It resumes by itself, until it or its cache is closed.

    Entering it with `async with` waits until the coordinator has fixed its starting point.
    """

    def __init__(self, client: Client, cursor: str | None, cache: object) -> None:
        # A cache closes when it is collected, which must not happen under a watch.
        self._cache = cache
        self._watcher = client.watch(cursor)
        self._end = weakref.finalize(self, client.unwatch, self._watcher)
        self._end.atexit = False

    def __aiter__(self) -> "Watch":
        return self

    async def __anext__(self) -> WatchEvent:
        while self._end.alive:
            ended = self._watcher.ended
            event = self._watcher.take()
            if event is not None:
                return event
            if ended:
                break
            await asyncio.wrap_future(self._watcher.news())
        raise StopAsyncIteration

    async def aclose(self) -> None:
        """Ends the iteration, also from another task."""
        self._end()

    async def __aenter__(self) -> "Watch":
        await asyncio.wrap_future(self._watcher.started)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
