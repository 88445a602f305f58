import { once } from "node:events";
import { request } from "node:http";
import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { forTest, hasRedis, startRedis } from "../support/redis.js";
import { bytes, eventually, exchange, stateApi, stubAs } from "../tenants/transports.js";

const principals = {
  a: { token: "a", namespace: "a" },
  b: { token: "b", namespace: "private" },
  ops: { token: "ops", admin: true },
};

describe.each(["memory", "redis"])("on the %s engine", (engine) => {
  test.skipIf(engine === "redis" && !hasRedis)("a report covers only what its caller may read", async () => {
    const redis = engine === "redis" ? (await forTest(startRedis())).url : undefined;
    const { url } = await startTestCoordinator({ principals, redis, leaseTtl: "1h" });
    for (const [token, key] of Object.entries({ a: "k\n", b: "private" })) {
      const stub = stubAs(url, token);
      await stub.set({ key, value: bytes("123") });
      await stub.get({ key });
      await stub.acquire({ key: `${key}!` });
    }
    const report = async (token, query = "") => (await stateApi(url, token)("GET", `/status/data${query}`)).body;

    const own = await report("a");
    expect(own).toMatchObject({ namespaces: ["a"], total: { hits: 1, misses: 1 } });
    expect(own.contents).toMatchObject({
      memory: { delivered: { entries: 1, sizeBytes: 3 } },
      leases: 1,
      computations: [{ namespace: "a", key: "k\\u000a!", waiters: 0 }],
      events: [{ namespace: "a", cause: "overwrite", kind: "key", value: "k\\u000a" }],
    });
    const prying = await report("a", "?namespace=private");
    expect(prying).toMatchObject({ total: { hits: 0 }, contents: { leases: 0 } });
    expect(JSON.stringify([own, prying])).not.toContain("private");
    expect(await report("ops")).toMatchObject({ namespaces: ["a", "private"], total: { hits: 2 } });
    expect(await report("ops", "?namespace=private")).toMatchObject({ total: { hits: 1 }, contents: { leases: 1 } });
  });
});

test("a busy namespace does not push another's events out of the feed", async () => {
  const { url, stub } = await startTestCoordinator();
  for (let count = 0; count < 20; count++) await stub.set({ namespace: "busy", key: "k" });
  await stub.set({ namespace: "quiet", key: "k" });
  const { events } = (await stateApi(url)("GET", "/status/data")).body.contents;
  expect(events.map(({ namespace }) => namespace).sort()).toEqual([...Array(7).fill("busy"), "quiet"]);
});

test("a mirror that does not acknowledge shows its lag", async () => {
  const { url, stub } = await startTestCoordinator({ stalenessBound: "1h" });
  const { cursor } = await stub.invalidate({ selector: { case: "all", value: true } });
  const hello = { watch: true, mirrorId: "m" };
  const responses = exchange(stubAs(url), { hello, heartbeat: 1, acknowledge: cursor });
  await responses.next();
  for (const key of ["a", "b", "c"]) await stub.set({ key });
  await eventually(async () => {
    const { contents } = (await stateApi(url)("GET", "/status/data")).body;
    expect(contents.mirrorGroups).toEqual([{ namespace: "default", mirrors: 1, lagEvents: 3 }]);
  });
});

test("the files need no token and carry a strict policy, and nothing else is served", async () => {
  const { url } = await startTestCoordinator({ principals });
  const { status, headers } = await stateApi(url)("GET", "/");
  expect(status).toBe(200);
  expect(headers.get("content-security-policy")).toMatch(/^default-src 'none'; script-src 'self'; style-src 'self';/);
  for (const path of ["/status/absent.js", "/status/tsconfig.json", "/status/../routes.js", "/status/%2e%2e%2fa.js"]) {
    const [response] = await once(request(url, { path }).end(), "response");
    expect(response.resume().statusCode, path).toBe(404);
  }
});
