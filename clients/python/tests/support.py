"""Real coordinators, a link that can be cut, and ways to wait."""

import contextlib
import json
import math
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from urllib.parse import urlsplit

ROOT = Path(__file__).resolve().parents[3]
CLI = ["node", str(ROOT / "dist/services/cli/main.js")]
PATIENCE_SECONDS = 30


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return result


def in_thread(function, *args, **kwargs):
    future = Future()

    def run():
        try:
            future.set_result(function(*args, **kwargs))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def never():
    raise AssertionError("this should not have been computed")


def mirrored(cache, key):
    """Reads a key until the mirror answers."""

    def hits_mirror():
        before = cache.stats().mirror_hits
        cache.get(key)
        return cache.stats().mirror_hits > before

    until(hits_mirror)


def local_waiters(cache, key):
    """No public call shows callers that wait inside one process."""
    return sum(len(flight.waiters) for flight in list(cache._client.view.flights.get(key, ())))


def run_script(source, *args, python=sys.executable, **options):
    command = [python, "-c", source, *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Gate:
    """A compute function that waits to be given its result."""

    def __init__(self):
        self.calls = 0
        self._result = Future()

    def __call__(self):
        self.calls += 1
        return self._result.result(PATIENCE_SECONDS)

    def entered(self):
        until(lambda: self.calls)

    def open(self, value):
        self._result.set_result(value)

    def fail(self, error):
        self._result.set_exception(error)


class Coordinator:
    def __init__(self, folder, *flags, config=None, env=None):
        if config is not None:
            (folder / "config.json").write_text(json.dumps(config))
            flags = (*flags, "--config", folder / "config.json")
        self.process = subprocess.Popen(
            [*CLI, "serve", "--listen", "127.0.0.1:0", "--log-level", "error", *map(str, flags)],
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, **(env or {})},
        )
        line = self.process.stdout.readline()
        assert line.startswith("listening on "), "the coordinator did not start"
        self.url = line.split()[-1]

    def stop(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.communicate()


class Link:
    """A TCP relay that a test can cut, silence, hold in one direction, or point at another coordinator."""

    def __init__(self, target_url):
        self.target_url = target_url
        self._refusing = False
        self._up, self._down = threading.Event(), threading.Event()
        self._sockets = []
        self.restore()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._server.getsockname()[1]}"
        in_thread(self._accept)

    def cut(self):
        self._refusing = True
        self.drop_connections()

    def drop_connections(self):
        sockets, self._sockets = self._sockets, []
        for end in sockets:
            _shut(end)

    def silence(self):
        self._up.clear()
        self._down.clear()

    def hold_answers(self):
        self._down.clear()

    def hold_answers_after(self, size_bytes):
        self._allowed_bytes = size_bytes

    @property
    def holding(self):
        return not self._down.is_set()

    def restore(self):
        self._allowed_bytes = math.inf
        self._refusing = False
        self._up.set()
        self._down.set()

    def close(self):
        _shut(self._server)
        self._server.close()
        self.restore()
        self.drop_connections()

    def _accept(self):
        while True:
            in_thread(self._serve, self._server.accept()[0])

    def _serve(self, near):
        with near:
            if self._refusing:
                return
            with socket.create_connection(("127.0.0.1", urlsplit(self.target_url).port)) as far:
                self._sockets += [near, far]
                answers = in_thread(self._relay, far, near, self._down)
                self._relay(near, far, self._up)
                answers.result()

    def _relay(self, source, sink, is_open):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 18):
                is_open.wait()
                sink.sendall(data)
                if is_open is self._down:
                    self._allowed_bytes -= len(data)
                    if self._allowed_bytes < 0:
                        self.hold_answers()
        is_open.wait()
        _shut(sink)


def _shut(end):
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
