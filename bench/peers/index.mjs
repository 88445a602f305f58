// The peers, each with the fastest settings that its manual gives. They are installed in this folder only.
import { once } from "node:events";
import { BentoCache, bentostore } from "bentocache";
import { memoryDriver } from "bentocache/drivers/memory";
import { redisBusDriver, redisDriver } from "bentocache/drivers/redis";
import { Redis } from "ioredis";
import { createClient } from "redis";

export { LRUCache } from "lru-cache";

/** Auto-pipelining speeds up many calls in flight, and slows down a single one. */
export async function openIoredis(port, inFlight = 1) {
  const redis = new Redis({ host: "127.0.0.1", port, enableAutoPipelining: inFlight > 1 });
  await once(redis, "ready");
  return redis;
}

export function openClientSideCache(port) {
  const clientSideCache = { ttl: 0, maxEntries: 0, evictPolicy: "FIFO" };
  return createClient({ url: `redis://127.0.0.1:${port}`, RESP: 3, clientSideCache })
    .on("error", () => {})
    .connect();
}

const bentocacheOf = (store) => new BentoCache({ default: "store", stores: { store }, ttl: "1h" });

export async function openBentocacheOnRedis(port, inFlight) {
  return bentocacheOf(bentostore().useL2Layer(redisDriver({ connection: await openIoredis(port, inFlight) })));
}

export function openBentocacheInMemory(maxItems) {
  return bentocacheOf(bentostore().useL1Layer(memoryDriver({ maxItems, serialize: false })));
}

/** Memory in front of Redis, with the bus that keeps the instances' memories in step. */
export function openBentocacheInTiers(port) {
  const connection = () => new Redis({ host: "127.0.0.1", port }).on("error", () => {});
  const store = bentostore()
    .useL1Layer(memoryDriver())
    .useL2Layer(redisDriver({ connection: connection() }))
    .useBus(redisBusDriver({ connection: { host: "127.0.0.1", port } }));
  return bentocacheOf(store);
}
