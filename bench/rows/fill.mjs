import { randomUUID } from "node:crypto";
import { openClient } from "../harness/client.mjs";
import { steadyLoad } from "../harness/load.mjs";
import { expectSame, workingSet } from "../harness/values.mjs";
import { openIoredis } from "../peers/index.mjs";

const IN_FLIGHT = 64;
const UNLOCK = "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0";

/** Every number has a key of its own. After each round, the newest value is read back. */
function fills(fillOne, read) {
  const { key, value, check } = workingSet();
  const freshKey = (number) => `${key(number)}:${number}`;
  let newest = 0;
  const operate = (number) => {
    newest = number;
    return fillOne(freshKey(number), value(number));
  };
  const round = steadyLoad(IN_FLIGHT, operate, check);
  return async (roundMs) => {
    const result = await round(roundMs);
    check(await read(freshKey(newest)), newest);
    return result;
  };
}

export const fill = {
  work: "miss, lease, publish and release, 64 in flight",
  unit: "fills/s",
  start: async (servers) => ({ url: (await servers.coordinator()).url, redisPort: await servers.redis() }),
  contenders: {
    async oncecache({ url }) {
      const cache = await openClient({ url, mirror: false });
      const fillOne = (key, value) => cache.getOrCompute(key, () => value, { ttl: "1h" });
      return fills(fillOne, (key) => cache.get(key));
    },
    async "Redis lock recipe"({ redisPort }) {
      const redis = await openIoredis(redisPort, IN_FLIGHT);
      redis.defineCommand("unlock", { numberOfKeys: 1, lua: UNLOCK });
      async function fillOne(key, value) {
        const [lock, token] = [`lock:${key}`, randomUUID()];
        expectSame(await redis.get(key), null);
        expectSame(await redis.set(lock, token, "PX", 10_000, "NX"), "OK");
        // One connection keeps its order, so these two can share a round trip.
        const [, unlocked] = await Promise.all([redis.set(key, value, "EX", 3600), redis.unlock(lock, token)]);
        expectSame(unlocked, 1);
        return value;
      }
      return fills(fillOne, (key) => redis.get(key));
    },
  },
  goals: [{ of: "oncecache", to: "Redis lock recipe", atLeast: 1 }],
};
