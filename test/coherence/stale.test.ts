import { expect, test } from "vitest";
import { clientOf, computation, connectedClientOf, eventually, mustNotRun, waitersOn } from "../client/clients.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";

const broken = () => Promise.reject(new Error("upstream is down"));

async function withExpiredEntry(options) {
  const coordinator = await startTestCoordinator();
  const clients = [clientOf(coordinator), clientOf(coordinator)];
  await clients[0].getOrCompute("key", () => "old", { ...options, ttl: "30ms" });
  await eventually(() => clients[1].get("key")).toBeUndefined();
  return clients;
}

test("staleWhileRevalidate serves the old value while one caller in the fleet refreshes", async () => {
  const options = { staleWhileRevalidate: "1h", ttl: "1h" };
  const clients = await withExpiredEntry(options);
  const refresh = computation();
  for (let round = 0; round < 3; round++) {
    const answers = [...clients, ...clients].map((cache) => cache.getOrCompute("key", refresh.run, options));
    expect(await Promise.all(answers)).toEqual(Array(4).fill("old"));
  }
  await refresh.started;
  expect(clients.map((cache) => cache.stats().staleServed)).toEqual([6, 6]);
  refresh.finish("new");
  for (const cache of clients) await eventually(() => cache.getOrCompute("key", refresh.run, options)).toBe("new");
  expect(refresh.runs).toBe(1);
});

test("a refresh that fails leaves the old value, and a later reader tries again", async () => {
  const options = { staleWhileRevalidate: "1h" };
  const [cache] = await withExpiredEntry(options);
  expect(await cache.getOrCompute("key", broken, options)).toBe("old");
  await eventually(() => cache.getOrCompute("key", () => "new", options)).toBe("new");
  expect(cache.stats().computed).toBe(3);
});

test("staleIfError serves the producer and its waiters the old value", async () => {
  const options = { staleIfError: "1h" };
  const [here, there] = await withExpiredEntry(options);
  const work = computation();
  const calls = [here.getOrCompute("key", work.run, options), here.getOrCompute("key", mustNotRun, options)];
  await work.started;
  calls.push(there.getOrCompute("key", mustNotRun, options));
  const strict = there.getOrCompute("key", mustNotRun).catch((error) => error.code);
  await waitersOn(here, "key", 1);
  work.fail(new Error("upstream is down"));
  expect([await Promise.all(calls), await strict]).toEqual([["old", "old", "old"], "PRODUCER_FAILED"]);
  expect(await here.getOrCompute("key", () => "new", options)).toBe("new");
});

test.each(["staleWhileRevalidate", "staleIfError"])("%s never serves an invalidated value", async (option) => {
  const options = { [option]: "1h", tags: ["tag"] };
  const [cache, other] = await withExpiredEntry(options);
  await other.invalidate({ tag: "tag" });
  await expect(cache.getOrCompute("key", broken, options)).rejects.toThrow("upstream is down");
});

test("staleIfError does not serve a value invalidated during the failed computation", async () => {
  const options = { staleIfError: "1h" };
  const [cache, other] = await withExpiredEntry(options);
  const compute = () => other.invalidate({ key: "key" }).then(broken);
  await expect(cache.getOrCompute("key", compute, options)).rejects.toThrow("upstream is down");
});

test.each(["staleWhileRevalidate", "staleIfError"])("%s reaches only as far as the call says", async (option) => {
  const [cache] = await withExpiredEntry({ [option]: "1h" });
  await cache.set("clock", 1);
  await eventually(async () => (await cache.inspect("clock")).ageMs).toBeGreaterThan(5);
  await expect(cache.getOrCompute("key", broken, { [option]: "1ms" })).rejects.toThrow("upstream is down");
});

test("with no coordinator, staleIfError falls back on a mirror that is still trusted", async () => {
  const link = await linkTo((await startTestCoordinator({ stalenessBound: "60s" })).url);
  const cache = await connectedClientOf(link, { timeout: "500ms" });
  const options = { ttl: "30ms", staleIfError: "1h" };
  await cache.getOrCompute("key", () => "old", options);
  link.cut();
  await eventually(() => cache.get("key")).toBeUndefined();
  expect(await cache.getOrCompute("key", broken, options)).toBe("old");
});
