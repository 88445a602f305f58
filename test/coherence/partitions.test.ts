import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { clientOf, connectedClientOf, eventually, mirrored, mustNotRun, nextEvent, peerOf } from "../client/clients.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { serve } from "../support/processes.js";

const BOUND_MS = 1000;
const SHORT_BOUND = { stalenessBound: `${BOUND_MS}ms` };
const IMPATIENT = { timeout: "300ms" };

async function mirrorBehindLink(settings, options) {
  const coordinator = await startTestCoordinator(settings);
  const link = await linkTo(coordinator.url);
  const writer = clientOf(coordinator, { mirror: false });
  const cache = await connectedClientOf(link, options);
  for (const key of ["changed", "kept"]) {
    await writer.set(key, "old");
    await mirrored(cache, key);
  }
  return { link, writer, cache };
}

test("after a 0.4 s cut the invalidated key is fresh and the others are still mirrored", async () => {
  const { link, writer, cache } = await mirrorBehindLink();
  const connected = nextEvent(cache, "connected");
  link.cut();
  await Promise.all([writer.invalidate({ key: "changed" }), setTimeout(400)]);
  link.restore();
  await connected;
  const { mirrorHits } = cache.stats();
  expect(await cache.getOrCompute("changed", () => "new")).toBe("new");
  expect(await cache.getOrCompute("kept", mustNotRun)).toBe("old");
  expect(cache.stats()).toMatchObject({ mirrorHits: mirrorHits + 1, resets: 0, reconnects: 1 });
});

test("a mirror that was away while the log was trimmed is emptied", async () => {
  const { link, writer, cache } = await mirrorBehindLink({ limits: { maxLogEvents: 4 } });
  const reset = nextEvent(cache, "reset");
  link.cut();
  for (const key of ["changed", ..."abcdefgh"]) await writer.invalidate({ key });
  link.restore();
  expect(await reset).toEqual({ reason: "trimmed" });
  expect(cache.stats()).toMatchObject({ mirrorEntries: 0, resets: 1 });
  expect(await cache.get("changed")).toBeUndefined();
});

test("in a silent partition no old value is served later than the bound after the invalidation", async () => {
  const { link, writer, cache } = await mirrorBehindLink(SHORT_BOUND, IMPATIENT);
  link.silence();
  await writer.invalidate({ key: "changed" });
  const invalidatedAtMs = performance.now();
  const oldReadsAtMs = [];
  for (let atMs = 0; atMs < BOUND_MS + 300; atMs = performance.now() - invalidatedAtMs) {
    if ((await cache.getOrCompute("changed", () => "new")) === "old") oldReadsAtMs.push(atMs);
    await setTimeout(1);
  }
  expect(oldReadsAtMs.length).toBeGreaterThan(0);
  expect(oldReadsAtMs.at(-1)).toBeLessThan(BOUND_MS);
});

test("a process that was stopped does not serve the old value, even before it reads its socket", async () => {
  const coordinator = await startTestCoordinator(SHORT_BOUND);
  const writer = clientOf(coordinator, { mirror: false });
  await writer.set("key", "old");
  const peer = await peerOf(coordinator);
  const firstReadAfterStop = peer.run(async ({ cache }) => {
    while (cache.stats().mirrorHits === 0) await cache.get("key");
    await new Promise((written) => process.stdout.write("stopping\n", written));
    process.kill(process.pid, "SIGSTOP");
    return cache.get("key");
  });
  await peer.printed(/stopping/);
  await writer.set("key", "new", { waitForMirrors: true });
  peer.child.kill("SIGCONT");
  expect(await firstReadAfterStop).toBe("new");
});

test("after a restart no mirror serves the old epoch, and waitForMirrors covers one the coordinator never met", async () => {
  const flags = ["--staleness-bound", "2s"];
  const before = await serve(flags);
  const link = await linkTo(before.url);
  const [near, cutOff] = [clientOf(before), await connectedClientOf(link, IMPATIENT)];
  await near.set("key", "old");
  await near.set("untouched", "old");
  await Promise.all([mirrored(near, "untouched"), mirrored(cutOff, "key")]);
  const reset = nextEvent(near, "reset");
  link.silence();
  await before.stop("SIGKILL");
  await serve([...flags, "--listen", new URL(before.url).host]);
  expect(await reset).toEqual({ reason: "epoch-changed" });
  expect(await near.get("untouched")).toBeUndefined();
  await near.invalidate({ key: "key" }, { waitForMirrors: true });
  expect(await cutOff.getOrCompute("key", () => "new")).toBe("new");
});

test("serve-stale answers past the bound, except for what this client invalidated", async () => {
  const { link, cache } = await mirrorBehindLink(SHORT_BOUND, { ...IMPATIENT, offline: "serve-stale" });
  link.cut();
  await eventually(async () => {
    expect(await cache.getOrCompute("kept", mustNotRun)).toBe("old");
    return cache.stats().staleServed;
  }).toBe(1);
  expect(await cache.get("kept")).toBe("old");
  await expect(cache.invalidate({ key: "changed" })).rejects.toThrow();
  expect(await cache.getOrCompute("changed", () => "new")).toBe("new");
});
