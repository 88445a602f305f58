import ctypes
import subprocess
import time

import pytest
from support import Gate, free_port, in_thread, local_waiters, mirrored, never, until

from oncecache import UnavailableError


@pytest.mark.parametrize("fault", ["cut", "silence"])
def test_work_goes_on_without_a_coordinator_and_once_per_process(connect, coordinator, link_to, fault):
    link, gate, events = link_to(coordinator), Gate(), []
    getattr(link, fault)()
    cache = connect(link.url, timeout="300ms")
    cache.on("degraded", events.append)
    calls = [in_thread(cache.get_or_compute, "k", gate) for _ in range(5)]
    until(lambda: len(events) == 5)
    gate.open("local")
    assert ([call.result() for call in calls], gate.calls) == (["local"] * 5, 1)
    assert (events[0].key, events[0].error.code, cache.stats().degraded) == ("k", "UNAVAILABLE", 5)
    assert (cache.get("k"), cache.set("k", 1)) == (None, False)
    for call in (
        lambda: cache.invalidate("k"),
        lambda: cache.set("k", 1, if_absent=True),
        lambda: cache.set("k", 1, wait_for_mirrors=True),
        lambda: cache.set_fingerprint("s", "f"),
        lambda: cache.inspect("k"),
    ):
        with pytest.raises(UnavailableError):
            call()
    link.restore()
    until(lambda: cache.set("k", 1))


def test_a_connection_that_falls_silent_costs_one_timeout(connect, coordinator, link_to):
    link = link_to(coordinator)
    cache = connect(link.url, timeout="900ms")
    until(lambda: cache.set("warm", 1))
    link.silence()
    started = time.monotonic()
    assert [cache.get_or_compute(f"k{index}", lambda: 1) for index in range(20)] == [1] * 20
    assert time.monotonic() - started < 5, "more than the first call waited"


def test_nobody_joins_a_local_computation_after_the_coordinator_is_back(connect, coordinator, link_to):
    link, gate = link_to(coordinator), Gate()
    link.cut()
    cache = connect(link.url, timeout="500ms")
    local = in_thread(cache.get_or_compute, "k", gate)
    gate.entered()
    link.restore()
    until(lambda: cache.stats().connected)
    assert cache.get_or_compute("k", lambda: "new") == "new"
    gate.open("old")
    assert (local.result(), cache.get("k")) == ("old", "new")


def test_a_lease_and_a_wait_outlive_their_streams(connect, coordinator, link_to):
    links = [link_to(coordinator), link_to(coordinator)]
    producer, waiter = (connect(link.url) for link in links)
    handle = producer.acquire("k")
    links[0].drop_connections()
    until(lambda: producer.stats().reconnects and producer.inspect("k"))
    waiting = in_thread(waiter.get_or_compute, "k", never)
    until(lambda: producer.inspect("k").waiters)
    links[1].drop_connections()
    until(lambda: waiter.stats().reconnects)
    assert handle.publish("kept")
    assert (waiting.result(), waiter.stats().degraded) == ("kept", 0)


def test_a_result_that_cannot_be_published_reaches_the_callers_here(connect, coordinator, link_to):
    link, gate = link_to(coordinator), Gate()
    cache = connect(link.url, timeout="900ms")
    until(lambda: cache.stats().connected)
    calls = [in_thread(cache.get_or_compute, "k", gate) for _ in range(2)]
    until(lambda: gate.calls and local_waiters(cache, "k") == 1)
    link.cut()
    gate.open(1)
    assert ([call.result() for call in calls], gate.calls) == ([1, 1], 1)


def test_an_invalidation_whose_answer_is_lost_raises(connect, coordinator, link_to, other):
    link = link_to(coordinator)
    cache = connect(link.url)
    cache.set("k", 1)
    link.hold_answers()
    invalidation = in_thread(cache.invalidate, "k")
    until(lambda: other.inspect("k") is None)
    link.drop_connections()
    link.restore()
    assert isinstance(invalidation.exception(), UnavailableError)


def test_a_restart_empties_the_mirror_and_fences_the_work(connect, coordinator, brisk, link_to):
    link, resets = link_to(coordinator), []
    cache = connect(link.url)
    cache.on("reset", resets.append)
    for _ in range(3):
        cache.set("k", "old")
    mirrored(cache, "k")
    handle = cache.acquire("slow")
    link.target_url = brisk.url
    link.drop_connections()
    until(lambda: resets)
    assert (resets[0].reason, cache.get("k"), handle.publish("old")) == ("epoch-changed", None, False)
    cache.set("k", "new")
    mirrored(cache, "k")


def test_failover_between_coordinators_that_share_a_redis(connect, start_coordinator, cleanup, tmp_path):
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    redis = cleanup.enter_context(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True))
    cleanup.callback(redis.kill)
    assert any("Ready to accept" in line for line in redis.stdout)
    first, second = (start_coordinator("--redis", f"redis://127.0.0.1:{port}") for _ in range(2))
    cache = connect([first.url, second.url])
    until(lambda: cache.set("k", 1))
    mirrored(cache, "k")
    handle = cache.acquire("slow")
    first.process.kill()
    assert handle.publish("kept")
    assert connect(second.url).get("slow") == "kept"
    stats = cache.stats()
    assert (stats.reconnects, stats.resets, stats.degraded, stats.mirror_entries) == (1, 0, 0, 1)


def test_a_silent_address_is_passed_over(connect, coordinator, link_to):
    link = link_to(coordinator)
    link.silence()
    cache = connect([link.url, coordinator.url], timeout="500ms")
    until(lambda: cache.set("k", 1))


def test_a_stalled_process_does_not_blame_the_coordinator(connect, other):
    cache = connect(timeout="900ms")
    until(lambda: cache.stats().connected)
    with other.acquire("k") as handle:
        waiting = in_thread(cache.get_or_compute, "k", never)
        until(lambda: other.inspect("k").waiters)
        # PyDLL keeps the GIL during the call, as a long-running C extension does.
        ctypes.PyDLL(None).usleep(1_500_000)
        handle.publish(1)
    assert (waiting.result(), cache.stats().reconnects) == (1, 0)


def test_a_listener_that_blocks_on_the_cache_is_told_so(connect, coordinator, link_to, caplog):
    link = link_to(coordinator)
    cache = connect(link.url)
    cache.set("k", 1)
    cache.on("disconnected", lambda _: cache.inspect("k"))
    link.drop_connections()
    until(lambda: "cannot wait for the cache" in caplog.text)
    assert cache.get("k") == 1


@pytest.mark.parametrize("selector", [{"key": "k"}, {"tag": "t"}, {"all": True}])
def test_nobody_joins_a_local_computation_after_an_invalidation(connect, start_coordinator, selector):
    url = start_coordinator("--staleness-bound", "1s", config={"limits": {"maxWaitersPerKey": 1}}).url
    holder, waiter, cache, gate = connect(url), connect(url), connect(url), Gate()
    with holder.acquire("k", tags=["t"]):
        waiting = in_thread(waiter.get_or_compute, "k", lambda: "new", tags=["t"])
        until(lambda: holder.inspect("k").waiters)
        refused = in_thread(cache.get_or_compute, "k", gate, tags=["t"])
        gate.entered()
        holder.invalidate(**selector, wait_for_mirrors=True)
    assert waiting.result() == "new"
    later = in_thread(cache.get_or_compute, "k", lambda: "new", tags=["t"])
    until(lambda: later.done() or local_waiters(cache, "k"))
    gate.open("old")
    assert (refused.result(), later.result()) == ("old", "new")
