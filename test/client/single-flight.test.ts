import { AsyncLocalStorage } from "node:async_hooks";
import { expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { clientOf, computation, eventually, mustNotRun, peerOf, waitersOn, withCode } from "./clients.js";
import { stopwatch } from "./stopwatch.js";

test("4 processes with 50 callers each get 200 equal answers from 1 computation", async () => {
  const coordinator = await startTestCoordinator();
  const peers = await Promise.all([1, 2, 3, 4].map(() => peerOf(coordinator)));
  const reports = await Promise.all(
    peers.map((peer) =>
      peer.run(async ({ cache }) => {
        let runs = 0;
        const compute = async () => {
          runs++;
          // One request for each of the other three processes, however many callers they have.
          while ((await cache.inspect("cold")).waiters !== 3);
          return { by: process.pid };
        };
        const answers = await Promise.all(Array.from({ length: 50 }, () => cache.getOrCompute("cold", compute)));
        return { runs, answers, stats: cache.stats() };
      }),
    ),
  );
  const answers = reports.flatMap((report) => report.answers);
  expect(reports.map((report) => report.runs).sort()).toEqual([0, 0, 0, 1]);
  expect(answers).toEqual(Array(200).fill(answers[0]));
  expect(reports.map(({ stats }) => stats.joined).sort()).toEqual([49, 50, 50, 50]);
});

test("a waiter holds the lease within 1 s of the holder's SIGKILL", async () => {
  const coordinator = await startTestCoordinator({ leaseTtl: "10s" });
  const holder = await peerOf(coordinator);
  expect(await holder.run(async ({ cache }) => (await cache.acquire("key")).source)).toBe("lease");
  const cache = clientOf(coordinator);
  const waiting = cache.acquire("key");
  await waitersOn(cache, "key", 1);
  const elapsedMs = stopwatch();
  holder.stop("SIGKILL");
  expect((await waiting).source).toBe("lease");
  expect(elapsedMs()).toBeLessThan(1000);
});

test("a holder whose event loop is blocked past the lease TTL and its own timeout still publishes", async () => {
  const coordinator = await startTestCoordinator({ leaseTtl: "300ms" });
  const holder = await peerOf(coordinator, { timeout: "900ms" });
  const stats = await holder.run(async ({ cache }) => {
    await cache.getOrCompute("key", () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200));
    return cache.stats();
  });
  expect(stats).toMatchObject({ degraded: 0, fenced: 0, reconnects: 0 });
  expect(await clientOf(coordinator).get("key")).toBe("timed-out");
});

test("a lease renews by itself for several TTLs", async () => {
  const coordinator = await startTestCoordinator({ leaseTtl: "600ms" });
  const [holder, waiter] = [clientOf(coordinator), clientOf(coordinator)];
  const handle = await holder.acquire("key");
  const waiting = waiter.getOrCompute("key", mustNotRun);
  await eventually(async () => (await holder.inspect("key")).ageMs).toBeGreaterThan(1800);
  expect(await handle.publish("slow")).toBe(true);
  expect(await waiting).toBe("slow");
});

test("a producer's error reaches every waiter, and the next caller gets a fresh lease", async () => {
  const coordinator = await startTestCoordinator();
  const [here, there] = [clientOf(coordinator), clientOf(coordinator)];
  const work = computation();
  const calls = [here.getOrCompute("key", work.run), here.getOrCompute("key", mustNotRun)];
  await work.started;
  const outcomes = Promise.allSettled([...calls, here.acquire("key"), there.getOrCompute("key", mustNotRun)]);
  await waitersOn(here, "key", 1);
  const error = Object.assign(new Error("no index"), { code: "ENOENT" });
  work.fail(error);
  const reasons = (await outcomes).map((outcome) => outcome.reason);
  expect(reasons[0]).toBe(error);
  expect(reasons[1]).toBe(error);
  for (const reason of reasons.slice(2)) {
    expect(reason).toMatchObject({ code: "PRODUCER_FAILED", producerCode: "ENOENT", message: "no index" });
  }
  expect((await there.acquire("key")).source).toBe("lease");
});

test.each([undefined, "text", Object.create(null), new Error("😂".repeat(5000))])(
  "whatever a producer throws ends its lease (%#)",
  async (thrown) => {
    const cache = clientOf(await startTestCoordinator());
    await expect(cache.getOrCompute("key", () => Promise.reject(thrown))).rejects.toBe(thrown);
    expect(await cache.inspect("key")).toBeUndefined();
  },
);

