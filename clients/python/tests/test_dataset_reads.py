import asyncio
import os
import shutil
import stat
from pathlib import Path

import pytest
from dataset_site import MIB, noise
from support import in_thread, until

import oncecache
from oncecache import CacheError, ClosedError, DatasetOptions, DiskOptions, InvalidArgumentError, UnavailableError

NO_MEMORY = {"memory_max_bytes": 0}


def stats(cache):
    return cache.stats().datasets


def test_files_and_ranges_and_a_second_pass_that_fetches_nothing(site, job):
    large = noise(4 * MIB + 7)
    files = site.write({"empty": b"", "exact": noise(2 * MIB), "a b/größe 😀": noise(10), "large": large})
    cache = job(datasets=NO_MEMORY)
    for _ in range(2):
        for path, data in files.items():
            assert cache.datasets.read(path) == data
            assert b"".join(cache.datasets.stream(Path(path))) == data
        assert stats(cache).source_bytes == sum(map(len, files.values()))
    for offset, length in [(0, 0), (5, 1), (MIB - 1, 2), (MIB, MIB), (3, 3 * MIB), (4 * MIB, 99), (9 * MIB, 1)]:
        assert cache.datasets.read("/./large", offset=offset, length=length) == large[offset : offset + length]
        assert b"".join(cache.datasets.stream("large", offset=offset, length=length)) == large[offset:][:length]
    assert stats(cache).disk_bytes == sum(file.stat().st_size for file in site.chunks())
    assert {stat.S_IMODE(os.stat(file).st_mode) for file in site.files()} == {0o600}
    assert {stat.S_IMODE(path.stat().st_mode) for path in site.pools.rglob("*") if path.is_dir()} == {0o700}


def test_threads_fetch_a_chunk_once(site, job):
    data = site.write({"file": noise(MIB)})["file"]
    cache = job()
    assert all(read.result() == data for read in [in_thread(cache.datasets.read, "file") for _ in range(16)])
    assert (stats(cache).misses, stats(cache).memory_hits + stats(cache).disk_hits) == (1, 15)


def test_threads_that_evict_each_others_chunks_read_correctly(site, job):
    files = site.write({f"f{index}": noise(1000, index) for index in range(8)})
    cache = job(max_bytes="3500B", datasets={"memory_max_bytes": "2500B"})

    def read_all():
        return all(cache.datasets.read(path) == data for _ in range(3) for path, data in files.items())

    assert all(reader.result() for reader in [in_thread(read_all) for _ in range(4)])
    assert stats(cache).memory_bytes <= 2000
    assert stats(cache).disk_bytes == 1004 * len(list(site.pools.glob("*/*/chunks/*"))) <= 3500


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.write_bytes(bytes([file.read_bytes()[0] ^ 1]) + file.read_bytes()[1:]),
        lambda file: os.truncate(file, 500),
        Path.unlink,
    ],
    ids=["flipped", "truncated", "deleted"],
)
def test_a_damaged_chunk_is_fetched_again(site, job, damage):
    data = site.write({"file": noise(1000)})["file"]
    cache = job(datasets=NO_MEMORY)
    cache.datasets.read("file")
    damage(site.chunks()[0])
    assert [cache.datasets.read("file") for _ in range(2)] == [data, data]
    assert (stats(cache).errors, stats(cache).misses, stats(cache).disk_hits) == (1, 2, 1)


def test_reads_go_on_without_a_disk_and_take_it_up_again(site, job):
    site.write({"file": b"data"})
    site.pools.write_text("not a folder")
    cache = job(datasets={**NO_MEMORY, "workload": "careful"})
    assert cache.datasets.read("file") == b"data"
    assert stats(cache).errors == 1
    with pytest.raises(CacheError, match="cannot create a pool"):
        cache.datasets.stage("file")
    site.pools.unlink()
    until(lambda: cache.datasets.read("file") == b"data" and site.chunks())
    site.pools.rename(site.pools.with_name("taken"))
    shutil.rmtree(site.pools.with_name("taken"))
    until(lambda: cache.datasets.read("file") == b"data" and site.chunks())
    assert site.pool_ids() == {stats(cache).pool_id}


def test_a_chunk_that_is_used_more_stays_longer_and_an_evicted_one_is_zeroed(site, job, tmp_path):
    site.write({name: noise(1000, name) for name in "abcde"})
    cache = job(max_bytes="2500B", datasets=NO_MEMORY)
    cache.datasets.read("b")
    os.link(site.chunks()[0], tmp_path / "witness")
    for name in "aaaacde":
        cache.datasets.read(name)
    cache.datasets.read("a")
    assert stats(cache).misses == 5
    assert (tmp_path / "witness").read_bytes() == bytes(1004)


