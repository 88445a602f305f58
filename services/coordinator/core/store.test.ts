import { execFileSync } from "node:child_process";
import { Outcome } from "oncecache/proto";
import { describe, expect, test } from "vitest";
import { testData } from "../../../test/support/available.js";
import { drive, owner } from "./driver.suite.js";

const HOUR = 3_600_000;

function flood(cache, count, prefix = "flood") {
  for (let i = 0; i < count; i++) cache.fill(`${prefix}${i}`, "delivered");
}

describe("states", () => {
  test("a delivered entry stays delivered through a later failed report", () => {
    const cache = drive();
    const first = cache.fill("k");
    const second = cache.acquire("k");
    expect(cache.state("k")).toBe("PENDING");
    expect(cache.release("k", first, "delivered")).toBe("DELIVERED");
    expect(cache.release("k", second, "failed")).toBe("DELIVERED");
    expect(cache.acquire("k")).toMatchObject({ kind: "hit", pin: "" });
  });

  test("a repeated release changes nothing, and neither does a pin of another key", () => {
    const cache = drive();
    const pin = cache.fill("k", "failed");
    const other = cache.fill("other");
    cache.pass(HOUR / 60);
    expect(cache.release("k", pin, "delivered")).toBe("PROTECTED");
    expect(cache.release("k", other, "delivered")).toBe("PROTECTED");
    expect(cache.core.inspect({ namespace: "n", key: "k" }).protectionMs).toBe(2 * HOUR - HOUR / 60);
    expect(cache.state("other")).toBe("PENDING");
  });

  test("a pin dropped with its stream, or by its TTL, is a failed delivery", () => {
    const cache = drive({ pinTtlMs: 1000 });
    const stream = owner("a");
    cache.fill("streamed", undefined, 100, { owner: stream });
    cache.fill("unary");
    cache.core.dropOwner(stream);
    cache.pass(999);
    expect([cache.state("streamed"), cache.state("unary")]).toEqual(["PROTECTED", "PENDING"]);
    cache.pass(1);
    expect(cache.state("unary")).toBe("PROTECTED");
  });
});

