"""Get-or-compute for threads, past the mirror. The function runs in the thread of the caller who is chosen."""

import concurrent.futures
import contextvars
import inspect
import threading
from collections.abc import Callable
from typing import Any

from oncecache._client import Client
from oncecache._codecs import UnreadableError
from oncecache._errors import invalid
from oncecache._handle import Handle, block_on
from oncecache._rules.claim import Claim
from oncecache._rules.listeners import logger
from oncecache._rules.view import View


class _Computing(threading.local):
    """By view and not by client: a child that a computation forks inherits its thread, but not its work."""

    def __init__(self) -> None:
        self.keys: set[tuple[View, str]] = set()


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
    if (claim.view, claim.key) in _computing.keys:
        raise invalid("key", "is being computed by this very thread, which would wait for itself")
    if claim.options.stale_while_revalidate_ms:
        context = contextvars.copy_context()
        claim.start_refresh = lambda refresh: threading.Thread(
            target=context.run, args=(_refresh, cache, refresh, compute), name="oncecache-refresh", daemon=True
        ).start()
    handle = Handle(claim, cache)
    wait_for_turn(client, claim, handle, max_wait_seconds)
    try:
        return _finish(claim, handle, compute)
    except UnreadableError as fault:
        if not handle.hit:
            raise
        claim = client.claim_past(claim, fault)
    block_on(claim.decided)
    return _finish(claim, Handle(claim, cache), compute)


def _finish(claim: Claim, handle: Handle, compute: Callable[[], Any]) -> Any:
    try:
        if not handle.hit:
            _produce(claim, handle, compute)
        value = handle.value
    except BaseException:
        handle._release("failed")
        raise
    handle.release("delivered")
    return value


def _produce(claim: Claim, handle: Handle, compute: Callable[[], Any]) -> None:
    _computing.keys.add((claim.view, claim.key))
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
        _computing.keys.discard((claim.view, claim.key))


def _refresh(cache: object, claim: Claim, compute: Callable[[], Any]) -> None:
    try:
        _finish(claim, Handle(claim, cache), compute)
    except Exception:
        logger.warning("refreshing a stale value failed", exc_info=True)
