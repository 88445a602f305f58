"""Finds the lines of a text file that are most like a query. Any number of these servers compute each search once.

Usage: python search_server.py FILE [--port 5556] [--url http://127.0.0.1:7777]
"""

import argparse
import contextlib
import difflib
import functools
import hashlib
import heapq
import json
import select
import socket
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

import oncecache

MAX_QUERY_CHARACTERS = 1000
MAX_LIMIT = 100


class Index:
    def __init__(self, file: Path) -> None:
        data = file.read_bytes()
        self.lines = data.decode("utf-8-sig", errors="replace").splitlines()
        self.subject = f"lines:{file.name}"
        self.fingerprint = hashlib.sha256(data).hexdigest()

    def search(self, query: str, limit: int) -> list[dict[str, Any]]:
        matcher = difflib.SequenceMatcher(b=query)

        def score(number: int, line: str) -> dict[str, Any]:
            matcher.set_seq1(line.casefold())
            return {"line": number, "text": line, "score": round(matcher.ratio(), 3)}

        hits = (score(number, line) for number, line in enumerate(self.lines, 1))
        return heapq.nlargest(limit, hits, key=lambda hit: hit["score"])


def parse_search(query_string: str) -> tuple[str, int]:
    """Returns the one spelling of a search, so that searches which mean the same share a key."""
    fields = parse_qs(query_string)
    query, limit = " ".join(fields.get("q", [""])[0].casefold().split()), fields.get("limit", ["10"])[0]
    if not 0 < len(query) <= MAX_QUERY_CHARACTERS:
        raise ValueError(f"q must have 1 to {MAX_QUERY_CHARACTERS} characters")
    if not limit.isdecimal() or not 0 < int(limit) <= MAX_LIMIT:
        raise ValueError(f"limit must be a whole number from 1 to {MAX_LIMIT}")
    return query, int(limit)


class Handler(BaseHTTPRequestHandler):
    timeout = 30

    def __init__(self, cache: oncecache.Cache, index: Index, *args: Any) -> None:
        self.cache, self.index = cache, index
        super().__init__(*args)

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        if url.path != "/search":
            return self.answer(404, {"error": "the only route is /search?q=TEXT&limit=10"})
        try:
            query, limit = parse_search(url.query)
        except ValueError as error:
            return self.answer(400, {"error": str(error)})
        with contextlib.suppress(ConnectionError):
            return self.search(query, limit)

    def search(self, query: str, limit: int) -> None:
        index = self.index
        key = oncecache.key_of({"index": index.fingerprint, "query": query, "limit": limit})
        # Leaving the block reports a delivery. An exception reports a failed one, which protects the entry for a retry.
        with self.cache.acquire(key, subject=index.subject, fingerprint=index.fingerprint) as handle:
            if not handle.hit:
                handle.publish(index.search(query, limit))
            if self.caller_has_left():
                raise ConnectionAbortedError
            self.answer(200, handle.value, source=handle.source)

    def caller_has_left(self) -> bool:
        """A short write succeeds even after the other end has closed, so it proves no delivery."""
        readable, _, _ = select.select([self.connection], [], [], 0)
        return bool(readable) and not self.connection.recv(1, socket.MSG_PEEK)

    def answer(self, status: int, body: object, source: str | None = None) -> None:
        data = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        if source is not None:
            self.send_header("X-Cache-Source", source)
        self.end_headers()
        self.wfile.write(data)


def main() -> None:
    parser = argparse.ArgumentParser(description="Search the lines of a text file, once for the whole fleet.")
    parser.add_argument("file", type=Path)
    parser.add_argument("--port", type=int, default=5556, help="0 picks a free one (default: 5556)")
    parser.add_argument("--url", help="the coordinator (default: ONCECACHE_URL, else http://127.0.0.1:7777)")
    options = parser.parse_args()
    try:
        index = Index(options.file)
        cache = oncecache.connect(options.url)
        # The key holds the fingerprint too, so without a coordinator this only leaves old results to be evicted.
        with contextlib.suppress(oncecache.UnavailableError):
            cache.set_fingerprint(index.subject, index.fingerprint)
        server = ThreadingHTTPServer(("127.0.0.1", options.port), functools.partial(Handler, cache, index))
    except (OSError, OverflowError, oncecache.CacheError) as error:
        parser.error(str(error))
    with cache, server, contextlib.suppress(KeyboardInterrupt):
        print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    main()
