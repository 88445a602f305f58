import { expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { clientOf, mustNotRun, waitersOn, withCode } from "./clients.js";

async function twoClients() {
  const coordinator = await startTestCoordinator();
  return [clientOf(coordinator), clientOf(coordinator)];
}

test("a handle takes an entry through PENDING and PROTECTED to DELIVERED", async () => {
  const [cache] = await twoClients();
  const miss = await cache.acquire("key", { tags: ["a"], ttl: "1h" });
  expect(miss).toMatchObject({ hit: false, source: "lease", state: undefined });
  expect(() => miss.value).toThrow("no value yet");
  expect(await miss.publish({ n: 1 }, { tags: ["b"] })).toBe(true);
  expect([miss.value, miss.state]).toEqual([{ n: 1 }, "PENDING"]);
  expect(await cache.inspect("key")).toMatchObject({
    state: "PENDING",
    pins: 1,
    tags: ["a", "b"],
    ttlMs: expect.any(Number),
  });
  await miss.release("failed");
  await miss.release("delivered");
  expect(await cache.inspect("key")).toMatchObject({ state: "PROTECTED", pins: 0, protectionMs: expect.any(Number) });

  const retry = await cache.acquire("key");
  expect([retry.hit, retry.source, retry.state]).toEqual([true, "coordinator", "PROTECTED"]);
  await retry.release("delivered");
  const again = await cache.acquire("key");
  expect([again.source, again.value]).toEqual(["mirror", { n: 1 }]);
  await again.release("failed");
  expect(await cache.inspect("key")).toMatchObject({ state: "DELIVERED" });
});

test("callers that share a pin keep it until one delivers or all have failed", async () => {
  const [cache] = await twoClients();
  const [first, ...others] = [cache.acquire("key"), cache.acquire("key"), cache.acquire("key")];
  await (await first).publish(1);
  const [second, third] = await Promise.all(others);
  await (await first).release("failed");
  await second.release("failed");
  expect(await cache.inspect("key")).toMatchObject({ state: "PENDING", pins: 1 });
  await third.release("delivered");
  expect(await cache.inspect("key")).toMatchObject({ state: "DELIVERED", pins: 0 });
});

test("a release that comes while the publish is on its way still reports", async () => {
  const [cache] = await twoClients();
  const handle = await cache.acquire("key");
  await Promise.all([handle.publish(1), handle.release("delivered")]);
  expect(await cache.inspect("key")).toMatchObject({ state: "DELIVERED", pins: 0 });
});

test.each([0, 1])("a release before the publish passes the lease on (to client %i)", async (index) => {
  const clients = await twoClients();
  const handle = await clients[0].acquire("key");
  const next = clients[index].acquire("key");
  await waitersOn(clients[0], "key", index);
  await handle.release("failed");
  expect((await next).source).toBe("lease");
  await expect(handle.publish(1)).rejects.toEqual(withCode("INVALID_ARGUMENT"));
});

test("fail gives waiters its data, and later callers too during errorTtl", async () => {
  const [here, there] = await twoClients();
  const handle = await here.acquire("key");
  const waiting = Promise.allSettled([here.getOrCompute("key", mustNotRun), there.acquire("key")]);
  await waitersOn(here, "key", 1);
  await handle.fail(new RangeError("bad query"), { errorTtl: "1h", data: Uint8Array.of(4, 0, 0) });
  const expected = { code: "PRODUCER_FAILED", producerCode: "RangeError", data: Uint8Array.of(4, 0, 0) };
  expect(await waiting).toMatchObject([{ reason: expected }, { reason: expected }]);
  await expect(there.getOrCompute("key", mustNotRun)).rejects.toMatchObject(expected);
});

test("unshare sends every waiter off to compute for itself", async () => {
  const [here, there] = await twoClients();
  const handle = await here.acquire("key");
  const answers = Promise.all([here, here, there, there].map((cache, index) => cache.getOrCompute("key", () => index)));
  await waitersOn(here, "key", 1);
  await handle.unshare();
  expect(await answers).toEqual([0, 1, 2, 3]);
  expect([here.stats().bypassed, there.stats().bypassed]).toEqual([2, 2]);
  expect(await here.inspect("key")).toBeUndefined();
});

test("refused arguments leave the handle usable", async () => {
  const [cache] = await twoClients();
  const handle = await cache.acquire("key");
  await expect(handle.publish(Number.NaN)).rejects.toThrow("NaN");
  await expect(handle.publish(1, { ttl: 5 })).rejects.toThrow("ttl needs a unit");
  await expect(handle.publish(1, { tags: ["t".repeat(257)] })).rejects.toEqual(withCode("LIMIT_EXCEEDED"));
  await expect(handle.fail("x", { data: new Uint8Array(65_537) })).rejects.toEqual(withCode("LIMIT_EXCEEDED"));
  await expect(handle.release("done")).rejects.toThrow("outcome must be");
  expect(await handle.publish(1)).toBe(true);
});
