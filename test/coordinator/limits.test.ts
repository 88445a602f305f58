import { Code } from "@connectrpc/connect";
import { connect } from "oncecache";
import { expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { encode, eventually, frame, rawExchange } from "./raw-http2.js";

async function post(url, method, body) {
  const response = await fetch(`${url}/oncecache.v1.CacheService/${method}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: typeof body === "string" ? body : JSON.stringify(body),
  });
  return { status: response.status, ...(await response.json()) };
}

const MiB = 1024 * 1024;

test("each bad request gets an error that names its cause, and the old value stays", async () => {
  const { url } = await startTestCoordinator();
  await post(url, "Set", { key: "k", value: "b2xk" });
  const cases = [
    ["Set", { key: "é".repeat(2049) }, "key has 4098 bytes; the limit is 4096"],
    ["Set", {}, "key is required"],
    ["Set", { key: "k", namespace: "n".repeat(129) }, "namespace has 129 bytes; the limit is 128"],
    ["Set", { key: "k", tags: Array(65).fill("t") }, "tags has 65 items; the limit is 64"],
    ["Set", { key: "k", tags: ["t".repeat(257)] }, "tag has 257 bytes; the limit is 256"],
    ["Set", { key: "k", tags: [""] }, "tag must not be empty"],
    ["Set", { key: "k", subject: "s".repeat(257) }, "subject has 257 bytes"],
    ["Set", { key: "k", fingerprint: "f" }, "fingerprint needs a subject"],
    ["Set", { key: "k", ttl: "-1s" }, "ttl must not be negative"],
    ["Set", { key: "k", ttl: "315576000000s" }, "ttl must be at most 100 years"],
    ["Set", { key: "k", ttl: 60 }, "Duration"],
    ["Set", { key: "k", tll: "60s" }, '"tll" is unknown'],
    ["Set", { key: "k", value: Buffer.alloc(16 * MiB + 1).toString("base64") }, "the limit is 16777216"],
    ["Set", '{"key":"k\\ud800"}', "key"],
    ["Set", '{"key":', "JSON"],
    ["Set", `{"key":"k","tags":${"[".repeat(50_000)}${"]".repeat(50_000)}}`, "tags"],
    ["Publish", { key: "k" }, "lease is required"],
    ["Release", { key: "k", pin: "p" }, "outcome must be"],
    ["Fail", { key: "k", lease: "l", error: { message: "m".repeat(4097) } }, "error.message has 4097 bytes"],
    ["Invalidate", {}, "selector is required"],
    ["Invalidate", { all: false }, "selector is required"],
    ["Invalidate", { prefix: "" }, "prefix is required"],
    ["SetFingerprint", { subject: "s" }, "fingerprint is required"],
  ];
  for (const [method, body, cause] of cases) {
    expect(await post(url, method, body)).toMatchObject({ status: 400, message: expect.stringContaining(cause) });
  }
  expect((await post(url, "Get", { key: "k" })).hit.value).toBe("b2xk");
});

test("what is exactly at each limit is accepted", async () => {
  const { stub } = await startTestCoordinator();
  const address = { namespace: "n".repeat(128), key: "k".repeat(4096) };
  const tags = Array.from({ length: 64 }, (_, i) => String(i).padEnd(256, "t"));
  await stub.set({ ...address, tags, value: new Uint8Array(16 * MiB) });
  const { hit } = await stub.get(address);
  expect([hit.value.length, hit.tags]).toEqual([16 * MiB, tags]);
});

test("a value too large for a unary answer is refused by name and left unpinned", async () => {
  const { url, stub } = await startTestCoordinator({ limits: { maxUnaryValueBytes: "10B" } });
  const cache = connect({ url, codec: "text", timeout: "20s" });
  const handle = await cache.acquire("k");
  await handle.publish("eleven byte");
  await handle.release("failed");
  await cache.close();
  const refusal = {
    code: Code.InvalidArgument,
    rawMessage: expect.stringContaining("outside Exchange; the limit is 10"),
  };
  await expect(stub.acquire({ key: "k" })).rejects.toMatchObject(refusal);
  await expect(stub.get({ key: "k" })).rejects.toMatchObject(refusal);
  expect((await stub.inspect({ key: "k" })).entry.pins).toBe(0);
});

test("bodies count as bytes in flight, and are given back", async () => {
  const { stub } = await startTestCoordinator({
    limits: { maxInFlightBytes: "1MB", maxValueBytes: "500kB", maxUnaryValueBytes: "500kB" },
  });
  await expect(stub.set({ key: "k", value: new Uint8Array(1.5e6) })).rejects.toThrow("maxInFlightBytes");
  for (let i = 0; i < 5; i++) expect((await stub.set({ key: "k", value: new Uint8Array(4e5) })).stored).toBe(true);
});

test("a cursor that is foreign, old or ahead gets a reset, and garbage an error", async () => {
  const [{ stub }, other] = [await startTestCoordinator(), await startTestCoordinator()];
  const all = { selector: { case: "all", value: true } };
  const first = async (cursor) => (await stub.watch({ cursor })[Symbol.asyncIterator]().next()).value.event;
  const { cursor } = await stub.invalidate(all);
  const foreign = (await stub.invalidate({ ...all, namespace: "other" })).cursor;
  expect(await first(cursor)).toMatchObject({ case: "progress" });
  expect(await first(cursor.replace(/1$/, "0"))).toMatchObject({ case: "invalidation" });
  expect(await first(cursor.replace(/1$/, "2"))).toMatchObject({ case: "reset", value: { reason: 3 } });
  expect(await first(foreign)).toMatchObject({ case: "reset", value: { reason: 3 } });
  expect(await first((await other.stub.invalidate(all)).cursor)).toMatchObject({ case: "reset", value: { reason: 2 } });
  await expect(first("nonsense")).rejects.toThrow("cursor is not one that a coordinator gave out");
});

test("a page of events stays under gRPC's 4 MiB when tags may be longer than keys", async () => {
  const { url, stub } = await startTestCoordinator({ limits: { maxTagBytes: "256KiB" } });
  const { cursor } = await stub.invalidate({ selector: { case: "all", value: true } });
  const selector = { case: "tag", value: "t".repeat(256 * 1024) };
  for (let i = 0; i < 17; i++) await stub.invalidate({ selector });
  // It refuses a larger message.
  const call = rawExchange(url);
  call.stream.write(frame(encode({ hello: { watch: true, cursor } })));
  await eventually(() => expect(call.messages.flatMap(({ events }) => events)).toHaveLength(17));
});
