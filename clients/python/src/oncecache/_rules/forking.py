"""Closes every stream for a fork. With one open, grpcio's child shares the parent's sockets and pollers."""

import asyncio
import time

from oncecache._exchange.connection import Connection
from oncecache._rules.view import View
from oncecache.v1.cache_pb2 import RenewRequest

# Longer than a write that waits for mirrors takes by default.
_MAX_DRAIN_SECONDS = 6


async def suspend(view: View, connections: list[Connection]) -> None:
    """Calls that are made from now on wait, until each connection is resumed."""
    for connection in connections:
        connection.suspend()
    try:
        deadline = time.monotonic() + _MAX_DRAIN_SECONDS
        await view.connection.drain(deadline)
        await _keep_leases(view, deadline)
    finally:
        for connection in connections:
            connection.hang_up()
    for connection in connections:
        await connection.wait_for_channels()


async def _keep_leases(view: View, deadline: float) -> None:
    """A unary Renew takes a lease off its stream, whose end would otherwise pass the work to a waiter."""
    kept: set[str] = set()
    while (session := view.connection.session) and (tokens := view.leases.keys() - kept):
        kept |= tokens
        seconds = min(view.settings.timeout_seconds, deadline - time.monotonic())
        requests = [
            RenewRequest(namespace=view.settings.namespace, key=view.leases[token].key, lease=token) for token in tokens
        ]
        await asyncio.wait([session.stream.renew(request, seconds) for request in requests])
