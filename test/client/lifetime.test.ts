import { getEventListeners, once } from "node:events";
import { connect as connectTcp } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { startForTest } from "../support/processes.js";
import {
  clientOf,
  computation,
  deadAddress,
  eventually,
  mustNotRun,
  runScript,
  waitersOn,
  withCode,
} from "./clients.js";
import { scriptedClient } from "./scripted.js";

const CLEAN_EXIT = { code: 0, stderr: "" };

/** A stopped process whose accept queue is full: the kernel then drops further SYNs, as a firewall would. */
async function addressThatDropsPackets() {
  const source = `const server = require("net").createServer().listen({ port: 0, host: "127.0.0.1", backlog: 1 }, () =>
    process.stdout.write(server.address().port + "\\n", () => process.kill(process.pid, "SIGSTOP")))`;
  const [, port] = await startForTest(process.execPath, ["-e", source]).printed(/(\d+)\n/);
  const fillers = Array.from({ length: 8 }, () => connectTcp(Number(port), "127.0.0.1").on("error", () => {}));
  onTestFinished(() => fillers.map((socket) => socket.destroy()));
  await once(fillers[0], "connect");
  return { url: `http://127.0.0.1:${port}` };
}

const addresses = {
  works: startTestCoordinator,
  "is down": deadAddress,
  "never answers": async () => {
    const link = await linkTo((await startTestCoordinator()).url);
    link.silence();
    return link;
  },
  "drops packets": addressThatDropsPackets,
};

test.each(Object.keys(addresses))("an idle client lets its process exit when the coordinator %s", async (name) => {
  const { url } = await addresses[name]();
  const script = `console.log(await connect({ timeout: "300ms" }).getOrCompute("key", () => 7));`;
  expect(await runScript(script, { ONCECACHE_URL: url })).toMatchObject({ ...CLEAN_EXIT, stdout: "7\n" });
});

test("a waiting call, and a computation that holds nothing itself, keep the process alive", async () => {
  const coordinator = await startTestCoordinator();
  const holder = clientOf(coordinator);
  const handle = await holder.acquire("held");
  const exited = runScript(
    `const cache = connect({ timeout: "20s" });
     console.log(await cache.getOrCompute("held", () => "mine"));
     console.log(await cache.getOrCompute("own", () => new Promise((done) => setTimeout(done, 100, "late").unref())));`,
    { ONCECACHE_URL: coordinator.url },
  );
  await waitersOn(holder, "held", 1);
  await handle.publish("theirs");
  expect(await exited).toMatchObject({ ...CLEAN_EXIT, stdout: "theirs\nlate\n" });
});

test("a closed client lets its process exit, though a computation never ends", async () => {
  const { url } = await startTestCoordinator();
  const script = `const cache = connect({ timeout: "20s" });
    await new Promise((started) => cache.getOrCompute("key", () => new Promise(() => started())));
    await cache.close();`;
  expect(await runScript(script, { ONCECACHE_URL: url })).toMatchObject(CLEAN_EXIT);
});

test("proxy variables are ignored", async () => {
  const [{ url }, proxy] = [await startTestCoordinator(), await deadAddress()];
  const env = {
    ONCECACHE_URL: url,
    http_proxy: proxy.url,
    https_proxy: proxy.url,
    grpc_proxy: proxy.url,
    no_proxy: "",
  };
  const script = `console.log(await connect({ timeout: "20s" }).set("key", 1));`;
  expect(await runScript(script, env)).toMatchObject({ ...CLEAN_EXIT, stdout: "true\n" });
});

test("importing and starting the client loads no server, Redis, tracing or native code", async () => {
  const { stdout } = await runScript(
    `
    import { createRequire } from "node:module";
    connect({ url: process.env.DEAD_URL }).stats();
    console.log(JSON.stringify(Object.keys(createRequire(process.cwd() + "/").cache)));`,
    { DEAD_URL: (await deadAddress()).url },
  );
  const files = JSON.parse(stdout);
  expect(files.some((file) => file.includes("grpc-js"))).toBe(true);
  expect(files.filter((file) => /ioredis|pino|prom-client|opentelemetry|libsql|\.node$/.test(file))).toEqual([]);
});