describe("eviction", () => {
  test("a protected entry outlives a flood of delivered ones", () => {
    const cache = drive({ budgetBytes: 300 });
    cache.fill("kept", "failed");
    flood(cache, 50);
    expect(cache.keys()).toEqual(["flood48", "flood49", "kept"]);
  });

  test("each hit slides the window, and after it the entry competes by recency", () => {
    const cache = drive({ budgetBytes: 300 });
    cache.fill("kept", "failed");
    for (let round = 0; round < 3; round++) {
      cache.pass(2 * HOUR - 1);
      flood(cache, 5, `round${round}-`);
      expect(cache.get("kept")).toBeDefined();
    }
    cache.pass(2 * HOUR);
    expect(cache.state("kept")).toBe("PROTECTED");
    cache.evicted.length = 0;
    flood(cache, 3);
    expect(cache.evicted).toEqual(["round2-3", "round2-4", "kept"]);
  });

  test("protected entries go, oldest use first, when nothing else is left", () => {
    const cache = drive({ budgetBytes: 300 });
    for (const key of ["a", "b", "c"]) cache.fill(key, "failed");
    cache.get("a");
    cache.fill("d", "failed");
    expect(cache.keys()).toEqual(["a", "c", "d"]);
  });

  test("a pinned entry is never evicted, and the excess goes on release", () => {
    const cache = drive({ budgetBytes: 150 });
    const [a, b] = [cache.fill("a"), cache.fill("b")];
    flood(cache, 5);
    expect(cache.keys()).toEqual(["a", "b"]);
    expect(cache.release("b", b, "delivered")).toBe("DELIVERED");
    cache.release("a", a, "delivered");
    expect(cache.keys()).toEqual(["a"]);
  });

  test.each([
    ["budget 0", 0, 10],
    ["budget 0 and an empty value", 0, 0],
    ["a value over the whole budget", 100, 101],
  ])("%s: waiters share the result, and nothing is stored or evicted", (_name, budgetBytes, sizeBytes) => {
    const cache = drive({ budgetBytes });
    cache.set("bystander");
    const lease = cache.acquire("k");
    const waiter = cache.acquire("k");
    expect(cache.publish("k", lease, sizeBytes)).toMatchObject({ reason: "NO_ROOM", pin: "" });
    expect(waiter).toMatchObject({ kind: "hit", pin: "", value: new Uint8Array(sizeBytes) });
    expect(cache.keys()).toEqual(budgetBytes === 0 ? [] : ["bystander"]);
    expect(cache.acquire("k").kind).toBe("lease");
  });

  test("waiters get an entry that is evicted in the step that stores it", () => {
    const cache = drive({ budgetBytes: 100 });
    cache.fill("pinned");
    const lease = cache.acquire("k");
    const waiter = cache.acquire("k");
    cache.publish("k", lease, 100, { outcome: Outcome.DELIVERED });
    expect(waiter.kind).toBe("hit");
    expect(cache.keys()).toEqual(["pinned"]);
  });

  test("a value with no room removes the older one, unless it was built on it", () => {
    const cache = drive({ budgetBytes: 100 });
    cache.set("k");
    expect(cache.set("k", 101, { ifVersion: cache.get("k").version })).toBe("NO_ROOM");
    expect(cache.keys()).toEqual(["k"]);
    expect(cache.set("k", 101)).toBe("NO_ROOM");
    expect(cache.keys()).toEqual([]);
  });

  test("pinned bytes beyond the budget are bounded", () => {
    const cache = drive({ budgetBytes: 100, limits: { maxPinnedBytes: 100 } });
    expect(["a", "b", "c"].map((key) => cache.fill(key).reason)).toEqual(["stored", "stored", "NO_ROOM"]);
  });

  test("at the pin limit a hit comes without a pin", () => {
    const cache = drive({ limits: { maxPins: 1 } });
    cache.fill("a");
    expect(cache.acquire("a")).toMatchObject({ kind: "hit", pin: "" });
    expect(cache.fill("b").reason).toBe("NO_ROOM");
  });

  test("empty values are bounded by bookkeeping, at the cost of the namespace that has most", () => {
    const cache = drive({ limits: { maxBookkeepingBytes: 4100 } });
    cache.set("quiet", 0, { namespace: "other" });
    for (let i = 100; i < 200; i++) cache.set(`k${i}`, 0);
    expect(cache.keys()).toHaveLength(9);
    expect(cache.keys("other")).toEqual(["quiet"]);
  });

  test("a namespace at its quota evicts its own entries, and cannot pin its way past it", () => {
    const cache = drive({ budgetBytes: 300 });
    cache.core.spaces.setQuotas(new Map([["n", { maxEntries: 10, maxBytes: 200 }]]));
    cache.set("quiet", 100, { namespace: "other" });
    flood(cache, 10);
    expect(cache.keys()).toEqual(["flood8", "flood9"]);
    expect(["a", "b", "c"].map((key) => cache.fill(key).reason)).toEqual(["stored", "stored", "QUOTA"]);
    expect(cache.keys("other")).toEqual(["quiet"]);
  });

  const data = testData();
  test.skipIf(!data).each([
    [500, 34_693],
    [2000, 42_245],
  ])("the web07 trace with room for %i entries has LRU's %i hits", (room, expected) => {
    const trace = execFileSync("xz", ["-dc", `${data}/traces/web07.trace.xz`]);
    const cache = drive({ budgetBytes: room * 8 });
    let hits = 0;
    for (let at = 0; at < trace.length; at += 4) {
      const key = String(trace.readInt32BE(at));
      const answer = cache.acquire(key);
      if (answer.kind === "hit") hits++;
      else cache.release(key, cache.publish(key, answer, 8), "delivered");
    }
    expect(hits).toBe(expected);
  });
});

describe("expiry", () => {
  test("a TTL outranks pins and protection, and frees the bytes without a read", () => {
    const cache = drive();
    cache.fill("pinned", undefined, 100, { ttlMs: 50 });
    cache.fill("protected", "failed", 100, { ttlMs: 50 });
    cache.pass(49);
    expect(cache.keys()).toHaveLength(2);
    cache.pass(1);
    const nothing = { entries: 0, sizeBytes: 0 };
    expect(cache.core.usage()).toMatchObject([{ pending: nothing, protected: nothing }]);
    expect(cache.core.nextDueMs).toBe(Number.POSITIVE_INFINITY);
  });

  test("an entry kept stale is served only to those who ask, and never once invalidated", () => {
    const cache = drive();
    cache.set("k", 100, { ttlMs: 50, keepStaleMs: 100 });
    cache.pass(80);
    expect(cache.get("k")).toBeUndefined();
    expect(cache.get("k", { maxStaleMs: 30 })).toBeUndefined();
    expect(cache.acquire("k", { maxStaleMs: 31 })).toMatchObject({ kind: "hit", stale: true, ttlMs: 0 });
    expect(cache.invalidate("key", "k")).toBe(0);
    expect(cache.get("k", { maxStaleMs: 1000 })).toBeUndefined();
  });
});
