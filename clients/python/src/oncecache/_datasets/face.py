import math
from collections.abc import Iterator

from oncecache._client import Client
from oncecache._datasets import reading, staging
from oncecache._datasets.keeper import Keeper
from oncecache._datasets.paths import SourcePath, check_path
from oncecache._datasets.results import DatasetStatus
from oncecache._errors import invalid
from oncecache._units import Duration, parse_duration_ms
from oncecache._worker import check_may_wait


def staging_timeout_seconds(timeout: Duration | None) -> float:
    return parse_duration_ms("timeout", timeout) / 1000 or math.inf


def check_release(path: SourcePath) -> str:
    """A variable that came out empty must not release everything."""
    if path == "":
        raise invalid("path", 'must not be empty: use release_all(), or "."')
    return check_path(path)


class Datasets:
    """Large files in the namespace's source, read through memory and disk. Any number of threads may share it."""

    def __init__(self, client: Client, cache: object) -> None:
        self._client = client
        # A cache closes when it is collected, which must not happen under its datasets.
        self._cache = cache

    def read(self, path: SourcePath, *, offset: int = 0, length: int | None = None) -> bytes:
        """Returns bytes of one version of a file. `length` is cut short at its end, and by default is all the rest."""
        keeper = self._keeper()
        return reading.read(keeper, reading.check_range(path, offset, length), keeper.halt())

    def stream(self, path: SourcePath, *, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
        """As `read`, a chunk at a time. If the file changes on the way, the iteration fails with the code CHANGED."""
        return self._stream(reading.check_range(path, offset, length))

    def stage(
        self, path: SourcePath, *, timeout: Duration | None = None, on_progress: staging.OnProgress | None = None
    ) -> DatasetStatus:
        """Pins a snapshot of a file or folder on disk. Calling it again fetches only what is missing.

        Args:
            timeout: Raise TimeoutError after this long. By default there is no limit.
            on_progress: Called when fetching starts and after each chunk, on any thread but one call at a time.
        """
        keeper = self._keeper()
        return staging.stage(keeper, check_path(path), on_progress, keeper.halt(staging_timeout_seconds(timeout)))

    def status(self, path: SourcePath = "") -> list[DatasetStatus]:
        """Lists the datasets staged at or under a path."""
        keeper = self._keeper()
        return staging.status(keeper, check_path(path), keeper.halt())

    def release(self, path: SourcePath) -> bool:
        """Erases the datasets staged, and the files pinned, at or under a path. Returns whether there were any."""
        keeper = self._keeper()
        return staging.release(keeper, check_release(path), keeper.halt())

    def release_all(self) -> None:
        self.release(".")

    def _stream(self, wanted: reading.Range) -> Iterator[bytes]:
        keeper = self._keeper()
        yield from reading.stream(keeper, wanted, keeper.halt())

    def _keeper(self) -> Keeper:
        check_may_wait()
        return self._client.keeper