test("a listener that throws is reported and breaks nothing", async () => {
  const { url } = await startTestCoordinator();
  const exited = await runScript(
    `const cache = connect({ timeout: "20s" });
     cache.on("connected", () => { throw new Error("sync"); });
     cache.on("connected", async () => { throw new Error("async"); });
     cache.on("connected", () => console.log("third"));
     cache.on("connected", () => console.log("removed"))();
     console.log(await cache.set("key", 1));`,
    { ONCECACHE_URL: url },
  );
  expect(exited).toMatchObject({ code: 0, stdout: "third\ntrue\n" });
  expect(exited.stderr.match(/listener for the cache's "connected" event threw/g)).toHaveLength(2);
});

test("close sends what is queued, and later calls throw", async () => {
  const coordinator = await startTestCoordinator();
  const cache = clientOf(coordinator);
  const stored = cache.set("key", 1);
  await Promise.all([cache.close(), cache.close()]);
  expect([await stored, await clientOf(coordinator).get("key")]).toEqual([true, 1]);
  for (const call of [cache.getOrCompute("key", mustNotRun), cache.get("key"), cache.invalidate({ all: true })]) {
    await expect(call).rejects.toEqual(withCode("CLOSED"));
  }
});

test("close ends waits and passes leases on, while running work still returns", async () => {
  const coordinator = await startTestCoordinator();
  const [cache, other] = [clientOf(coordinator), clientOf(coordinator)];
  const work = computation();
  const running = cache.getOrCompute("mine", work.run);
  await Promise.all([work.started, other.acquire("theirs")]);
  const waiting = cache.getOrCompute("theirs", mustNotRun).catch((error) => error);
  const successor = other.acquire("mine");
  await waitersOn(other, "theirs", 1);
  await cache.close();
  expect([await waiting, (await successor).source]).toEqual([withCode("CLOSED"), "lease"]);
  work.finish(7);
  expect(await running).toBe(7);
});

test.each([10, 6_000_000])(
  "close lets a publish of %i bytes that is under way reach its waiters",
  async (sizeBytes) => {
    const coordinator = await startTestCoordinator();
    const [cache, other] = [clientOf(coordinator, { codec: "bytes" }), clientOf(coordinator, { codec: "bytes" })];
    const handle = await cache.acquire("key");
    const waiters = Promise.all([cache.acquire("key"), other.acquire("key")]);
    await waitersOn(other, "key", 1);
    const [stored, handles] = await Promise.all([handle.publish(new Uint8Array(sizeBytes)), waiters, cache.close()]);
    expect([stored, ...handles.map(({ source }) => source)]).toEqual([true, "joined", "joined"]);
  },
);

test("close withdraws its Acquires at once, so that none takes a lease while a write is awaited", async () => {
  const { cache, streams, operations, turn } = await scriptedClient();
  const waiting = cache.getOrCompute("key", mustNotRun).catch((error) => error);
  void cache.invalidate({ key: "other" }, { waitForMirrors: true });
  await turn();
  void cache.close();
  await turn();
  expect(await waiting).toEqual(withCode("CLOSED"));
  expect(streams[0].sent.flatMap((message) => message.cancels)).toEqual([operations("acquire")[0].id]);
});

test.each([
  ["holds a lease", false, false],
  ["is degraded", true, false],
  ["is degraded, and takes no more callers", true, true],
])("close ends the waits behind a handle that %s", async (_, down, outdated) => {
  const cache = down ? clientOf(await deadAddress(), { timeout: "50ms" }) : clientOf(await startTestCoordinator());
  await cache.acquire("key");
  const errors = [];
  for (const waiting of [cache.getOrCompute("key", mustNotRun), cache.acquire("key")]) {
    waiting.catch((error) => errors.push(error));
  }
  if (outdated) await cache.set("key", 1);
  await cache.close();
  await eventually(() => errors).toEqual([withCode("CLOSED"), withCode("CLOSED")]);
});

// Node keeps a signal from AbortSignal.any for as long as it has a listener.
test("calls that have ended leave no listener on their signal", async () => {
  const cache = clientOf(await startTestCoordinator());
  const { signal } = new AbortController();
  await Promise.all([cache.getOrCompute("a", () => 1, { signal }), cache.acquire("b", { signal })]);
  await eventually(() => getEventListeners(signal, "abort")).toEqual([]);
});

test("calls and watches share one listener on a signal, also after earlier calls have ended", async () => {
  const cache = clientOf(await startTestCoordinator());
  const abort = new AbortController();
  const { signal } = abort;
  await cache.getOrCompute("earlier", () => 1, { signal });
  const { cursor } = await cache.invalidate({ key: "start" });
  await cache.invalidate({ key: "next" });
  const watches = Array.from({ length: 12 }, () => cache.watch({ cursor, signal })[Symbol.asyncIterator]());
  await Promise.all(watches.map((watch) => watch.next()));
  const waiting = cache.getOrCompute("key", computation().run, { signal });
  expect(getEventListeners(signal, "abort")).toHaveLength(1);
  abort.abort("gone");
  await expect(waiting).rejects.toBe("gone");
});

test("ending watches and closing, straight from an answer, leaves the heap of HTTP/2 whole", async () => {
  const { url } = await startTestCoordinator();
  const script = `const drain = async (events) => { for await (const _ of events); };
    for (let round = 0; round < 40; round++) {
      const cache = connect({ timeout: "20s" });
      const abort = new AbortController();
      const events = cache.watch({ signal: abort.signal });
      const { cursor } = await cache.invalidate({ key: "key" });
      for await (const event of events) if (event.type !== "progress") break;
      await drain(cache.watch({ cursor: "bad" })).catch(() => {});
      await cache.watch({ cursor })[Symbol.asyncIterator]().next();
      const [aborted, closed] = [drain(cache.watch({ signal: abort.signal })), drain(cache.watch())];
      await cache.get("key");
      if (round % 2) await Promise.all([abort.abort(), aborted]);
      await Promise.all([cache.close(), closed]);
    }`;
  // These make glibc notice a write to freed memory.
  const strictHeap = { GLIBC_TUNABLES: "glibc.malloc.tcache_count=0", MALLOC_PERTURB_: "165" };
  expect(await runScript(script, { ONCECACHE_URL: url, ...strictHeap })).toMatchObject(CLEAN_EXIT);
});
