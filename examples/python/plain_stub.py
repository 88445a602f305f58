"""Computes a value once for a fleet with nothing but the generated stub and its unary calls.

Usage: python plain_stub.py HOST:PORT TEXT

Unlike a client, this has no mirror, fails when the coordinator does, and must finish within the lease's TTL.
"""

import sys
from collections.abc import Callable

import grpc

from oncecache.v1 import cache_pb2, cache_pb2_grpc, error_pb2

TIMEOUT_SECONDS = 60


def compute_once(stub: cache_pb2_grpc.CacheServiceStub, key: str, compute: Callable[[], bytes]) -> tuple[bytes, str]:
    """Returns the value, and the pin to release once it has been delivered."""
    # While somebody else holds the lease, this waits for their value.
    answer = stub.Acquire(cache_pb2.AcquireRequest(key=key), timeout=TIMEOUT_SECONDS)
    if answer.HasField("hit"):
        return answer.hit.value, answer.hit.pin
    if not answer.HasField("lease"):
        return compute(), ""
    lease = answer.lease.token
    try:
        value = compute()
    except Exception as error:
        failure = error_pb2.Failure(message=str(error)[:1000], code=type(error).__name__)
        stub.Fail(cache_pb2.FailRequest(key=key, lease=lease, error=failure), timeout=TIMEOUT_SECONDS)
        raise
    published = stub.Publish(cache_pb2.PublishRequest(key=key, lease=lease, value=value), timeout=TIMEOUT_SECONDS)
    return value, published.pin


def main(target: str, text: str) -> None:
    def shout() -> bytes:
        print("computing", file=sys.stderr)
        return text.upper().encode()

    with grpc.insecure_channel(target) as channel:
        stub, key = cache_pb2_grpc.CacheServiceStub(channel), f"shout:{text}"
        value, pin = compute_once(stub, key, shout)
        print(value.decode(), flush=True)
        if pin:
            release = cache_pb2.ReleaseRequest(key=key, pin=pin, outcome=cache_pb2.OUTCOME_DELIVERED)
            stub.Release(release, timeout=TIMEOUT_SECONDS)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: python plain_stub.py HOST:PORT TEXT")
    main(sys.argv[1], sys.argv[2])
