import { expect, test } from "vitest";
import { clientOf, connectedClientOf, mirrored, peerOf } from "../client/clients.js";
import { stopwatch } from "../client/stopwatch.js";
import { startTestCoordinator } from "../support/coordinator.js";

const WAIT = { waitForMirrors: true };

async function timed(call) {
  const elapsedMs = stopwatch();
  await call();
  return elapsedMs();
}

test("1,000 rounds of write, invalidate and read in another process see no stale value", async () => {
  const coordinator = await startTestCoordinator({ stalenessBound: "2s" });
  const [writer, reader] = [clientOf(coordinator), await peerOf(coordinator)];
  const readTwice = async ({ cache }, truth) => [await cache.getOrCompute("key", () => truth), await cache.get("key")];
  for (let round = 0; round < 1000; round++) {
    await writer.invalidate({ key: "key" }, WAIT);
    expect(await reader.run(readTwice, round)).toEqual([round, round]);
  }
  // The rounds prove something only if the mirror held the old value each time.
  expect((await reader.run(({ cache }) => cache.stats())).mirrorHits).toBeGreaterThan(950);
});

test("a dead mirror delays the call by at most one bound, once", async () => {
  const coordinator = await startTestCoordinator({ stalenessBound: "1s" });
  const writer = await connectedClientOf(coordinator);
  await writer.invalidate({ key: "key" }, WAIT);
  const peer = await peerOf(coordinator);
  const beforeHeartbeatMs = performance.now();
  await peer.run(async ({ cache }) => {
    await cache.set("key", 1);
    while (cache.stats().mirrorHits === 0) await cache.get("key");
  });
  await peer.stop("SIGKILL");
  expect(await timed(() => writer.invalidate({ key: "key" }, WAIT))).toBeLessThan(1000 + 250);
  // The mirror served after that moment, under a heartbeat that it sends three times a bound.
  expect(performance.now() - beforeHeartbeatMs).toBeGreaterThan(300);
  expect(await timed(() => writer.invalidate({ key: "key" }, WAIT))).toBeLessThan(300);
});

test("a client that closed delays nobody", async () => {
  const coordinator = await startTestCoordinator({ stalenessBound: "1500ms" });
  const [writer, closing] = [clientOf(coordinator), clientOf(coordinator)];
  await writer.set("key", 1, WAIT);
  await mirrored(closing, "key");
  await closing.close();
  expect(await timed(() => writer.invalidate({ key: "key" }, WAIT))).toBeLessThan(500);
});
