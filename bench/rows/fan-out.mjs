import { setTimeout as pause } from "node:timers/promises";
import { Client } from "../../dist/clients/typescript/client.js";
import { openClient } from "../harness/client.mjs";
import { latencies } from "../harness/load.mjs";
import { expectSame } from "../harness/values.mjs";
import { openIoredis } from "../peers/index.mjs";

const RECEIVERS = 200;
const SAMPLES = 200;
const KEYS = Array.from({ length: SAMPLES }, (_, number) => `key:${number}`);

/**
 * `listen` opens one receiver, which calls back with each key it is told of. A sample is the time from `send` until
 * the last receiver has been told, and a round's value is the p99 of its samples.
 */
async function fanOutRounds(listen, send) {
  let [sent, told, allTold] = ["", 0, undefined];
  for (let count = 0; count < RECEIVERS; count++) {
    await listen((key) => {
      expectSame(key, sent);
      if (++told === RECEIVERS) allTold(performance.now());
    });
  }
  return async () => {
    const timesMs = [];
    for (sent of KEYS) {
      const reached = new Promise((resolve) => {
        [told, allTold] = [0, resolve];
      });
      const startMs = performance.now();
      await send(sent);
      timesMs.push((await reached) - startMs);
      await pause(2);
    }
    return { value: latencies(timesMs).p99Ms, ...latencies(timesMs) };
  };
}

export const fanOut = {
  work: `one invalidation reaching the last of ${RECEIVERS} mirrors, p99`,
  unit: "ms",
  start: async (servers) => ({ url: (await servers.coordinator()).url, redisPort: await servers.redis() }),
  contenders: {
    async oncecache({ url }) {
      const writer = await openClient({ url, mirror: false });
      const caches = [];
      async function listen(onKey) {
        caches.push(await openClient({ url }));
        // No public event marks the moment at which a mirror drops a key, and `watch` is a second stream.
        Client.partsOf(caches.at(-1)).follower.notices.on("invalidation", ({ selector }) => onKey(selector.value));
      }
      const round = await fanOutRounds(listen, (key) => writer.invalidate({ key }));
      function expectMirrored(count) {
        for (const cache of caches) expectSame(cache.stats().mirrorEntries, count);
      }
      return async () => {
        for (const cache of [writer, ...caches])
          await Promise.all(KEYS.map((key) => cache.getOrCompute(key, () => key)));
        expectMirrored(SAMPLES);
        return round().finally(() => expectMirrored(0));
      };
    },
    async "Redis pub/sub"({ redisPort }) {
      const writer = await openIoredis(redisPort);
      async function listen(onKey) {
        const redis = await openIoredis(redisPort);
        await redis.on("message", (_channel, key) => onKey(key)).subscribe("invalidations");
      }
      return fanOutRounds(listen, (key) => writer.publish("invalidations", key));
    },
  },
  goals: [{ of: "oncecache", to: "Redis pub/sub", atMost: 4 }],
};
