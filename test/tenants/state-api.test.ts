import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { bytes, clientFor, eventually, stateApi } from "./transports.js";

async function start(options = {}, token = undefined) {
  const coordinator = await startTestCoordinator(options);
  return { ...coordinator, state: stateApi(coordinator.url, token) };
}
const at = (key) => `/state/${encodeURIComponent(key)}`;

test("values round-trip exactly, and a deleted key is gone", async () => {
  const { state } = await start();
  for (const value of ["null", "false", "0", '""', "9007199254740993", '{"__proto__":[1e999,"é"]}']) {
    expect((await state("PUT", "/state/k", `{"value":${value}}`)).status).toBe(204);
    expect(await state("GET", "/state/k")).toMatchObject({ status: 200, text: value });
  }
  expect((await state("DELETE", "/state/k")).status).toBe(204);
  expect((await state("DELETE", "/state/k")).status).toBe(204);
  expect((await state("GET", "/state/k")).status).toBe(404);
});

test.each([
  ["mind:query", "mind", "query"],
  ["mind:a:b", "mind", "a:b"],
  ["bare", "default", "bare"],
  [":bare", "default", ":bare"],
  ["clear", "default", "clear"],
  ["a/zset", "default", "a/zset"],
  ["100% a+b?#%2F", "default", "100% a+b?#%2F"],
  ["名前:ключ😀", "名前", "ключ😀"],
  ["__proto__:__proto__", "__proto__", "__proto__"],
])("the key %j is the entry that gRPC sees in %s", async (stateKey, namespace, key) => {
  const { state, stub } = await start();
  await state("PUT", at(stateKey), { value: 1 });
  expect((await stub.get({ namespace, key })).hit.value).toEqual(bytes("1"));
  await stub.set({ namespace, key, value: bytes("2") });
  expect((await state("GET", at(stateKey))).body).toBe(2);
  expect(Object.keys((await state("GET", "/stats")).body.namespaces)).toEqual([namespace]);
  await state("DELETE", at(stateKey));
  expect((await stub.get({ namespace, key })).hit).toBeUndefined();
});

test("a value that is not JSON is not labelled as JSON", async () => {
  const { state, stub } = await start();
  await stub.set({ key: "k", value: bytes("<html>") });
  const { text, headers } = await state("GET", "/state/k");
  expect([text, headers.get("content-type")]).toEqual(["<html>", "application/octet-stream"]);
});

test("writes reach mirrors", async () => {
  const { url, state } = await start();
  const cache = clientFor(url, { namespace: "mind" });
  await state("PUT", "/state/mind:k", { value: "old" });
  await eventually(async () => {
    expect(await cache.get("k")).toBe("old");
    expect(cache.stats().mirrorHits).toBeGreaterThan(0);
  });
  await state("PUT", "/state/mind:k", { value: "new" });
  await eventually(async () => expect(await cache.get("k")).toBe("new"));
  await state("POST", "/state/clear");
  await eventually(async () => expect(await cache.get("k")).toBeUndefined());
});

test("the TTL is in milliseconds, and 5 minutes when absent", async () => {
  const { state, stub } = await start();
  const minutesLeft = async (ttl) => {
    await state("PUT", "/state/k", { value: 1, ttl });
    return Math.round(Number((await stub.inspect({ key: "k" })).entry.ttl.seconds) / 60);
  };
  expect(await minutesLeft(undefined)).toBe(5);
  expect(await minutesLeft(30 * 86_400_000)).toBe(30 * 1440);
  expect(await minutesLeft(Number.MAX_SAFE_INTEGER)).toBe(36_500 * 1440);
});

test.each([0, 0.5, 30])("an entry with the TTL %d is freed without being read", async (ttl) => {
  const { state } = await start();
  expect((await state("PUT", "/state/k", { value: 1, ttl })).status).toBe(204);
  await eventually(async () => expect((await state("GET", "/stats")).body.totalSize).toBe(0));
  expect((await state("GET", "/state/k")).status).toBe(404);
  expect((await state("PUT", "/state/k/if-absent", { value: 2 })).status).toBe(204);
});

