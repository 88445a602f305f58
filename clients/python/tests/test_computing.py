import gc
import time
from datetime import timedelta

import pytest
from support import Gate, in_thread, local_waiters, never, until

from oncecache import ClosedError, InvalidArgumentError, ProducerError


def computing_with_waiters(cache, other, compute=never, **options):
    """Starts a producer, a waiter in its client and a waiter in another."""
    gate = Gate()
    producer = in_thread(cache.get_or_compute, "k", gate, **options)
    gate.entered()
    near, far = (in_thread(client.get_or_compute, "k", compute, **options) for client in (cache, other))
    until(lambda: cache.inspect("k").waiters == 1 and local_waiters(cache, "k") == 1)
    return gate, producer, near, far


@pytest.mark.parametrize("mirror", [True, False])
def test_many_threads_in_many_clients_compute_once(connect, mirror):
    clients, gate = [connect(mirror=mirror) for _ in range(3)], Gate()
    calls = [in_thread(client.get_or_compute, "k", gate) for client in clients for _ in range(10)]
    until(lambda: sum(local_waiters(client, "k") for client in clients) == 29 and clients[0].inspect("k").waiters == 2)
    gate.open({"n": 1})
    assert [call.result() for call in calls] == [{"n": 1}] * 30
    assert gate.calls == 1
    assert sum(client.stats().joined for client in clients) == 29
    assert sum(client.stats().computed for client in clients) == 1


def test_options_reach_the_entry(cache):
    cache.get_or_compute("k", lambda: "v", ttl=timedelta(hours=1), ttl_jitter=0.5, tags=["a", "b"], subject="s")
    entry = cache.inspect("k")
    assert (entry.state, entry.size_bytes, entry.tags, entry.subject) == ("DELIVERED", 3, ("a", "b"), "s")
    assert timedelta(minutes=29) < entry.ttl <= timedelta(hours=1)


def test_a_failure_reaches_every_waiter_and_is_not_cached(cache, other):
    gate, producer, near, far = computing_with_waiters(cache, other)
    error = KeyError("no index")
    gate.fail(error)
    assert producer.exception() is near.exception() is error
    assert isinstance(far.exception(), ProducerError)
    assert far.exception().producer_code == "KeyError"
    assert "no index" in str(far.exception())
    assert other.get_or_compute("k", lambda: 2) == 2


def test_an_interrupted_producer_passes_the_work_on(cache, other):
    successor = Gate()
    gate, producer, near, far = computing_with_waiters(cache, other, successor)
    gate.fail(KeyboardInterrupt())
    successor.open("second")
    assert isinstance(producer.exception(), KeyboardInterrupt)
    assert (near.result(), far.result(), successor.calls) == ("second", "second", 1)


def test_a_fenced_result_goes_to_its_producer_alone(cache, other):
    gate, producer, near, far = computing_with_waiters(cache, other, lambda: "new", tags=["graph"])
    other.invalidate(tag="graph")
    assert near.result() == far.result() == "new"
    gate.open("old")
    assert producer.result() == "old"
    assert (cache.get("k"), cache.stats().fenced) == ("new", 1)


def test_a_lease_is_renewed_while_the_work_goes_on(connect, brisk):
    cache, other = connect(brisk.url), connect(brisk.url)
    gate, producer, near, far = computing_with_waiters(cache, other)
    until(lambda: cache.inspect("k").age > timedelta(seconds=2))
    gate.open("slow")
    assert producer.result() == near.result() == far.result() == "slow"


def test_max_wait_ends_one_wait(cache, other):
    with cache.acquire("k") as handle:
        with pytest.raises(TimeoutError):
            other.get_or_compute("k", never, max_wait="50ms")
        until(lambda: cache.inspect("k").waiters == 0)
        assert handle.publish(1)


def test_computing_a_key_from_itself_is_an_error_and_not_a_deadlock(cache):
    with pytest.raises(InvalidArgumentError, match="wait for itself"):
        cache.get_or_compute("k", lambda: cache.get_or_compute("k", never))
    assert cache.get_or_compute("k", lambda: cache.get_or_compute("inner", lambda: 1) + 1) == 2


def test_force_replaces_the_entry_everywhere(cache, other):
    cache.get_or_compute("k", lambda: 1)
    assert other.get("k") == 1
    assert cache.get_or_compute("k", lambda: 2, force=True) == 2
    assert cache.get("k") == 2
    until(lambda: other.get("k") == 2)


def test_an_old_fingerprint_is_served_and_stores_nothing(cache):
    assert cache.set_fingerprint("tools", "v2").changed
    assert cache.get_or_compute("k", lambda: "new", subject="tools", fingerprint="v2") == "new"
    assert cache.get_or_compute("k", lambda: "old", subject="tools", fingerprint="v1") == "old"
    assert (cache.get("k"), cache.stats().bypassed, cache.get_fingerprint("tools")) == ("new", 1, "v2")
    assert cache.set_fingerprint("tools", None).removed == 1
    assert (cache.get("k"), cache.get_fingerprint("tools")) == (None, None)


