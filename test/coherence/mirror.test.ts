import { expect, test } from "vitest";
import { clientOf, connectedClientOf, eventually, mirrored, mustNotRun } from "../client/clients.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";

const QUIET = { stalenessBound: "60s" };

test("a mirror hit sends nothing and waits for nothing", async () => {
  const link = await linkTo((await startTestCoordinator(QUIET)).url);
  const cache = clientOf(link);
  await cache.getOrCompute("key", () => 7);
  await cache.inspect("key");
  const nextTurn = () => new Promise((resolve) => setImmediate(resolve, "waited"));
  const before = link.bytes.up;
  for (let read = 0; read < 200; read++) {
    const waited = nextTurn();
    expect(await Promise.race([cache.getOrCompute("key", mustNotRun), waited])).toBe(7);
    await waited;
  }
  expect([link.bytes.up - before, cache.stats().mirrorHits]).toEqual([0, 200]);
});

test.each([
  [{ key: "a:1" }, ["a:1"]],
  [{ prefix: "a:" }, ["a:1", "a:2"]],
  [{ tag: "odd" }, ["a:1", "b:3"]],
  [{ subject: "b" }, ["b:3"]],
  [{ all: true }, ["a:1", "a:2", "b:3"]],
])("%o drops just what it matches, here and in other mirrors", async (selector, dropped) => {
  const coordinator = await startTestCoordinator({ stalenessBound: "600ms" });
  const clients = [clientOf(coordinator), clientOf(coordinator)];
  const entries = { "a:1": { tags: ["odd"] }, "a:2": { subject: "a" }, "b:3": { tags: ["x", "odd"], subject: "b" } };
  for (const [key, labels] of Object.entries(entries)) {
    await clients[0].getOrCompute(key, () => key, labels);
    await mirrored(clients[1], key);
  }
  expect(await clients[0].invalidate(selector, { waitForMirrors: true })).toMatchObject({ removed: dropped.length });
  for (const cache of clients) {
    expect(cache.stats().mirrorEntries).toBe(3 - dropped.length);
    for (const key of Object.keys(entries)) expect(await cache.get(key)).toBe(dropped.includes(key) ? undefined : key);
  }
});

test("a client reads its own writes and invalidations, with reads racing them", async () => {
  const cache = clientOf(await startTestCoordinator());
  for (let round = 0; round < 100; round++) {
    await Promise.all([cache.get("key"), cache.set("key", round, { tags: ["tag"] }), cache.get("key")]);
    expect(await cache.get("key")).toBe(round);
    await Promise.all([cache.get("key"), cache.invalidate({ tag: "tag" }), cache.get("key")]);
    expect(await cache.get("key")).toBeUndefined();
  }
});

test("it keeps neither absence nor an entry that is not DELIVERED", async () => {
  const coordinator = await startTestCoordinator();
  const [cache, other] = [clientOf(coordinator), clientOf(coordinator)];
  expect(await cache.get("key")).toBeUndefined();
  await (await other.acquire("key")).publish(1);
  expect([await cache.get("key"), cache.stats().mirrorEntries]).toEqual([1, 0]);
});

test("it does not serve past the TTL", async () => {
  const coordinator = await startTestCoordinator(QUIET);
  const cache = await connectedClientOf(coordinator);
  await cache.getOrCompute("key", () => "old", { ttl: "200ms" });
  expect(cache.stats().mirrorEntries).toBe(1);
  await eventually(() => cache.inspect("key")).toBeUndefined();
  expect(await cache.getOrCompute("key", () => "new")).toBe("new");
});

test("it is bounded in bytes, and a value too large for it displaces nothing", async () => {
  const cache = clientOf(await startTestCoordinator(), { codec: "text", mirror: { maxBytes: "20kB" } });
  for (let index = 0; index < 50; index++) await cache.getOrCompute(`key:${index}`, () => "x".repeat(1000));
  const { mirrorBytes, mirrorEntries } = cache.stats();
  expect(mirrorBytes).toBeLessThanOrEqual(20_000);
  expect(mirrorEntries).toBeGreaterThan(10);
  await cache.getOrCompute("large", () => "x".repeat(20_000));
  expect(cache.stats()).toMatchObject({ mirrorBytes, mirrorEntries });
});

test("keys read only through a mirror are not the coordinator's first to be evicted", async () => {
  const coordinator = await startTestCoordinator({ cacheSize: "300B", stalenessBound: "1500ms" });
  const [reader, writer] = [clientOf(coordinator, { codec: "text" }), clientOf(coordinator, { codec: "text" })];
  const value = "x".repeat(100);
  await writer.set("hot", value);
  await mirrored(reader, "hot");
  await reader.inspect("hot");
  for (const key of ["cold:1", "cold:2"]) await writer.set(key, value);
  // Mirror hits alone, over several heartbeats.
  const { remoteHits } = reader.stats();
  await eventually(async () => {
    await reader.get("hot");
    return (await writer.inspect("cold:2")).ageMs;
  }).toBeGreaterThan(1400);
  await writer.set("cold:3", value);
  expect(reader.stats().remoteHits).toBe(remoteHits);
  expect([await writer.inspect("hot"), await writer.inspect("cold:1")]).toEqual([expect.anything(), undefined]);
});

test("a report of thousands of the longest keys does not break the stream", async () => {
  const cache = clientOf(await startTestCoordinator(QUIET));
  const keys = Array.from({ length: 1200 }, (_, index) => `${index}`.padEnd(4096, "k"));
  await Promise.all(keys.map((key) => cache.getOrCompute(key, () => 1)));
  await Promise.all(keys.map((key) => cache.get(key)));
  await cache.inspect("any");
  expect(cache.stats()).toMatchObject({ mirrorHits: 1200, reconnects: 0 });
});
