import { once } from "node:events";
import { request } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { AdminService, BypassReason, Outcome, State } from "oncecache/proto";
import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { bytes, clientFor, codeOf, stateApi, stubAs, TRANSPORTS } from "./transports.js";

const principals = {
  a: { token: "a", namespace: "a" },
  b: { token: "b", namespace: "b" },
  reader: { token: "reader", namespace: "a", allow: ["read"] },
};

test("namespace a with key b:c never meets namespace a:b with key c", async () => {
  const { url, stub } = await startTestCoordinator();
  const first = { namespace: "a", key: "b:c" };
  const second = { namespace: "a:b", key: "c" };
  const leases = [await stub.acquire({ ...first, noWait: true }), await stub.acquire({ ...second, noWait: true })];
  expect(leases.map(({ result }) => result.case)).toEqual(["lease", "lease"]);
  await stub.set({ ...first, value: bytes("1") });
  expect((await stub.get(second)).hit).toBeUndefined();
  await stub.set({ ...second, value: bytes("2") });

  const state = stateApi(url);
  expect((await state("GET", "/state/a:b:c")).body).toBe(1);
  await state("POST", "/state/clear?pattern=a:b:*");
  expect((await stub.get(first)).hit).toBeUndefined();
  expect((await stub.get(second)).hit.value).toEqual(bytes("2"));
});

test.each(["*", "?", "[", "[a-z]", ".", "\\"])("%s in a key or a prefix is plain text", async (special) => {
  const { url, stub } = await startTestCoordinator();
  const admin = stubAs(url, undefined, { service: AdminService });
  const keys = async (prefix) => (await admin.listKeys({ prefix })).entries.map(({ key }) => key);
  const key = `x${special}y`;
  await stub.set({ key: "xay" });
  for (const remove of [
    () => stub.invalidate({ selector: { case: "key", value: key } }),
    () => stub.invalidate({ selector: { case: "prefix", value: `x${special}` } }),
    () => stateApi(url)("POST", `/state/clear?pattern=${encodeURIComponent(`x${special}*`)}`),
  ]) {
    await stub.set({ key });
    expect(await keys(`x${special}`)).toEqual([key]);
    await remove();
    expect(await keys("")).toEqual(["xay"]);
  }
});

test("a reader gets no lease and no pin, and changes no state", async () => {
  const { url } = await startTestCoordinator({ principals });
  const [owner, reader] = [stubAs(url, "a"), stubAs(url, "reader")];
  const key = "k";
  expect((await reader.acquire({ key })).result).toMatchObject({ value: { reason: BypassReason.READ_ONLY } });
  expect(await codeOf(reader.acquire({ key, force: true }))).toBe("PermissionDenied");

  const lease = (await owner.acquire({ key, noWait: true })).result.value.token;
  await owner.publish({ key, lease, value: bytes("1"), outcome: Outcome.FAILED });
  expect((await reader.acquire({ key })).result.value).toMatchObject({ state: State.PROTECTED, pin: "" });
  const client = clientFor(url, { token: "reader" });
  expect(await client.getOrCompute(key, () => 2)).toBe(1);
  expect(await client.getOrCompute("missing", () => 2)).toBe(2);
  await client.close();
  expect((await owner.inspect({ key })).entry).toMatchObject({ state: State.PROTECTED, pins: 0 });
  expect((await owner.inspect({ key: "missing" })).entry).toBeUndefined();
});

test("leases and pins cannot be guessed, nor used in another namespace", async () => {
  const { url } = await startTestCoordinator({ principals });
  const [a, b] = [stubAs(url, "a"), stubAs(url, "b")];
  const secrets = [];
  for (const key of ["1", "2", "3"]) {
    const lease = (await a.acquire({ key })).result.value.token;
    expect((await b.publish({ key, lease })).stored).toBe(false);
    const { pin } = await a.publish({ key, lease });
    await b.release({ key, pin, outcome: Outcome.DELIVERED });
    expect((await a.inspect({ key })).entry).toMatchObject({ state: State.PENDING, pins: 1 });
    secrets.push(lease, pin);
  }
  // A counter, with or without a random prefix, would differ from its neighbour in a character or two.
  for (const [index, secret] of secrets.entries()) {
    for (const other of secrets.slice(0, index)) {
      expect([...secret].filter((character, at) => character !== other[at]).length).toBeGreaterThan(12);
    }
  }
});

test("watch, stats and listings show only what the caller may read", async () => {
  const { url } = await startTestCoordinator({ principals });
  const [a, b] = [stubAs(url, "a"), stubAs(url, "b")];
  const events = a.watch({})[Symbol.asyncIterator]();
  await events.next();
  await b.set({ key: "theirs", value: bytes("12345") });
  await b.get({ key: "theirs" });
  await a.set({ key: "ours", value: bytes("1") });

  const { value: event } = await events.next();
  expect(event).toMatchObject({ revision: 1n, event: { value: { selector: { value: "ours" } } } });
  const admin = stubAs(url, "a", { service: AdminService });
  expect((await admin.listKeys({})).entries.map(({ key }) => key)).toEqual(["ours"]);
  expect((await admin.getStats({})).namespaces.map(({ namespace }) => namespace)).toEqual(["a"]);
  const { stats } = (await stateApi(url, "a")("GET", "/health")).body;
  expect(stats).toMatchObject({ totalEntries: 1, totalSize: 1, hitRate: 0 });
  expect(Object.keys(stats.namespaces)).toEqual(["a"]);
});

test("the client throws for bad credentials instead of computing", async () => {
  const { url } = await startTestCoordinator({ principals });
  const compute = (options) => clientFor(url, options).getOrCompute("k", () => 1);
  await expect(compute({ token: "wrong" })).rejects.toMatchObject({ code: "UNAUTHENTICATED" });
  await expect(compute({ token: "a", namespace: "b" })).rejects.toMatchObject({ code: "PERMISSION_DENIED" });
});

describe("a web page cannot drive an open coordinator", () => {
  test.each(Object.keys(TRANSPORTS))("from another origin, over %s", async (transport) => {
    const { url, stub } = await startTestCoordinator();
    const from = (origin) => codeOf(stubAs(url, undefined, { transport, headers: { origin } }).set({ key: "k" }));
    expect(await from("https://pages.example")).toBe("PermissionDenied");
    expect((await stub.get({ key: "k" })).hit).toBeUndefined();
    expect(await from(url)).toBe("ok");
  });

  test.each(["/state/k", "/stats", "/metrics"])("by giving it another name, at %s", async (path) => {
    const { url, stub } = await startTestCoordinator({ allowedHosts: ["cache.example"] });
    await stub.set({ key: "k", value: bytes("1") });
    const session = connectHttp2(url);
    const statuses = [];
    for (const host of ["pages.example", "cache.example"]) {
      const [overHttp1] = await once(request(url + path, { headers: { host } }).end(), "response");
      const [overHttp2] = await once(session.request({ ":path": path, ":authority": host }).resume(), "response");
      statuses.push(overHttp1.resume().statusCode, overHttp2[":status"]);
    }
    session.destroy();
    expect(statuses).toEqual([403, 403, 200, 200]);
  });
});