test("of many if-absent writes at once, exactly one wins", async () => {
  const { state } = await start();
  const writes = Array.from({ length: 30 }, (_, value) => state("PUT", "/state/lock/if-absent", { value }));
  const statuses = (await Promise.all(writes)).map(({ status }) => status);
  expect(statuses.toSorted()).toEqual([204, ...Array(29).fill(409)]);
  expect((await state("GET", "/state/lock")).body).toBe(statuses.indexOf(204));
});

describe("clear", () => {
  const KEYS = ["mind:a b", "mind:ab", "mind:c", "mindful:a", "jobs:a", "mine", "other"];
  const principals = {
    ops: { token: "ops", admin: true },
    mind: { token: "mind", namespace: "mind", grants: [{ namespace: "jobs", allow: ["read"] }] },
  };

  test.each([
    ["ops", "", 204, KEYS],
    ["ops", "?pattern=*", 204, KEYS],
    ["ops", "?pattern=mind%3A*", 204, ["mind:a b", "mind:ab", "mind:c"]],
    ["ops", "?pattern=mind:a", 204, ["mind:a b", "mind:ab"]],
    ["ops", "?pattern=mind:a+*", 204, ["mind:a b"]],
    ["ops", "?pattern=min*", 204, ["mind:a b", "mind:ab", "mind:c", "mindful:a", "mine"]],
    ["ops", "?pattern=*:a", 204, []],
    ["ops", "?patern=mind:*", 400, []],
    ["ops", "?pattern=mind:%", 400, []],
    ["mind", "", 204, ["mind:a b", "mind:ab", "mind:c"]],
    ["mind", "?pattern=jobs:*", 403, []],
    ["mind", "?pattern=other*", 403, []],
  ])("by %s with %j answers %d and removes %j", async (token, query, status, removed) => {
    const { url, state } = await start({ principals }, "ops");
    for (const key of KEYS) await state("PUT", at(key), { value: 1 });
    expect((await stateApi(url, token)("POST", `/state/clear${query}`)).status).toBe(status);
    const reads = await Promise.all(KEYS.map((key) => state("GET", at(key))));
    expect(KEYS.filter((_, index) => reads[index].status === 404)).toEqual(removed);
  });

  test("refuses a pattern in the body instead of clearing everything", async () => {
    const { state } = await start();
    await state("PUT", "/state/k", { value: 1 });
    expect((await state("POST", "/state/clear", { pattern: "mind:*" })).status).toBe(400);
    expect((await state("GET", "/state/k")).body).toBe(1);
  });
});

test("stats and health describe the cache", async () => {
  const { state } = await start({ namespaces: { mind: { maxEntries: 2 } } });
  expect((await state("GET", "/stats")).body).toMatchObject({ totalEntries: 0, hitRate: 0, missRate: 0 });
  for (const key of ["mind:a", "mind:b", "mind:c", "d"]) await state("PUT", at(key), { value: "123" });
  for (const key of ["mind:a", "mind:b", "mind:c", "d"]) await state("GET", at(key));
  const oldestEntry = expect.any(Number);
  const stats = {
    uptime: expect.any(Number),
    totalEntries: 3,
    totalSize: 15,
    hitRate: 0.75,
    missRate: 0.25,
    evictions: 1,
    namespaces: { mind: { entries: 2, size: 10, oldestEntry }, default: { entries: 1, size: 5, oldestEntry } },
  };
  expect((await state("GET", "/stats")).body).toEqual(stats);
  expect((await state("GET", "/health")).body).toEqual({ status: "ok", version: expect.stringMatching(/^\d/), stats });
});

test("a value that cannot be kept is not acknowledged", async () => {
  const { state } = await start({ namespaces: { default: { maxBytes: "4B" } } });
  expect(await state("PUT", "/state/k", { value: "too large" })).toMatchObject({
    status: 507,
    body: { reason: "QUOTA" },
  });
});
