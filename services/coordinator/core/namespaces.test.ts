import { ResetReason } from "oncecache/proto";
import { expect, test } from "vitest";
import { drive } from "./driver.suite.js";

test("a log continues from exactly its trim point, and from nowhere before", () => {
  const cache = drive({ limits: { maxLogEvents: 3 } });
  for (let i = 1; i <= 10; i++) cache.invalidate("key", `k${i}`);
  const { log } = cache.core.spaces.find("n");
  const gaps = [6, 7, 10, 11].map((revision) => log.gapAfter({ epoch: log.epoch, revision }));
  expect(gaps).toEqual([ResetReason.TRIMMED, undefined, undefined, ResetReason.UNKNOWN_CURSOR]);
  expect(log.read(7, 2).map((event) => event.selector.value)).toEqual(["k8", "k9"]);
});

test("the bound on all logs trims the busy namespace, not the quiet one", () => {
  const cache = drive({ limits: { maxLogBytes: 10_000 } });
  cache.set("once", 1, { namespace: "quiet" });
  for (let i = 0; i < 1000; i++) cache.set("busy");
  const [quiet, busy] = [...cache.core.spaces.all()].map((space) => space.log);
  expect(quiet.length).toBe(1);
  expect(quiet.sizeBytes + busy.sizeBytes).toBeLessThanOrEqual(10_000);
});

test("at the limit an empty namespace makes way, in a new epoch, and a used one does not", () => {
  const cache = drive({ limits: { maxNamespaces: 1 } });
  cache.invalidate("all");
  const { epoch } = cache.core.spaces.find("n").log;
  cache.set("k", 1, { namespace: "other", ttlMs: 5 });
  expect(() => cache.set("k")).toThrow("the limit maxNamespaces (1) is reached");
  expect(cache.get("k")).toBeUndefined();
  cache.pass(5);
  cache.set("k");
  expect(cache.core.spaces.find("n").log.epoch).not.toBe(epoch);
});

test("a barrier waits for each mirror's acknowledgement or its last heartbeat, whichever ends first", () => {
  const cache = drive();
  const { mirrors } = cache.core.spaces.open("n");
  mirrors.heartbeat("dead");
  cache.pass(2000);
  mirrors.heartbeat("alive");
  let passed = false;
  mirrors.await(1, 0, () => {
    passed = true;
  });
  mirrors.acknowledge("alive", 1);
  mirrors.heartbeat("dead");
  cache.pass(3000);
  expect(passed).toBe(false);
  cache.pass(1);
  expect(passed).toBe(true);
});
