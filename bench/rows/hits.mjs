import { openClient } from "../harness/client.mjs";
import { forEachNumber, steadyLoad } from "../harness/load.mjs";
import { unexpectedMiss, workingSet } from "../harness/values.mjs";
import {
  LRUCache,
  openBentocacheInMemory,
  openBentocacheOnRedis,
  openClientSideCache,
  openIoredis,
} from "../peers/index.mjs";

const IN_PROCESS = { inFlight: 1, local: true };

/** Stores the working set and reads it once, which fills any local copy, then returns the load of reading it. */
async function hits({ inFlight, local }, write, read) {
  const { size, key, value, check, checkOnce } = workingSet();
  await forEachNumber(0, size, (number) => write(key(number), value(number)));
  await forEachNumber(0, size, async (number) => check(await read(key(number)), number));
  return steadyLoad(inFlight, (number) => read(key(number)), local ? checkOnce : check);
}

async function oncecacheHits(options, load) {
  const cache = await openClient(options);
  const write = (key, value) => cache.getOrCompute(key, () => value, { ttl: "1h" });
  const round = await hits(load, write, (key) => cache.getOrCompute(key, unexpectedMiss, { ttl: "1h" }));
  return async (roundMs) => {
    const before = cache.stats();
    const result = await round(roundMs);
    const { joined, remoteHits } = cache.stats();
    if (joined > before.joined || (options.mirror && remoteHits > before.remoteHits)) {
      throw new Error("some reads were answered in another way than the one being measured");
    }
    return result;
  };
}

function bentocacheHits(bento, load) {
  const write = (key, value) => bento.set({ key, value });
  return hits(load, write, (key) => bento.getOrSet({ key, factory: unexpectedMiss }));
}

function redisHits(redis, load) {
  const write = (key, value) => redis.set(key, value);
  return hits(load, write, (key) => redis.get(key));
}

async function start(servers) {
  return { url: (await servers.coordinator()).url, redisPort: await servers.redis() };
}

export const mirrorHit = {
  work: "a mirror hit through getOrCompute",
  unit: "hits/s",
  start,
  contenders: {
    oncecache: ({ url }) => oncecacheHits({ url, mirror: true }, IN_PROCESS),
    "node-redis client-side cache": async ({ redisPort }) =>
      redisHits(await openClientSideCache(redisPort), IN_PROCESS),
    "Bentocache L1": () => bentocacheHits(openBentocacheInMemory(100_000), IN_PROCESS),
    "lru-cache fetch": () => {
      const cache = new LRUCache({ max: 100_000, fetchMethod: unexpectedMiss });
      const write = (key, value) => cache.set(key, Buffer.from(value).toString());
      return hits(IN_PROCESS, write, (key) => cache.fetch(key));
    },
  },
  goals: [{ of: "oncecache", to: "node-redis client-side cache", atLeast: 10 }],
};

function remote(work, inFlight, atLeast) {
  return {
    work,
    unit: "hits/s",
    start,
    contenders: {
      oncecache: ({ url }) => oncecacheHits({ url, mirror: false }, { inFlight }),
      "Bentocache on Redis": async ({ redisPort }) =>
        bentocacheHits(await openBentocacheOnRedis(redisPort, inFlight), { inFlight }),
      "ioredis GET": async ({ redisPort }) => redisHits(await openIoredis(redisPort, inFlight), { inFlight }),
    },
    goals: [{ of: "oncecache", to: "Bentocache on Redis", atLeast }],
  };
}

export const remoteHit = remote("a remote hit, 64 in flight, no mirror", 64, 2);
export const singleRemoteHit = remote("a remote hit, 1 in flight, no mirror", 1, 0.6);
export const redisEngineHit = {
  ...remote("a remote hit on the Redis engine, 64 in flight, no mirror", 64, 0.7),
  async start(servers) {
    const { url } = await servers.coordinator(["--redis", `redis://127.0.0.1:${await servers.redis()}`]);
    return { url, redisPort: await servers.redis() };
  },
};
