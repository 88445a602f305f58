import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, TypeVar, cast

from oncecache import _producing
from oncecache._cached import CachedFunction, P, keys_for
from oncecache._codecs import MISSING, CodecName
from oncecache._datasets.face import Datasets
from oncecache._datasets.options import DatasetOptions, DiskOptions, dataset_settings
from oncecache._face import Face, check_compute
from oncecache._handle import Handle, block_on
from oncecache._options import check_name, entry_options, one_selector
from oncecache._results import CacheEvent, EntryInfo, EventName, FingerprintResult, InvalidateResult
from oncecache._rules import reads, writes
from oncecache._settings import Offline, Tls, settings_from
from oncecache._units import Duration, Size, parse_duration_ms
from oncecache._watch import Watch

T = TypeVar("T")


def _seconds(max_wait: Duration | None) -> float | None:
    return None if max_wait is None else parse_duration_ms("max_wait", max_wait) / 1000


class Cache(Face):
    """A client that any number of threads may share. Make one with `connect`."""

    @property
    def datasets(self) -> Datasets:
        """Large files, read through memory and disk."""
        return Datasets(self._client, self)

    def get_or_compute(
        self,
        key: str,
        compute: Callable[[], T],
        *,
        ttl: Duration | None = None,
        ttl_jitter: float = 0,
        tags: Iterable[str] | None = None,
        subject: str | None = None,
        fingerprint: str | None = None,
        stale_while_revalidate: Duration | None = None,
        stale_if_error: Duration | None = None,
        force: bool = False,
        max_wait: Duration | None = None,
    ) -> T:
        """Returns the cached value, or runs `compute` once for the whole fleet. Returning counts as delivery.

        Args:
            ttl: By default the entry never expires.
            ttl_jitter: Shortens each TTL by a random share of itself, up to this one (0 to 1).
            fingerprint: The one of `subject` that this call works from. If it is not current, nothing is served
                or stored.
            stale_while_revalidate: For this long past its TTL, serve the old value while one caller in the fleet
                refreshes it in the background.
            stale_if_error: For this long past its TTL, serve the old value when computing a new one fails.
            force: Compute again and replace the entry.
            max_wait: Raise TimeoutError after waiting this long for another caller's computation.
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
        return cast(T, _producing.get_or_compute(self._client, self, claim, compute, _seconds(max_wait)))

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
        max_wait: Duration | None = None,
    ) -> Handle:
        """The long form of `get_or_compute`, for callers who learn the outcome of a delivery later."""
        max_wait_seconds = _seconds(max_wait)
        claim = self._claim_from_mirror(key, entry_options(ttl, ttl_jitter, tags, subject, fingerprint, force=force))
        handle = Handle(claim, self)
        _producing.wait_for_turn(self._client, claim, handle, max_wait_seconds)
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
    ) -> Callable[[Callable[P, T]], CachedFunction[P, T]]:
        """Decorates a function with `get_or_compute`.

        The key is `name`, a colon, and `key_of` the arguments by parameter name, with defaults filled in.

        Args:
            name: By default the function's module and qualified name.
            ignore: Parameters that do not affect the result, such as `self`.
        """
        checked = entry_options(ttl, ttl_jitter, tags, subject, fingerprint, stale_while_revalidate, stale_if_error)

        def decorate(function: Callable[P, T]) -> CachedFunction[P, T]:
            if inspect.iscoroutinefunction(function):
                raise TypeError("an async function needs the `cached` of oncecache.aio.connect")
            key = keys_for(function, name, ignore)

            @functools.wraps(function)
            def call(*args: P.args, **kwargs: P.kwargs) -> T:
                return self.get_or_compute(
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
            return cast("CachedFunction[P, T]", call)

        return decorate

    def get(self, key: str, default: Any = None, *, subject: str | None = None, fingerprint: str | None = None) -> Any:
        """Returns `default` on a miss, which includes having no coordinator."""
        entry = self._client.read_mirror(key, subject, fingerprint)
        if entry is None:
            options = entry_options(subject=subject, fingerprint=fingerprint)
            entry = block_on(self._client.submit(reads.get, check_name("key", key), options))
            if entry is None:
                return default
        value = entry.payload.decoded
        return entry.payload.decode() if value is MISSING else value

    def set(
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
        return block_on(self._set(key, value, options, if_absent, wait_for_mirrors))

    def inspect(self, key: str) -> EntryInfo | None:
        """Describes an entry and changes nothing, not even its recency."""
        return block_on(self._client.submit(reads.inspect, check_name("key", key)))

    def invalidate(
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
        return block_on(self._client.submit(writes.invalidate, selector, bool(wait_for_mirrors)))

    def set_fingerprint(
        self, subject: str, fingerprint: str | None, *, wait_for_mirrors: bool = False
    ) -> FingerprintResult:
        """A change invalidates the subject; None forgets its fingerprint. Raises if it was not confirmed."""
        return block_on(self._set_fingerprint(subject, fingerprint, wait_for_mirrors))

    def get_fingerprint(self, subject: str) -> str | None:
        return block_on(self._client.submit(reads.get_fingerprint, check_name("subject", subject)))

    def watch(self, cursor: str | None = None) -> Watch:
        """Iterates over every event after `cursor` (default: from now), or gives a reset."""
        return Watch(self._client, cursor, self)

    def on(self, event: EventName, listener: Callable[[CacheEvent], object]) -> Callable[[], None]:
        """Returns a way to stop listening. Listeners run on the client's own thread, so they must not block."""
        return self._client.listeners.add(event, listener)

    def close(self) -> None:
        """Sends what is still queued, wipes the disk tier, and disconnects."""
        block_on(self._client.close())

    def __enter__(self) -> "Cache":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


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
    """Returns at once, and connects in the background.

    Args:
        url: One coordinator, or several that share a Redis. Default: `ONCECACHE_URL`, else http://127.0.0.1:7777.
        namespace: Default: `ONCECACHE_NAMESPACE`, else the principal's own, else "default".
        token: Default: `ONCECACHE_TOKEN`.
        mirror: Whether to keep a copy of what was read in this process.
        offline: With no coordinator, "serve-stale" lets the mirror answer past its staleness bound.
        timeout: How long a silent coordinator may delay a call.
        disk: The disk tier for datasets. Default: on if `ONCECACHE_DIR` is set.
    """
    tiers = dataset_settings(disk, datasets)
    return Cache(settings_from(url, namespace, token, tls, codec, mirror, mirror_max_bytes, offline, timeout, tiers))
