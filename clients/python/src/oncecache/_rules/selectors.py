from typing import Any, Protocol

from oncecache._results import ResetReason, Selector, WatchEvent
from oncecache.v1 import cache_pb2

_RESET_REASONS: dict[int, ResetReason] = {
    cache_pb2.RESET_REASON_TRIMMED: "trimmed",
    cache_pb2.RESET_REASON_EPOCH_CHANGED: "epoch-changed",
}


class Labelled(Protocol):
    @property
    def key(self) -> str: ...

    @property
    def tags(self) -> tuple[str, ...]: ...

    @property
    def subject(self) -> str: ...


def selects(selector: Selector, entry: Labelled) -> bool:
    match selector.kind:
        case "key":
            return entry.key == selector.value
        case "prefix":
            return entry.key.startswith(selector.value)
        case "tag":
            return selector.value in entry.tags
        case "subject":
            return entry.subject == selector.value
        case "all":
            return True


def read_event(step: cache_pb2.WatchResponse) -> WatchEvent:
    """Anything that this client does not know is a reset."""
    kind = step.WhichOneof("event")
    if kind == "progress":
        return WatchEvent("progress", step.cursor)
    if kind == "fingerprint":
        change = step.fingerprint
        return WatchEvent("fingerprint", step.cursor, subject=change.subject, fingerprint=change.fingerprint or None)
    by: Any = step.invalidation.WhichOneof("selector")
    if by is not None:
        selector = Selector(by, "" if by == "all" else getattr(step.invalidation, by))
        return WatchEvent("invalidation", step.cursor, selector, step.invalidation.overwritten)
    return WatchEvent("reset", step.cursor, reason=_RESET_REASONS.get(step.reset.reason, "unknown-cursor"))
