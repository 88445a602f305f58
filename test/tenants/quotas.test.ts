import { AdminService, ErrorDetailSchema, ErrorReason, NotStoredReason, Outcome } from "oncecache/proto";
import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { batch, bytes, clientFor, codeOf, eventually, exchange, stateApi, stubAs } from "./transports.js";

async function keysIn(url, namespace) {
  const { entries } = await stubAs(url, undefined, { service: AdminService }).listKeys({ namespace });
  return entries.map(({ key }) => key);
}

test("a tenant that floods its namespace evicts nothing from one within its quota", async () => {
  const namespaces = { quiet: { maxBytes: "5kB" }, loud: { maxBytes: "5kB" } };
  const { url } = await startTestCoordinator({ cacheSize: "10kB", namespaces });
  const [quiet, loud] = ["quiet", "loud"].map((namespace) => clientFor(url, { namespace, codec: "bytes" }));
  for (const key of "abcde") await quiet.set(key, new Uint8Array(1000));

  const flood = [
    (key, value) => loud.set(key, value),
    (key, value) => loud.getOrCompute(key, () => value),
    async (key, value) => {
      const handle = await loud.acquire(key);
      await handle.publish(value);
      await handle.release("failed");
    },
    async (key, value) => (await loud.acquire(key)).publish(value),
  ];
  for (const [round, write] of flood.entries()) {
    await Promise.all(Array.from({ length: 100 }, (_, at) => write(`${round}-${at}`, new Uint8Array(at * 120))));
  }

  expect(await keysIn(url, "quiet")).toEqual([..."abcde"]);
  const { namespaces: sizes, evictions } = (await stateApi(url)("GET", "/stats")).body;
  expect(sizes.loud.size).toBeLessThanOrEqual(5000);
  expect(evictions).toBeGreaterThan(50);
});

test("at its entry quota a namespace evicts in the usual order", async () => {
  const { url, stub } = await startTestCoordinator({ namespaces: { default: { maxEntries: 3 } } });
  const lease = (await stub.acquire({ key: "protected" })).result.value.token;
  await stub.publish({ key: "protected", lease, outcome: Outcome.FAILED });
  await stub.set({ key: "read" });
  await stub.set({ key: "unread" });
  await stub.get({ key: "read" });
  await stub.set({ key: "new" });
  expect(await keysIn(url, "default")).toEqual(["new", "protected", "read"]);
});

test("a publish that the quota refuses still answers its waiters", async () => {
  const { stub } = await startTestCoordinator({ namespaces: { default: { maxBytes: "4B" } } });
  const lease = (await stub.acquire({ key: "k" })).result.value.token;
  const waiter = stub.acquire({ key: "k" });
  await eventually(async () => expect((await stub.inspect({ key: "k" })).entry.waiters).toBe(1));
  const value = bytes("too large");
  expect(await stub.publish({ key: "k", lease, value })).toMatchObject({ reason: NotStoredReason.QUOTA });
  expect((await waiter).result.value.value).toEqual(value);
});

test("the number of namespaces is bounded", async () => {
  const { stub } = await startTestCoordinator({ limits: { maxNamespaces: 2 } });
  await stub.set({ namespace: "1", key: "k" });
  await stub.set({ namespace: "2", key: "k" });
  await expect(stub.set({ namespace: "3", key: "k" })).rejects.toThrow(/resource_exhausted.*maxNamespaces \(2\)/);
  expect((await stub.set({ namespace: "1", key: "other" })).stored).toBe(true);
});

describe("over its rate", () => {
  const start = (opsPerMinute) => startTestCoordinator({ namespaces: { default: { opsPerMinute } } });

  test("a namespace is told how long to wait, on every transport", async () => {
    const { url, stub } = await start(2);
    const get = { case: "get", value: { key: "k" } };
    const answers = await batch(stubAs(url), [get, get, get]);
    expect(answers.map((answer) => answer.case)).toEqual(["get", "get", "error"]);

    const error = await stub.get({ key: "k" }).catch((refusal) => refusal);
    expect(await codeOf(Promise.reject(error))).toBe("ResourceExhausted");
    for (const { reason, retryAfter } of [answers[2].value.detail, error.findDetails(ErrorDetailSchema)[0]]) {
      expect(reason).toBe(ErrorReason.RATE_LIMITED);
      expect(retryAfter.seconds > 0 && retryAfter.seconds <= 30).toBe(true);
    }
    const { status, headers } = await stateApi(url)("GET", "/state/k");
    expect([status, headers.get("retry-after")]).toEqual([429, expect.stringMatching(/^([1-9]|[12]\d|30)$/)]);
    expect(await codeOf(stub.get({ namespace: "other", key: "k" }))).toBe("ok");
  });

  test("it can still finish its work, invalidate and send heartbeats", async () => {
    const { url, stub } = await start(1);
    const key = "k";
    const lease = (await stub.acquire({ key })).result.value.token;
    expect(await codeOf(stub.get({ key }))).toBe("ResourceExhausted");

    expect((await stub.renew({ key, lease })).held).toBe(true);
    const { pin } = await stub.publish({ key, lease });
    await stub.release({ key, pin, outcome: Outcome.DELIVERED });
    expect((await stub.invalidate({ selector: { case: "key", value: key } })).removed).toBe(1);
    expect((await stub.setFingerprint({ subject: "s", fingerprint: "f" })).changed).toBe(true);
    expect((await stateApi(url)("DELETE", "/state/k")).status).toBe(204);
    expect((await stateApi(url)("POST", "/state/clear")).status).toBe(204);
    const responses = exchange(stubAs(url), { hello: { watch: true, mirrorId: "m" }, heartbeat: 1 });
    await eventually(async () => expect((await responses.next()).value.heartbeat?.id).toBe(1));
  });

  test("the client computes locally and says so", async () => {
    const cache = clientFor((await start(1)).url);
    const faults = [];
    cache.on("degraded", ({ error }) => faults.push(error));
    expect(await cache.getOrCompute("first", () => 1)).toBe(1);
    expect(await cache.getOrCompute("second", () => 2)).toBe(2);
    expect(await cache.set("third", 3)).toBe(false);
    expect(await cache.get("third")).toBeUndefined();
    expect(cache.stats().degraded).toBe(3);
    expect(faults[0]).toMatchObject({ code: "RATE_LIMITED", retryAfterMs: expect.any(Number) });
  });

  test("a change to a sorted set counts once", async () => {
    const state = stateApi((await start(2)).url);
    const statuses = [];
    for (const member of "abc") statuses.push((await state("PUT", "/state/z/zset", { score: 1, member })).status);
    expect(statuses).toEqual([204, 204, 429]);
  });
});

test("a caller that is denied a namespace cannot spend its rate", async () => {
  const principals = { a: { token: "a", namespace: "a" }, b: { token: "b", namespace: "b" } };
  const { url } = await startTestCoordinator({ principals, namespaces: { a: { opsPerMinute: 1 } } });
  expect(await codeOf(stubAs(url, "b").get({ namespace: "a", key: "k" }))).toBe("PermissionDenied");
  expect(await codeOf(stubAs(url, "a").get({ key: "k" }))).toBe("ok");
});

test("the client returns a result that the quota cannot hold", async () => {
  const cache = clientFor((await startTestCoordinator({ namespaces: { default: { maxBytes: "4B" } } })).url);
  expect(await cache.getOrCompute("k", () => "too large")).toBe("too large");
  expect(await cache.set("k", "too large")).toBe(false);
  expect(await cache.get("k")).toBeUndefined();
});