def test_stale_while_revalidate(cache):
    options = {"stale_while_revalidate": "1h"}
    cache.get_or_compute("k", lambda: "old", ttl="1ms", **options)
    until(lambda: cache.get("k") is None)
    gate = Gate()
    assert [cache.get_or_compute("k", gate, **options) for _ in range(3)] == ["old"] * 3
    gate.open("new")
    until(lambda: cache.get("k") == "new")
    assert (gate.calls, cache.stats().stale_served) == (1, 3)


def test_stale_if_error_serves_expired_values_but_not_invalidated_ones(cache):
    cache.get_or_compute("k", lambda: "old", ttl="1ms", stale_if_error="1h")
    until(lambda: cache.get("k") is None)
    assert cache.get_or_compute("k", lambda: 1 / 0, stale_if_error="1h") == "old"
    cache.invalidate("k")
    with pytest.raises(ZeroDivisionError):
        cache.get_or_compute("k", lambda: 1 / 0, stale_if_error="1h")


def test_the_long_form_reports_deliveries(cache, other):
    handle = cache.acquire("k", tags=["a"])
    assert (handle.hit, handle.source) == (False, "lease")
    assert handle.publish([1], tags=["b"])
    assert (handle.value, handle.state, other.inspect("k").tags) == ([1], "PENDING", ("a", "b"))
    handle.release("failed")
    handle.release("delivered")
    assert other.inspect("k").state == "PROTECTED"
    with pytest.raises(BrokenPipeError), other.acquire("k"):
        raise BrokenPipeError
    assert (other.inspect("k").state, other.stats().mirror_entries) == ("PROTECTED", 0)
    with other.acquire("k") as retry:
        assert (retry.source, retry.state, retry.value) == ("coordinator", "PROTECTED", [1])
    assert (other.inspect("k").state, other.stats().mirror_entries) == ("DELIVERED", 1)


def test_callers_share_a_pin_until_the_last_has_reported(cache):
    first = cache.acquire("k")
    joining = in_thread(cache.acquire, "k")
    until(lambda: local_waiters(cache, "k"))
    first.publish(1)
    second = joining.result()
    first.release("failed")
    assert (second.source, cache.inspect("k").state) == ("joined", "PENDING")
    second.release("delivered")
    assert cache.inspect("k").state == "DELIVERED"


def waiting_handles(cache, other):
    handle = cache.acquire("k")
    waiters = [in_thread(client.acquire, "k") for client in (cache, other)]
    until(lambda: cache.inspect("k").waiters == 1 and local_waiters(cache, "k") == 1)
    return handle, waiters


def test_fail_carries_data_and_can_be_cached(cache, other):
    handle, waiters = waiting_handles(cache, other)
    handle.fail("é" * 5000, data=b"why", error_ttl="1h")
    assert [waiter.exception().data for waiter in waiters] == [b"why", b"why"]
    with pytest.raises(ProducerError):
        other.get_or_compute("k", never)


def test_unshare_sends_every_waiter_off(cache, other):
    handle, waiters = waiting_handles(cache, other)
    handle.unshare()
    assert [waiter.result().source for waiter in waiters] == ["bypass", "bypass"]
    assert not waiters[0].result().publish(1)
    assert waiters[0].result().value == 1


def test_a_forgotten_handle_gives_its_lease_back(cache, other):
    cache.acquire("k")
    gc.collect()
    assert other.get_or_compute("k", lambda: 1) == 1


def test_close_ends_waiters_but_not_the_work(cache, other):
    gate, producer, near, far = computing_with_waiters(cache, other, lambda: "taken over")
    started = time.monotonic()
    cache.close()
    assert isinstance(near.exception(), ClosedError)
    assert far.result() == "taken over"
    assert time.monotonic() - started < 10, "the lease lapsed instead of being given back"
    gate.open("mine")
    assert producer.result() == "mine"
    with pytest.raises(ClosedError):
        cache.get("k")


def test_cached_keys_on_bound_arguments_with_defaults(cache):
    calls = []

    @cache.cached(name="search", tags=iter(["graph"]))
    def search(query, limit=10, *, strand="+", **filters):
        """Finds things."""
        calls.append(query)
        return [query, limit, strand, filters]

    assert search("a") == search("a", 10) == search(limit=10, query="a", strand="+") == ["a", 10, "+", {}]
    assert search("a", x=1, y=2) == search("a", y=2, x=1) != search("a", 11)
    assert (len(calls), search.__doc__) == (3, "Finds things.")
    assert cache.invalidate(search.key("a")).removed == 1
    assert cache.invalidate(tag="graph").removed == 2


def test_cached_methods_name_what_to_ignore(cache):
    class Index:
        @cache.cached(ignore=["self"])
        def size(self, kind):
            return kind

        @cache.cached()
        def count(self, kind):
            return kind

    assert Index().size("a") == Index().size("a") == "a"
    assert cache.stats().computed == 1
    with pytest.raises(InvalidArgumentError, match=r"\['self'\].*ignore"):
        Index().count("a")
    with pytest.raises(InvalidArgumentError, match="name is needed"):
        cache.cached()(lambda: 1)
