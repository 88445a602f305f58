import { connect } from "oncecache";
import { expect, onTestFinished, test } from "vitest";
import { metric, until } from "../proxy/rig.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";

function clientOf(url, options) {
  const cache = connect({ url, mirror: false, timeout: "30s", ...options });
  onTestFinished(() => cache.close());
  return cache;
}

test("a join and a hit each save what the computation took, in seconds", async () => {
  const { url } = await startTestCoordinator();
  const [producer, waiter] = [clientOf(url), clientOf(url)];
  const startMs = performance.now();
  const handle = await producer.acquire("key");
  const joined = waiter.getOrCompute("key", () => "not computed");
  await until(async () => expect(await metric(url, "oncecache_waiters")).toBe(1));
  await handle.publish("value");
  const elapsedSeconds = (performance.now() - startMs) / 1000;
  await joined;
  await waiter.get("key");

  const outcomes = ["lease", "joined", "hit"].map((each) => metric(url, "oncecache_requests_total", `"${each}"`));
  expect(await Promise.all(outcomes)).toEqual([1, 1, 1]);
  const spent = await metric(url, "oncecache_compute_spent_seconds_total");
  expect(spent).toBeGreaterThan(0);
  expect(spent).toBeLessThan(elapsedSeconds + 0.001);
  expect(await metric(url, "oncecache_compute_saved_seconds_total")).toBeCloseTo(2 * spent, 2);
});

test("the eviction of a protected entry is counted apart", async () => {
  const { url } = await startTestCoordinator({ cacheSize: "1kB" });
  const cache = clientOf(url, { codec: "text" });
  for (const key of ["first", "second"]) {
    const handle = await cache.acquire(key);
    await handle.publish("x".repeat(600));
    await handle.release("failed");
  }
  const evictions = (label) => metric(url, "oncecache_evictions_total", label);
  expect([await evictions('"protected"'), await evictions()]).toEqual([1, 1]);
});

test("a mirror that hears nothing lags, and is reset once the log has moved past it", async () => {
  const { url } = await startTestCoordinator({ stalenessBound: "2m", limits: { maxLogEvents: 8 } });
  const link = await linkTo(url);
  const [mirrored, writer] = [clientOf(link.url, { mirror: true }), clientOf(url)];
  await mirrored.get("key");
  await until(async () => expect(await metric(url, "oncecache_mirrors")).toBe(1));

  link.cut();
  for (let count = 0; count < 5; count++) await writer.invalidate({ key: `${count}` });
  expect(await metric(url, "oncecache_mirror_lag_events")).toBe(5);
  for (let count = 0; count < 30; count++) await writer.invalidate({ key: `${count}` });
  link.restore();
  await until(async () => {
    await mirrored.get("key");
    expect(await metric(url, "oncecache_resets_total")).toBe(1);
  });
});

test("namespaces past the limit add no more series", async () => {
  const { url, stub } = await startTestCoordinator({ limits: { maxNamespaces: 2 } });
  for (const namespace of ["a", "b", "c", "d"]) await stub.get({ namespace, key: "key" }).catch(() => {});
  expect(await metric(url, "oncecache_requests_total", 'namespace=""')).toBe(2);
  expect(await metric(url, "oncecache_requests_total")).toBe(4);
});
