import { ErrorReason } from "oncecache/proto";
import { describe, expect, test } from "vitest";
import { drive, owner } from "./driver.suite.js";

const boom = { message: "boom", code: "", data: new Uint8Array() };
const HOURS_LATER = 5 * 3_600_000;
const labels = { tags: ["t"], subject: "s" };
const SELECTORS = [["key", "key"], ["prefix", "ke"], ["tag", "t"], ["subject", "s"], ["all"]];

describe("leases", () => {
  test("the oldest waiter takes over at once when the holder's stream closes", () => {
    const cache = drive();
    const stream = owner("a");
    cache.acquire("k", { owner: stream });
    const waiters = [cache.acquire("k"), cache.acquire("k")];
    cache.core.dropOwner(stream);
    expect(waiters.map(({ kind }) => kind)).toEqual(["lease", "waiting"]);
  });

  test("a renewed lease lasts, and a silent one lapses after its TTL", () => {
    const cache = drive();
    const lease = cache.acquire("k");
    const waiter = cache.acquire("k");
    for (let i = 0; i < 1000; i++) {
      cache.pass(9999);
      expect(cache.renew("k", lease)).toBe(true);
    }
    expect(waiter.kind).toBe("waiting");
    cache.pass(10_000);
    expect(waiter.kind).toBe("lease");
    expect(cache.renew("k", lease)).toBe(false);
  });

  test("a lapsed lease still publishes, and fences its successor", () => {
    const cache = drive();
    const stream = owner("b");
    const slow = cache.acquire("k");
    cache.pass(HOURS_LATER);
    const successor = cache.acquire("k", { owner: stream });
    const waiter = cache.acquire("k");
    expect(cache.publish("k", slow).reason).toBe("stored");
    expect(waiter.kind).toBe("hit");
    expect(stream.fenced).toEqual([successor.token]);
    expect(cache.publish("k", successor).reason).toBe("FENCED");
  });

  test("after three holders vanish the waiters get an error, and the next caller a lease", () => {
    const cache = drive();
    const callers = Array.from({ length: 5 }, () => cache.acquire("k"));
    cache.pass(30_000);
    expect(callers.map(({ kind }) => kind)).toEqual(["lease", "lease", "lease", "error", "error"]);
    expect(callers[3].error.reason).toBe(ErrorReason.LEASES_ABANDONED);
    expect(cache.acquire("k").kind).toBe("lease");
  });

  test("leases that are given back do not count as abandoned", () => {
    const cache = drive();
    const callers = Array.from({ length: 5 }, () => cache.acquire("k"));
    for (const caller of callers) expect(cache.fail("k", caller, undefined)).toBe(true);
  });

  test("a failure reaches every waiter, and is cached only with an errorTtl", () => {
    const cache = drive();
    const [lease, ...waiters] = Array.from({ length: 3 }, () => cache.acquire("k"));
    cache.fail("k", lease, boom);
    expect(waiters.map(({ error }) => error.message)).toEqual(["boom", "boom"]);
    cache.fail("k", cache.acquire("k"), boom, 500);
    cache.pass(499);
    expect(cache.acquire("k").error.message).toBe("boom");
    cache.pass(1);
    expect(cache.acquire("k").kind).toBe("lease");
  });

  test("an unshareable result frees all waiters together, until the key is invalidated", () => {
    const cache = drive();
    const [lease, ...waiters] = Array.from({ length: 3 }, () => cache.acquire("k", labels));
    cache.fail("k", lease, "unshareable", 60_000);
    expect([...waiters, cache.acquire("k")].map(({ reason }) => reason)).toEqual(Array(3).fill("UNSHAREABLE"));
    expect(cache.publish("k", lease).reason).toBe("FENCED");
    cache.invalidate("tag", "t");
    expect(cache.acquire("k").kind).toBe("lease");
  });

  test("waiters and leases are bounded, lapsed leases going first", () => {
    const cache = drive({ limits: { maxWaitersPerKey: 1, maxLeases: 1 } });
    const first = cache.acquire("a");
    expect(cache.acquire("b").error.message).toBe("the limit maxLeases (1) is reached");
    cache.pass(10_000);
    expect([cache.acquire("b").kind, cache.acquire("b").kind]).toEqual(["lease", "waiting"]);
    expect(cache.acquire("b").error.message).toBe("the limit maxWaitersPerKey (1) is reached");
    expect(cache.publish("a", first).reason).toBe("FENCED");
  });
});

