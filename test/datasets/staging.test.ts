import { cpSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { root } from "../support/processes.js";
import { chunkFiles, filesUnder, MiB, mapSource, noise, startSite, writeTree } from "./site.js";

const NO_MEMORY = { memoryMaxBytes: 0 };

async function clientOver(source, disk = {}) {
  const site = await startSite();
  const cache = site.client({ disk, datasets: { source, ...NO_MEMORY } });
  return { site, cache, datasets: cache.datasets };
}

test("a staged dataset is a snapshot until it is released", async () => {
  const site = await startSite(
    { "set/a": "old a", "set/b": "old b", setting: "other" },
    { policy: { manifestTtl: 0 } },
  );
  const cache = site.client({ datasets: NO_MEMORY });
  const read = (path) => cache.datasets.read(path).then(String, (error) => error.code);
  const paths = ["set/a", "set/b", "set/c", "setting"];
  const status = await cache.datasets.stage("set/");
  expect(status).toMatchObject({ path: "set", complete: true, files: 2, sizeBytes: 10, chunks: 2 });

  writeTree(site.source, { "set/a": "new a", "set/c": "new c", setting: "changed" });
  rmSync(join(site.source, "set/b"));
  await cache.invalidate({ all: true });
  expect(await cache.datasets.stage("set")).toEqual(status);
  expect(await Promise.all(paths.map(read))).toEqual(["old a", "old b", "NOT_FOUND", "changed"]);
  expect(await cache.datasets.status()).toEqual([status]);
  expect(cache.stats().datasets).toMatchObject({ stagedDatasets: 1, stagedBytes: 10, misses: 3 });

  expect([await cache.datasets.release("set"), await cache.datasets.release("set")]).toEqual([true, false]);
  expect(chunkFiles(site.dir)).toHaveLength(1);
  expect(await Promise.all(paths.map(read))).toEqual(["new a", "NOT_FOUND", "new c", "changed"]);
});

test("a lost chunk of a snapshot is fetched again, but never from a newer version", async () => {
  const source = mapSource({ file: Buffer.from("old") });
  const { site, datasets } = await clientOver(source);
  await datasets.stage("file");
  await expect(datasets.write("file", Buffer.from("new"))).rejects.toThrow("release it first");
  rmSync(chunkFiles(site.dir)[0]);
  expect(String(await datasets.read("file"))).toBe("old");
  rmSync(chunkFiles(site.dir)[0]);
  source.files.set("file", Buffer.from("new"));
  await expect(datasets.read("file")).rejects.toThrow("was lost, and the source no longer has it");
});

test("overlapping snapshots agree, and each keeps the chunks it needs", async () => {
  const source = mapSource({ "a/b/1": Buffer.from("old"), "a/2": Buffer.from("two") });
  const { datasets } = await clientOver(source);
  await datasets.stage("a/b");
  source.files.set("a/b/1", Buffer.from("new")).set("a/b/added", Buffer.from("added"));
  expect(await datasets.stage("a")).toMatchObject({ files: 2 });
  await datasets.release("a/b");
  expect([String(await datasets.read("a/b/1")), source.calls.chunks]).toEqual(["old", 2]);
});

test("one that cannot fit is refused before any fetch, and nothing is evicted", async () => {
  const source = mapSource({ first: noise(3000), second: noise(2000), huge: noise(9000), loose: noise(500) });
  const { site, datasets } = await clientOver(source, { maxBytes: "4KB" });
  await datasets.stage("first");
  await datasets.read("loose");
  const before = { files: chunkFiles(site.dir), chunks: source.calls.chunks };
  for (const path of ["second", "huge"]) {
    await expect(datasets.stage(path)).rejects.toMatchObject({ code: "LIMIT_EXCEEDED", message: /does not fit/ });
  }
  expect({ files: chunkFiles(site.dir), chunks: source.calls.chunks }).toEqual(before);
  await datasets.read("huge");
  source.files.clear();
  expect(await datasets.read("first")).toEqual(noise(3000));
});

test("a staging that timed out resumes with what is missing, and reports its progress", async () => {
  const source = mapSource({ file: noise(20_000) });
  const readChunk = source.readChunk;
  const stalled = [];
  source.readChunk = (chunk) =>
    chunk.offset < 19_000 ? readChunk(chunk) : new Promise((_, reject) => stalled.push(reject));
  const { datasets } = await clientOver(source);
  const stop = new AbortController();
  const onProgress = ({ chunks }) => chunks === 19 && stop.abort(new Error("enough"));
  await expect(datasets.stage("file", { signal: stop.signal, onProgress })).rejects.toThrow("enough");
  await expect(datasets.stage("file", { timeout: "50ms" })).rejects.toThrow("staging took longer than 50ms");
  expect(await datasets.status()).toMatchObject([{ complete: false }]);

  source.readChunk = readChunk;
  for (const reject of stalled) reject(Object.assign(new Error("gone"), { code: "UNAVAILABLE" }));
  const progress = vi.fn();
  expect(await datasets.stage("file", { onProgress: progress })).toMatchObject({ complete: true });
  expect(source.calls.chunks).toBe(20);
  expect(progress.mock.calls[0][0]).toMatchObject({ chunks: 0, remainingMs: undefined });
  expect(progress.mock.lastCall[0]).toMatchObject({ chunks: 20, totalChunks: 20, bytes: 20_000, remainingMs: 0 });
});

test("a file that changes during staging is staged in its new version", async () => {
  const source = mapSource({ "set/stays": noise(3000), "set/moves": noise(2000, "old") });
  const { site, datasets } = await clientOver(source);
  await datasets.stage("set", { onProgress: () => source.files.set("set/moves", noise(2000, "new")) });
  source.files.clear();
  expect(await datasets.read("set/moves")).toEqual(noise(2000, "new"));
  expect(chunkFiles(site.dir)).toHaveLength(5);
});

test("staging says why it cannot be done", async () => {
  const site = await startSite({ file: noise(MiB) });
  await expect(site.client({ disk: false }).datasets.stage("file")).rejects.toThrow("needs a disk tier");
  await expect(site.client({ disk: { mode: "bypass" } }).datasets.stage("file")).rejects.toThrow("bypass mode");
  await expect(site.client().datasets.stage("missing")).rejects.toMatchObject({ code: "NOT_FOUND" });
  const { datasets } = await clientOver(mapSource({ [`${"d/".repeat(11)}file`]: noise(1) }));
  await expect(datasets.stage("")).rejects.toThrow("more than 10 deep");
});

const FIXTURE_ID = "0123456789abcdef0123456789abcdef";

async function siteWithFixture() {
  const site = await startSite({ "corpus/grüße.txt": "from the source" });
  cpSync(`${root}clients/typescript/disk/fixtures/pool-v1`, site.dir, { recursive: true });
  return site;
}

test("a pool in version 1 of the format is still adopted", async () => {
  const site = await siteWithFixture();
  const cache = site.client({ disk: { poolId: FIXTURE_ID } });
  expect(String(await cache.datasets.read("corpus/grüße.txt"))).toBe("staged in three chunks\n");
  expect(await cache.datasets.read("corpus/empty")).toHaveLength(0);
  expect(cache.stats().datasets).toMatchObject({ poolId: FIXTURE_ID, diskHits: 3, misses: 0, errors: 0 });
});

test("a damaged record is counted and erased with its chunks", async () => {
  const site = await siteWithFixture();
  const [record] = filesUnder(join(site.poolFolder(FIXTURE_ID), "datasets"));
  writeFileSync(record, readFileSync(record, "latin1").replace("empty", "emptz"), "latin1");
  const cache = site.client({ disk: { poolId: FIXTURE_ID } });
  expect([await cache.datasets.status(), chunkFiles(site.dir), cache.stats().datasets.errors]).toEqual([[], [], 1]);
  expect(String(await cache.datasets.read("corpus/grüße.txt"))).toBe("from the source");
});

test.each(["chunks", "datasets"])(
  "a pool whose %s folder is a link is not adopted, and nothing is erased through it",
  async (name) => {
    const site = await siteWithFixture();
    const [link, outside] = [join(site.poolFolder(FIXTURE_ID), name), join(site.base, "outside")];
    writeTree(outside, { thesis: "kept" });
    rmSync(link, { recursive: true });
    symlinkSync(outside, link);
    const cache = site.client({ disk: { poolId: FIXTURE_ID } });
    await cache.datasets.status();
    await cache.close();
    expect(readFileSync(join(outside, "thesis"), "utf8")).toBe("kept");
  },
);
