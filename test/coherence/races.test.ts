import { ErrorReason } from "oncecache/proto";
import { expect, test } from "vitest";
import { Client } from "../../clients/typescript/client.js";
import { computation, mustNotRun, withCode } from "../client/clients.js";
import { acquired, BOUND_MS, hitOf, invalidated, logged, scriptedClient } from "../client/scripted.js";

const got = (hit) => ({ case: "get", value: { hit } });
const unavailable = { case: "error", value: { code: 14, detail: { reason: ErrorReason.UNAVAILABLE } } };
const others = (count) => Array.from({ length: count }, (_, index) => invalidated(index + 1, "other"));

test.each([
  ["an event for another key", 1, others(1)],
  ["its invalidation", 0, [invalidated(1, "key")]],
  ["a reset", 0, [logged(0, { case: "reset", value: {} })]],
  ["an event of an unknown kind", 0, [logged(1, { case: undefined })]],
  ["more events than are remembered", 0, others(3000)],
])("an answer overtaken by %s leaves %i entries in the mirror", async (_, entries, events) => {
  const { cache, answer } = await scriptedClient();
  const read = cache.get("key");
  await answer(got(hitOf("old", 0)), { events });
  expect([await read, cache.stats().mirrorEntries]).toEqual(["old", entries]);
});

test("a value read after an invalidation outlives that event's late arrival", async () => {
  const { cache, answer, receive } = await scriptedClient();
  cache.get("key");
  await answer(got(hitOf("new", 1)));
  await receive({ events: [invalidated(1, "key")] });
  expect(cache.stats().mirrorEntries).toBe(1);
});

test("an answer overtaken by this client's own write is not mirrored, whatever their revisions", async () => {
  const { cache, answer, streams, clock } = await scriptedClient({ timeout: "1h" });
  cache.get("key");
  cache.invalidate({ prefix: "k" });
  await answer({ case: "invalidate", value: { cursor: "from the answer", revision: 1n } });
  await answer(got(hitOf("old", 50)));
  expect(cache.stats().mirrorEntries).toBe(0);
  await clock.advance(BOUND_MS / 3 + 1);
  expect(streams[0].sent.at(-1).acknowledge).toBe("cursor-0");
});

test("trust runs from when the heartbeat was sent, not from its answer", async () => {
  const { cache, answer, answerHeartbeat, receive, clock } = await scriptedClient({ timeout: "1h" });
  cache.get("key");
  await answer(got(hitOf(1, 0)));
  const mirrorHitsAfterRead = () => {
    cache.get("key");
    return cache.stats().mirrorHits;
  };
  await clock.advance(BOUND_MS / 3 + 1000);
  await answerHeartbeat();
  await clock.advance(BOUND_MS - 1001);
  await receive({ events: others(1) });
  expect(mirrorHitsAfterRead()).toBe(1);
  await clock.advance(1);
  expect(mirrorHitsAfterRead()).toBe(1);
});

async function withLateCaller(options) {
  const script = await scriptedClient(options);
  const early = script.cache.getOrCompute("key", mustNotRun);
  await script.turn();
  return { ...script, early, late: script.cache.getOrCompute("key", mustNotRun) };
}

test("a late caller is not served a value that was invalidated before it started", async () => {
  const { answer, answerHeartbeat, early, late } = await withLateCaller();
  await answer(acquired("hit", hitOf("old", 0)), { events: [invalidated(1, "key")] });
  await answerHeartbeat(1);
  await answer(acquired("hit", hitOf("new", 1)));
  expect([await early, await late]).toEqual(["old", "new"]);
});

test("a late caller is not served the old epoch's value because the new one is at the same revision", async () => {
  const { answer, answerHeartbeat, late } = await withLateCaller();
  await answer(acquired("hit", hitOf("old", 0)), { events: [logged(0, { case: "reset", value: {} })] });
  await answerHeartbeat(0);
  await answer(acquired("hit", hitOf("new", 0)));
  expect(await late).toBe("new");
});

test.each([
  [49, "old"],
  [50, "new"],
])("a late caller, %i ms after the request for a value with 50 ms left, gets the %s one", async (delayMs, expected) => {
  const { cache, answer, turn, clock } = await scriptedClient();
  const early = cache.getOrCompute("key", mustNotRun);
  await turn();
  await clock.advance(delayMs);
  const late = cache.getOrCompute("key", mustNotRun);
  await answer(acquired("hit", hitOf("old", 0, { ttl: { nanos: 50_000_000 } })));
  await answer(acquired("hit", hitOf("new", 0)));
  expect([await early, await late]).toEqual(["old", expected]);
});

