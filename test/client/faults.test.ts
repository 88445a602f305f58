import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import {
  clientOf,
  computation,
  connectedClientOf,
  deadAddress,
  eventually,
  mirrored,
  mustNotRun,
  nextEvent,
  waitersOn,
  withCode,
} from "./clients.js";
import { scriptedClient } from "./scripted.js";
import { stopwatch } from "./stopwatch.js";

const DEFAULT_TIMEOUT = { timeout: undefined };

const outages = {
  "is down": async () => clientOf(await deadAddress(), DEFAULT_TIMEOUT),
  "accepts connections and never answers": async () => {
    const link = await linkTo((await startTestCoordinator()).url);
    link.silence();
    return clientOf(link, DEFAULT_TIMEOUT);
  },
  "goes silent": async () => {
    const link = await linkTo((await startTestCoordinator()).url);
    const cache = await connectedClientOf(link, DEFAULT_TIMEOUT);
    link.silence();
    return cache;
  },
};

describe.each(Object.keys(outages))("when the coordinator %s", (outage) => {
  test("work goes on, once per process, delayed at most 1 s and only once", async () => {
    const cache = await outages[outage]();
    const events = [];
    cache.on("degraded", (event) => events.push(event));
    let runs = 0;
    const elapsedMs = stopwatch();
    const answers = await Promise.all([1, 2, 3].map(() => cache.getOrCompute("key", async () => ++runs)));
    expect(elapsedMs()).toBeLessThan(1000);
    expect(answers).toEqual([1, 1, 1]);
    expect(events).toEqual(Array(3).fill({ key: "key", error: withCode("UNAVAILABLE") }));
    expect(cache.stats()).toMatchObject({ connected: false, degraded: 3, computed: 1 });

    // None of these may need so much as a turn of the event loop.
    const later = async () => {
      const handle = await cache.acquire("other");
      const published = [handle.source, await handle.publish(2), handle.value];
      await handle.release("delivered");
      return [await cache.getOrCompute("key", () => 2), await cache.get("key"), await cache.set("key", 1), published];
    };
    const waited = new Promise((resolve) => setImmediate(resolve, "waited"));
    expect(await Promise.race([later(), waited])).toEqual([2, undefined, false, ["degraded", false, 2]]);

    for (const call of [
      () => cache.invalidate({ all: true }),
      () => cache.setFingerprint("index", "v2"),
      () => cache.set("key", 1, { ifAbsent: true }),
      () => cache.set("key", 1, { waitForMirrors: true }),
      () => cache.inspect("key"),
    ]) {
      await expect(call()).rejects.toEqual(withCode("UNAVAILABLE"));
    }
    await expect(cache.getOrCompute("k".repeat(4097), mustNotRun)).rejects.toEqual(withCode("LIMIT_EXCEEDED"));
  });
});

test("by the clock, silence costs the first caller 900 ms and later ones nothing, however long it lasts", async () => {
  const { cache, clock } = await scriptedClient();
  const delayOfCall = async () => {
    const startedAtMs = clock.now();
    const delayMs = cache.getOrCompute("key", () => clock.now() - startedAtMs);
    await clock.advance(5000);
    return delayMs;
  };
  expect([await delayOfCall(), await delayOfCall(), await delayOfCall()]).toEqual([900, 0, 0]);
});

test("a client finds a coordinator that starts later, and nobody then joins its local work", async () => {
  const { url } = await deadAddress();
  const cache = clientOf({ url }, { timeout: "300ms" });
  const work = computation();
  const local = cache.getOrCompute("key", work.run);
  await work.started;
  const connected = nextEvent(cache, "connected");
  await startTestCoordinator({ listen: new URL(url).host });
  expect(await connected).toEqual({ url });
  expect(await cache.getOrCompute("key", () => "shared")).toBe("shared");
  work.finish("local");
  expect(await local).toBe("local");
});

test("a wait for another's computation outlasts the timeout, until the coordinator goes silent", async () => {
  const coordinator = await startTestCoordinator();
  const holder = clientOf(coordinator);
  await holder.acquire("key");
  const link = await linkTo(coordinator.url);
  const cache = await connectedClientOf(link, DEFAULT_TIMEOUT);
  const waiting = cache.getOrCompute("key", () => "local");
  await eventually(async () => (await holder.inspect("key")).ageMs).toBeGreaterThan(1500);
  expect(cache.stats()).toMatchObject({ computed: 0, reconnects: 0 });
  link.silence();
  expect(await waiting).toBe("local");
});

