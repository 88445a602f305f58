// Each round starts a coordinator of its own, and reads its resident memory without forcing a collection.
import { openClient } from "../harness/client.mjs";
import { forEachNumber } from "../harness/load.mjs";
import { metric, Servers } from "../harness/servers.mjs";
import { expectSame, keyFor, valueFor } from "../harness/values.mjs";

const residentBytes = (url) => metric(url, "oncecache_resident_memory_bytes");

/** `measure` is given a way to fill a range of keys with values of one size. */
function inFreshCoordinator(args, measure) {
  return () => async () => {
    const servers = new Servers();
    try {
      const { url } = await servers.coordinator(args);
      const cache = await openClient({ url, mirror: false, codec: "text" });
      async function fill(from, to, sizeBytes, options) {
        await forEachNumber(from, to, (number) => {
          const key = keyFor(number);
          return cache.getOrCompute(key, () => valueFor(key, sizeBytes), options);
        });
        expectSame(await cache.get(keyFor(to - 1)), valueFor(keyFor(to - 1), sizeBytes));
      }
      const value = await measure(url, fill);
      await cache.close();
      return { value };
    } finally {
      await servers.close();
    }
  };
}

function bytesPerEntry(options) {
  const entries = 1_000_000;
  return inFreshCoordinator(["--cache-size", "2GB"], async (url, fill) => {
    const emptyBytes = await residentBytes(url);
    await fill(0, entries, 1024, options);
    expectSame(await metric(url, "oncecache_entries"), entries);
    return ((await residentBytes(url)) - emptyBytes - (await metric(url, "oncecache_entry_bytes"))) / entries;
  });
}

export const bookkeeping = {
  work: "growth of resident memory beyond the values, with 1 million entries and keys of 32 B",
  unit: "B an entry",
  needsWarmUp: false,
  contenders: { oncecache: bytesPerEntry(), "oncecache, each with a TTL": bytesPerEntry({ ttl: "1h" }) },
  goals: [{ of: "oncecache", to: 400, atMost: 1 }],
};

const BUDGET_BYTES = 512e6;

/** The highest of ten readings taken while the last budget's worth goes in. */
function churnWith(sizeBytes) {
  return inFreshCoordinator(["--cache-size", `${BUDGET_BYTES}B`], async (url, fill) => {
    const step = Math.ceil(BUDGET_BYTES / sizeBytes / 10);
    let highestBytes = 0;
    await fill(0, 90 * step, sizeBytes);
    for (let steps = 90; steps < 100; steps++) {
      await fill(steps * step, (steps + 1) * step, sizeBytes);
      highestBytes = Math.max(highestBytes, await residentBytes(url));
    }
    return highestBytes / 1e6;
  });
}

export const churn = {
  work: "resident memory after churning 10 times a budget of 512 MB",
  unit: "MB",
  needsWarmUp: false,
  contenders: { "values of 1 KiB": churnWith(1024), "values of 100 KiB": churnWith(100 * 1024) },
  goals: [
    { of: "values of 1 KiB", to: BUDGET_BYTES / 1e6, atMost: 1.5 },
    { of: "values of 100 KiB", to: BUDGET_BYTES / 1e6, atMost: 1.5 },
  ],
};
