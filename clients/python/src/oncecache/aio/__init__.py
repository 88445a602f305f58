"""The asyncio face of the client. Errors, results and `key_of` are those of `oncecache`."""

from oncecache.aio._cache import Cache, connect
from oncecache.aio._datasets import Datasets
from oncecache.aio._handle import Handle
from oncecache.aio._watch import Watch

__all__ = ["Cache", "Datasets", "Handle", "Watch", "connect"]
