"""Compute each expensive result once for a whole fleet. `connect` is for threads, `aio.connect` for asyncio."""

from oncecache import aio
from oncecache._cache import Cache, connect
from oncecache._datasets.face import Datasets
from oncecache._datasets.options import DatasetOptions, DiskOptions
from oncecache._datasets.results import DatasetStats, DatasetStatus, StageProgress
from oncecache._errors import (
    AccessError,
    CacheError,
    ClosedError,
    InvalidArgumentError,
    ProducerError,
    UnavailableError,
)
from oncecache._handle import Handle
from oncecache._keys import fingerprint_of, fingerprint_of_tools, key_of
from oncecache._results import (
    CacheEvent,
    CacheStats,
    EntryInfo,
    FingerprintResult,
    InvalidateResult,
    Selector,
    WatchEvent,
)
from oncecache._settings import Tls
from oncecache._watch import Watch

__all__ = [
    "AccessError",
    "Cache",
    "CacheError",
    "CacheEvent",
    "CacheStats",
    "ClosedError",
    "DatasetOptions",
    "DatasetStats",
    "DatasetStatus",
    "Datasets",
    "DiskOptions",
    "EntryInfo",
    "FingerprintResult",
    "Handle",
    "InvalidArgumentError",
    "InvalidateResult",
    "ProducerError",
    "Selector",
    "StageProgress",
    "Tls",
    "UnavailableError",
    "Watch",
    "WatchEvent",
    "aio",
    "connect",
    "fingerprint_of",
    "fingerprint_of_tools",
    "key_of",
]
