import { fork } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import { openClient } from "../harness/client.mjs";
import { expectSame } from "../harness/values.mjs";
import { openIoredis } from "../peers/index.mjs";

const LEASE_TTL_MS = 10_000;

export const takeover = {
  work: "from SIGKILL of the holder until a waiter has the lease, under a lease TTL of 10 s",
  unit: "ms",
  needsWarmUp: false,
  start: async (servers) => ({ url: (await servers.coordinator()).url, redisPort: await servers.redis() }),
  contenders: {
    async oncecache({ url }) {
      const cache = await openClient({ url });
      return async () => {
        const key = randomUUID();
        const holder = fork(new URL("takeover-holder.mjs", import.meta.url), [url, key]);
        await once(holder, "message");
        const waiting = cache.acquire(key);
        while ((await cache.inspect(key)).waiters === 0) await pause(5);
        const startMs = performance.now();
        holder.kill("SIGKILL");
        const handle = await waiting;
        const value = performance.now() - startMs;
        expectSame(handle.source, "lease");
        await handle.release("failed");
        return { value };
      };
    },
    async "Redis lock"({ redisPort }) {
      const redis = await openIoredis(redisPort);
      return async () => {
        const lock = randomUUID();
        const holder = await openIoredis(redisPort);
        await holder.set(lock, "holder", "PX", LEASE_TTL_MS, "NX");
        const startMs = performance.now();
        holder.disconnect();
        while ((await redis.set(lock, "waiter", "PX", LEASE_TTL_MS, "NX")) === null) await pause(5);
        return { value: performance.now() - startMs };
      };
    },
  },
  goals: [{ of: "oncecache", to: "Redis lock", atMost: 0.01 }],
};
