import { setTimeout as pause } from "node:timers/promises";
import { openClient } from "../harness/client.mjs";
import { latencies } from "../harness/load.mjs";
import { expectSame } from "../harness/values.mjs";
import { openIoredis } from "../peers/index.mjs";

const RECEIVERS = 200;

/**
 * `listen` opens one receiver, which calls back with each key it is told of. A sample is the time from `send` until
 * the last receiver has been told, and a round's value is the p99 of its samples.
 */
async function fanOutRounds(listen, send) {
  let [sent, told, allTold] = [0, 0, undefined];
  for (let count = 0; count < RECEIVERS; count++) {
    await listen((key) => {
      expectSame(key, `key:${sent}`);
      if (++told === RECEIVERS) allTold(performance.now());
    });
  }
  return async () => {
    const timesMs = [];
    while (timesMs.length < 200) {
      const reached = new Promise((resolve) => {
        [told, allTold] = [0, resolve];
      });
      const startMs = performance.now();
      await send(`key:${++sent}`);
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
      async function listen(onKey) {
        const cache = await openClient({ url });
        const events = cache.watch()[Symbol.asyncIterator]();
        await events.next();
        void (async () => {
          for await (const { type, selector } of { [Symbol.asyncIterator]: () => events }) {
            if (type === "invalidation") onKey(selector.key);
          }
        })();
      }
      return fanOutRounds(listen, (key) => writer.invalidate({ key }));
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
