"""A call's arguments, checked in the caller's thread."""

import random
from collections.abc import Iterable
from dataclasses import dataclass

from oncecache._errors import invalid
from oncecache._results import Selector, SelectorKind
from oncecache._units import Duration, parse_duration_ms


@dataclass(frozen=True)
class EntryOptions:
    """Zero and the empty string mean none, as they do on the wire."""

    ttl_ms: int = 0
    ttl_jitter: float = 0
    tags: tuple[str, ...] = ()
    subject: str = ""
    fingerprint: str = ""
    stale_while_revalidate_ms: int = 0
    stale_if_error_ms: int = 0
    force: bool = False

    @property
    def keep_stale_ms(self) -> int:
        return max(self.stale_while_revalidate_ms, self.stale_if_error_ms)

    def draw_ttl_ms(self) -> int:
        return max(1, round(self.ttl_ms * (1 - self.ttl_jitter * random.random()))) if self.ttl_ms else 0


def check_name(field: str, name: object) -> str:
    if not isinstance(name, str):
        raise invalid(field, f"must be a str: got {type(name).__name__}")
    if not name:
        raise invalid(field, "must not be empty")
    try:
        name.encode()
    except UnicodeEncodeError:
        raise invalid(field, "holds a lone surrogate") from None
    return name


def check_jitter(ttl_jitter: object) -> float:
    if not isinstance(ttl_jitter, int | float) or not 0 <= ttl_jitter <= 1:
        raise invalid("ttl_jitter", f"must be a number from 0 to 1: got {ttl_jitter!r}")
    return ttl_jitter


def check_tags(tags: Iterable[str] | None) -> tuple[str, ...]:
    if tags is None:
        return ()
    if isinstance(tags, str) or not isinstance(tags, Iterable):
        raise invalid("tags", f"must be a list of strings: got {type(tags).__name__}")
    return tuple(dict.fromkeys(check_name("tag", tag) for tag in tags))


def entry_options(
    ttl: Duration | None = None,
    ttl_jitter: float = 0,
    tags: Iterable[str] | None = None,
    subject: str | None = None,
    fingerprint: str | None = None,
    stale_while_revalidate: Duration | None = None,
    stale_if_error: Duration | None = None,
    force: bool = False,
) -> EntryOptions:
    if fingerprint is not None and subject is None:
        raise invalid("fingerprint", "needs a subject")
    return EntryOptions(
        ttl_ms=parse_duration_ms("ttl", ttl),
        ttl_jitter=check_jitter(ttl_jitter),
        tags=check_tags(tags),
        subject="" if subject is None else check_name("subject", subject),
        fingerprint="" if fingerprint is None else check_name("fingerprint", fingerprint),
        stale_while_revalidate_ms=parse_duration_ms("stale_while_revalidate", stale_while_revalidate),
        stale_if_error_ms=parse_duration_ms("stale_if_error", stale_if_error),
        force=bool(force),
    )


def one_selector(key: str | None, prefix: str | None, tag: str | None, subject: str | None, every: bool) -> Selector:
    named: dict[SelectorKind, str | None] = {"key": key, "prefix": prefix, "tag": tag, "subject": subject}
    selectors = [Selector(kind, check_name(kind, value)) for kind, value in named.items() if value is not None]
    if every is True:
        selectors.append(Selector("all"))
    if len(selectors) != 1:
        raise invalid("selector", "must be exactly one of key, prefix, tag, subject and all=True")
    return selectors[0]
