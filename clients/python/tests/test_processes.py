import gc
import json
import os
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from pathlib import Path

import pytest
from support import PATIENCE_SECONDS, in_thread, never, run_script, until

import oncecache

PRELUDE = """
import multiprocessing, os, sys, threading, time, oncecache
cache = oncecache.connect(sys.argv[1], namespace=sys.argv[2], timeout="20s")
"""


@pytest.mark.parametrize("flags", [[], ["--preload"], ["--preload", "--threads=4"]], ids=str)
def test_gunicorn(cache, coordinator, namespace, cleanup, flags):
    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    server = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "gunicorn",
            f"--bind=fd://{listener.fileno()}",
            "--workers=2",
            "--no-control-socket",
            *flags,
            "gunicorn_app:app",
        ],
        cwd=Path(__file__).parent,
        env={**os.environ, "ONCECACHE_URL": coordinator.url, "ONCECACHE_NAMESPACE": namespace},
        pass_fds=[listener.fileno()],
    )
    cleanup.callback(server.wait)
    cleanup.callback(server.terminate)

    def fetch(key):
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/{key}"
        with urllib.request.urlopen(url, timeout=PATIENCE_SECONDS) as response:
            return json.load(response)

    def values_in_both_workers(key):
        answers = []

        def both_answered():
            answers.extend(call.result() for call in [in_thread(fetch, key) for _ in range(8)])
            return len({answer["pid"] for answer in answers}) == 2

        until(both_answered)
        assert {answer["degraded"] for answer in answers} == {0}
        return {answer["value"] for answer in answers}

    assert values_in_both_workers("shared") == {"before the fork"}
    assert len(values_in_both_workers("computed-once")) == 1
    cache.set("shared", "after", wait_for_mirrors=True)
    assert values_in_both_workers("shared") == {"after"}
    server.terminate()
    assert server.wait(PATIENCE_SECONDS) == 0


def test_a_computation_may_fork_and_keeps_its_lease(cache, coordinator, namespace):
    script = """
def square(n):
    return cache.get_or_compute(f"square{n}", lambda: n * n)

def compute():
    while not cache.inspect("sum").waiters:
        time.sleep(0.01)
    for _ in range(3):
        with multiprocessing.get_context("fork").Pool(2) as pool:
            squares = pool.map(square, range(10))
    return sum(squares)

print(cache.get_or_compute("sum", compute), cache.stats().reconnects, cache.stats().degraded)
"""
    producer = in_thread(run_script, PRELUDE + script, coordinator.url, namespace)
    until(lambda: cache.inspect("sum"))
    assert cache.get_or_compute("sum", never) == 285
    assert (producer.result().stdout.split(), cache.get("square9")) == (["285", "0", "0"], 81)


def test_a_child_that_a_computation_forked_may_ask_for_its_key(coordinator, namespace):
    script = """
def ask():
    sys.exit(cache.get_or_compute("k", lambda: 0))

child = multiprocessing.get_context("fork").Process(target=ask)
cache.get_or_compute("k", lambda: child.start() or 7)
child.join()
print(child.exitcode)
"""
    assert run_script(PRELUDE + script, coordinator.url, namespace).stdout == "7\n"


def test_forks_among_busy_threads_fail_no_call_in_the_parent_or_the_child(site):
    site.write({"file": bytes(3_000_000)})
    script = """
import concurrent.futures, os, sys, warnings, oncecache
warnings.simplefilter("ignore", DeprecationWarning)
cache = oncecache.connect(timeout="20s", disk=oncecache.DiskOptions(mode="bypass"))
events, forking = cache.watch(), True

def write():
    count = 0
    while forking:
        count += 1
        assert cache.get_or_compute("k", lambda: count) == count
        cache.invalidate("k")
    assert all(next(event for event in events if event.selector) for _ in range(count))

def read():
    while forking:
        assert len(cache.datasets.read("file")) == 3_000_000

with concurrent.futures.ThreadPoolExecutor() as threads:
    calls = [threads.submit(write), threads.submit(read)]
    statuses = set()
    for _ in range(20):
        if os.fork() == 0:
            cache.inspect("k")
            os._exit(0)
        statuses.add(os.wait()[1])
    forking = False
print(statuses, [call.result() for call in calls], cache.stats().degraded)
"""
    done = run_script(script, env=site.env)
    assert done.stdout + done.stderr == "{0} [None, None] 0\n"


def test_a_child_never_serves_the_mirror_it_inherited(coordinator, namespace):
    script = """
cache.get_or_compute("k", lambda: "old")
events = cache.watch()
gate, opener = os.pipe()
if os.fork() == 0:
    os.read(gate, 1)
    print(cache.get("k"), list(events))
    sys.exit()
cache.set("k", "new", wait_for_mirrors=True)
os.write(opener, b"!")
print(os.wait()[1], next(event.selector.value for event in events if event.selector))
"""
    done = run_script(PRELUDE + script, coordinator.url, namespace)
    assert done.stdout.split() == ["new", "[]", "0", "k"]


def test_exit_gives_up_leases_and_the_mirror_without_a_word(cache, coordinator, namespace):
    script = """
cache.get_or_compute("k", lambda: 1)
handle = cache.acquire("held")
threading.Thread(target=lambda: cache.acquire("held"), daemon=True).start()
threading.Thread(target=list, args=(cache.watch(),), daemon=True).start()
threading.excepthook = lambda failure: isinstance(failure.exc_value, oncecache.ClosedError) or print(failure)
"""
    # A coordinator that has just started waits out one bound in any case.
    cache.invalidate("k", wait_for_mirrors=True)
    done = run_script(PRELUDE + script, coordinator.url, namespace)
    assert done.stdout + done.stderr == ""
    started = time.monotonic()
    cache.invalidate("k", wait_for_mirrors=True)
    assert time.monotonic() - started < 3
    assert cache.inspect("held") is None


def test_exit_does_not_wait_for_a_silent_coordinator(coordinator, namespace, link_to):
    link = link_to(coordinator)
    link.silence()
    started = time.monotonic()
    run_script(PRELUDE + "threading.Thread(target=cache.get, args='k', daemon=True).start()", link.url, namespace)
    assert time.monotonic() - started < 15


@pytest.mark.parametrize("closed", [True, False], ids=["closed", "collected"])
def test_a_client_leaves_no_thread_behind(coordinator, namespace, closed):
    before = set(threading.enumerate())
    cache = oncecache.connect(coordinator.url, namespace=namespace, timeout="20s")
    cache.get_or_compute("k", lambda: 1)
    if closed:
        cache.close()
    else:
        del cache
        gc.collect()
    until(lambda: set(threading.enumerate()) <= before)


def test_exit_ends_a_staging_and_wipes_the_pool(site):
    site.write({f"set/{index}": b"%d" % index for index in range(20)})
    script = """
import threading, oncecache
cache, stuck = oncecache.connect(timeout="20s"), threading.Event()

def hang(progress):
    if progress.chunks:
        stuck.set()
        threading.Event().wait()

threading.Thread(target=lambda: cache.datasets.stage("set", on_progress=hang), daemon=True).start()
stuck.wait()
"""
    run_script(script, env=site.env)
    assert (site.files(), site.pools.exists()) == ([], True)
