import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { clientOf, computation, eventually, mustNotRun, waitersOn } from "./clients.js";

const labels = { tags: ["graph:v7"], subject: "index" };
const selectors = [
  { key: "search:1" },
  { prefix: "search:" },
  { tag: "graph:v7" },
  { subject: "index" },
  { all: true },
];

describe.each(selectors)("a key invalidated by %o during its computation", (selector) => {
  test("goes to its producer and is not stored", async () => {
    const coordinator = await startTestCoordinator();
    const [cache, other] = [clientOf(coordinator), clientOf(coordinator)];
    const work = computation();
    const call = cache.getOrCompute("search:1", work.run, labels);
    await work.started;
    await other.invalidate(selector);
    work.finish("old");
    expect(await call).toBe("old");
    expect([await cache.get("search:1"), await other.get("search:1")]).toEqual([undefined, undefined]);
    expect(cache.stats().fenced).toBe(1);
  });

  test.each(["another client", "its own client"])("by %s gains no more callers", async (who) => {
    const coordinator = await startTestCoordinator();
    const cache = clientOf(coordinator, { mirror: false });
    const work = computation();
    const old = cache.getOrCompute("search:1", work.run, labels);
    await work.started;
    const before = cache.getOrCompute("search:1", () => "new", labels);
    await (who === "its own client" ? cache : clientOf(coordinator)).invalidate(selector);
    const after = cache.getOrCompute("search:1", () => "new", labels);
    expect([await before, await after]).toEqual(["new", "new"]);
    work.finish("old");
    expect(await old).toBe("old");
    expect(await cache.get("search:1")).toBe("new");
  });
});

test("a set during the computation wins, and answers the waiters", async () => {
  const coordinator = await startTestCoordinator();
  const [cache, other] = [clientOf(coordinator), clientOf(coordinator)];
  const handle = await cache.acquire("key");
  const waiting = [cache.getOrCompute("key", mustNotRun), other.getOrCompute("key", mustNotRun)];
  await waitersOn(cache, "key", 1);
  await other.set("key", "set");
  expect(await Promise.all(waiting)).toEqual(["set", "set"]);
  expect([await handle.publish("computed"), handle.value, handle.state]).toEqual([false, "computed", undefined]);
  expect(await cache.get("key")).toBe("set");
});

test("force recomputes and replaces, while others are served the old value", async () => {
  const coordinator = await startTestCoordinator();
  const [cache, other] = [clientOf(coordinator), clientOf(coordinator)];
  await cache.getOrCompute("key", () => "old");
  const work = computation();
  const forced = [1, 2].map(() => cache.getOrCompute("key", work.run, { force: true }));
  await work.started;
  expect([await cache.getOrCompute("key", mustNotRun), await other.getOrCompute("key", mustNotRun)]).toEqual([
    "old",
    "old",
  ]);
  work.finish("new");
  expect([await Promise.all(forced), work.runs]).toEqual([["new", "new"], 1]);
  expect(await cache.get("key")).toBe("new");
  await eventually(() => other.get("key")).toBe("new");
});

test("a forced caller does not share work that began before it", async () => {
  const cache = clientOf(await startTestCoordinator());
  const work = computation();
  const first = cache.getOrCompute("key", work.run, { force: true });
  await work.started;
  const second = cache.getOrCompute("key", () => "second", { force: true });
  work.finish("first");
  expect([await first, await second, await cache.get("key")]).toEqual(["first", "second", "second"]);
});
