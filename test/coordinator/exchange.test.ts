import { constants } from "node:http2";
import { gzipSync } from "node:zlib";
import { Code } from "@connectrpc/connect";
import { State } from "oncecache/proto";
import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { encode, eventually, expectHeld, frame, op, rawExchange, stuckCall } from "./raw-http2.js";

const MiB = 1024 * 1024;
const plain = (request) => frame(encode(request));
const gzipped = (request) => frame(gzipSync(encode(request)), 1);
const ENDINGS = {
  "a reset": (call) => call.reset(constants.NGHTTP2_CANCEL),
  "a reset with no error code": (call) => call.reset(constants.NGHTTP2_NO_ERROR),
  "a lost connection": (call) => call.socket.destroy(),
};

describe.each([
  ["plain gRPC", {}, plain],
  ["gRPC with a deadline", { "grpc-timeout": "10M" }, plain],
  ["gRPC with gzip", { "grpc-encoding": "gzip" }, gzipped],
])("%s", (_name, headers, pack) => {
  /** A stream that holds the lease of "k". */
  async function holder(url) {
    const call = rawExchange(url, headers);
    call.stream.write(pack({ operations: [op(1, "acquire", { key: "k" })] }));
    expect((await call.answer(1)).value.result.case).toBe("lease");
    return call;
  }

  test("a broken frame ends its own stream by name, and frees its lease", async () => {
    const { url, stub } = await startTestCoordinator({ leaseTtl: "1h" });
    await stub.set({ key: "kept" });
    const cases = [
      [frame(Buffer.from("12050a", "hex")), /cannot be read/],
      [frame(Buffer.from("3202c328", "hex")), /cannot be read/],
      [frame(Buffer.from("not gzip"), 1), /compress/],
      [frame(Buffer.alloc(0), 0, 4 * MiB + 1), /4194305.*4194304/, "LIMIT_EXCEEDED"],
      [frame(Buffer.alloc(0), 0, 2 ** 32 - 1), /4294967295.*4194304/, "LIMIT_EXCEEDED"],
      [pack({ hello: {} }), /hello may come only once/],
      [pack({ operations: [op(0, "get", { key: "k" })] }), /operation id 0/],
    ];
    for (const [bytes, cause, reason = "INVALID_ARGUMENT"] of cases) {
      const call = await holder(url);
      call.stream.write(bytes);
      expect(await call.status).toEqual({ code: Code.InvalidArgument, reason, message: expect.stringMatching(cause) });
    }
    await expectHeld(url, 0, 0);
    expect((await stub.get({ key: "kept" })).hit).toBeDefined();
  });

  test.each([3, 5, -1])("a frame cut at byte %i is an error, and none of it runs", async (cutAt) => {
    const { url, stub } = await startTestCoordinator();
    const call = await holder(url);
    call.stream.end(pack({ operations: [op(2, "set", { key: "cut" })], heartbeat: 1 }).subarray(0, cutAt));
    expect(await call.status).toMatchObject({ reason: "INVALID_ARGUMENT", message: expect.stringMatching(/^message/) });
    expect((await stub.get({ key: "cut" })).hit).toBeUndefined();
    await expectHeld(url, 0, 0);
  });

  test("a bad or missing token gets no welcome, and nothing runs", async () => {
    const { url } = await startTestCoordinator({ principals: { search: { token: "right", namespace: "search" } } });
    for (const credentials of [{ authorization: "Bearer wrong" }, {}]) {
      const call = rawExchange(url, { ...headers, ...credentials });
      call.stream.write(pack({ operations: [op(1, "set", { namespace: "search", key: "k" })] }));
      expect(await call.status).toMatchObject({ code: Code.Unauthenticated, reason: "UNAUTHENTICATED" });
      expect(call.messages).toEqual([]);
    }
    const call = rawExchange(url, { ...headers, authorization: "Bearer right" });
    call.stream.write(pack({ operations: [op(1, "get", { key: "k" })] }));
    expect(await call.answer(1)).toEqual({
      case: "get",
      value: expect.not.objectContaining({ hit: expect.anything() }),
    });
  });

  test("after a half-close every operation has its one answer, and the stream ends well", async () => {
    const { url, stub } = await startTestCoordinator();
    await stub.acquire({ key: "k" });
    const call = rawExchange(url, headers);
    const operations = [op(1, "acquire", { key: "k" }), op(2, "set", { key: "a" }), op(3, "set", { key: "b" }, MiB)];
    call.stream.end(pack({ operations }));
    expect(await call.status).toEqual({ code: 0 });
    const outcomes = call.answers().map(({ id, response }) => [id, response.value.code ?? response.case]);
    expect(outcomes.sort()).toEqual([
      [1, Code.Canceled],
      [2, "set"],
      [3, Code.Canceled],
    ]);
    const silent = rawExchange(url, headers);
    silent.stream.end();
    expect(await silent.status).toEqual({ code: 0 });
    await expectHeld(url, 0, 0);
  });

  test.each(Object.keys(ENDINGS))("%s in mid-upload and mid-download frees all that was held", async (ending) => {
    const { url, stub } = await startTestCoordinator({ leaseTtl: "1h" });
    const { token: lease } = (await stub.acquire({ key: "big" })).result.value;
    await stub.publish({ key: "big", lease, value: new Uint8Array(1.5 * MiB), outcome: 2 });
    const operations = [
      op(1, "acquire", { key: "k" }),
      op(2, "acquire", { key: "big" }),
      op(3, "get", { key: "big" }),
      op(4, "set", { key: "upload" }, MiB),
    ];
    const body = pack({ operations, chunks: [{ id: 4, data: new Uint8Array(1000) }] });
    const call = stuckCall(url, "Exchange", { "content-type": "application/grpc", ...headers }, body);
    await expectHeld(url, 1, 2.5 * MiB);
    expect((await stub.inspect({ key: "big" })).entry.pins).toBe(1);
    ENDINGS[ending](call);
    await expectHeld(url, 0, 0);
    expect((await stub.inspect({ key: "big" })).entry).toMatchObject({ pins: 0, state: State.PROTECTED });
    expect((await stub.acquire({ key: "k", noWait: true })).result.case).toBe("lease");
    expect((await stub.get({ key: "upload" })).hit).toBeUndefined();
  });

  test("a shutdown tells the holder and its waiters to try again, and passes the lease to none", async () => {
    const coordinator = await startTestCoordinator();
    const { url, stub } = coordinator;
    const calls = [await holder(url), rawExchange(url, headers)];
    calls[1].stream.write(pack({ operations: [op(1, "acquire", { key: "k" })] }));
    const unary = stub.acquire({ key: "k" }).catch((error) => error);
    await eventually(async () => expect((await stub.inspect({ key: "k" })).entry.waiters).toBe(2));
    const closed = coordinator.close();
    const message = "the coordinator is shutting down; try again";
    for (const call of calls) {
      expect(await call.status).toEqual({ code: Code.Unavailable, reason: "UNAVAILABLE", message });
      call.socket.destroy();
    }
    expect(calls[1].answers()).toEqual([]);
    expect(await unary).toMatchObject({ code: Code.Unavailable, rawMessage: message });
    await closed;
  });
});

