import { appendFileSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { linkTo } from "../support/link.js";
import { chunkFiles, filesUnder, MiB, mapSource, noise, sha256, startSite, until } from "./site.js";

const NO_MEMORY = { memoryMaxBytes: 0 };
const statsOf = (cache) => cache.stats().datasets;
const hashOf = async (cache, path, range = undefined) => sha256(await cache.datasets.read(path, range));

test("empty files, whole chunks, ranges across chunks and names in any script all work", async () => {
  const files = {
    empty: Buffer.alloc(0),
    "one chunk": noise(MiB),
    "данные/两个 块 🧊.bin": noise(2 * MiB),
    "عربي/ leading %2F\\\n": noise(2 * MiB + 1),
    "e\u0301": noise(7),
    "\u00e9": noise(8),
  };
  const site = await startSite(files);
  for (const options of [{ disk: false }, { datasets: NO_MEMORY }]) {
    const cache = site.client(options);
    for (const [path, data] of Object.entries(files)) {
      expect(await hashOf(cache, path), path).toBe(sha256(data));
      expect(sha256(await buffer(cache.datasets.createReadStream(path))), path).toBe(sha256(data));
      expect(await hashOf(cache, path, { offset: MiB - 3, length: 6 })).toBe(sha256(data.subarray(MiB - 3, MiB + 3)));
    }
    if (options.disk !== false) expect(await cache.datasets.stage(".")).toMatchObject({ files: 6, complete: true });
  }
});

test("any range of any file is that slice of it", async () => {
  const source = mapSource({}, 10);
  const cache = (await startSite()).client({ datasets: { source, memoryMaxBytes: "2KB" }, disk: { maxBytes: "200B" } });
  const position = fc.option(fc.nat(70), { nil: undefined });
  const property = fc.asyncProperty(
    fc.uint8Array({ maxLength: 60, size: "max" }),
    position,
    position,
    async (bytes, offset, length) => {
      await cache.datasets.write("file", bytes);
      const slice = Buffer.from(bytes).subarray(offset).subarray(0, length);
      expect(await cache.datasets.read("file", { offset, length })).toEqual(slice);
      expect(await buffer(cache.datasets.createReadStream("file", { offset, length }))).toEqual(slice);
    },
  );
  await fc.assert(property, { seed: 6, numRuns: 100 });
  expect(statsOf(cache).errors).toBe(0);
});

test("a second pass fetches no bytes, from memory or from disk, and concurrent reads fetch once", async () => {
  const data = noise(3 * MiB);
  const site = await startSite({ file: data });
  for (const [datasets, tier] of [
    [{}, "memoryHits"],
    [NO_MEMORY, "diskHits"],
  ]) {
    const link = await linkTo(site.url);
    const cache = site.client({ url: link.url, datasets });
    const copies = await Promise.all(Array.from({ length: 5 }, () => cache.datasets.read("file")));
    expect(copies.map(sha256)).toEqual(Array(5).fill(sha256(data)));
    const first = statsOf(cache);
    copies[0].fill(0);
    expect(await hashOf(cache, "file")).toBe(sha256(data));
    expect(link.bytes.down).toBeLessThan(3.1 * MiB);
    expect(statsOf(cache)).toMatchObject({
      [tier]: first[tier] + 3,
      misses: 3,
      sourceBytes: 3 * MiB,
      diskBytes: 3 * MiB + 12,
      diskWriteLatency: { count: 3 },
      diskReadLatency: { count: tier === "diskHits" ? 3 : 0 },
    });
  }
});

test("a flipped bit, a truncated, a lengthened and a deleted chunk each still read correctly", async () => {
  const data = noise(4 * MiB);
  const site = await startSite({ file: data });
  const cache = site.client({ datasets: NO_MEMORY });
  await cache.datasets.read("file");
  const [flipped, truncated, lengthened, deleted] = chunkFiles(site.dir);
  const bytes = readFileSync(flipped);
  bytes[12_345] ^= 1;
  writeFileSync(flipped, bytes);
  truncateSync(truncated, 1000);
  appendFileSync(lengthened, "x");
  rmSync(deleted);
  for (let pass = 0; pass < 2; pass++) {
    expect(await hashOf(cache, "file")).toBe(sha256(data));
    expect(statsOf(cache)).toMatchObject({ errors: 4, misses: 8, diskHits: 4 * pass });
  }
});

test("a disk that refuses writes costs only errors, and is used again after a health check", async () => {
  const data = noise(100);
  const site = await startSite({ file: data }, { policy: { healthInterval: "50ms" } });
  writeFileSync(site.dir, "a file where the folder should be");
  const cache = site.client({ datasets: NO_MEMORY });
  const isOnDisk = async () => {
    expect(await cache.datasets.read("file")).toEqual(data);
    expect(chunkFiles(site.dir)).toHaveLength(1);
  };
  expect(await cache.datasets.read("file")).toEqual(data);
  expect(statsOf(cache).errors).toBeGreaterThan(0);
  await expect(cache.datasets.stage("file")).rejects.toThrow("cannot create a pool");
  rmSync(site.dir);
  await until(isOnDisk);
  rmSync(site.dir, { recursive: true });
  await until(isOnDisk);
});

test("a file that changes under a read is never a mix: a read starts over, and a stream fails", async () => {
  const [before, after] = [noise(12 * MiB, "before"), noise(12 * MiB, "after")];
  const site = await startSite({ read: before, stream: noise(12 * MiB) }, { policy: { manifestTtl: "1h" } });
  const cache = site.client();
  await cache.datasets.read("read", { length: 1 });
  writeFileSync(join(site.source, "read"), after);
  expect(await hashOf(cache, "read")).toBe(sha256(after));

  const pieces = cache.datasets.createReadStream("stream")[Symbol.asyncIterator]();
  await pieces.next();
  writeFileSync(join(site.source, "stream"), before);
  await expect(buffer(pieces)).rejects.toMatchObject({ code: "CHANGED" });
});

test.each([true, false])("an invalidation ends a manifest's TTL early (mirror: %s)", async (mirror) => {
  const site = await startSite({ file: "one" }, { policy: { manifestTtl: "1h" } });
  const cache = site.client({ mirror, disk: false });
  const read = async () => String(await cache.datasets.read("file"));
  await read();
  writeFileSync(join(site.source, "file"), "two");
  expect(await read()).toBe("one");
  await site.coordinator.stub.invalidate({ namespace: "data", selector: { case: "key", value: "file" } });
  await until(async () => expect(await read()).toBe("two"));
  writeFileSync(join(site.source, "file"), "three");
  await cache.invalidate({ prefix: "fi" });
  expect(await read()).toBe("three");
});

test("a source that sends wrong bytes or a wrong manifest is never believed", async () => {
  const site = await startSite();
  const source = mapSource({ file: noise(10) });
  const lying = site.client({ datasets: { source: { ...source, readChunk: async () => noise(10, "other") } } });
  await expect(lying.datasets.read("file")).rejects.toMatchObject({ code: "CHANGED" });
  const manifest = async () => ({ sizeBytes: 1, chunkBytes: 1, chunkIds: ["../../escape"] });
  const broken = site.client({ datasets: { source: { ...source, manifest } } });
  await expect(broken.datasets.read("file")).rejects.toThrow("source.manifest must give");
  expect(chunkFiles(site.dir)).toEqual([]);
});

test("bypass stores nothing, and pinned keeps what was read until it is released", async () => {
  const site = await startSite();
  const source = mapSource({ "a/1": noise(1000, 1), b: noise(1000, 2), c: noise(1000, 3) });
  const bypass = site.client({ disk: { mode: "bypass" }, datasets: { source } });
  for (const path of ["b", "b"]) await bypass.datasets.read(path);
  expect(statsOf(bypass)).toMatchObject({ misses: 2, bypasses: 2, memoryBytes: 0, poolId: undefined });
  expect(filesUnder(site.dir)).toEqual([]);

  const pinned = site.client({ disk: { mode: "pinned", maxBytes: "2500B" }, datasets: { source, ...NO_MEMORY } });
  for (const path of ["a/1", "b", "c", "c", "a/1", "b"]) await pinned.datasets.read(path);
  expect(statsOf(pinned)).toMatchObject({ misses: 4, bypasses: 2, diskHits: 2 });
  expect(await pinned.datasets.release("a")).toBe(true);
  for (const path of ["c", "c", "b"]) await pinned.datasets.read(path);
  expect(statsOf(pinned)).toMatchObject({ misses: 5, diskHits: 4 });
  await pinned.datasets.releaseAll();
  expect(chunkFiles(site.dir)).toEqual([]);
});

test("bad arguments, missing files and a closed client get errors that name the cause", async () => {
  const site = await startSite({ file: "data" });
  const cache = site.client();
  const { datasets } = cache;
  await expect(datasets.read("missing")).rejects.toMatchObject({ code: "NOT_FOUND" });
  await expect(datasets.read("../file")).rejects.toThrow('path must not contain ".."');
  await expect(datasets.read("file", { offset: -1 })).rejects.toThrow("offset must be a whole number");
  await expect(datasets.read("file", { start: 1 })).rejects.toThrow('no option "start"');
  await expect(datasets.read("file", { signal: AbortSignal.abort("enough") })).rejects.toBe("enough");
  await expect(datasets.write("file", Buffer.alloc(1))).rejects.toThrow("read-only");
  expect(() => site.client({ disk: { maxBytes: 5 } })).toThrow("disk.maxBytes needs a unit");
  expect(() => site.client({ disk: { mode: "lru" } })).toThrow("disk.mode must be one of");
  await datasets.read("file");
  await cache.close();
  await expect(datasets.read("file")).rejects.toMatchObject({ code: "CLOSED" });
  expect(filesUnder(site.dir)).toEqual([]);
});

test("a large result is mirrored on disk, and leaves it when it is invalidated or damaged", async () => {
  const site = await startSite({}, { stalenessBound: "2s" });
  const cache = site.client({ codec: "text", disk: { spillBytes: "100KB" } });
  await cache.datasets.status();
  const large = "x".repeat(200_000);
  const spill = async () => {
    expect(await cache.getOrCompute("large", () => large)).toBe(large);
    await until(() => expect(chunkFiles(site.dir)).toHaveLength(1));
  };
  await spill();
  await until(async () => {
    expect(await cache.get("large")).toBe(large);
    expect(cache.stats().mirrorHits).toBeGreaterThan(0);
  });
  expect(cache.stats().mirrorBytes).toBeLessThan(1000);
  truncateSync(chunkFiles(site.dir)[0], 10);
  await until(async () => {
    expect(await cache.get("large")).toBe(large);
    expect(statsOf(cache).errors).toBe(1);
  });
  await site.client({ disk: false }).invalidate({ key: "large" }, { waitForMirrors: true });
  expect(await cache.get("large")).toBeUndefined();
  await until(() => expect(chunkFiles(site.dir)).toEqual([]));
});

test("a silent source holds up neither chunks that are on disk nor an aborted stream", async () => {
  const source = mapSource({ staged: noise(1000), stalled: noise(40_000) });
  const cache = (await startSite()).client({ datasets: { source, ...NO_MEMORY } });
  await cache.datasets.stage("staged");
  let asked = 0;
  source.readChunk = () => new Promise(() => asked++);
  const stop = new AbortController();
  const streams = [0, 10_000, 20_000, 30_000].map((offset) =>
    buffer(cache.datasets.createReadStream("stalled", { offset, signal: stop.signal })).catch((error) => error.name),
  );
  await until(() => expect(asked).toBe(16));
  expect(await cache.datasets.read("staged")).toEqual(noise(1000));
  stop.abort();
  expect(await Promise.all(streams)).toEqual(Array(4).fill("AbortError"));
});

test("reads that are given up leave no fetches queued behind a slow source, and fail nobody who shares them", async () => {
  const source = mapSource({ file: noise(100_000) });
  const { readChunk } = source;
  const arrivals = [];
  source.readChunk = (chunk) => new Promise((resolve) => arrivals.push(() => resolve(readChunk(chunk))));
  const { datasets } = (await startSite()).client({ disk: false, datasets: { source } });
  const stop = new AbortController();
  const range = (index, signal = undefined) => ({ offset: 1000 * index, length: 1000, signal });
  const givenUp = Array.from({ length: 90 }, (_, index) => {
    const options = range(index, stop.signal);
    return index % 10 ? datasets.read("file", options) : buffer(datasets.createReadStream("file", options));
  });
  const outcomes = Promise.allSettled(givenUp);
  await until(() => expect(arrivals).toHaveLength(16));
  const shared = datasets.read("file", range(55));
  await new Promise(setImmediate);
  stop.abort();
  await outcomes;
  source.readChunk = readChunk;
  for (const arrive of arrivals) arrive();
  expect(await shared).toEqual(noise(100_000).subarray(55_000, 56_000));
  await datasets.read("file", range(99));
  expect(source.calls.chunks).toBe(18);
});

test("a read that is longer than the memory tier takes at most half of it, and pushes nothing out", async () => {
  const source = mapSource({ hot: noise(2000), long: noise(100_000) });
  const cache = (await startSite()).client({ disk: false, datasets: { source, memoryMaxBytes: "10KB" } });
  await cache.datasets.read("hot");
  expect(await buffer(cache.datasets.createReadStream("long"))).toEqual(noise(100_000));
  await cache.datasets.read("hot");
  expect(statsOf(cache)).toMatchObject({ memoryBytes: 5000, memoryHits: 2, misses: 102 });
});
