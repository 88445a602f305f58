"""A server whose client has been used, and has a mirror, by the time gunicorn forks."""

import json
import os

import oncecache

cache = oncecache.connect(timeout="20s")
cache.get_or_compute("shared", lambda: "before the fork")


def app(environ, start_response):
    value = cache.get_or_compute(environ["PATH_INFO"][1:], os.getpid)
    start_response("200 OK", [])
    return [json.dumps({"value": value, "pid": os.getpid(), "degraded": cache.stats().degraded}).encode()]
