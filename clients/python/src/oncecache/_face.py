"""What the threaded and the asyncio cache have in common: everything that needs no waiting."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from oncecache import _process
from oncecache._client import Client
from oncecache._options import EntryOptions, check_name
from oncecache._results import CacheStats, FingerprintResult
from oncecache._rules import writes
from oncecache._rules.claim import Claim
from oncecache._settings import Settings


class Face:
    def __init__(self, settings: Settings) -> None:
        with _process.between_forks:
            self._client = Client(settings)
            _process.register(self._client, self)

    def stats(self) -> CacheStats:
        """Returns this process's counts, without asking the coordinator."""
        return self._client.stats()

    def _claim_from_mirror(self, key: str, options: EntryOptions) -> Claim:
        """Returns a claim for the long form, which is already decided if the mirror can answer."""
        claim = self._client.claim(key, options, delivers=False)
        entry = None if options.force else self._client.read_mirror(key, options.subject, options.fingerprint or None)
        if entry is not None:
            claim.serve(entry, "mirror", "DELIVERED")
        return claim

    def _set(
        self, key: str, value: Any, options: EntryOptions, if_absent: bool, wait_for_mirrors: bool
    ) -> Future[bool]:
        check_name("key", key)
        data = self._client.settings.codec.encode(value)
        return self._client.submit(writes.set_value, key, data, options, bool(if_absent), bool(wait_for_mirrors))

    def _set_fingerprint(
        self, subject: str, fingerprint: str | None, wait_for_mirrors: bool
    ) -> Future[FingerprintResult]:
        stated = "" if fingerprint is None else check_name("fingerprint", fingerprint)
        return self._client.submit(
            writes.set_fingerprint, check_name("subject", subject), stated, bool(wait_for_mirrors)
        )


def check_compute(compute: Callable[[], object]) -> None:
    if not callable(compute):
        raise TypeError(f"compute must be a function that takes no arguments: got {type(compute).__name__}")