def test_pinned_keeps_until_released_and_bypass_keeps_nothing(site, job):
    site.write({name: noise(1000, name) for name in "abc"})
    passing = job(mode="bypass")
    assert passing.datasets.read("a") == passing.datasets.read("a")
    assert (stats(passing).bypasses, stats(passing).memory_bytes, site.files()) == (2, 0, [])
    cache = job(mode="pinned", max_bytes="2500B", datasets=NO_MEMORY)
    for name in "abcabc":
        cache.datasets.read(name)
    assert (stats(cache).disk_hits, stats(cache).bypasses) == (2, 2)
    assert [cache.datasets.release("a"), cache.datasets.release("a"), len(site.chunks())] == [True, False, 1]


def test_options_beat_variables_and_both_are_clamped_to_policy(site, job, monkeypatch):
    site.write({name: noise(1000, name) for name in "abcde"})

    def chunks_kept(workload=None, **disk):
        with job(datasets={"workload": workload}, **disk) as cache:
            for name in "abcde":
                cache.datasets.read(name)
            return stats(cache).disk_bytes / 1004

    monkeypatch.setenv("ONCECACHE_DISK_MAX_BYTES", "1500B")
    assert [chunks_kept(), chunks_kept(max_bytes="1GB"), chunks_kept("off")] == [1, 5, 0]
    assert chunks_kept("small", max_bytes="1GB", mode="bypass") == 2
    neighbour = job()
    neighbour.datasets.stage("a")
    assert chunks_kept("node", max_bytes="1GB") == 2


def test_nothing_is_stored_past_90_percent_full(site, job, monkeypatch):
    site.write({"file": b"data"})
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (10**9, 9 * 10**8, 10**8))
    cache = job()
    assert (cache.datasets.read("file"), stats(cache).bypasses, site.chunks()) == (b"data", 1, [])
    with pytest.raises(InvalidArgumentError, match="90% full"):
        cache.datasets.stage("file")


@pytest.mark.parametrize("mirror", [True, False])
def test_a_manifest_is_trusted_until_an_invalidation(site, job, mirror):
    site.write({"file": b"one"})
    cache = job(mirror=mirror)
    cache.datasets.read("file")
    site.write({"file": b"second"})
    assert cache.datasets.read("file") == b"one"
    assert job(datasets={"manifest_ttl": 0}).datasets.read("file") == b"second"
    cache.invalidate("file")
    assert cache.datasets.read("file") == b"second"
    site.write({"file": b"the third"})
    job().invalidate(prefix="fi", wait_for_mirrors=mirror)
    assert cache.datasets.read("file") == b"the third" or not mirror
    until(lambda: cache.datasets.read("file") == b"the third")


def test_a_file_that_changes_is_never_read_as_a_mix(site, job):
    site.write({"file": noise(5 * MIB)})
    cache = job()
    pieces = cache.datasets.stream("file")
    next(pieces)
    cache.datasets.read("file", length=1)
    newer = site.write({"file": noise(5 * MIB, 1)})["file"]
    assert cache.datasets.read("file") == newer
    with pytest.raises(CacheError) as error:
        list(pieces)
    assert error.value.code == "CHANGED"


def test_a_short_disconnect_is_ridden_out(site, job, link_to):
    site.write({"kept": b"1", "other": b"2"})
    link = link_to(site)
    cache = job(link.url, timeout="1s", datasets={"manifest_ttl": 0})
    until(lambda: cache.datasets.status() == [] and cache.stats().connected)
    cache.datasets.read("kept")
    link.silence()
    assert cache.datasets.read("kept") == b"1"
    with pytest.raises(UnavailableError):
        cache.datasets.read("other")
    link.restore()
    until(lambda: in_thread(cache.datasets.read, "other").exception() is None)
    assert stats(cache).wipes == 0


def test_everything_goes_after_the_longest_disconnect(site, job, link_to):
    site.write({"file": b"data"})
    link = link_to(site)
    cache = job(link.url, datasets={"workload": "strict"})
    cache.datasets.stage("file")
    cache.get_or_compute("k", lambda: 1)
    link.cut()
    until(lambda: not site.files() and cache.stats().mirror_entries == 0)
    assert (stats(cache).wipes, stats(cache).memory_bytes, cache.datasets.status()) == (1, 0, [])
    link.restore()
    until(lambda: cache.datasets.read("file") and site.chunks())


