import { openClient } from "../harness/client.mjs";
import { forEachNumber, steadyLoad } from "../harness/load.mjs";
import { metric } from "../harness/servers.mjs";
import { expectSame, keyFor, valueFor } from "../harness/values.mjs";

const CASES = {
  "100,000": { entries: 100_000, protectedShare: 0 },
  "1 million": { entries: 1_000_000, protectedShare: 0 },
  "100,000, 90% protected": { entries: 100_000, protectedShare: 0.9 },
  "1 million, 90% protected": { entries: 1_000_000, protectedShare: 0.9 },
};

/** The cache is exactly full. Every other operation fills a new key, which evicts; the rest read a stored one. */
async function operationCost(url, { entries, protectedShare }) {
  const cache = await openClient({ url, mirror: false, codec: "text" });
  const protectedEntries = entries * protectedShare;
  const fill = (key) => cache.getOrCompute(key, () => valueFor(key));
  await forEachNumber(0, protectedEntries, async (number) => {
    const handle = await cache.acquire(keyFor(number));
    await handle.publish(valueFor(keyFor(number)));
    await handle.release("failed");
  });
  await forEachNumber(protectedEntries, entries, (number) => fill(keyFor(number)));

  // Reads are spread over the newest quarter of the unprotected entries, which no eviction has reached.
  const recent = (entries - protectedEntries) / 4;
  function keyAt(number) {
    const newest = entries + Math.floor(number / 2);
    return keyFor(number % 2 === 0 ? newest : newest - 64 - ((number * 7919) % recent));
  }
  let operations = 0;
  const round = steadyLoad(
    64,
    async (number) => {
      const key = keyAt(number);
      expectSame(await fill(key), valueFor(key));
    },
    () => operations++,
  );
  const cpuSeconds = () => metric(url, "oncecache_cpu_seconds_total");
  return async (roundMs) => {
    const [secondsBefore, operationsBefore] = [await cpuSeconds(), operations];
    const { p50Ms, p99Ms } = await round(roundMs);
    const value = (((await cpuSeconds()) - secondsBefore) * 1e6) / (operations - operationsBefore);
    expectSame(await metric(url, "oncecache_entries"), entries);
    expectSame(await metric(url, "oncecache_entries", 'state="protected"'), protectedEntries);
    return { value, p50Ms, p99Ms };
  };
}

export const scale = {
  work: "the coordinator's CPU time for an operation in a full cache, by the number of entries",
  unit: "µs",
  async start(servers) {
    const urls = {};
    for (const [name, { entries }] of Object.entries(CASES)) {
      urls[name] = (await servers.coordinator(["--cache-size", `${entries}KiB`])).url;
    }
    return urls;
  },
  contenders: Object.fromEntries(
    Object.keys(CASES).map((name) => [name, (urls) => operationCost(urls[name], CASES[name])]),
  ),
  goals: [
    { of: "1 million", to: "100,000", atMost: 1.5 },
    { of: "1 million, 90% protected", to: "100,000, 90% protected", atMost: 1.5 },
  ],
};
