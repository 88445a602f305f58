import { once } from "node:events";
import { connect } from "node:net";
import { create, createFileRegistry, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { Code, createClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcTransport, createGrpcWebTransport } from "@connectrpc/connect-node";
import { CacheService, ErrorDetailSchema, ErrorReason, Outcome, State } from "oncecache/proto";
import { describe, expect, test, vi } from "vitest";
import { Health } from "../../proto/gen/grpc/health/v1/health_pb.js";
import { ServerReflection } from "../../proto/gen/grpc/reflection/v1/reflection_pb.js";
import { startTestCoordinator, stubFor } from "../support/coordinator.js";
import { serve } from "../support/processes.js";

const TRANSPORTS = {
  gRPC: (baseUrl) => createGrpcTransport({ baseUrl }),
  "gRPC-Web on HTTP/1.1": (baseUrl) => createGrpcWebTransport({ baseUrl, httpVersion: "1.1" }),
  "gRPC-Web on HTTP/2": (baseUrl) => createGrpcWebTransport({ baseUrl, httpVersion: "2" }),
  "Connect JSON on HTTP/1.1": (baseUrl) =>
    createConnectTransport({ baseUrl, httpVersion: "1.1", useBinaryFormat: false }),
  "Connect on HTTP/2": (baseUrl) => createConnectTransport({ baseUrl, httpVersion: "2" }),
};

const waiters = (stub, count) =>
  vi.waitFor(async () => expect((await stub.inspect({ key: "k" })).entry.waiters).toBe(count), 20_000);

describe.each(Object.entries(TRANSPORTS))("%s", (_name, transport) => {
  test("an entry goes through its whole life, and a watcher sees it end", async () => {
    const stub = createClient(CacheService, transport((await startTestCoordinator()).url));
    const events = stub.watch({})[Symbol.asyncIterator]();
    expect((await events.next()).value).toMatchObject({ revision: 0n, event: { case: "progress" } });
    const { token: lease } = (await stub.acquire({ key: "k", tags: ["t"] })).result.value;
    expect((await stub.acquire({ key: "k", noWait: true })).result.case).toBe("pending");
    const waiting = stub.acquire({ key: "k" });
    await waiters(stub, 1);
    expect((await stub.renew({ key: "k", lease })).held).toBe(true);
    const { pin } = await stub.publish({ key: "k", lease, value: Uint8Array.of(1, 2) });
    const hit = (await waiting).result.value;
    expect([...hit.value]).toEqual([1, 2]);
    expect((await stub.release({ key: "k", pin, outcome: Outcome.FAILED })).state).toBe(State.PROTECTED);
    expect((await stub.release({ key: "k", pin: hit.pin, outcome: Outcome.DELIVERED })).state).toBe(State.DELIVERED);
    const { cursor, removed } = await stub.invalidate({ selector: { case: "tag", value: "t" } });
    expect(removed).toBe(1);
    let step = await events.next();
    while (step.value.event.case === "progress") step = await events.next();
    expect(step.value).toMatchObject({ cursor, event: { value: { selector: { case: "tag", value: "t" } } } });
  });

  test("a waiter leaves at its deadline or when it hangs up, and the rest get the producer's error", async () => {
    const stub = createClient(CacheService, transport((await startTestCoordinator()).url));
    const { token: lease } = (await stub.acquire({ key: "k" })).result.value;
    await expect(stub.acquire({ key: "k" }, { timeoutMs: 100 })).rejects.toMatchObject({ code: Code.DeadlineExceeded });
    await waiters(stub, 0);
    const hangUp = new AbortController();
    stub.acquire({ key: "k" }, { signal: hangUp.signal }).catch(() => {});
    const staying = stub.acquire({ key: "k" }).catch((error) => error);
    await waiters(stub, 2);
    hangUp.abort();
    await waiters(stub, 1);
    await stub.fail({ key: "k", lease, error: { message: "no index", code: "E42" } });
    expect((await staying).findDetails(ErrorDetailSchema)).toMatchObject([
      { reason: ErrorReason.PRODUCER_FAILED, failure: { message: "no index", code: "E42" } },
    ]);
  });
});

test("the health check knows the services, and no others", async () => {
  const health = createClient(Health, TRANSPORTS.gRPC((await startTestCoordinator()).url));
  expect((await health.check({})).status).toBe(1);
  expect((await health.check({ service: CacheService.typeName })).status).toBe(1);
  await expect(health.check({ service: "other" })).rejects.toMatchObject({ code: Code.NotFound });
});

test.each(["v1", "v1alpha"])("reflection %s describes the services in full", async (version) => {
  const transport = TRANSPORTS.gRPC((await startTestCoordinator()).url);
  const method = ServerReflection.method.serverReflectionInfo;
  const parent = { ...ServerReflection, typeName: `grpc.reflection.${version}.ServerReflection` };
  const client = createClient({ ...parent, methods: [{ ...method, parent }] }, transport);
  async function* questions() {
    yield { messageRequest: { case: "listServices", value: "" } };
    yield { messageRequest: { case: "fileContainingSymbol", value: "oncecache.v1.CacheService.Acquire" } };
    yield { messageRequest: { case: "fileByFilename", value: "nothing.proto" } };
  }
  const replies = [];
  for await (const { messageResponse } of client.serverReflectionInfo(questions())) replies.push(messageResponse.value);
  expect(replies[0].service.map(({ name }) => name)).toEqual(
    expect.arrayContaining([CacheService.typeName, Health.typeName]),
  );
  const files = replies[1].fileDescriptorProto.map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes));
  const registry = createFileRegistry(
    create(FileDescriptorSetSchema, { file: files.toSorted((a, b) => a.dependency.length - b.dependency.length) }),
  );
  expect(registry.getService(CacheService.typeName).methods).toHaveLength(CacheService.methods.length);
  expect(replies[2].errorCode).toBe(Code.NotFound);
});

