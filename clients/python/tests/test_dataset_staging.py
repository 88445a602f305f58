import json
import os
import shutil
import subprocess
import sys

import pytest
from dataset_site import MIB, noise
from support import CLI, PATIENCE_SECONDS, ROOT, in_thread, run_script, until

import oncecache
from oncecache import AccessError, CacheError, ClosedError, InvalidArgumentError

FIXTURE = ROOT / "clients/typescript/disk/fixtures/pool-v1"
FIXTURE_ID = "0123456789abcdef0123456789abcdef"
CORPUS = {"corpus/empty": b"", "corpus/deep/größe 1": noise(2 * MIB + 5), "corpus/small": b"small"}


@pytest.fixture
def stage_command(site, cleanup):
    def start(path):
        stager = subprocess.Popen([*CLI, "stage", path], env=site.env, stdout=subprocess.PIPE, text=True)
        cleanup.callback(stager.communicate)
        cleanup.callback(stager.kill)
        return stager, stager.stdout.readline().strip()

    return start


@pytest.fixture
def offline(site, link_to):
    link = link_to(site)
    link.cut()
    return {"url": link.url, "timeout": "100ms"}


def test_a_staged_dataset_is_a_snapshot_until_it_is_released(site, job):
    site.write(CORPUS)
    cache, progress = job(), []
    staged = cache.datasets.stage("corpus/", on_progress=progress.append)
    size_bytes = 2 * MIB + 10
    assert staged == oncecache.DatasetStatus("corpus", staged.pool_id, True, 3, size_bytes, 4, staged.staged_at)
    assert [step.chunks for step in progress] == [0, 1, 2, 3, 4]
    assert (progress[0].remaining_seconds, progress[-1].remaining_seconds, progress[-1].bytes) == (None, 0, size_bytes)

    site.write({"corpus/small": b"changed", "corpus/new": b"new", "outside": b"outside"})
    cache.invalidate(all=True)
    assert cache.datasets.stage("corpus") == staged
    assert {path: cache.datasets.read(path) for path in CORPUS} == CORPUS
    assert (cache.stats().datasets.source_bytes, cache.stats().datasets.staged_bytes) == (size_bytes, size_bytes)
    with pytest.raises(CacheError, match="not a file of the staged dataset"):
        cache.datasets.read("corpus/new")

    assert cache.datasets.stage(".").files == 4
    assert [status.path for status in cache.datasets.status()] == ["", "corpus"]
    assert cache.datasets.status("corpus") == [staged]
    assert (cache.datasets.release("corpus"), cache.datasets.read("corpus/small")) == (True, b"small")
    cache.datasets.release_all()
    assert (site.chunks(), cache.stats().datasets.memory_bytes) == ([], 0)
    assert cache.datasets.read("corpus/small") == b"changed"


def test_a_lost_chunk_that_the_source_no_longer_has_is_an_error(site, job):
    site.write({"file": b"old"})
    cache = job(datasets={"memory_max_bytes": 0})
    cache.datasets.stage("file")
    site.write({"file": b"new"})
    site.chunks()[0].unlink()
    with pytest.raises(CacheError, match="was lost"):
        cache.datasets.read("file")


def test_an_interrupted_staging_resumes(site, job):
    site.write({f"set/{index}": noise(100, index) for index in range(30)})
    cache = job(datasets={"memory_max_bytes": 0})

    def interrupt(progress):
        if progress.chunks >= 5:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        cache.datasets.stage("set", on_progress=interrupt)
    assert [status.complete for status in cache.datasets.status()] == [False]
    assert 5 <= len(site.chunks()) < 30
    (site.source / "set/0").unlink()
    assert cache.datasets.stage("set").files == len(site.chunks()) == 29
    assert cache.stats().datasets.misses == 30


def test_a_timeout_or_a_close_ends_a_staging(site, job, link_to):
    site.write({"file": b"data"})
    link = link_to(site)
    cache = job(link.url)
    cache.datasets.status()
    link.hold_answers()
    with pytest.raises(TimeoutError):
        cache.datasets.stage("file", timeout="50ms")
    staging = in_thread(cache.datasets.stage, "file")
    cache.close()
    assert isinstance(staging.exception(PATIENCE_SECONDS), ClosedError)
    assert site.files() == []


def test_what_cannot_fit_is_refused_and_evicts_nothing(site, job):
    site.write({name: noise(1000, name) for name in ("first", "organic", "two/a", "two/b")})
    cache = job(max_bytes="2500B")
    cache.datasets.stage("first")
    cache.datasets.read("organic")
    before = site.chunks()
    for path in ("two", "."):
        with pytest.raises(InvalidArgumentError, match=r"does not fit: .* limit for a process is 2500"):
            cache.datasets.stage(path)
    assert (site.chunks(), len(cache.datasets.status()), cache.stats().datasets.misses) == (before, 1, 2)
    with pytest.raises(InvalidArgumentError, match="limit for the node"):
        job(datasets={"workload": "node"}).datasets.stage("two")


def test_staging_needs_a_disk_and_leave(site, job, connect):
    site.write({"file": b"data"})
    diskless = connect(site.url, namespace=site.namespace)
    assert diskless.datasets.read("file") == b"data"
    with pytest.raises(InvalidArgumentError, match="ONCECACHE_DIR"):
        diskless.datasets.stage("file")
    with pytest.raises(InvalidArgumentError, match="bypass"):
        job(mode="bypass").datasets.stage("file")
    with pytest.raises(AccessError, match="policy"):
        job(datasets={"workload": "small"}).datasets.stage("file")


