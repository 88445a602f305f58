import asyncio
import contextlib
import functools
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Sequence
from typing import Any, Literal, TypeVar, cast

from oncecache._cached import CachedFunction, P, keys_for
from oncecache._codecs import MISSING, CodecName
from oncecache._datasets.options import DatasetOptions, DiskOptions, dataset_settings
from oncecache._face import Face, check_compute
from oncecache._options import EntryOptions, check_name, entry_options, one_selector
from oncecache._results import CacheEvent, EntryInfo, EventName, FingerprintResult, InvalidateResult
from oncecache._rules import reads, writes
from oncecache._settings import Offline, Tls, settings_from
from oncecache._units import Duration, Size
from oncecache.aio import _producing
from oncecache.aio._datasets import Datasets
from oncecache.aio._handle import Acquiring, Handle
from oncecache.aio._watch import Watch

T = TypeVar("T")


class Cache(Face):
    """A client for asyncio, which any number of event loops may share. Make one with `connect`."""

    @property
    def datasets(self) -> Datasets:
        """Large files, read through memory and disk."""
        return Datasets(self._client, self)

    async def get_or_compute(
        self,
        key: str,
        compute: Callable[[], Awaitable[T]] | Callable[[], T],
        *,
        ttl: Duration | None = None,
        ttl_jitter: float = 0,
        tags: Iterable[str] | None = None,
        subject: str | None = None,
        fingerprint: str | None = None,
        stale_while_revalidate: Duration | None = None,
        stale_if_error: Duration | None = None,
        force: bool = False,
    ) -> T:
        """Returns the cached value, or runs `compute` once for the whole fleet. Returning counts as delivery.

        The options are those of `oncecache.Cache.get_or_compute`. Cancelling a caller ends only its own wait: the work
        goes on, and its result is PROTECTED if nobody received it.
        """
        entry = None if force else self._client.read_mirror(key, subject, fingerprint)
        if entry is not None:
            value: T = entry.payload.decoded
            if value is not MISSING:
                return value
        check_compute(compute)
        options = entry_options(
            ttl, ttl_jitter, tags, subject, fingerprint, stale_while_revalidate, stale_if_error, force
        )
        claim = self._client.claim(key, options, delivers=True)
        if entry is not None:
            claim.serve(entry, "mirror", "DELIVERED")
        return cast(T, await _producing.get_or_compute(self._client, self, claim, compute))

    def acquire(
        self,
        key: str,
        *,
        ttl: Duration | None = None,
        ttl_jitter: float = 0,
        tags: Iterable[str] | None = None,
        subject: str | None = None,
        fingerprint: str | None = None,
        force: bool = False,
    ) -> Acquiring:
        """The long form of `get_or_compute`, for callers who learn the outcome of a delivery later."""
        options = entry_options(ttl, ttl_jitter, tags, subject, fingerprint, force=force)
        return Acquiring(self._acquire(key, options))

    async def _acquire(self, key: str, options: EntryOptions) -> Handle:
        claim = self._claim_from_mirror(key, options)
        handle = Handle(claim, self)
        await _producing.wait_for_turn(self._client, claim, handle)
        return handle

    def cached(
        self,
        *,
        name: str | None = None,
        ignore: Iterable[str] = (),
        ttl: Duration | None = None,
        ttl_jitter: float = 0,
        tags: Iterable[str] | None = None,
        subject: str | None = None,
        fingerprint: str | None = None,
        stale_while_revalidate: Duration | None = None,
        stale_if_error: Duration | None = None,
    ) -> Callable[[Callable[P, Awaitable[T]]], CachedFunction[P, Coroutine[Any, Any, T]]]:
        """Decorates an async function with `get_or_compute`. Keys are made as by `oncecache.Cache.cached`."""
        checked = entry_options(ttl, ttl_jitter, tags, subject, fingerprint, stale_while_revalidate, stale_if_error)

        def decorate(function: Callable[P, Awaitable[T]]) -> CachedFunction[P, Coroutine[Any, Any, T]]:
            key = keys_for(function, name, ignore)

            @functools.wraps(function)
            async def call(*args: P.args, **kwargs: P.kwargs) -> T:
                return await self.get_or_compute(
                    key(*args, **kwargs),
                    lambda: function(*args, **kwargs),
                    ttl=ttl,
                    ttl_jitter=ttl_jitter,
                    tags=checked.tags,
                    subject=subject,
                    fingerprint=fingerprint,
                    stale_while_revalidate=stale_while_revalidate,
                    stale_if_error=stale_if_error,
                )

            call.__dict__["key"] = key
            return cast("CachedFunction[P, Coroutine[Any, Any, T]]", call)

        return decorate

    async def get(
        self, key: str, default: Any = None, *, subject: str | None = None, fingerprint: str | None = None
    ) -> Any:
        """Returns `default` on a miss, which includes having no coordinator."""
        entry = self._client.read_mirror(key, subject, fingerprint)
        if entry is None:
            options = entry_options(subject=subject, fingerprint=fingerprint)
            entry = await asyncio.wrap_future(self._client.submit(reads.get, check_name("key", key), options))
            if entry is None:
                return default
        value = entry.payload.decoded
        return entry.payload.decode() if value is MISSING else value

    async def set(
        self,
        key: str,
        value: Any,
        *,
        ttl: Duration | None = None,
        ttl_jitter: float = 0,
        tags: Iterable[str] | None = None,
        subject: str | None = None,
        fingerprint: str | None = None,
        stale_while_revalidate: Duration | None = None,
        stale_if_error: Duration | None = None,
        if_absent: bool = False,
        wait_for_mirrors: bool = False,
    ) -> bool:
        """Returns whether the value was stored. With `if_absent` or `wait_for_mirrors`, a cache fault raises."""
        options = entry_options(ttl, ttl_jitter, tags, subject, fingerprint, stale_while_revalidate, stale_if_error)
        return await asyncio.wrap_future(self._set(key, value, options, if_absent, wait_for_mirrors))

    async def inspect(self, key: str) -> EntryInfo | None:
        """Describes an entry and changes nothing, not even its recency."""
        return await asyncio.wrap_future(self._client.submit(reads.inspect, check_name("key", key)))

    async def invalidate(
        self,
        key: str | None = None,
        *,
        prefix: str | None = None,
        tag: str | None = None,
        subject: str | None = None,
        all: bool = False,
        wait_for_mirrors: bool = False,
    ) -> InvalidateResult:
        """Removes what the one selector matches. Raises if the coordinator did not confirm it.

        With `wait_for_mirrors`, returns only when no mirror in any process can serve the older value.
        """
        selector = one_selector(key, prefix, tag, subject, all)
        return await asyncio.wrap_future(self._client.submit(writes.invalidate, selector, bool(wait_for_mirrors)))

    async def set_fingerprint(
        self, subject: str, fingerprint: str | None, *, wait_for_mirrors: bool = False
    ) -> FingerprintResult:
        """A change invalidates the subject; None forgets its fingerprint. Raises if it was not confirmed."""
        return await asyncio.wrap_future(self._set_fingerprint(subject, fingerprint, wait_for_mirrors))

    async def get_fingerprint(self, subject: str) -> str | None:
        return await asyncio.wrap_future(self._client.submit(reads.get_fingerprint, check_name("subject", subject)))

    def watch(self, cursor: str | None = None) -> Watch:
        """Iterates over every event after `cursor` (default: from now), or gives a reset."""
        return Watch(self._client, cursor, self)

    def on(self, event: EventName, listener: Callable[[CacheEvent], object]) -> Callable[[], None]:
        """Returns a way to stop listening. Listeners run on the event loop that was running when they were added."""
        loop = asyncio.get_running_loop()

        def relay(details: CacheEvent) -> None:
            with contextlib.suppress(RuntimeError):  # The loop has been closed.
                loop.call_soon_threadsafe(listener, details)

        return self._client.listeners.add(event, relay)

    async def close(self) -> None:
        """Sends what is still queued, wipes the disk tier, and disconnects."""
        await asyncio.wrap_future(self._client.close())

    async def __aenter__(self) -> "Cache":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def connect(
    url: str | Sequence[str] | None = None,
    *,
    namespace: str | None = None,
    token: str | None = None,
    tls: Tls | None = None,
    codec: CodecName = "json",
    mirror: bool = True,
    mirror_max_bytes: Size = "256MB",
    offline: Offline = "compute",
    timeout: Duration = "900ms",
    disk: DiskOptions | Literal[False] | None = None,
    datasets: DatasetOptions | None = None,
) -> Cache:
    """Returns at once, and needs no running loop. The arguments are those of `oncecache.connect`."""
    tiers = dataset_settings(disk, datasets)
    return Cache(settings_from(url, namespace, token, tls, codec, mirror, mirror_max_bytes, offline, timeout, tiers))
