// Prints the CPU time and memory that operations cost on the Redis engine, for docs/scaling.md. It needs Linux and
// redis-server. Usage: node bench/redis-costs.mjs [hit|reports|miss|reclaim|mirrors ...]
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { connect } from "../dist/clients/typescript/index.js";
import { Servers } from "./harness/servers.mjs";

const ENTRIES = 20_000;
const MIRRORS = 100;
const VALUE = new Uint8Array(1024).fill(120);
const keyOf = (number) => String(number).padStart(64, "0");

/** Over all threads, so that garbage collection and background frees count. */
function cpuMicroseconds(pid) {
  const nanoseconds = (thread) => Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8"), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanoseconds(thread) / 1000, 0);
}

async function repeat(count, inFlight, operation) {
  let next = 0;
  const caller = async () => {
    while (next < count) await operation(next++);
  };
  await Promise.all(Array.from({ length: inFlight }, caller));
  return count;
}

/** `work` resolves to how many operations it made. */
async function measure(name, work) {
  const [before, startMs] = [pids.map(cpuMicroseconds), performance.now()];
  const count = await work();
  const perSecond = Math.round((1000 * count) / (performance.now() - startMs));
  const costs = pids.map((pid, i) => ((cpuMicroseconds(pid) - before[i]) / count).toFixed(1));
  console.log(
    `${name}: Redis ${costs[0]} µs, coordinator ${costs[1]} µs, client ${costs[2]} µs; ${perSecond} a second`,
  );
}

const fill = (number) => cache.getOrCompute(keyOf(number), () => VALUE, { tags: ["all"] });
const hit = (number) => cache.getOrCompute(keyOf(number % ENTRIES), () => Promise.reject(new Error("not a hit")));

/** In this order, each leaves the cache as the next one needs it. */
const groups = {
  async hit() {
    await repeat(2 * ENTRIES, 64, hit);
    await measure("hit, 64 in flight", () => repeat(5 * ENTRIES, 64, hit));
    await measure("hit, 1 in flight", () => repeat(ENTRIES / 10, 1, hit));
  },
  async reports() {
    const mirror = connect(options);
    const readAll = () => repeat(ENTRIES, 64, (i) => mirror.get(keyOf(i)));
    await readAll();
    await measure("key that a mirror reports", async () => {
      // Each pass is reported by the next heartbeat at the latest.
      for (let pass = 0; pass < 3; pass++) await readAll().then(() => sleep(2500));
      return 3 * ENTRIES;
    });
    await mirror.close();
  },
  async miss() {
    await measure("miss with an eviction, 64 in flight", () => repeat(ENTRIES, 64, (i) => fill(ENTRIES + i)));
    await measure("miss with an eviction, 1 in flight", () => repeat(ENTRIES / 20, 1, (i) => fill(2 * ENTRIES + i)));
  },
  reclaim: () =>
    measure("entry reclaimed after an invalidation", async () => {
      const { removed } = await cache.invalidate({ tag: "all" });
      while ((await redis.dbsize()) > 100) await sleep(50);
      return removed;
    }),
  async mirrors() {
    const mirrors = Array.from({ length: MIRRORS }, () => connect(options));
    await Promise.all(mirrors.map((mirror) => mirror.get("absent")));
    await sleep(5000);
    await measure("second of an idle mirror", () => sleep(15_000, 15 * MIRRORS));
    await measure(`invalidation sent to ${MIRRORS} mirrors, 1 in flight`, () =>
      repeat(500, 1, (i) => cache.invalidate({ key: keyOf(i) })),
    );
    await Promise.all(mirrors.map((mirror) => mirror.close()));
  },
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(groups);
if (!chosen.every((name) => Object.hasOwn(groups, name))) {
  console.error(`usage: node bench/redis-costs.mjs [${Object.keys(groups).join("|")} ...]`);
  process.exit(2);
}

const servers = new Servers();
const port = await servers.redis();
const coordinator = await servers.coordinator([
  "--redis",
  `redis://127.0.0.1:${port}`,
  "--cache-size",
  `${ENTRIES}KiB`,
]);
const options = { url: coordinator.url, codec: "bytes", timeout: "30s" };
const cache = connect({ ...options, mirror: false });
const redis = new Redis(port, "127.0.0.1");
const info = async (field) => Number(new RegExp(`${field}:(\\d+)`).exec(await redis.info())[1]);
const pids = [await info("process_id"), coordinator.child.pid, process.pid];

try {
  const emptyBytes = await info("used_memory");
  await repeat(ENTRIES, 64, fill);
  console.log(`Redis memory: ${Math.round(((await info("used_memory")) - emptyBytes) / ENTRIES)} B an entry`);
  for (const [name, run] of Object.entries(groups)) if (chosen.includes(name)) await run();
} finally {
  await cache.close();
  redis.disconnect();
  await servers.close();
}
