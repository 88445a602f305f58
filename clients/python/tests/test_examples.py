import json
import socket
import subprocess
import sys
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import pytest
from support import PATIENCE_SECONDS, ROOT, in_thread, until

import oncecache

EXAMPLES = ROOT / "examples/python"


def test_the_plain_stub_shares_the_cache_with_a_client(coordinator, connect, namespace):
    def shout(text):
        command = [sys.executable, EXAMPLES / "plain_stub.py", urlsplit(coordinator.url).netloc, text]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS, check=True)
        return done.stdout.strip(), done.stderr.strip()

    cache = connect(namespace="default", codec="text")
    assert shout(namespace) == (namespace.upper(), "computing")
    assert cache.inspect(f"shout:{namespace}").state == "DELIVERED"
    with cache.acquire(f"shout:{namespace}!") as handle:
        waiting = in_thread(shout, f"{namespace}!")
        until(lambda: cache.inspect(f"shout:{namespace}!").waiters)
        handle.publish("from the client")
    assert waiting.result() == ("from the client", "")


def test_search_servers_share_results_and_protect_one_that_was_not_received(
    coordinator, cache, namespace, tmp_path, cleanup, monkeypatch
):
    monkeypatch.setenv("ONCECACHE_NAMESPACE", namespace)
    file = tmp_path / "lines.txt"

    def start():
        command = [sys.executable, EXAMPLES / "search_server.py", file, "--port", "0", "--url", coordinator.url]
        server = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        cleanup.callback(server.communicate)
        cleanup.callback(server.kill)
        return server.stdout.readline().split()[-1]

    def search(url, query):
        with urllib.request.urlopen(f"{url}/search?{query}", timeout=PATIENCE_SECONDS) as response:
            return response.headers["X-Cache-Source"], json.load(response)[0]["text"]

    file.write_text("red apple\ngreen pear\n")
    first, second = start(), start()
    # The example keeps the default timeout, which a busy machine can reach while a server connects.
    for url in (first, second):
        until(lambda url=url: search(url, "q=ready")[0] != "degraded")
    assert search(first, "q=Green++pea") == ("lease", "green pear")
    assert search(second, "q=green+pea&limit=10") in [("coordinator", "green pear"), ("joined", "green pear")]
    for query in ("q=", "q=a&limit=0", "q=a&limit=x", f"q={'a' * 1001}"):
        with pytest.raises(urllib.error.HTTPError, match="400") as error:
            search(first, query)
        error.value.close()

    fingerprint = cache.get_fingerprint("lines:lines.txt")
    key = oncecache.key_of({"index": fingerprint, "query": "red", "limit": 10})
    # Held until the caller has left, and then passed on to the server.
    handle = cache.acquire(key, subject="lines:lines.txt", fingerprint=fingerprint)
    with socket.create_connection(("127.0.0.1", urlsplit(first).port)) as caller:
        caller.sendall(b"GET /search?q=red HTTP/1.0\r\n\r\n")
    until(lambda: cache.inspect(key).waiters)
    handle.release("failed")
    until(lambda: (entry := cache.inspect(key)) and entry.state == "PROTECTED")
    assert search(second, "q=red") == ("coordinator", "red apple")

    file.write_text("green peas\n")
    assert search(start(), "q=green+pea")[1] == "green peas"
