import threading
import time

import pytest
from support import in_thread, local_waiters, mirrored, never, until

from oncecache import InvalidArgumentError, Selector, UnavailableError
from oncecache._rules import watch

SELECTORS = [{"key": "a:1"}, {"prefix": "a:"}, {"tag": "t"}, {"subject": "s"}, {"all": True}]


@pytest.mark.parametrize("selector", SELECTORS, ids=lambda selector: next(iter(selector)))
def test_an_invalidation_reaches_its_own_mirror_and_the_others(cache, other, selector):
    cache.set("a:1", 1, tags=["t"], subject="s")
    cache.set("b", 2)
    for client in (cache, other):
        mirrored(client, "a:1")
        mirrored(client, "b")
    cache.invalidate(**selector, wait_for_mirrors=True)
    for client in (cache, other):
        assert client.stats().mirror_entries == (0 if "all" in selector else 1)
        assert client.get("a:1") is None


def test_invalidate_takes_exactly_one_selector(cache):
    for selector in ({}, {"key": "a", "tag": "b"}, {"prefix": ""}):
        with pytest.raises(InvalidArgumentError):
            cache.invalidate(**selector)


def test_a_hit_needs_no_other_thread(cache):
    cache.set("k", 1)
    mirrored(cache, "k")
    free = threading.Event()
    cache._client.view.worker.post(free.wait)
    try:
        assert cache.get("k") == cache.get_or_compute("k", never) == 1
        with cache.acquire("k") as handle:
            assert (handle.source, handle.value) == ("mirror", 1)
    finally:
        free.set()


def test_a_client_reads_its_own_writes_among_busy_readers(cache):
    done = threading.Event()

    def read():
        while not done.wait(0.0001):
            cache.get("k")

    readers = [in_thread(read) for _ in range(3)]
    try:
        for version in range(100):
            cache.set("k", version)
            assert cache.get("k") == version
    finally:
        done.set()
    assert [reader.result() for reader in readers] == [None] * 3


def test_the_mirror_is_bounded_and_keeps_what_is_read(connect):
    cache = connect(codec="bytes", mirror_max_bytes="50kB")
    cache.set("hot", bytes(10_000))
    mirrored(cache, "hot")
    for index in range(20):
        cache.get_or_compute(f"cold{index}", lambda: bytes(10_000))
        cache.get("hot")
    cache.get_or_compute("too large", lambda: bytes(60_000))
    stats = cache.stats()
    assert (stats.mirror_entries, stats.remote_hits) == (4, 1)
    assert 40_000 < stats.mirror_bytes <= 50_000


def test_a_mirrored_entry_expires(cache):
    cache.set("k", 1, ttl="1s")
    mirrored(cache, "k")
    until(lambda: cache.inspect("k") is None)
    assert cache.get("k") is None


def test_reports_keep_a_mirrored_key_in_the_cache(connect, start_coordinator):
    cache = connect(start_coordinator("--cache-size", "250B", "--staleness-bound", "1s").url, codec="bytes")
    cache.set("hot", bytes(100))
    mirrored(cache, "hot")
    cache.set("cold", bytes(100))
    cache.get("hot")
    # A barrier makes the mirror send a heartbeat, and so its report.
    cache.invalidate("unrelated", wait_for_mirrors=True)
    cache.set("new", bytes(100))
    assert (cache.inspect("hot") is None, cache.inspect("cold") is None) == (False, True)


def test_a_partitioned_mirror_stops_serving_before_the_barrier_returns(connect, brisk, link_to):
    link = link_to(brisk)
    cache, other = connect(link.url, timeout="500ms"), connect(brisk.url)
    other.set("k", "old")
    mirrored(cache, "k")
    link.silence()
    other.invalidate("k", wait_for_mirrors=True)
    assert cache.get("k") is None
    link.restore()
    until(lambda: cache.stats().connected and cache.stats().mirror_entries == 0)


def test_serve_stale_outlasts_the_bound(connect, brisk, link_to):
    link = link_to(brisk)
    cache = connect(link.url, timeout="500ms", offline="serve-stale")
    connect(brisk.url).set("k", "old")
    mirrored(cache, "k")
    link.cut()
    until(lambda: cache.get("k") == "old" and cache.stats().stale_served)
    assert cache.get_or_compute("k", never) == "old"
    with pytest.raises(UnavailableError):
        cache.invalidate("k")
    assert cache.get("k") is None