test("a computation outlives a cut and is stored", async () => {
  const coordinator = await startTestCoordinator();
  const link = await linkTo(coordinator.url);
  const cache = clientOf(link);
  const work = computation();
  const call = cache.getOrCompute("key", work.run);
  await work.started;
  const disconnected = nextEvent(cache, "disconnected");
  link.cut();
  expect(await disconnected).toEqual({ url: link.url, error: withCode("UNAVAILABLE") });
  work.finish(7);
  link.restore();
  expect([await call, await clientOf(coordinator).get("key")]).toEqual([7, 7]);
  expect(cache.stats()).toMatchObject({ reconnects: 1, degraded: 0 });
});

test("a computation that ends during an outage is returned to all its callers", async () => {
  const link = await linkTo((await startTestCoordinator()).url);
  const cache = await connectedClientOf(link, DEFAULT_TIMEOUT);
  const work = computation();
  const calls = [cache.getOrCompute("key", work.run), cache.getOrCompute("key", mustNotRun)];
  await work.started;
  link.cut();
  work.finish(7);
  expect(await Promise.all(calls)).toEqual([7, 7]);
});

test("it fails over with its cursor, its mirror and its lease", async () => {
  const coordinator = await startTestCoordinator();
  const [first, second] = [await linkTo(coordinator.url), await linkTo(coordinator.url)];
  const cache = clientOf({ url: [(await deadAddress()).url, first.url, second.url] });
  expect(await nextEvent(cache, "connected")).toEqual({ url: first.url });
  await Promise.all(["kept", "dropped"].map((key) => cache.getOrCompute(key, () => "old")));
  const handle = await cache.acquire("slow");
  const connected = nextEvent(cache, "connected");
  first.silence();
  await clientOf(coordinator).invalidate({ key: "dropped" });
  first.cut();
  expect(await connected).toEqual({ url: second.url });
  expect(cache.stats()).toMatchObject({ mirrorEntries: 1, resets: 0 });
  await mirrored(cache, "kept");
  expect([await cache.get("dropped"), await handle.publish(1)]).toEqual([undefined, true]);
});

test("a silent first address does not keep it from the second", async () => {
  const coordinator = await startTestCoordinator();
  const silent = await linkTo(coordinator.url);
  silent.silence();
  const cache = clientOf({ url: [silent.url, coordinator.url] }, DEFAULT_TIMEOUT);
  expect(await nextEvent(cache, "connected")).toEqual({ url: coordinator.url });
});

test("waiters that a stopping coordinator wakes move to the next one", async () => {
  const [stopping, next] = [await startTestCoordinator(), await startTestCoordinator()];
  const holder = await connectedClientOf(stopping, DEFAULT_TIMEOUT);
  await holder.acquire("key");
  const cache = clientOf({ url: [stopping.url, next.url] });
  const waiting = cache.acquire("key");
  await waitersOn(holder, "key", 1);
  await stopping.close();
  expect((await waiting).source).toBe("lease");
});

test("a rate limit is a cache fault", async () => {
  const cache = clientOf(await startTestCoordinator({ namespaces: { default: { opsPerMinute: 2 } } }));
  const degraded = nextEvent(cache, "degraded");
  for (const key of ["a", "b", "c", "d"]) expect(await cache.getOrCompute(key, () => key)).toBe(key);
  expect((await degraded).error).toMatchObject({ code: "RATE_LIMITED", retryAfterMs: expect.any(Number) });
  expect(await cache.set("e", 1)).toBe(false);
  expect(await cache.invalidate({ key: "a" })).toMatchObject({ removed: 1 });
});

test("a full quota is a cache fault", async () => {
  const cache = clientOf(await startTestCoordinator({ namespaces: { default: { maxBytes: "10B" } } }));
  const large = "x".repeat(100);
  expect(await Promise.all([() => large, mustNotRun].map((run) => cache.getOrCompute("key", run)))).toEqual([
    large,
    large,
  ]);
  expect(await cache.set("key", large)).toBe(false);
  expect(cache.stats()).toMatchObject({ degraded: 2, mirrorEntries: 0 });
});
