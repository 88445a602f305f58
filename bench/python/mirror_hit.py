"""Times a mirror hit against a GET through redis-py, in turns, and fails if it is not 20 times as fast.

Needs a built dist/ and redis-server on the PATH: clients/python/.venv/bin/python bench/python/mirror_hit.py
"""

import argparse
import asyncio
import contextlib
import platform
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NoReturn

import redis
import redis.utils

import oncecache

TARGET_RATIO = 20
VALUE = bytes(range(256)) * 4
KEYS = [oncecache.key_of(index) for index in range(1000)]
BASELINE = "redis-py get"
CLI = Path(__file__).resolve().parents[2] / "dist/services/cli/main.js"


@contextlib.contextmanager
def running(*command: object) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def line_with(process: subprocess.Popen[str], words: str) -> str:
    for line in process.stdout or ():
        if words in line:
            return line
    sys.exit(f"{process.args} did not start")


def start_redis(stack: contextlib.ExitStack) -> redis.Redis:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    flags = ("--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", folder)
    line_with(stack.enter_context(running("redis-server", *flags)), "Ready to accept connections")
    # Without a pool to go through, redis-py is at its fastest.
    return stack.enter_context(redis.Redis("127.0.0.1", port, single_connection_client=True))


def start_coordinator(stack: contextlib.ExitStack) -> str:
    process = stack.enter_context(running("node", CLI, "serve", "--listen", "127.0.0.1:0", "--log-level", "error"))
    return line_with(process, "listening on").split()[-1]


def never() -> NoReturn:
    raise AssertionError("a key was missing")


def microseconds_a_call(one_pass: Callable[[], list[object]], seconds: float) -> float:
    passes, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < seconds or not passes:
        values = one_pass()
        passes += 1
    if values != [VALUE] * len(KEYS):
        sys.exit("a read returned the wrong value")
    return elapsed / (passes * len(KEYS)) * 1e6


def measure(stack: contextlib.ExitStack, rounds: int, seconds: float) -> dict[str, list[float]]:
    store, url = start_redis(stack), start_coordinator(stack)
    loop = stack.enter_context(contextlib.closing(asyncio.new_event_loop()))
    cache = stack.enter_context(oncecache.connect(url, codec="bytes", timeout="20s"))
    aio = oncecache.aio.connect(url, codec="bytes", timeout="20s")
    stack.callback(lambda: loop.run_until_complete(aio.close()))
    for key in KEYS:
        store.set(key, VALUE)
        cache.get_or_compute(key, lambda: VALUE)

    async def aio_pass() -> list[object]:
        return [await aio.get_or_compute(key, never) for key in KEYS]

    contenders: dict[str, Callable[[], list[object]]] = {
        BASELINE: lambda: [store.get(key) for key in KEYS],
        "get": lambda: [cache.get(key) for key in KEYS],
        "get_or_compute": lambda: [cache.get_or_compute(key, never) for key in KEYS],
        "aio get_or_compute": lambda: loop.run_until_complete(aio_pass()),
    }
    for one_pass in contenders.values():
        microseconds_a_call(one_pass, seconds)
    remote_hits = cache.stats().remote_hits + aio.stats().remote_hits
    timings: dict[str, list[float]] = {name: [] for name in contenders}
    for number in range(rounds):
        # The order turns around each round, so that a drift of the machine favours nobody.
        for name in list(contenders)[:: -1 if number % 2 else 1]:
            timings[name].append(microseconds_a_call(contenders[name], seconds))
    if cache.stats().remote_hits + aio.stats().remote_hits != remote_hits:
        sys.exit("some of the timed reads were not mirror hits")
    parser = "hiredis" if redis.utils.HIREDIS_AVAILABLE else "its own parser"
    versions = f"redis-py {redis.__version__} with {parser}, Redis {store.info()['redis_version']}"
    print(f"Python {platform.python_version()}, {versions}; {len(KEYS)} keys of {len(VALUE)} bytes, one caller")
    return timings


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a mirror hit against a GET through redis-py.")
    parser.add_argument("--rounds", type=int, default=7, help="measured rounds, after one to warm up (default: 7)")
    parser.add_argument("--seconds", type=float, default=0.5, help="the length of a round (default: 0.5)")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    with contextlib.ExitStack() as stack:
        timings = measure(stack, options.rounds, options.seconds)
    medians = {name: statistics.median(samples) for name, samples in timings.items()}
    print(f"{'us a call':<20}{'median':>9}{'least':>9}{'most':>9}{'ratio':>8}")
    for name, samples in timings.items():
        ratio = medians[BASELINE] / medians[name]
        print(f"{name:<20}{medians[name]:>9.2f}{min(samples):>9.2f}{max(samples):>9.2f}{ratio:>7.0f}x")
    if slow := [name for name in timings if name != BASELINE and medians[BASELINE] < TARGET_RATIO * medians[name]]:
        sys.exit(f"under {TARGET_RATIO} times as fast as {BASELINE}: {', '.join(slow)}")


if __name__ == "__main__":
    main()