@pytest.mark.parametrize("mirror", [True, False])
def test_a_late_caller_is_not_served_an_answer_from_before_a_barrier(connect, brisk, link_to, mirror):
    link = link_to(brisk)
    cache, other = connect(link.url, mirror=mirror), connect(brisk.url)
    with other.acquire("k") as handle:
        handle.publish("old")
        assert cache.inspect("k").pins == 1
        link.hold_answers()
        early = in_thread(cache.get_or_compute, "k", never)
        until(lambda: other.inspect("k").pins == 2)
    other.invalidate("k", wait_for_mirrors=True)
    late = in_thread(cache.get_or_compute, "k", lambda: "new")
    until(lambda: local_waiters(cache, "k") == 2)
    link.restore()
    assert (early.result(), late.result(), cache.get("k")) == ("old", "new", "new")


def test_a_large_value_overtaken_by_its_invalidation_is_not_kept(connect, coordinator, link_to):
    link = link_to(coordinator)
    cache, other = connect(link.url, codec="bytes"), connect(codec="bytes", mirror=False)
    other.set("k", bytes(10_000_000))
    cache.inspect("k")
    link.hold_answers_after(1_000_000)
    read = in_thread(cache.get, "k")
    until(lambda: link.holding)
    other.invalidate("k")
    link.restore()
    assert len(read.result()) == 10_000_000
    assert cache.stats().mirror_entries == 0


def test_a_closed_mirror_holds_up_no_barrier(cache, other):
    # A coordinator that has just started waits out one bound in any case.
    other.set("k", 1, wait_for_mirrors=True)
    mirrored(cache, "k")
    cache.close()
    started = time.monotonic()
    other.invalidate("k", wait_for_mirrors=True)
    assert time.monotonic() - started < 3


def changes(events, count):
    news = (event for event in events if event.type != "progress")
    return [next(news) for _ in range(count)]


def test_watch_gives_every_event_once_across_a_cut(connect, coordinator, link_to, other):
    link = link_to(coordinator)
    with connect(link.url).watch() as events:
        other.set("k", 1)
        (first,) = changes(events, 1)
        link.cut()
        other.invalidate(tag="t")
        other.set_fingerprint("s", "f")
        link.restore()
        second, third = changes(events, 2)
    assert (first.selector, first.overwritten) == (Selector("key", "k"), True)
    assert (second.selector, third.subject, third.fingerprint) == (Selector("tag", "t"), "s", "f")
    assert list(events) == []
    assert changes(other.watch(first.cursor), 2) == [second, third]


def test_a_slow_watcher_loses_nothing(cache, monkeypatch):
    monkeypatch.setattr(watch, "_MAX_UNREAD_EVENTS", 4)
    with cache.watch() as events:
        for index in range(15):
            cache.invalidate(str(index))
        assert [event.selector.value for event in changes(events, 15)] == [str(index) for index in range(15)]


def test_an_unknown_cursor_gives_a_reset(cache):
    assert next(cache.watch("not a cursor")).reason == "unknown-cursor"


def test_close_ends_a_watch(cache):
    reader = in_thread(list, cache.watch())
    cache.close()
    assert {event.type for event in reader.result()} == {"progress"}


def test_a_stated_fingerprint_is_that_of_its_subject(cache):
    cache.set_fingerprint("one", "v1")
    cache.set_fingerprint("two", "v2")
    cache.set("k", 1, subject="one")
    mirrored(cache, "k")
    assert cache.get("k", subject="one", fingerprint="v1") == 1
    before = cache.stats().mirror_hits
    cache.get("k", subject="two", fingerprint="v1")
    assert cache.stats().mirror_hits == before


def test_a_late_caller_is_not_served_a_value_that_had_expired(connect, coordinator, link_to, other):
    link = link_to(coordinator)
    cache = connect(link.url)
    cache.inspect("k")
    with other.acquire("k") as handle:
        early = in_thread(cache.get_or_compute, "k", never)
        until(lambda: other.inspect("k").waiters)
        link.hold_answers()
        handle.publish("old", ttl="200ms")
    until(lambda: other.inspect("k") is None)
    late = in_thread(cache.get_or_compute, "k", lambda: "new")
    until(lambda: local_waiters(cache, "k") == 2)
    link.restore()
    assert (early.result(), late.result()) == ("old", "new")


def test_a_forced_call_that_degrades_drops_the_older_copy(connect, coordinator, link_to):
    link = link_to(coordinator)
    cache = connect(link.url, timeout="500ms")
    until(lambda: cache.set("k", "old"))
    mirrored(cache, "k")
    link.cut()
    assert cache.get_or_compute("k", lambda: "new", force=True) == "new"
    assert cache.get("k") is None


def test_a_watch_that_could_not_start_at_once_opens_with_a_reset(connect, coordinator, link_to):
    link = link_to(coordinator)
    link.cut()
    events = connect(link.url).watch()
    link.restore()
    assert next(events).type == "reset"
