"""Turns the conformance suite's lines into calls of the Python client. See ../README.md."""

import asyncio
import base64
import contextlib
import dataclasses
import json
import sys
from datetime import timedelta
from typing import Any

import oncecache

Message = dict[str, Any]

FROM_TEXT = {"json": json.loads, "text": str, "bytes": base64.b64decode}
TO_TEXT = {"json": json.dumps, "text": str, "bytes": lambda value: base64.b64encode(value).decode()}
MISS = object()


def say(message: Message) -> None:
    print(json.dumps(message), flush=True)


def camel_case(record: Any) -> Message:
    def rename(name: str) -> str:
        first, *rest = name.split("_")
        return first + "".join(word.title() for word in rest)

    fields = dataclasses.asdict(record)
    return {rename(name): value for name, value in fields.items() if not isinstance(value, timedelta | dict)}


def pick(request: Message, *names: str) -> Message:
    return {name: request[name] for name in names if name in request}


def entry_options(request: Message) -> Message:
    ttl = timedelta(milliseconds=request.get("ttlMs", 0))
    return {"ttl": ttl, **pick(request, "tags", "subject", "fingerprint", "force")}


class Adapter:
    def __init__(self) -> None:
        self.cache: Any = None
        self.codec = "json"
        self.tasks: dict[int, asyncio.Task[None]] = {}
        self.finishes: dict[int, asyncio.Future[Message]] = {}
        self.handles: dict[int, oncecache.aio.Handle] = {}

    async def answer(self, request: Message) -> None:
        try:
            say({"id": request["id"], "result": await self.perform(request)})
        except (Exception, asyncio.CancelledError) as error:
            reason = error.code if isinstance(error, oncecache.CacheError) else "OTHER"
            say({"id": request["id"], "error": {"reason": reason, "message": str(error)}})

    async def compute(self, call: int) -> Any:
        self.finishes[call] = asyncio.get_running_loop().create_future()
        say({"id": call, "computing": True})
        finish = await self.finishes[call]
        if "error" in finish:
            raise RuntimeError(finish["error"])
        return FROM_TEXT[self.codec](finish["value"])

    async def watch(self, request: Message) -> None:
        async with self.cache.watch(request.get("cursor")) as events:
            async for event in events:
                fields = dataclasses.asdict(event)
                if event.selector is not None:
                    fields["selector"] = {event.selector.kind: event.selector.value or True}
                say({"id": request["id"], "event": fields})

    async def perform(self, request: Message) -> Message:
        cache, key, call = self.cache, request.get("key"), request.get("call", 0)
        read, write = FROM_TEXT[self.codec], TO_TEXT[self.codec]
        barrier = {"wait_for_mirrors": request.get("waitForMirrors", False)}
        match request["op"]:
            case "keyOf":
                return {"key": oncecache.key_of(json.loads(request["json"]))}
            case "fingerprintOf":
                return {"fingerprint": oncecache.fingerprint_of(json.loads(request["json"]))}
            case "connect":
                options = pick(request, "url", "namespace", "token", "codec", "mirror")
                if "timeoutMs" in request:
                    options["timeout"] = timedelta(milliseconds=request["timeoutMs"])
                self.cache, self.codec = oncecache.aio.connect(**options), request.get("codec", "json")
            case "getOrCompute":
                value = await cache.get_or_compute(key, lambda: self.compute(request["id"]), **entry_options(request))
                return {"value": write(value)}
            case "finish":
                self.finishes.pop(call).set_result(request)
            case "cancel":
                self.tasks[call].cancel()
            case "acquire":
                handle = self.handles[request["id"]] = await cache.acquire(key, **entry_options(request))
                return {
                    "hit": handle.hit,
                    "source": handle.source,
                    "value": write(handle.value) if handle.hit else None,
                }
            case "publish":
                return {"stored": await self.handles[call].publish(read(request["value"]))}
            case "fail":
                await self.handles[call].fail(request["error"])
            case "release":
                await self.handles[call].release(request["outcome"])
            case "get":
                value = await cache.get(key, MISS)
                return {"value": None if value is MISS else write(value)}
            case "set":
                return {"stored": await cache.set(key, read(request["value"]), **entry_options(request), **barrier)}
            case "inspect":
                entry = await cache.inspect(key)
                return {"entry": entry and camel_case(entry)}
            case "invalidate":
                return camel_case(await cache.invalidate(**request["selector"], **barrier))
            case "setFingerprint":
                return camel_case(await cache.set_fingerprint(request["subject"], request["fingerprint"], **barrier))
            case "getFingerprint":
                return {"fingerprint": await cache.get_fingerprint(request["subject"])}
            case "watch":
                with contextlib.suppress(asyncio.CancelledError):
                    await self.watch(request)
            case "stats":
                return camel_case(cache.stats())
            case "close":
                await cache.close()
            case unknown:
                raise ValueError(f"unknown op {unknown}")
        return {}


async def main() -> None:
    adapter = Adapter()
    while line := await asyncio.to_thread(sys.stdin.buffer.readline):
        request = json.loads(line)
        adapter.tasks[request["id"]] = asyncio.create_task(adapter.answer(request))
    if adapter.cache is not None:
        await adapter.cache.close()


asyncio.run(main())