test.each([
  ["binary noise", Buffer.from([0x16, 3, 1, 0, 0xff, 0, 1, 2]), /400 Bad Request.*not a valid HTTP request/s],
  ["another protocol", "*1\r\n$4\r\nPING\r\n", /400 Bad Request/],
  ["an endless header", `GET / HTTP/1.1\r\nx: ${"y".repeat(40_000)}`, /431 /],
  [
    "a bad Host",
    "POST /oncecache.v1.CacheService/Get HTTP/1.1\r\nhost: [\r\nconnection: close\r\n\r\n",
    /Host is missing or malformed/,
  ],
  ["a broken HTTP/2 frame", `PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${"\xff".repeat(64)}`, /^/],
])("%s on the port ends that connection only", async (_name, bytes, answer) => {
  const { url, stub } = await startTestCoordinator();
  const socket = connect(new URL(url).port, "127.0.0.1").on("error", () => {});
  let received = "";
  socket.on("data", (data) => {
    received += data;
  });
  socket.write(bytes, "latin1");
  await new Promise((resolve) => socket.on("close", resolve));
  expect(received).toMatch(answer);
  expect((await stub.set({ key: "k" })).stored).toBe(true);
});

test("a request whose first bytes could be HTTP/2's is served as HTTP/1.1", async () => {
  const { url } = await startTestCoordinator();
  const socket = connect({ port: new URL(url).port, host: "127.0.0.1", noDelay: true });
  await new Promise((resolve) => socket.write("P", resolve));
  await fetch(`${url}/healthz`);
  socket.end("OST /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n");
  expect(String(await once(socket, "data"))).toMatch(/^HTTP\/1.1 200/);
});

test("SIGTERM wakes waiters and watchers with a retryable error, and exits within 5 s", async () => {
  const server = await serve();
  const stub = stubFor(server.url);
  const grpc = createClient(CacheService, TRANSPORTS.gRPC(server.url));
  const idle = connect(new URL(server.url).port, "127.0.0.1").on("error", () => {});
  await stub.acquire({ key: "k" });
  const events = grpc.watch({})[Symbol.asyncIterator]();
  await events.next();
  const endings = [stub.acquire({ key: "k" }), grpc.acquire({ key: "k" }), events.next()].map((call) =>
    call.catch((error) => error),
  );
  await waiters(stub, 2);
  const startedAt = performance.now();
  expect((await server.stop("SIGTERM")).code).toBe(0);
  expect(performance.now() - startedAt).toBeLessThan(5000);
  const retryable = { code: Code.Unavailable, rawMessage: "the coordinator is shutting down; try again" };
  expect(await Promise.all(endings)).toMatchObject([retryable, retryable, retryable]);
  idle.destroy();
});

test("hits, stores and evictions are logged at debug, and a failed delivery at info", async () => {
  const server = await serve(["--cache-size", "10B", "--log-level", "debug"]);
  const stub = stubFor(server.url);
  const { token: lease } = (await stub.acquire({ key: "a" })).result.value;
  await stub.publish({ key: "a", lease, value: new Uint8Array(4), outcome: Outcome.FAILED });
  await stub.set({ key: "b", value: new Uint8Array(5) });
  await stub.get({ key: "b" });
  await stub.set({ key: "c", value: new Uint8Array(6) });
  const { stderr } = await server.stop("SIGTERM");
  const lines = stderr
    .trim()
    .split("\n")
    .map(JSON.parse)
    .filter(({ key }) => key);
  expect(
    lines.map(
      (line) => `${line.level} ${line.msg} ${line.key} ${line.sizeBytes} ${line.usedBytes}/${line.budgetBytes}`,
    ),
  ).toEqual([
    "20 store a 4 4/10",
    "30 failed delivery a 4 4/10",
    "20 store b 5 9/10",
    "20 hit b 5 9/10",
    "20 eviction b 5 10/10",
    "20 store c 6 10/10",
  ]);
});
