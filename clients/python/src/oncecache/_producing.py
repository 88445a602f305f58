"""Get-or-compute for threads, past the mirror. The function runs in the thread of the caller who is chosen."""

import concurrent.futures
import contextvars
import inspect
import threading
from collections.abc import Callable
from typing import Any

from oncecache._client import Client
from oncecache._errors import invalid
from oncecache._handle import Handle, block_on
from oncecache._rules.claim import Claim
from oncecache._rules.listeners import logger


class _Computing(threading.local):
    def __init__(self) -> None:
        self.keys: set[tuple[Client, str]] = set()


_computing = _Computing()


def wait_for_turn(client: Client, claim: Claim, handle: Handle, max_wait_seconds: float | None) -> None:
    try:
        if not claim.decided.done():
            try:
                block_on(client.join(claim), max_wait_seconds)
            except concurrent.futures.TimeoutError:
                raise TimeoutError(f"no value or lease within max_wait, {max_wait_seconds}s") from None
        if claim.error is not None:
            raise claim.error
    except BaseException:
        handle._release("failed")
        raise


def get_or_compute(
    client: Client, cache: object, claim: Claim, compute: Callable[[], Any], max_wait_seconds: float | None
) -> Any:
    if (client, claim.key) in _computing.keys:
        raise invalid("key", "is being computed by this very thread, which would wait for itself")
    if claim.options.stale_while_revalidate_ms:
        context = contextvars.copy_context()
        claim.start_refresh = lambda refresh: threading.Thread(
            target=context.run, args=(_refresh, client, cache, refresh, compute), name="oncecache-refresh", daemon=True
        ).start()
    handle = Handle(claim, cache)
    wait_for_turn(client, claim, handle, max_wait_seconds)
    return _finish(client, claim, handle, compute)


def _finish(client: Client, claim: Claim, handle: Handle, compute: Callable[[], Any]) -> Any:
    try:
        if not handle.hit:
            _produce(client, claim, handle, compute)
        value = handle.value
    except BaseException:
        handle._release("failed")
        raise
    handle.release("delivered")
    return value


def _produce(client: Client, claim: Claim, handle: Handle, compute: Callable[[], Any]) -> None:
    _computing.keys.add((client, claim.key))
    try:
        value = compute()
        if inspect.iscoroutine(value):
            value.close()
            raise TypeError("compute is asynchronous, which needs oncecache.aio.connect")
        published = handle._publish(value)
    except Exception as error:
        handle.fail(error)
    else:
        block_on(published)
    finally:
        _computing.keys.discard((client, claim.key))


def _refresh(client: Client, cache: object, claim: Claim, compute: Callable[[], Any]) -> None:
    try:
        _finish(client, claim, Handle(claim, cache), compute)
    except Exception:
        logger.warning("refreshing a stale value failed", exc_info=True)
