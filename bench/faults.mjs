// Puts oncecache and its peers, on their default settings, through the same races and network faults.
import { randomUUID } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import { connect } from "oncecache";
import { installPeers } from "./harness/install-peers.mjs";
import { relayTo } from "./harness/relay.mjs";
import { Servers } from "./harness/servers.mjs";

installPeers();
const { openBentocacheInTiers, openClientSideCache } = await import("./peers/index.mjs");
const WATCH_MS = 15_000;

/** Each opens one instance, with connections and local memory of its own. */
const SYSTEMS = {
  oncecache(port) {
    const cache = connect({ url: `http://127.0.0.1:${port}` });
    return { read: (key, compute) => cache.getOrCompute(key, compute), invalidate: (key) => cache.invalidate({ key }) };
  },
  Bentocache(port) {
    const bento = openBentocacheInTiers(port);
    return { read: (key, factory) => bento.getOrSet({ key, factory }), invalidate: (key) => bento.delete({ key }) };
  },
  async "node-redis client-side cache"(port) {
    const redis = await openClientSideCache(port);
    async function read(key, compute) {
      const found = await redis.get(key);
      if (found !== null) return found;
      const value = await compute();
      await redis.set(key, value);
      return value;
    }
    return { read, invalidate: (key) => redis.del(key) };
  },
};

/** The reader holds "old" locally. The key is invalidated while `fault` has the reader's network. */
async function staleness(open, port, key, fault, repair) {
  const relay = await relayTo(port);
  const [reader, writer] = [await open(relay.port), await open(port)];
  for (let reads = 0; reads < 3; reads++) await reader.read(key, () => "old").then(() => pause(200));
  relay.become(fault);
  await writer.invalidate(key);
  const startMs = performance.now();
  void repair?.(relay);
  let lastStaleMs = 0;
  for (let atMs = 0; atMs < WATCH_MS; atMs = performance.now() - startMs) {
    const answer = await Promise.race([reader.read(key, () => "new").catch(() => "error"), pause(1000, "waiting")]);
    if (answer === "old") lastStaleMs = atMs;
    await pause(20);
  }
  return lastStaleMs > WATCH_MS - 1000 ? `still after ${WATCH_MS / 1000} s` : `${(lastStaleMs / 1000).toFixed(1)} s`;
}

const TRIALS = {
  async "computations for 4 instances with 50 callers each"(open, port, key) {
    const instances = await Promise.all([1, 2, 3, 4].map(() => open(port)));
    let computations = 0;
    const compute = () => pause(500, `result ${++computations}`);
    await Promise.all(instances.flatMap(({ read }) => Array.from({ length: 50 }, () => read(key, compute))));
    return computations;
  },
  async "a result that was invalidated while being computed"(open, port, key) {
    const [producer, writer] = [await open(port), await open(port)];
    await producer.read(key, () => writer.invalidate(key).then(() => pause(200, "old")));
    return (await writer.read(key, () => "new")) === "old" ? "is stored" : "is not stored";
  },
  "old value served, after a cut of 0.4 s": (open, port, key) =>
    staleness(open, port, key, "cut", (relay) => pause(400).then(() => relay.become("open"))),
  "old value served, in a silent partition": (open, port, key) => staleness(open, port, key, "silent"),
};

const servers = new Servers();
try {
  const [coordinatorPort, redisPort] = [Number(new URL((await servers.coordinator()).url).port), await servers.redis()];
  const table = {};
  for (const [trial, run] of Object.entries(TRIALS)) {
    const results = Object.entries(SYSTEMS).map(async ([name, open]) => [
      name,
      await run(open, name === "oncecache" ? coordinatorPort : redisPort, randomUUID()),
    ]);
    table[trial] = Object.fromEntries(await Promise.all(results));
  }
  console.table(table);
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
await servers.close();
process.exit();