def test_a_shred_wipes_at_once_or_at_the_next_contact(site, job, link_to):
    site.write({"file": b"data"})
    link = link_to(site)
    caches = [job(mirror=False), job(link.url)]
    pool_ids = [cache.datasets.stage("file").pool_id for cache in caches]
    link.cut()
    site.command("shred", "--namespace", site.namespace, "--yes")
    until(lambda: site.pool_ids() == {pool_ids[1]})
    link.restore()
    until(lambda: not site.pool_ids())
    for cache in caches:
        assert (stats(cache).memory_bytes, cache.datasets.status(), cache.datasets.read("file")) == (0, [], b"data")
        assert stats(cache).wipes == 1
    assert len(site.chunks()) == 2


def test_bad_calls(site, job):
    cache = job()
    for path, options in [
        ("../x", {}),
        ("", {}),
        ("a\0", {}),
        ("\ud800", {}),
        ("x" * 4097, {}),
        (b"x", {}),
        ("x", {"offset": -1}),
        ("x", {"offset": True}),
        ("x", {"length": 1.5}),
    ]:
        for call in (cache.datasets.read, cache.datasets.stream):
            with pytest.raises(InvalidArgumentError):
                call(path, **options)
    with pytest.raises(InvalidArgumentError, match="release_all"):
        cache.datasets.release("")
    with pytest.raises(CacheError) as error:
        cache.datasets.read("missing")
    assert error.value.code == "NOT_FOUND"
    cache.close()
    with pytest.raises(ClosedError):
        cache.datasets.read("missing")


def test_bad_settings_name_their_source(site, monkeypatch):
    for options, message in [
        ({"disk": DiskOptions()}, "ONCECACHE_DIR"),
        ({"disk": "/tmp"}, "DiskOptions"),
        ({"disk": DiskOptions(dir=site.pools, max_bytes="5")}, "disk.max_bytes needs a unit"),
        ({"datasets": {}}, "DatasetOptions"),
        ({"datasets": DatasetOptions(workload="é" * 200)}, "400 bytes"),
    ]:
        with pytest.raises(InvalidArgumentError, match=message):
            oncecache.connect(site.url, **options)
    monkeypatch.setenv("ONCECACHE_DISK_MODE", "sticky")
    with pytest.raises(InvalidArgumentError, match="ONCECACHE_DISK_MODE"):
        oncecache.connect(site.url, disk=DiskOptions(dir=site.pools))


def test_asyncio(site, link_to):
    data = site.write({"set/file": noise(MIB + 1), "late": b"late"})["set/file"]
    link = link_to(site)

    async def main():
        options = {"namespace": site.namespace, "timeout": "20s", "disk": DiskOptions(dir=site.pools)}
        async with oncecache.aio.connect(link.url, **options) as cache:
            datasets, loops = cache.datasets, []
            staged = await datasets.stage("set", on_progress=lambda _: loops.append(asyncio.get_running_loop()))
            assert (await datasets.status(), loops) == ([staged], [asyncio.get_running_loop()] * 3)
            assert await asyncio.gather(*(datasets.read("set/file", offset=1) for _ in range(40))) == [data[1:]] * 40
            assert b"".join([piece async for piece in datasets.stream("set/file")]) == data
            link.hold_answers()
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(datasets.stage("late"), 0.1)
            # It would wait for its turn if the cancelled staging were still under way.
            assert await datasets.release("set")
            link.restore()
            await datasets.stage("late")
            await datasets.release_all()
            assert (await datasets.status(), site.chunks()) == ([], [])
        assert site.files() == []

    asyncio.run(main())


def test_cancelled_reads_do_not_pile_up_behind_a_slow_source(site, link_to):
    site.write({"file": b"data"})
    link = link_to(site)

    async def main():
        async with oncecache.aio.connect(link.url, namespace=site.namespace, timeout="20s") as cache:
            await cache.datasets.status()
            link.hold_answers()
            reads = [asyncio.create_task(cache.datasets.read("file")) for _ in range(200)]
            await asyncio.sleep(0)
            for read in reads[20:]:
                read.cancel()
            await asyncio.wait(reads[20:])
            queued = len(cache._client.keeper.lanes._jobs)
            link.restore()
            assert await asyncio.gather(*reads[:20]) == [b"data"] * 20
            assert queued <= 20

    asyncio.run(main())
