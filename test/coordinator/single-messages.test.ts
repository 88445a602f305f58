import { gzipSync } from "node:zlib";
import { Code, createClient } from "@connectrpc/connect";
import {
  compressionGzip,
  createConnectTransport,
  createGrpcTransport,
  createGrpcWebTransport,
} from "@connectrpc/connect-node";
import { CacheService, ErrorDetailSchema } from "oncecache/proto";
import { expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { eventually, expectHeld, frame, pathOf, stuckCall } from "./raw-http2.js";

const MiB = 1024 * 1024;

async function post(url, method, headers, body) {
  const response = await fetch(url + pathOf(method), { method: "POST", headers, body, duplex: "half" });
  return `${response.headers.get("grpc-message")} ${await response.text()}`
    .replaceAll("%20", " ")
    .replaceAll("%3B", ";");
}

test.each([
  ["gRPC", createGrpcTransport, {}],
  ["gRPC-Web JSON", createGrpcWebTransport, { useBinaryFormat: false }],
  ["Connect", createConnectTransport, {}],
  ["Connect JSON", createConnectTransport, { useBinaryFormat: false }],
])("%s takes calls and watches in gzip", async (_name, transport, options) => {
  const { url: baseUrl } = await startTestCoordinator();
  const gzip = { sendCompression: compressionGzip, compressMinBytes: 1 };
  const stub = createClient(CacheService, transport({ baseUrl, httpVersion: "1.1", ...gzip, ...options }));
  await stub.set({ key: "k", value: Buffer.alloc(MiB, "{[,") });
  expect(Buffer.alloc(MiB, "{[,").equals((await stub.get({ key: "k" })).hit.value)).toBe(true);
  expect((await stub.watch({ namespace: "default" })[Symbol.asyncIterator]().next()).value.revision).toBe(1n);
});

test("a message of countless parts, or a broken one, is refused before it is parsed", async () => {
  const { url } = await startTestCoordinator({ limits: { maxUnaryValueBytes: "1MiB" } });
  const [proto, json, web] = ["proto", "json", "grpc-web"].map((type) => ({ "content-type": `application/${type}` }));
  const unknownFields = Buffer.alloc(MiB, "7801", "hex");
  // The same inside the TTL, which is field 4.
  const nested = Buffer.concat([Buffer.from("22808040", "hex"), unknownFields]);
  const tooMany = "parts or more; the limit is 262208";
  const cases = [
    [proto, unknownFields, tooMany],
    [proto, nested, tooMany],
    [json, `{"tags":[${"[],".repeat(300_000)}[]]}`, tooMany],
    [{ ...proto, "content-encoding": "gzip" }, gzipSync(unknownFields), tooMany],
    [{ ...web, "grpc-encoding": "gzip" }, frame(gzipSync(unknownFields), 1), tooMany],
    [proto, Buffer.alloc(MiB), "a field has the number 0"],
    [proto, Buffer.alloc(3 * MiB + 1), "has 3145729 bytes; the limit is 3145728"],
    [proto, new Blob([Buffer.alloc(3 * MiB + 1)]).stream(), "bytes or more; the limit is 3145728"],
    [{ ...proto, "content-encoding": "gzip" }, gzipSync(Buffer.alloc(3 * MiB + 1)), "3145728"],
    [{ ...proto, "content-encoding": "gzip" }, "not gzip", "cannot be read"],
    [web, frame(Buffer.alloc(0), 0, 1), "is cut short"],
    [web, Buffer.concat([frame(Buffer.alloc(0)), frame(unknownFields)]), "this call takes one"],
    [web, frame(Buffer.alloc(0), 1), "is marked as compressed"],
  ];
  for (const [headers, body, cause] of cases) expect(await post(url, "Set", headers, body)).toContain(cause);
  await expectHeld(url, 0, 0);
});

test.each([0, 8])("the first fields of a Set that is reset with code %i are not stored", async (code) => {
  const { url, stub } = await startTestCoordinator();
  const start = (key) => stuckCall(url, "Set", { "content-type": "application/proto" }, Buffer.from(`\x12\x01${key}`));
  const [whole, cut] = [start("a"), start("b")];
  await expectHeld(url, 0, 6);
  whole.end();
  cut.reset(code);
  await expectHeld(url, 0, 0);
  expect((await stub.get({ key: "a" })).hit).toBeDefined();
  expect((await stub.get({ key: "b" })).hit).toBeUndefined();
});

test("a deadline of years does not pass at once", async () => {
  const { url, stub } = await startTestCoordinator({ leaseTtl: "1h" });
  const { token: lease } = (await stub.acquire({ key: "k" })).result.value;
  const key = Buffer.from("\x12\x01k");
  const answers = Promise.all([
    post(url, "Acquire", { "content-type": "application/proto", "connect-timeout-ms": "9999999999" }, key),
    post(url, "Acquire", { "content-type": "application/grpc-web", "grpc-timeout": "27000H" }, frame(key)),
  ]);
  await eventually(async () => expect((await stub.inspect({ key: "k" })).entry.waiters).toBe(2));
  await stub.publish({ key: "k", lease, value: Buffer.from("the value") });
  for (const answer of await answers) expect(answer).toContain("the value");
});

test("a producer's largest error fits gRPC's trailers without its data, and other protocols get it all", async () => {
  const { url, stub } = await startTestCoordinator();
  const grpc = createClient(CacheService, createGrpcTransport({ baseUrl: url }));
  const large = { message: "€".repeat(1365), code: "c".repeat(256), data: new Uint8Array(65_536).fill(200) };
  const small = { message: "no index", data: new Uint8Array(4000) };
  for (const [key, error] of Object.entries({ large, small })) {
    const { token: lease } = (await stub.acquire({ key })).result.value;
    await stub.fail({ key, lease, error, errorTtl: { seconds: 600n } });
  }
  const failureOf = (error) => error.findDetails(ErrorDetailSchema)[0].failure;
  const error = await grpc.acquire({ key: "large" }).catch((thrown) => thrown);
  expect(error.code).toBe(Code.Aborted);
  expect([...error.metadata].join().length).toBeLessThan(8000);
  expect(failureOf(error)).toMatchObject({ message: large.message, code: large.code, data: { length: 0 } });
  expect((await grpc.acquire({ key: "small" }).catch(failureOf)).data).toHaveLength(4000);
  expect((await stub.acquire({ key: "large" }).catch(failureOf)).data).toHaveLength(65_536);
});
