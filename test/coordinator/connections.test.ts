import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { TLSSocket } from "node:tls";
import { expect, onTestFinished, test, vi } from "vitest";
import { hasCommand } from "../support/available.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { serve } from "../support/processes.js";
import {
  encode,
  eventually,
  expectHeld,
  frame,
  HTTP2_GREETING,
  pathOf,
  rawExchange,
  stuckCall,
  tcpTo,
} from "./raw-http2.js";

const MiB = 1024 * 1024;
const closed = (socket) => new Promise((resolve) => socket.resume().once("close", resolve));

function http1(method, message) {
  const body = JSON.stringify(message);
  const head = `POST ${pathOf(method)} HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json`;
  return `${head}\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
}

/** Returns a way to fire the timers of one length that are set from now on, without waiting for them. */
function catchTimers(delayMs) {
  const [set, clear] = [vi.spyOn(globalThis, "setTimeout"), vi.spyOn(globalThis, "clearTimeout")];
  onTestFinished(() => vi.restoreAllMocks());
  return () => {
    const cleared = new Set(clear.mock.calls.flat());
    for (const [index, [callback, ms]] of [...set.mock.calls.entries()]) {
      if (ms === delayMs && !cleared.has(set.mock.results[index].value)) callback();
    }
  };
}

test("pipelined requests give up their waits and bytes when their connection ends", async () => {
  const { url, stub } = await startTestCoordinator({ leaseTtl: "1h" });
  const waiters = (count) =>
    eventually(async () => expect((await stub.inspect({ key: "k" })).entry.waiters).toBe(count));
  await stub.acquire({ key: "k" });
  const socket = tcpTo(url);
  socket.write(http1("Acquire", { key: "k" }).repeat(3) + http1("Set", { key: "other", value: "AAAA" }));
  await waiters(3);
  socket.destroy();
  await waiters(0);
  await expectHeld(url, 0, 0);
});

test("a unary answer counts as in flight until it is read, and one that never is gets cut", async () => {
  const limits = { maxInFlightBytes: "2.5MiB", maxValueBytes: "1MiB", maxUnaryValueBytes: "1MiB" };
  const { url, stub } = await startTestCoordinator({ limits });
  const { token: lease } = (await stub.acquire({ key: "k" })).result.value;
  await stub.publish({ key: "k", lease, value: new Uint8Array(MiB), outcome: 2 });
  const passReadTimeout = catchTimers(30_000);
  const body = Buffer.from('{"key":"k"}');
  for (let i = 0; i < 2; i++) stuckCall(url, "Get", { "content-type": "application/json" }, body).end();
  await expectHeld(url, 0, 2 * (MiB + body.length));
  await expect(stub.get({ key: "k" })).rejects.toThrow("maxInFlightBytes");
  await expect(stub.acquire({ key: "k" })).rejects.toThrow("maxInFlightBytes");
  expect((await stub.inspect({ key: "k" })).entry.pins).toBe(0);
  passReadTimeout();
  await expectHeld(url, 0, 0);
  expect((await stub.get({ key: "k" })).hit.value).toHaveLength(MiB);
});

test("an HTTP/2 connection is closed when it has had no stream for 75 s, and not while it has one", async () => {
  const { url } = await startTestCoordinator();
  const passIdleTime = catchTimers(75_000);
  const [unused, done, busy] = [tcpTo(url), rawExchange(url), rawExchange(url)];
  unused.write(HTTP2_GREETING);
  done.stream.end();
  await Promise.all([once(unused, "data"), done.status]);
  await expectHeld(url, 1, 0);
  const gone = Promise.all([closed(unused), new Promise((resolve) => done.socket.once("close", resolve))]);
  await eventually(() => {
    passIdleTime();
    expect(done.socket.destroyed).toBe(true);
  });
  await gone;
  busy.stream.end(frame(encode({})));
  expect(await busy.status).toEqual({ code: 0 });
});

test.skipIf(!hasCommand("openssl"))("a TLS handshake that times out is closed", async () => {
  const cwd = mkdtempSync(join(tmpdir(), "oncecache-handshake-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const args = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test";
  execFileSync("openssl", args.split(" "), { cwd, stdio: "pipe" });
  const { url } = await startTestCoordinator({ tlsCert: join(cwd, "cert"), tlsKey: join(cwd, "key") });
  const timeouts = vi.spyOn(TLSSocket.prototype, "setTimeout");
  onTestFinished(() => vi.restoreAllMocks());
  const gone = closed(tcpTo(url));
  await eventually(() => expect(timeouts).toHaveBeenCalledWith(20_000, expect.any(Function)));
  timeouts.mock.contexts[0].emit("timeout");
  await gone;
});

test("a watcher that hangs up is no error in the log", async () => {
  const server = await serve();
  const call = stuckCall(server.url, "Watch", { "content-type": "application/grpc" }, frame(Buffer.alloc(0)));
  call.end();
  await expectHeld(server.url, 1, 5);
  call.reset(0);
  await expectHeld(server.url, 0, 0);
  expect((await server.stop("SIGTERM")).stderr).not.toContain("internal error");
});
