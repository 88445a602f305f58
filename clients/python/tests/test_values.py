import copy
import json
import pickle
import random
from datetime import timedelta

import pytest
from support import Gate, in_thread, local_waiters, never, until

import oncecache
from oncecache import InvalidArgumentError


@pytest.mark.parametrize(
    ("codec", "value"),
    [
        ("json", {"a": [1, 2.5, None, True, "\U0001f602", "\ud83d"]}),
        ("json", None),
        ("text", "é\x00\U0001f602"),
        ("text", ""),
        ("bytes", bytes(range(256))),
        ("bytes", b""),
    ],
)
def test_a_value_comes_back_as_it_was(connect, codec, value):
    writer, reader = connect(codec=codec), connect(codec=codec)
    assert writer.get_or_compute("k", lambda: value) == value
    assert reader.get_or_compute("k", never) == value
    assert reader.get("k", "missing") == value
    assert reader.get("other", "missing") == "missing"


@pytest.mark.parametrize(
    ("codec", "value"),
    [("json", {1: 2}), ("json", [2**53]), ("json", float("nan")), ("json", b""), ("text", b""), ("bytes", 3)],
)
def test_a_value_that_the_codec_cannot_carry_is_refused_and_frees_the_key(connect, codec, value):
    cache = connect(codec=codec)
    with pytest.raises(InvalidArgumentError):
        cache.set("k", value)
    with pytest.raises(InvalidArgumentError):
        cache.get_or_compute("k", lambda: value)
    assert cache.inspect("k") is None


def test_an_entry_of_another_codec_fails_a_get_but_not_the_work(connect, cache):
    writer = connect(codec="bytes")
    writer.set("k", b"\xff")
    assert [cache.get_or_compute("k", lambda: 1), cache.get_or_compute("k", lambda: 2)] == [1, 2]
    assert (cache.stats().degraded, writer.get("k")) == (2, b"\xff")
    with pytest.raises(InvalidArgumentError, match="written with another"):
        cache.get("k")


def test_no_caller_can_change_what_another_reads(cache):
    original = {"hits": [{"id": 1}]}
    value = cache.get_or_compute("k", lambda: original)
    original["hits"].clear()
    for change in (lambda: value.update(a=1), lambda: value["hits"].append(2), lambda: value["hits"][0].pop("id")):
        with pytest.raises(TypeError, match="read-only"):
            change()
    for own in (copy.deepcopy(value), pickle.loads(pickle.dumps(value)), json.loads(json.dumps(value))):
        own["hits"][0]["id"] = 2
    assert cache.get("k") == {"hits": [{"id": 1}]}


@pytest.mark.parametrize("size", [64 * 1024, 64 * 1024 + 1, 256 * 1024, 20 * 1024 * 1024 + 1])
def test_large_values(connect, size):
    value = random.Random(size).randbytes(size)
    writer, reader = connect(codec="bytes"), connect(codec="bytes")
    assert writer.get_or_compute("computed", lambda: value) == value
    assert reader.inspect("computed").state == "DELIVERED"
    assert writer.set("set", value)
    reads = [in_thread(reader.get, "set"), in_thread(reader.get_or_compute, "computed", never)]
    assert [read.result() == value for read in reads] == [True, True]


def test_uploads_that_together_pass_the_value_limit_take_turns(connect, brisk):
    cache = connect(brisk.url, codec="bytes")
    values = [bytes([index]) * 700_000 for index in range(12)]
    writes = [in_thread(cache.set, f"k{index}", value) for index, value in enumerate(values)]
    assert all(write.result() for write in writes)
    assert all(cache.get(f"k{index}") == value for index, value in enumerate(values))


def test_a_result_over_the_limit_still_reaches_its_callers(connect, brisk):
    cache, other = connect(brisk.url, codec="bytes"), connect(brisk.url, codec="bytes")
    huge, gate = bytes(2**20 + 1), Gate()
    producer = in_thread(cache.get_or_compute, "k", gate)
    gate.entered()
    near, far = in_thread(cache.get_or_compute, "k", never), in_thread(other.get_or_compute, "k", lambda: b"own")
    until(lambda: cache.inspect("k").waiters == 1 and local_waiters(cache, "k") == 1)
    gate.open(huge)
    assert producer.result() == near.result() == huge
    assert far.result() == b"own"
    with pytest.raises(InvalidArgumentError) as refused:
        cache.set("k", huge)
    assert refused.value.code == "LIMIT_EXCEEDED"


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        ("", {}, "key must not be empty"),
        (7, {}, "key must be a str"),
        ("\ud83d", {}, "lone surrogate"),
        ("k" * 5_000_000, {}, "over the limit of 4096"),
        ("k", {"ttl": 60}, "ttl needs a unit"),
        ("k", {"ttl": "1M"}, "unknown unit"),
        ("k", {"ttl": timedelta(seconds=-1)}, "negative"),
        ("k", {"ttl_jitter": 2}, "from 0 to 1"),
        ("k", {"tags": "graph"}, "list of strings"),
        ("k", {"tags": map(str, range(65))}, "over the limit of 64"),
        ("k", {"fingerprint": "f"}, "needs a subject"),
    ],
    ids=range(11),
)
def test_a_bad_argument_ends_only_its_own_call(cache, key, options, message):
    with pytest.raises(InvalidArgumentError, match=message):
        cache.get_or_compute(key, never, **options)
    assert cache.set("k", 1)
    assert cache.stats().reconnects == 0


@pytest.mark.parametrize(
    "options",
    [
        {"url": "127.0.0.1:1"},
        {"url": "http://user:secret@127.0.0.1:1"},
        {"url": []},
        {"token": "a secret\n"},
        {"codec": "pickle"},
        {"timeout": 0},
        {"mirror_max_bytes": 100},
        {"tls": oncecache.Tls()},
    ],
)
def test_bad_settings_are_refused_without_showing_secrets(coordinator, options):
    with pytest.raises(InvalidArgumentError) as refused:
        oncecache.connect(**{"url": coordinator.url, **options})
    assert "secret" not in str(refused.value)


def test_settings_come_from_the_environment(cache, coordinator, namespace, monkeypatch):
    monkeypatch.setenv("ONCECACHE_URL", coordinator.url)
    monkeypatch.setenv("ONCECACHE_NAMESPACE", namespace)
    cache.set("k", 1)
    with oncecache.connect(timeout="20s") as configured:
        assert configured.get("k") == 1
