"""What `close` finishes, and what it ends."""

import threading

import pytest
from support import PATIENCE_SECONDS, Gate, in_thread, local_waiters, mirrored, never, until

from oncecache import ClosedError

LARGE = bytes(6_000_000)


@pytest.mark.parametrize("first", ["publish", "close"])
def test_a_large_publish_that_meets_close_is_stored(connect, first):
    cache, other, queued = connect(codec="bytes"), connect(codec="bytes"), threading.Event()
    handle = cache.acquire("k")
    # The worker gets both in one turn.
    cache._client.view.worker.post(queued.wait, PATIENCE_SECONDS)
    if first == "close":
        cache._client.close()
    published = handle._publish(LARGE)
    cache._client.close()
    queued.set()
    assert (published.result(PATIENCE_SECONDS), other.get("k") == LARGE) == (True, True)


def test_close_waits_for_a_write_as_long_as_the_coordinator_is_heard(connect, coordinator, link_to, other):
    link, cache = link_to(coordinator), connect(timeout="900ms")
    absent = connect(link.url)
    other.set("k", 1)
    mirrored(absent, "k")
    until(lambda: cache.stats().connected)
    link.silence()
    writing = in_thread(cache.set, "k", 2, wait_for_mirrors=True)
    until(lambda: other.get("k") == 2)
    cache.close()
    link.restore()
    assert writing.result(PATIENCE_SECONDS)


def test_close_gives_up_on_a_silent_coordinator(connect, coordinator, link_to):
    link = link_to(coordinator)
    cache = connect(link.url, timeout="900ms", codec="bytes")
    until(lambda: cache.stats().connected)
    handle = cache.acquire("k")
    link.silence()
    published = handle._publish(LARGE)
    in_thread(cache.close).result(PATIENCE_SECONDS)
    assert not published.result(PATIENCE_SECONDS)


@pytest.mark.parametrize("case", ["leased", "degraded", "outdated"])
def test_close_ends_the_waits_behind_a_handle(connect, coordinator, link_to, case):
    link = link_to(coordinator)
    if case != "leased":
        link.cut()
    cache = connect(link.url, timeout="20s" if case == "leased" else "50ms")
    with cache.acquire("k"):
        waits = [in_thread(cache.get_or_compute, "k", never), in_thread(cache.acquire, "k")]
        until(lambda: local_waiters(cache, "k") == 2)
        if case == "outdated":
            cache.set("k", 1)
        cache.close()
        assert [type(wait.exception(PATIENCE_SECONDS)) for wait in waits] == [ClosedError] * 2


def test_close_withdraws_its_acquires_before_it_waits(connect, coordinator, link_to, other):
    link = link_to(coordinator)
    cache = connect(link.url)
    with other.acquire("k"):
        waiting = in_thread(cache.get_or_compute, "k", never)
        until(lambda: other.inspect("k").waiters)
        link.hold_answers()
        closing = in_thread(cache.close)
        until(lambda: not other.inspect("k").waiters)
        assert isinstance(waiting.exception(PATIENCE_SECONDS), ClosedError)
        assert not closing.done()
        link.restore()


def test_close_starts_no_refresh(connect, coordinator, link_to, other):
    link, gate, options = link_to(coordinator), Gate(), {"ttl": "1ms", "stale_while_revalidate": "1h"}
    cache = connect(link.url)
    other.get_or_compute("k", lambda: "old", **options)
    until(lambda: other.get("k") is None)
    claim = cache._client.claim

    def claim_then_close(*args, **keywords):
        made = claim(*args, **keywords)
        made.decided.add_done_callback(lambda _: cache._client.close())
        return made

    cache._client.claim = claim_then_close
    assert cache.get_or_compute("k", gate, **options) == "old"
    cache.close()
    gate.open("new")
    assert cache.stats().computed == 0
