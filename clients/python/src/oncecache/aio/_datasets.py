import asyncio
import functools
import math
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

from oncecache._client import Client
from oncecache._datasets import reading, staging
from oncecache._datasets.face import check_release, staging_timeout_seconds
from oncecache._datasets.halt import Halt
from oncecache._datasets.paths import SourcePath, check_path
from oncecache._datasets.results import DatasetStatus, StageProgress
from oncecache._units import Duration

T = TypeVar("T")


class Datasets:
    """`oncecache.Datasets` for asyncio. The work is done on other threads, and cancelling a call stops it."""

    def __init__(self, client: Client, cache: object) -> None:
        self._client = client
        # A cache closes when it is collected, which must not happen under its datasets.
        self._cache = cache

    async def read(self, path: SourcePath, *, offset: int = 0, length: int | None = None) -> bytes:
        """Returns bytes of one version of a file. `length` is cut short at its end, and by default is all the rest."""
        return await self._call(reading.read, reading.check_range(path, offset, length))

    def stream(self, path: SourcePath, *, offset: int = 0, length: int | None = None) -> AsyncIterator[bytes]:
        """As `read`, a chunk at a time. If the file changes on the way, the iteration fails with the code CHANGED."""
        return self._stream(reading.check_range(path, offset, length))

    async def stage(
        self, path: SourcePath, *, timeout: Duration | None = None, on_progress: staging.OnProgress | None = None
    ) -> DatasetStatus:
        """Pins a snapshot of a file or folder on disk. `on_progress` runs on the caller's event loop."""
        loop = asyncio.get_running_loop()

        def relay(progress: StageProgress) -> None:
            if on_progress is not None:
                loop.call_soon_threadsafe(on_progress, progress)

        return await self._call(staging.stage, check_path(path), relay, seconds=staging_timeout_seconds(timeout))

    async def status(self, path: SourcePath = "") -> list[DatasetStatus]:
        """Lists the datasets staged at or under a path."""
        return await self._call(staging.status, check_path(path))

    async def release(self, path: SourcePath) -> bool:
        """Erases the datasets staged, and the files pinned, at or under a path. Returns whether there were any."""
        return await self._call(staging.release, check_release(path))

    async def release_all(self) -> None:
        await self.release(".")

    async def _stream(self, wanted: reading.Range) -> AsyncIterator[bytes]:
        keeper = self._client.keeper
        halt = keeper.halt()
        pieces = reading.stream(keeper, wanted, halt)
        while (piece := await self._run(lambda: next(pieces, None), halt)) is not None:
            yield piece

    async def _call(self, rule: Callable[..., T], *args: object, seconds: float = math.inf) -> T:
        keeper = self._client.keeper
        halt = keeper.halt(seconds)
        return await self._run(functools.partial(rule, keeper, *args, halt), halt)

    async def _run(self, job: Callable[[], T], halt: Halt) -> T:
        try:
            return await asyncio.wrap_future(self._client.keeper.lanes.submit(job))
        except asyncio.CancelledError:
            halt.cancel()
            raise