describe("the fence", () => {
  test.each(SELECTORS)("an invalidation by %s stops a live lease, and its waiter starts afresh", (kind, value) => {
    const cache = drive();
    const lease = cache.acquire("key", labels);
    const waiter = cache.acquire("key");
    cache.invalidate(kind, value);
    expect(waiter.kind).toBe("lease");
    const latecomer = cache.acquire("key");
    expect(cache.publish("key", lease).reason).toBe("FENCED");
    expect(latecomer.kind).toBe("waiting");
  });

  test.each(SELECTORS)("an invalidation by %s stops a lapsed lease", (kind, value) => {
    const cache = drive();
    const lease = cache.acquire("key", labels);
    cache.pass(HOURS_LATER);
    cache.invalidate(kind, value);
    expect(cache.publish("key", lease).reason).toBe("FENCED");
  });

  test("other keys, tags and subjects leave a lease alone", () => {
    const cache = drive();
    const lease = cache.acquire("key", labels);
    for (const kind of ["key", "prefix", "tag", "subject"]) cache.invalidate(kind, "key\0");
    expect(cache.publish("key", lease).reason).toBe("stored");
  });

  test("a Set fences the lease even if its value is gone by then", () => {
    const cache = drive();
    const lease = cache.acquire("k");
    const waiter = cache.acquire("k");
    cache.set("k", 7, { ttlMs: 1 });
    cache.pass(1);
    expect(waiter.value).toHaveLength(7);
    expect(cache.publish("k", lease).reason).toBe("FENCED");
  });

  test("tags given at Publish are fenced by the log, or by its having been trimmed", () => {
    const cache = drive({ limits: { maxLogEvents: 2 } });
    const [a, b, c] = ["a", "b", "c"].map((key) => cache.acquire(key));
    cache.invalidate("tag", "late");
    expect(cache.publish("a", a, 1, { tags: ["late"] }).reason).toBe("FENCED");
    expect(cache.publish("b", b, 1, { tags: ["other"] }).reason).toBe("stored");
    expect(cache.invalidate("tag", "other")).toBe(1);
    cache.invalidate("key", "x");
    expect(cache.publish("c", c, 1, { tags: ["untouched"] }).reason).toBe("FENCED");
  });
});

describe("force and fingerprints", () => {
  test("forced callers share only a computation that starts after them, while others read the old entry", () => {
    const cache = drive();
    cache.set("k", 1);
    const [first, second, third] = Array.from({ length: 3 }, () => cache.acquire("k", { force: true }));
    expect(cache.acquire("k").value).toHaveLength(1);
    expect(cache.publish("k", first, 2).revision).toBe(2);
    expect([second.kind, third.kind]).toEqual(["lease", "waiting"]);
    cache.publish("k", second, 3);
    expect(third.value).toHaveLength(3);
  });

  test("a changed fingerprint sends callers of the old one off by themselves", () => {
    const cache = drive();
    cache.setFingerprint("s", "v1");
    const old = { subject: "s", fingerprint: "v1" };
    const [lease, waiter] = [cache.acquire("k", old), cache.acquire("k", old)];
    expect(cache.setFingerprint("s", "v1")).toMatchObject({ changed: false, position: { revision: 1 } });
    cache.setFingerprint("s", "v2");
    expect(waiter).toMatchObject({ kind: "bypass", reason: "FINGERPRINT", fingerprint: "v2" });
    expect(cache.publish("k", lease).reason).toBe("FENCED");
    expect(cache.set("k", 1, old)).toBe("FINGERPRINT");
  });

  test("with no fingerprint on the subject, callers that state different ones never share", () => {
    const cache = drive();
    const [v1, v2] = ["v1", "v2"].map((fingerprint) => ({ subject: "s", fingerprint }));
    const lease = cache.acquire("k", v1);
    expect(cache.acquire("k", v2).kind).toBe("bypass");
    cache.publish("k", lease);
    expect([cache.acquire("k", v1).kind, cache.acquire("k", v2).kind]).toEqual(["hit", "bypass"]);
    expect(cache.setFingerprint("s", "v2").removed).toBe(1);
  });
});
