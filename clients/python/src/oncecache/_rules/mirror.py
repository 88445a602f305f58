import math
from collections import OrderedDict, deque
from collections.abc import Callable
from time import monotonic

from oncecache._results import Selector
from oncecache._rules.entry import Entry
from oncecache.v1.cache_pb2 import MirrorReport

MAX_REPORTED_KEYS = 4096
# Keeps a report of very long keys well inside one batch.
_MAX_REPORTED_CHARACTERS = 512 * 1024
# What an entry costs besides its value and names, so that empty values are bounded too.
_ENTRY_OVERHEAD_BYTES = 400


def _cost_bytes(entry: Entry) -> int:
    return entry.payload.size_bytes + len(entry.key) + sum(map(len, entry.tags)) + _ENTRY_OVERHEAD_BYTES


def _labels(entry: Entry) -> set[Selector]:
    labels = {Selector("tag", tag) for tag in entry.tags}
    return labels | {Selector("subject", entry.subject)} if entry.subject else labels


class Mirror:
    """The in-process copy. Any thread may `read`, without a lock; only the worker changes it."""

    def __init__(self, max_bytes: int, on_report_due: Callable[[], object]) -> None:
        self._max_bytes = max_bytes
        self._on_report_due = on_report_due
        self._entries: OrderedDict[str, Entry] = OrderedDict()
        self._keys_by_label: dict[Selector, set[str]] = {}
        self._unreported: deque[str] = deque()
        self._saved_ms = 0
        self._reported = (0, 0)
        self.trusted_until = -math.inf
        self.size_bytes = 0
        self.hits = 0

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def report_due(self) -> bool:
        return len(self._unreported) >= MAX_REPORTED_KEYS

    def read(self, key: str, subject: str | None, fingerprint: str | None) -> Entry | None:
        # Trust is read first. The other way round, a reader could take an entry, the worker could apply its
        # invalidation and then extend the trust, and the reader would serve the entry under that new trust.
        now = monotonic()
        if now >= self.trusted_until:
            return None
        entry = self._entries.get(key)
        if entry is None or now >= entry.expires_at:
            return None
        if fingerprint is not None and (fingerprint != entry.fingerprint or subject != entry.subject):
            return None
        self.hits += 1
        self._saved_ms += entry.compute_ms
        if not entry.unreported:
            entry.unreported = True
            self._unreported.append(key)
            if len(self._unreported) == MAX_REPORTED_KEYS:
                self._on_report_due()
        return entry

    def read_untrusted(self, key: str, subject: str, fingerprint: str) -> Entry | None:
        entry = self._entries.get(key)
        if entry is None or monotonic() >= entry.expires_at:
            return None
        return None if fingerprint and (subject, fingerprint) != (entry.subject, entry.fingerprint) else entry

    def keep(self, entry: Entry) -> None:
        self._remove(entry.key)
        cost_bytes = _cost_bytes(entry)
        if cost_bytes > self._max_bytes or monotonic() >= entry.expires_at:
            return
        self._make_room(cost_bytes)
        self._entries[entry.key] = entry
        self.size_bytes += cost_bytes
        for label in _labels(entry):
            self._keys_by_label.setdefault(label, set()).add(entry.key)

    def drop(self, selector: Selector, before_revision: float = math.inf) -> None:
        for key in self._select(selector):
            if self._entries[key].revision < before_revision:
                self._remove(key)

    def fill_report(self, report: MirrorReport) -> None:
        characters = 0
        while self._unreported and len(report.keys) < MAX_REPORTED_KEYS and characters < _MAX_REPORTED_CHARACTERS:
            key = self._unreported.popleft()
            report.keys.append(key)
            characters += len(key)
            if key in self._entries:
                self._entries[key].unreported = False
                self._entries.move_to_end(key)
        # Differences, because resetting the totals would lose the hits of other threads.
        (old_hits, old_saved_ms), self._reported = self._reported, (self.hits, self._saved_ms)
        if self._reported[0] > old_hits:
            report.hits = min(self._reported[0] - old_hits, 2**32 - 1)
            report.saved_ms = self._reported[1] - old_saved_ms

    def _make_room(self, cost_bytes: int) -> None:
        """A hit only marks its entry, so a marked one gets a second chance here in place of having been moved."""
        while self.size_bytes + cost_bytes > self._max_bytes:
            chances = len(self._entries)
            oldest = next(iter(self._entries.values()))
            while oldest.unreported and chances > 0:
                oldest.unreported = False
                self._entries.move_to_end(oldest.key)
                oldest = next(iter(self._entries.values()))
                chances -= 1
            self._remove(oldest.key)

    def _select(self, selector: Selector) -> list[str]:
        if selector.kind == "key":
            return [selector.value] if selector.value in self._entries else []
        if selector.kind in ("prefix", "all"):
            return [key for key in self._entries if key.startswith(selector.value)]
        return list(self._keys_by_label.get(selector, ()))

    def _remove(self, key: str) -> None:
        entry = self._entries.pop(key, None)
        if entry is None:
            return
        self.size_bytes -= _cost_bytes(entry)
        for label in _labels(entry):
            self._keys_by_label[label].discard(key)
            if not self._keys_by_label[label]:
                del self._keys_by_label[label]
