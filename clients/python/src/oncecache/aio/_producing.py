"""Get-or-compute for asyncio, past the mirror. The function runs in a task of its own, which outlives its caller."""

import asyncio
import contextvars
import inspect
from collections.abc import Callable
from typing import Any

from oncecache._client import Client
from oncecache._codecs import UnreadableError
from oncecache._errors import invalid
from oncecache._rules.claim import Claim
from oncecache._rules.listeners import logger
from oncecache._rules.view import View
from oncecache.aio._handle import Handle

# An event loop holds its tasks only weakly.
_computing: dict[asyncio.Task[Any] | None, tuple[View, str]] = {}


async def wait_for_turn(client: Client, claim: Claim, handle: Handle) -> None:
    try:
        if not claim.decided.done():
            await asyncio.wrap_future(client.join(claim))
        if claim.error is not None:
            raise claim.error
    except BaseException:
        handle._release("failed")
        raise


async def get_or_compute(client: Client, cache: object, claim: Claim, compute: Callable[[], Any]) -> Any:
    if _computing.get(asyncio.current_task()) == (claim.view, claim.key):
        raise invalid("key", "is being computed by this very task, which would wait for itself")
    if claim.options.stale_while_revalidate_ms:
        claim.start_refresh = _refresher(cache, compute)
    handle = Handle(claim, cache)
    await wait_for_turn(client, claim, handle)
    try:
        return await _finish(claim, handle, compute)
    except UnreadableError as fault:
        if not handle.hit:
            raise
        claim = client.claim_past(claim, fault)
    await asyncio.wrap_future(claim.decided)
    return await _finish(claim, Handle(claim, cache), compute)


async def _finish(claim: Claim, handle: Handle, compute: Callable[[], Any]) -> Any:
    if not handle.hit:
        task = _start(claim, handle, compute)
        try:
            await asyncio.shield(task)
        except BaseException:
            handle._leave()
            raise
    try:
        value = handle.value
    except BaseException:
        handle._release("failed")
        raise
    await handle.release("delivered")
    return value


def _start(claim: Claim, handle: Handle, compute: Callable[[], Any]) -> asyncio.Task[None]:
    def finish(task: asyncio.Task[None]) -> None:
        del _computing[task]
        # The loop is shutting down, or the function cancelled itself. The next waiter computes.
        if task.cancelled() or task.exception() is not None:
            handle._release("failed")

    task = asyncio.create_task(_produce(handle, compute))
    _computing[task] = (claim.view, claim.key)
    task.add_done_callback(finish)
    return task


async def _produce(handle: Handle, compute: Callable[[], Any]) -> None:
    try:
        value = compute()
        published = handle._publish(await value if inspect.isawaitable(value) else value)
    except Exception as error:
        await handle.fail(error)
    else:
        await asyncio.wrap_future(published)


def _refresher(cache: object, compute: Callable[[], Any]) -> Callable[[Claim], None]:
    loop, context = asyncio.get_running_loop(), contextvars.copy_context()

    def refresh(claim: Claim, handle: Handle) -> None:
        def report(_: object) -> None:
            if claim.error is not None:
                logger.warning("refreshing a stale value failed", exc_info=claim.error)

        _start(claim, handle, compute).add_done_callback(report)

    def from_worker(claim: Claim) -> None:
        handle = Handle(claim, cache)
        try:
            loop.call_soon_threadsafe(refresh, claim, handle, context=context)
        except RuntimeError:
            # The caller's loop has been closed.
            handle._release("failed")

    return from_worker
