import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { serve } from "../support/processes.js";
import { clientOf, eventually, mustNotRun, waitersOn, withCode } from "./clients.js";

const MiB = 1024 * 1024;

test.each([
  ["json", [null, false, 0, "", [], {}, { text: "😂\u0000" }]],
  ["text", ["", "0", "\ufeff😂"]],
  ["bytes", [new Uint8Array(), Uint8Array.of(0, 255)]],
])("empty and falsy values round-trip in the %s codec", async (codec, values) => {
  const coordinator = await startTestCoordinator();
  const [writer, reader] = [clientOf(coordinator, { codec }), clientOf(coordinator, { codec })];
  for (const [index, value] of values.entries()) {
    expect(await writer.getOrCompute(`computed:${index}`, () => value)).toEqual(value);
    expect(await writer.set(`set:${index}`, value)).toBe(true);
    for (const key of [`computed:${index}`, `set:${index}`]) {
      expect([await reader.getOrCompute(key, mustNotRun), await reader.get(key)]).toEqual([value, value]);
    }
  }
  expect(await reader.get("absent")).toBeUndefined();
});

test("odd keys and a 30-day TTL round-trip", async () => {
  const coordinator = await startTestCoordinator();
  const [writer, reader] = [clientOf(coordinator), clientOf(coordinator)];
  for (const key of ["__proto__", "constructor", "ключ/😂", "a\u0000b", "\ufeffa", " ", "k".repeat(4096)]) {
    await writer.getOrCompute(key, () => key, { ttl: "30d" });
    expect([await reader.get(key), await reader.get(key)]).toEqual([key, key]);
    expect((await reader.inspect(key)).ttlMs / 86_400_000).toBeCloseTo(30, 2);
  }
});

test("one caller cannot change what another reads", async () => {
  const coordinator = await startTestCoordinator();
  const [json, bytes] = [clientOf(coordinator), clientOf(coordinator, { codec: "bytes" })];
  const own = { when: new Date(0), list: [1] };
  const [produced, joined] = await Promise.all([1, 2].map(() => json.getOrCompute("json", () => own)));
  own.list.push(2);
  expect(() => produced.list.push(2)).toThrow(TypeError);
  expect([produced, joined, await json.get("json")]).toEqual(Array(3).fill({ when: new Date(0).toJSON(), list: [1] }));

  const buffer = Uint8Array.of(1);
  const stored = bytes.set("bytes", buffer);
  buffer.fill(9);
  await stored;
  for (let reads = 0; reads < 3; reads++) {
    const read = await bytes.getOrCompute("bytes", mustNotRun);
    expect(read).toEqual(Uint8Array.of(1));
    read.fill(9);
  }
});

test("ifAbsent stores only the first value", async () => {
  const cache = clientOf(await startTestCoordinator());
  const stored = await Promise.all([1, 2].map((value) => cache.set("key", value, { ifAbsent: true })));
  expect([stored, await cache.get("key")]).toEqual([[true, false], 1]);
});

test("ttlJitter spreads TTLs below the one given", async () => {
  const cache = clientOf(await startTestCoordinator());
  const hours = [];
  for (let index = 0; index < 40; index++) {
    await cache.getOrCompute(`key:${index}`, () => 1, { ttl: "100h", ttlJitter: 0.5 });
    hours.push((await cache.inspect(`key:${index}`)).ttlMs / 3_600_000);
  }
  expect(hours.every((ttl) => ttl > 49.9 && ttl <= 100)).toBe(true);
  expect(Math.max(...hours) - Math.min(...hours)).toBeGreaterThan(10);
});

test("a value in another codec fails get by name, and does not fail the caller's work", async () => {
  const coordinator = await startTestCoordinator();
  await clientOf(coordinator, { codec: "text" }).set("key", "plain words");
  const cache = clientOf(coordinator);
  await expect(cache.get("key")).rejects.toThrow("another codec");
  expect([await cache.getOrCompute("key", () => 1), cache.stats().degraded]).toEqual([1, 1]);
});

test("values around the chunk boundaries, and more than a message holds, cross in one turn", async () => {
  const coordinator = await startTestCoordinator({ limits: { maxValueBytes: "6MiB" } });
  const [writer, reader] = [1, 2].map(() => clientOf(coordinator, { codec: "bytes" }));
  const sizes = [65_537, 262_144, 262_145, 5 * MiB, 6 * MiB, 3 * MiB, ...Array(100).fill(65_536)];
  const values = sizes.map((size) => randomBytes(size));
  await Promise.all(values.map((value, index) => writer.getOrCompute(`key:${index}`, () => value)));
  const read = await Promise.all(values.map((_, index) => reader.get(`key:${index}`)));
  expect(read.map((value, index) => values[index].equals(value))).toEqual(sizes.map(() => true));
  expect(await reader.inspect("key:4")).toMatchObject({ state: "DELIVERED", pins: 0 });
});

test("a result over the value limit still reaches its callers, and frees the waiters elsewhere", async () => {
  const coordinator = await startTestCoordinator({ limits: { maxValueBytes: "1KiB", maxUnaryValueBytes: "1KiB" } });
  const [here, there] = [1, 2].map(() => clientOf(coordinator, { codec: "text" }));
  const large = "x".repeat(1025);
  const handle = await here.acquire("key");
  const waiting = Promise.all([here.getOrCompute("key", mustNotRun), there.getOrCompute("key", () => "its own")]);
  await waitersOn(here, "key", 1);
  expect([await handle.publish(large), handle.value, await waiting]).toEqual([false, large, [large, "its own"]]);
  await expect(here.set("key", large)).rejects.toEqual(withCode("LIMIT_EXCEEDED"));
});

test("a 256 MiB value holds up neither small calls nor renewals", async () => {
  const coordinator = await serve(["--lease-ttl", "1500ms"]);
  const cache = clientOf(coordinator, { codec: "bytes", copyBytes: false, mirror: false });
  const held = await cache.acquire("held");
  const rival = clientOf(coordinator, { codec: "bytes" }).acquire("held");
  const value = Buffer.alloc(256 * MiB, randomBytes(1021));
  const smallCallsDuring = async (transfer) => {
    let done = false;
    let calls = 0;
    const result = transfer.finally(() => (done = true));
    for (; !done; calls++) await cache.get("small");
    return { calls, result: await result };
  };
  const upload = await smallCallsDuring(cache.set("large", value));
  const download = await smallCallsDuring(cache.get("large"));
  expect([upload.result, value.equals(download.result)]).toEqual([true, true]);
  // A small call waits behind one 4 MiB window each way at most, and the value is 64 of them.
  expect(Math.min(upload.calls, download.calls)).toBeGreaterThanOrEqual(24);
  await eventually(async () => (await cache.inspect("held")).ageMs).toBeGreaterThan(1500);
  expect(await held.publish(Uint8Array.of(1))).toBe(true);
  expect((await rival).hit).toBe(true);
});
