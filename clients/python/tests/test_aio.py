import asyncio

import pytest
from support import local_waiters, never, until

import oncecache


@pytest.fixture
def aio(coordinator, namespace):
    cache = oncecache.aio.connect(coordinator.url, namespace=namespace, timeout="20s")
    yield cache
    asyncio.run(cache.close())


def in_loop(test):
    """Runs an async test on a loop of its own."""

    def run(aio, other):
        asyncio.run(test(aio, other))

    return run


async def eventually(condition):
    await asyncio.to_thread(until, condition)


class Gate:
    def __init__(self):
        self.calls = 0
        self.result = asyncio.get_running_loop().create_future()

    async def __call__(self):
        self.calls += 1
        return await self.result


@in_loop
async def test_every_call(aio, other):
    async with aio.watch() as watch:
        assert await aio.set("k", [1], tags=["t"])
        assert await anext(event async for event in watch if event.overwritten)
    assert await aio.get("k") == await aio.get_or_compute("k", never) == [1]
    assert (await aio.inspect("k")).tags == ("t",)
    assert (await aio.invalidate(tag="t", wait_for_mirrors=True)).removed == 1
    assert await aio.get("k", "missing") == "missing"
    assert (await aio.set_fingerprint("s", "f")).changed
    assert await aio.get_fingerprint("s") == "f"
    async with aio.acquire("long") as handle:
        assert await handle.publish(2)
    assert other.inspect("long").state == "DELIVERED"
    assert (await asyncio.create_task(aio.acquire("long"))).value == 2


@in_loop
async def test_a_thousand_tasks_compute_once(aio, other):
    gate = Gate()
    calls = asyncio.gather(*(aio.get_or_compute("k", gate) for _ in range(1000)))
    await eventually(lambda: local_waiters(aio, "k") == 999)
    gate.result.set_result(1)
    assert (await calls, gate.calls, other.get("k")) == ([1] * 1000, 1, 1)


@in_loop
async def test_cancelling_the_producer_or_a_waiter_fails_nobody_else(aio, other):
    gate = Gate()
    producer, cancelled, patient = (asyncio.create_task(aio.get_or_compute("k", gate)) for _ in range(3))
    await eventually(lambda: gate.calls)
    far = asyncio.create_task(asyncio.to_thread(other.get_or_compute, "k", never))
    producer.cancel()
    cancelled.cancel()
    await asyncio.wait([producer, cancelled])
    gate.result.set_result(1)
    assert (await patient, await far, gate.calls, producer.cancelled()) == (1, 1, 1, True)
    assert other.inspect("k").state == "DELIVERED"


@in_loop
async def test_a_result_that_nobody_received_is_protected(aio, other):
    for key, value in (("small", 1), ("large", "x" * 100_000)):
        gate = Gate()
        call = asyncio.create_task(aio.get_or_compute(key, gate))
        await eventually(lambda gate=gate: gate.calls)
        call.cancel()
        await asyncio.wait([call])
        gate.result.set_result(value)
        await eventually(lambda key=key: other.inspect(key).state == "PROTECTED")
        assert await aio.get_or_compute(key, never) == value
        assert other.inspect(key).state == "DELIVERED"


@in_loop
async def test_a_cancellation_at_any_moment_leaves_no_lease_or_pin(aio, other):
    with other.acquire("pinned") as handle:
        handle.publish(1)
        handle.release("failed")
    for step in range(100):
        calls = [asyncio.create_task(aio.acquire(key)) for key in (f"k{step}", "pinned")]
        await asyncio.sleep(step * 0.00003)
        for call in calls:
            call.cancel()
        for result in await asyncio.gather(*calls, return_exceptions=True):
            if isinstance(result, oncecache.aio.Handle):
                await result.release("failed")
    await eventually(lambda: not any(other.inspect(f"k{step}") for step in range(100)))
    await eventually(lambda: other.inspect("pinned").pins == 0)
    assert other.inspect("pinned").state == "PROTECTED"


@in_loop
async def test_errors_reach_the_caller(aio, other):
    async def broken():
        raise LookupError("no index")

    with pytest.raises(LookupError):
        await aio.get_or_compute("k", broken)
    with pytest.raises(oncecache.InvalidArgumentError, match="wait for itself"):
        await aio.get_or_compute("k", lambda: aio.get_or_compute("k", never))
    with pytest.raises(TypeError, match=r"aio\.connect"):
        other.get_or_compute("k", broken)


@in_loop
async def test_cached_with_a_background_refresh(aio, other):
    versions = iter(range(100))

    @aio.cached(ttl="1ms", stale_while_revalidate="1h")
    async def search(query, limit=10):
        return next(versions)

    assert await search("a") == 0
    await eventually(lambda: other.get(search.key("a")) is None)
    assert await search("a", limit=10) == 0
    await eventually(lambda: aio.stats().computed == 2 and other.inspect(search.key("a")) is None)
    assert await search("a") == 1


def test_a_loop_that_ends_passes_its_work_on_and_the_client_serves_the_next(aio):
    async def abandon():
        gate = Gate()
        call = asyncio.create_task(aio.get_or_compute("k", gate))
        await eventually(lambda: gate.calls)
        assert not call.done()

    asyncio.run(abandon())
    assert asyncio.run(aio.get_or_compute("k", lambda: 2)) == 2
