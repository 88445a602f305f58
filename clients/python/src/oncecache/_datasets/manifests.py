import threading
import time

from oncecache._datasets.halt import Halt
from oncecache._datasets.paths import normal_path
from oncecache._datasets.recent import Recent
from oncecache._datasets.source import Source
from oncecache._datasets.tally import Tally
from oncecache._errors import CacheError
from oncecache._pool.records import Manifest
from oncecache._results import Selector

_MAX_BYTES = 64 * 1024 * 1024
# What a 64-character string and its place in a tuple take.
_ID_COST_BYTES = 120


class Manifests:
    """The manifests of files that are not staged."""

    def __init__(self, source: Source, tally: Tally) -> None:
        self._source = source
        self._tally = tally
        self._known: Recent[tuple[Manifest, float]] = Recent(_MAX_BYTES)
        self._asking: dict[object, str] = {}
        """The requests whose answers may be kept, because no change to their file has overtaken them."""
        self._lock = threading.Lock()

    def get(self, path: str, ttl_seconds: float, halt: Halt) -> Manifest:
        """Trusts one for the TTL from when it was asked for, and beyond that only while the source is unreachable."""
        asked_at, request = time.monotonic(), object()
        known = self._known.get(path)
        if known is not None and asked_at < known[1] + ttl_seconds:
            self._tally.add("manifest_hits")
            return known[0]
        self._tally.add("manifest_misses")
        try:
            with self._lock:
                self._asking[request] = path
            manifest = self._source.manifest(path, known[0] if known else None, halt)
            # One that is larger than the whole cache still has to stay, or every read of its file would fetch it.
            cost_bytes = min(_MAX_BYTES // 2, len(path) + _ID_COST_BYTES * len(manifest.chunk_ids))
            with self._lock:
                if request in self._asking:
                    self._known.keep(path, (manifest, asked_at), cost_bytes)
            return manifest
        except CacheError as error:
            expired = self._known.get(path)
            if expired is not None and error.code == "UNAVAILABLE":
                return expired[0]
            self._known.drop(path)
            raise
        finally:
            with self._lock:
                self._asking.pop(request, None)

    def outdate(self, selector: Selector) -> None:
        """A manifest's key is its file's path. It has no tags and no subject."""
        with self._lock:
            if selector.kind == "key":
                path = normal_path(selector.value)
                self._known.drop(path)
                self._asking = {request: asked for request, asked in self._asking.items() if asked != path}
            elif selector.kind in ("prefix", "all"):
                prefix = selector.value
                self._known.drop_prefix(prefix)
                self._asking = {key: asked for key, asked in self._asking.items() if not asked.startswith(prefix)}