test("a stream ends at its deadline, and gives up what it held", async () => {
  const { url, stub } = await startTestCoordinator({ leaseTtl: "1h" });
  const call = rawExchange(url, { "grpc-timeout": "200m" });
  call.stream.write(plain({ operations: [op(1, "acquire", { key: "k" }), op(2, "set", { key: "b" }, MiB)] }));
  expect((await call.status).code).toBe(Code.DeadlineExceeded);
  await expectHeld(url, 0, 0);
  expect((await stub.acquire({ key: "k", noWait: true })).result.case).toBe("lease");
});

test("a small frame that inflates past the limit is refused", async () => {
  const call = rawExchange((await startTestCoordinator()).url, { "grpc-encoding": "gzip" });
  call.stream.write(frame(gzipSync(Buffer.alloc(4 * MiB + 1)), 1));
  expect(await call.status).toMatchObject({ reason: "LIMIT_EXCEEDED", message: expect.stringContaining("4194304") });
});

test.each([{}, { "grpc-timeout": "10M" }])("a stream past maxStreams is refused (%o)", async (headers) => {
  const { url } = await startTestCoordinator({ limits: { maxStreams: 1 } });
  rawExchange(url, headers).stream.write(plain({}));
  await expectHeld(url, 1, 0);
  expect(await rawExchange(url, headers).status).toMatchObject({ code: Code.ResourceExhausted, reason: "OVERLOADED" });
});