test("a result that the codec refuses fails its callers and frees the key", async () => {
  const cache = clientOf(await startTestCoordinator());
  await expect(cache.getOrCompute("key", () => undefined)).rejects.toEqual(withCode("INVALID_ARGUMENT"));
  expect(await cache.getOrCompute("key", () => 1)).toBe(1);
});

test("the abort of the first caller, or of a waiter, does not fail the others", async () => {
  const coordinator = await startTestCoordinator();
  const [here, there] = [clientOf(coordinator), clientOf(coordinator)];
  const work = computation();
  const abort = new AbortController();
  const first = here.getOrCompute("key", work.run, { signal: abort.signal });
  await work.started;
  const leaving = [first, there.getOrCompute("key", mustNotRun, { signal: abort.signal })];
  const staying = [here.getOrCompute("key", mustNotRun), there.getOrCompute("key", mustNotRun)];
  await waitersOn(here, "key", 1);
  abort.abort("gone");
  expect(await Promise.allSettled(leaving)).toEqual(Array(2).fill({ status: "rejected", reason: "gone" }));
  work.finish(7);
  expect(await Promise.all(staying)).toEqual([7, 7]);
  expect(await here.inspect("key")).toMatchObject({ state: "DELIVERED" });
});

test.each(["during the work", "before the lease arrives"])(
  "an abort %s leaves a PROTECTED result, which the retry delivers",
  async (when) => {
    const cache = clientOf(await startTestCoordinator());
    const work = computation();
    const abort = new AbortController();
    const call = cache.getOrCompute("key", work.run, { signal: abort.signal });
    if (when === "during the work") await work.started;
    abort.abort();
    await expect(call).rejects.toMatchObject({ name: "AbortError" });
    work.finish(7);
    await eventually(() => cache.inspect("key")).toMatchObject({ state: "PROTECTED" });
    expect(cache.stats().mirrorEntries).toBe(0);
    expect(await cache.getOrCompute("key", mustNotRun)).toBe(7);
    expect(await cache.inspect("key")).toMatchObject({ state: "DELIVERED", pins: 0 });
    expect(cache.stats().mirrorEntries).toBe(1);
  },
);

test("a signal that has already aborted starts nothing, even on a mirrored key", async () => {
  const cache = clientOf(await startTestCoordinator());
  await cache.getOrCompute("warm", () => 1);
  for (const key of ["warm", "cold"]) {
    await expect(cache.getOrCompute(key, mustNotRun, { signal: AbortSignal.abort("gone") })).rejects.toBe("gone");
  }
  expect(await cache.inspect("cold")).toBeUndefined();
});

test("a process whose callers have all left stops waiting", async () => {
  const coordinator = await startTestCoordinator();
  const [holder, cache] = [clientOf(coordinator), clientOf(coordinator)];
  await holder.acquire("key");
  const abort = new AbortController();
  const calls = Array.from({ length: 20 }, () => cache.getOrCompute("key", mustNotRun, { signal: abort.signal }));
  await waitersOn(holder, "key", 1);
  abort.abort();
  await Promise.allSettled(calls);
  await waitersOn(holder, "key", 0);
  expect(cache.stats().degraded).toBe(0);
});

test("a function runs in its own caller's async context", async () => {
  const cache = clientOf(await startTestCoordinator());
  const context = new AsyncLocalStorage();
  const abort = new AbortController();
  const call = (name, options) => context.run(name, () => cache.getOrCompute("key", () => context.getStore(), options));
  const calls = Promise.allSettled([call("first", { signal: abort.signal }), call("second")]);
  abort.abort();
  expect((await calls)[1].value).toBe("second");
});

test.each([true, false])("budget 0 still deduplicates, late callers included (mirror: %s)", async (mirror) => {
  const coordinator = await startTestCoordinator({ cacheSize: 0 });
  const [here, there] = [clientOf(coordinator, { mirror }), clientOf(coordinator, { mirror })];
  const work = computation();
  const calls = [here.getOrCompute("key", work.run)];
  await work.started;
  calls.push(there.getOrCompute("key", mustNotRun));
  await waitersOn(here, "key", 1);
  calls.push(here.getOrCompute("key", mustNotRun), there.getOrCompute("key", mustNotRun));
  work.finish(7);
  expect(await Promise.all(calls)).toEqual([7, 7, 7, 7]);
  expect([await here.get("key"), await there.get("key")]).toEqual([undefined, undefined]);
});