test.each([
  [0, "old"],
  [1, "new"],
])("without a mirror, a late caller's heartbeat at revision %i gets it the %s value", async (revision, expected) => {
  const { answer, answerHeartbeat, late } = await withLateCaller({ mirror: false });
  await answer(acquired("hit", hitOf("old", 0)));
  await answerHeartbeat(revision);
  await answer(acquired("hit", hitOf("new", 1)));
  expect(await late).toBe(expected);
});

test("a wipe empties the mirror, and an answer from before it does not refill it", async () => {
  const { cache, answer, turn } = await scriptedClient();
  const { follower, connection } = Client.partsOf(cache);
  cache.get("held");
  await answer(got(hitOf(1, 0)));
  cache.get("on its way");
  await turn();
  follower.wipe(connection.batchesSent);
  await answer(got(hitOf(2, 0)));
  expect(cache.stats().mirrorEntries).toBe(0);
});

test("a fence that arrives with its lease still sends the other callers on", async () => {
  const { cache, answer, operations } = await scriptedClient();
  const work = computation();
  cache.getOrCompute("key", work.run);
  const second = cache.getOrCompute("key", mustNotRun);
  await answer(acquired("lease", { token: "lease", ttl: { seconds: 10n } }), { fencedLeases: ["lease"] });
  await answer(acquired("hit", hitOf("new", 1)));
  expect([await second, work.runs, operations("acquire").length]).toEqual(["new", 1, 2]);
});

test("a lease that crosses its cancel is given back", async () => {
  const { cache, answer, answerHeartbeat, operations, streams } = await scriptedClient();
  const abort = new AbortController();
  cache.getOrCompute("key", mustNotRun, { signal: abort.signal }).catch(() => {});
  abort.abort();
  await answerHeartbeat();
  expect(streams[0].sent.at(-1).cancels).toEqual([operations("acquire")[0].id]);
  await answer(acquired("lease", { token: "lease", ttl: { seconds: 10n } }));
  expect(operations("fail")).toMatchObject([{ request: { value: { lease: "lease", error: undefined } } }]);
});

test("a new stream repeats reads and invalidations and renews leases, but never repeats a set", async () => {
  const { cache, answer, turn, reconnect, operations } = await scriptedClient();
  cache.acquire("held");
  await answer(acquired("lease", { token: "lease", ttl: { seconds: 10n } }));
  cache.get("key");
  cache.invalidate({ all: true });
  const stored = cache.set("key", 1);
  await turn();
  await reconnect();
  expect(["get", "invalidate", "renew", "set"].map((kind) => operations(kind).length)).toEqual([1, 1, 1, 0]);
  expect(await stored).toBe(false);
});

test("an UNAVAILABLE answer is tried once more if the coordinator still works", async () => {
  const { cache, answer, answerHeartbeat, operations } = await scriptedClient();
  const result = cache.inspect("key").catch((error) => error);
  await answer(unavailable, {}, "inspect");
  await answerHeartbeat();
  await answer(unavailable, {}, "inspect");
  expect([await result, operations("inspect").length]).toEqual([withCode("UNAVAILABLE"), 2]);
});

test("a coordinator that answers nothing but UNAVAILABLE is left for the next", async () => {
  const urls = ["http://127.0.0.1:1", "http://127.0.0.1:2"];
  const { cache, answer, clock, streams } = await scriptedClient({ url: urls });
  for (let index = 0; index < 3; index++) {
    cache.get(`key:${index}`);
    await answer(unavailable, {}, "get");
    await clock.advance(320);
  }
  expect(streams).toMatchObject([{ url: urls[0], destroyed: true }, { url: urls[1] }]);
  expect(cache.stats().degraded).toBe(3);
});

test("a turn's operations share one message", async () => {
  const { cache, turn, streams } = await scriptedClient();
  for (let index = 0; index < 100; index++) cache.get(`key:${index}`);
  await turn();
  expect(streams[0].sent.map((message) => message.operations.length)).toEqual([0, 100]);
});

test("a spilled value is served from its tier, unless it is invalidated while being loaded", async () => {
  const { cache, answer, receive, turn } = await scriptedClient();
  let load = async () => "spilled";
  let drops = 0;
  Client.partsOf(cache).mirror.secondTier = { spill: () => ({ load: () => load(), drop: () => drops++ }) };
  cache.get("key");
  await answer(got(hitOf("spilled", 0)));
  expect(await cache.getOrCompute("key", mustNotRun)).toBe("spilled");
  const loading = computation();
  load = loading.run;
  const read = cache.get("key");
  await turn();
  await receive({ events: [invalidated(1, "key")] });
  loading.finish("spilled");
  await answer(got(undefined));
  expect([await read, drops]).toEqual([undefined, 1]);
});