def test_a_job_and_its_forked_loaders_read_the_pool_that_the_command_staged(site, stage_command):
    site.write({**CORPUS, "unstaged": b"unstaged"})
    stager, pool_id = stage_command("corpus")
    site.write({"corpus/small": b"changed"})
    script = """
import multiprocessing, os, sys, oncecache
cache = oncecache.connect(timeout="20s")

def load():
    assert len(cache.datasets.read("corpus/deep/größe 1")) == 2 * 2**20 + 5
    assert cache.datasets.read("corpus/small") == b"small"
    assert cache.datasets.stage("corpus").pool_id == os.environ["ONCECACHE_POOL_ID"]
    assert cache.stats().datasets.source_bytes == 0

def loader():
    load()
    assert cache.datasets.read("unstaged") == b"unstaged"
    assert cache.datasets.release("corpus") and cache.datasets.read("corpus/small") == b"changed"

for _ in range(2):
    child = multiprocessing.get_context("fork").Process(target=loader)
    child.start()
    child.join()
    assert child.exitcode == 0
if os.fork() == 0:
    sys.exit(load())
assert os.wait()[1] == 0
load()
"""
    run_script(script, env={**site.env, "ONCECACHE_POOL_ID": pool_id})
    assert stager.wait(PATIENCE_SECONDS) == 0
    assert (site.files(), site.pool_ids()) == ([], set())


def test_a_pool_on_offer_outlives_a_scrub_and_a_bad_start_but_not_a_shred(site, job, stage_command):
    site.write(CORPUS)
    stager, pool_id = stage_command("corpus")
    dead = shutil.copytree(FIXTURE / "data", site.pools / "data") / FIXTURE_ID
    with job():
        until(lambda: not dead.exists())
    with job(pool_id=pool_id, namespace="n" * 200) as refused, pytest.raises(InvalidArgumentError):
        refused.datasets.status()
    assert (stager.poll(), len(site.chunks())) == (None, 4)

    stager.kill()
    site.command("shred", "--namespace", site.namespace, "--yes")
    cache = job(pool_id=pool_id)
    assert (cache.datasets.status(), cache.stats().datasets.wipes) == ([], 1)
    until(lambda: not site.files())


def test_the_commands_see_a_live_pool_and_scrub_a_killed_one(site, job, cleanup):
    site.write(CORPUS)
    script = (
        "import oncecache; c = oncecache.connect(timeout='20s'); print(c.datasets.stage('corpus').pool_id); input()"
    )
    killed = subprocess.Popen([sys.executable, "-uc", script], env=site.env, stdin=-1, stdout=-1, text=True)
    cleanup.callback(killed.kill)
    killed_id = killed.stdout.readline().strip()
    live = job().datasets.stage("corpus/small")
    listed = {found["poolId"]: found for found in json.loads(site.command("stage", "--status", "--json"))}
    assert [listed[killed_id][name] for name in ("path", "complete", "files", "storedChunks")] == ["corpus", True, 3, 4]
    assert listed[live.pool_id]["stagedAt"] == live.staged_at
    killed.kill()
    killed.communicate()
    site.command("scrub")
    assert (site.pool_ids(), len(site.chunks())) == ({live.pool_id}, 1)


def test_the_version_1_fixture_is_adopted_without_a_coordinator(site, job, offline, tmp_path):
    pool = shutil.copytree(FIXTURE, site.pools) / "data" / FIXTURE_ID
    strays = [pool / "chunks" / ("0" * 64), pool / "chunks/draft.tmp", pool / "datasets/draft.tmp"]
    for stray in strays:
        stray.write_text("stray")
    os.link(site.chunks()[-1], tmp_path / "witness")
    cache = job(**offline, namespace="data", pool_id=FIXTURE_ID)
    assert cache.datasets.status() == [
        oncecache.DatasetStatus("corpus", FIXTURE_ID, True, 2, 23, 3, "2026-01-31T12:00:00.000Z")
    ]
    assert cache.datasets.read("corpus/grüße.txt") == b"staged in three chunks\n"
    assert cache.datasets.read("corpus/empty") == b""
    assert cache.stats().datasets.errors == 0
    assert not any(file.exists() for file in [*strays, pool / "offer"])
    cache.close()
    assert (site.files(), set((tmp_path / "witness").read_bytes())) == ([], {0})


def test_a_damaged_record_is_dropped(site, job, offline, caplog):
    shutil.copytree(FIXTURE, site.pools)
    [record] = site.pools.glob("*/*/datasets/*")
    record.write_bytes(record.read_bytes().replace(b"23", b"24", 1))
    cache = job(**offline, namespace="data", pool_id=FIXTURE_ID)
    assert (cache.datasets.status(), cache.stats().datasets.errors, site.chunks()) == ([], 1, [])
    assert "damaged dataset record" in caplog.text


def test_an_unknown_or_busy_pool_is_a_warning_and_a_fresh_pool(site, job, caplog):
    site.write({"file": b"data"})
    owner = job()
    busy = owner.datasets.stage("file").pool_id
    for pool_id, word in [(busy, "busy"), ("0" * 32, "unknown"), ("../..", "unknown")]:
        with job(pool_id=pool_id) as cache:
            assert cache.datasets.stage("file").pool_id != pool_id
        assert f"pool {pool_id!r} is {word}" in caplog.text
    assert (site.pool_ids(), len(site.chunks())) == ({busy}, 1)


def test_small_files_count_as_whole_blocks_before_any_is_fetched(site, job, monkeypatch):
    site.write({f"set/{index}": b"%d" % index for index in range(100)})

    def disk_usage(_):
        used = 8_980_000 + sum(file.stat().st_blocks * 512 for file in site.chunks())
        return 10_000_000, used, 10_000_000 - used

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    cache = job()
    with pytest.raises(InvalidArgumentError, match="would be more than 90% full"):
        cache.datasets.stage("set")
    assert (site.chunks(), cache.datasets.status()) == ([], [])
